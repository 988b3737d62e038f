"""Listeners to the HAL's events: files for a person to read, the last minutes, and one turn."""

from pcs_sim.trace.files import check_trace_name, open_trace, write_trace
from pcs_sim.trace.recorder import FlightRecorder
from pcs_sim.trace.ring import Ring
from pcs_sim.trace.turns import TurnKeeper, stored_turn
from pcs_sim.trace.words import POSITIONS, STATES

__all__ = [
    "POSITIONS",
    "STATES",
    "FlightRecorder",
    "Ring",
    "TurnKeeper",
    "check_trace_name",
    "open_trace",
    "stored_turn",
    "write_trace",
]
