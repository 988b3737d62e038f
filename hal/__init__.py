"""The hardware abstraction layer: what a backend provides, and the interlock that guards it."""

from hal.errors import Denied, HalError, LinkLost, SensorFault, SwitchFault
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
    "Source",
    "SourceKind",
    "SwitchFault",
    "SwitchState",
    "Switches",
]
