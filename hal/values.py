"""Values that cross the HAL. Current is positive when a string generates."""

from __future__ import annotations

from dataclasses import dataclass
from enum import StrEnum
from functools import cached_property
from typing import TYPE_CHECKING

if TYPE_CHECKING:  # `pcs-sim safe` takes no samples, so it does not wait for NumPy.
    import numpy as np
    from numpy.typing import NDArray


class Sense(StrEnum):
    """SW1: what the sensors see."""

    CAPACITOR = "a"  # The capacitor's voltage, and the current of all connected strings.
    STRING = "b"  # The test bus: the string under test, or zero when there is none.


class Position(StrEnum):
    """SW3: what one string is connected to."""

    GENERATE = "o"  # The capacitor, through the blocking diode.
    DRIVE = "a"  # The capacitor and the source in series.
    DISCHARGE = "b1"  # Nothing but the voltage sensor; a resistor empties the capacitor.
    CHARGE = "b2"  # The capacitor, through the charge resistor.
    NEUTRAL = "c"
    REVERSE = "r"  # The source alone, reversed.

    @property
    def is_test(self) -> bool:
        return self not in (Position.GENERATE, Position.NEUTRAL)


@dataclass(frozen=True)
class SwitchState:
    """What the read-back contacts say. None is a switch that is in no position."""

    sw1: Sense | None
    sw2_on: bool | None
    sw3: tuple[Position | None, ...]

    @cached_property
    def under_test(self) -> int | None:
        """The channel that is on the test bus, if any."""
        return next((k for k, p in enumerate(self.sw3) if p is not None and p.is_test), None)

    @property
    def is_connected(self) -> bool:
        """Every string is on the capacitor, as by day, and nothing is in between positions."""
        return None not in (self.sw1, self.sw2_on) and set(self.sw3) == {Position.GENERATE}

    @property
    def is_isolated(self) -> bool:
        return self.sw2_on is False and all(p is Position.NEUTRAL for p in self.sw3)


@dataclass(frozen=True)
class Ramp:
    """One pulse of the source: a step to start_v, a straight line to end_v, then off.

    The device ends the pulse by itself, so a slow or lost link cannot leave the source on.
    A reverse sawtooth is a ramp that ends at 0 V.
    """

    start_v: float
    end_v: float
    duration_s: float
    current_limit_a: float

    @property
    def peak_v(self) -> float:
        return max(self.start_v, self.end_v)

    @property
    def worst_energy_j(self) -> float:
        """What the source delivers if it sits at its current limit throughout."""
        return (self.start_v + self.end_v) / 2 * self.current_limit_a * self.duration_s


@dataclass(frozen=True)
class Reading:
    """Voltage and current, averaged over a few milliseconds."""

    voltage_v: float
    current_a: float


@dataclass(frozen=True)
class CaptureRequest:
    samples: int
    interval_s: float
    on_source: bool = False  # Start with the next pulse instead of at once.

    @property
    def duration_s(self) -> float:
        return self.samples * self.interval_s


@dataclass(frozen=True)
class Capture:
    """Evenly spaced, simultaneous samples. start_s is on the clock's monotonic scale."""

    start_s: float
    interval_s: float
    voltage_v: NDArray[np.float64]
    current_a: NDArray[np.float64]


@dataclass(frozen=True)
class InverterStatus:
    running: bool
    power_w: float | None  # By the inverter's own meter, if we can ask it: a check on our sensors.
