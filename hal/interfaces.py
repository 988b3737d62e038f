"""What a backend implements. Every call may raise HalError, and none checks for safety."""

from dataclasses import dataclass
from typing import Protocol

from hal.limits import BackendLimits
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


class Switches(Protocol):
    """A set_ call returns at once; the contact has arrived after limits.settle_s."""

    def set_sw1(self, sense: Sense) -> None: ...

    def set_sw2(self, on: bool) -> None: ...

    def set_sw3(self, channel: int, position: Position) -> None:
        """Move one string's switch. Channels count from 0."""

    def open_all(self, hold: bool) -> None:
        """Open SW2 and every SW3 whatever flows. With hold, hardware that would reconnect the
        array by itself once the host has gone stays open instead.
        """

    def read(self) -> SwitchState:
        """Return what the read-back contacts say now, never what was commanded."""


class Source(Protocol):
    def fire(self, ramp: Ramp) -> None:
        """Start one pulse and return at once."""

    def off(self) -> None:
        """End any pulse now. Safe to repeat."""

    def is_live(self) -> bool: ...


class Sampler(Protocol):
    def read(self) -> Reading:
        """Return a fresh reading, never a cached one."""

    def arm(self, request: CaptureRequest) -> None:
        """Start a capture on the device and return at once. Any earlier one is dropped."""

    def fetch(self) -> Capture:
        """Return the finished capture. Raises HalError if there is none or it is incomplete."""

    def read_temperature_c(self) -> float | None:
        """Return the modules' temperature, or None where there is no thermometer."""


class Inverter(Protocol):
    def run_at(self, voltage_v: float) -> None:
        """Export whatever holds the input at this voltage."""

    def stop(self) -> None: ...

    def status(self) -> InverterStatus: ...


class Clock(Protocol):
    def monotonic_s(self) -> float:
        """Return seconds on a scale that never jumps, for measuring intervals."""

    def unix_time_s(self) -> float:
        """Return the calendar time, for schedules and records."""

    def sleep(self, duration_s: float) -> None: ...


@dataclass(frozen=True)
class Backend:
    switches: Switches
    source: Source
    sampler: Sampler
    inverter: Inverter
    clock: Clock
    limits: BackendLimits
