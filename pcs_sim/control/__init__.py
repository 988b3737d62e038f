"""The controller: it drives the HAL through the interlock and produces raw captures.

It never knows its backend, and is handed the diagnoser.
"""

from pcs_sim.control import moves
from pcs_sim.control.controller import FIRST_BACKOFF_S, LONGEST_BACKOFF_S, Controller
from pcs_sim.control.daylight import LEAST_DAYLIGHT_RATIO
from pcs_sim.control.machine import TURN_STATES, State
from pcs_sim.control.moves import empty
from pcs_sim.control.schedule import CLOCK_SET_S, period_days
from pcs_sim.control.selftest import self_test
from pcs_sim.control.settings import (
    ChannelSettings,
    ControlSettings,
    FlowSettings,
    Roof,
    ScheduleSettings,
)
from pcs_sim.control.turn import Past, Standing, Turn
from pcs_sim.control.voltage_flow import VoltageFlow

__all__ = [
    "CLOCK_SET_S",
    "FIRST_BACKOFF_S",
    "LEAST_DAYLIGHT_RATIO",
    "LONGEST_BACKOFF_S",
    "TURN_STATES",
    "ChannelSettings",
    "ControlSettings",
    "Controller",
    "FlowSettings",
    "Past",
    "Roof",
    "ScheduleSettings",
    "Standing",
    "State",
    "Turn",
    "VoltageFlow",
    "empty",
    "moves",
    "period_days",
    "self_test",
]
