"""The hardware abstraction layer: what a backend provides, and the interlock that guards it.

The names below are stable, for backends in other packages: see docs/backends.md. Only Interlock,
which no backend needs, may change, as may the modules behind these names.
"""

from hal.device import Device, Setup
from hal.errors import Denied, HalError, LinkLost, SensorFault, SwitchFault
from hal.events import Event
from hal.interfaces import Backend, Clock, Inverter, Sampler, Source, Switches
from hal.interlock import Interlock
from hal.limits import BackendLimits, SafetyLimits, SourceKind
from hal.values import (
    Capture,
    CaptureRequest,
    InverterStatus,
    Position,
    Ramp,
    Reading,
    Sense,
    SwitchState,
)

__all__ = [
    "Backend",
    "BackendLimits",
    "Capture",
    "CaptureRequest",
    "Clock",
    "Denied",
    "Device",
    "Event",
    "HalError",
    "Interlock",
    "Inverter",
    "InverterStatus",
    "LinkLost",
    "Position",
    "Ramp",
    "Reading",
    "SafetyLimits",
    "Sampler",
    "Sense",
    "SensorFault",
    "Setup",
    "Source",
    "SourceKind",
    "SwitchFault",
    "SwitchState",
    "Switches",
]
