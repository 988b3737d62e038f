"""Two-point calibration of the rig's sensors."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, TypeVar

from hal import Sense

if TYPE_CHECKING:  # `pcs-sim safe` takes no samples, so it does not wait for NumPy.
    import numpy as np

T = TypeVar("T", float, "np.ndarray")

MOST_GAIN_ERROR = 0.1  # Dividers and shunts are good to a percent or two; more is a mistake.
MOST_OFFSET_SHARE = 0.02  # Of full scale.
LEAST_SPAN_SHARE = 0.05


@dataclass(frozen=True)
class Line:
    """true = gain × reading + offset"""

    gain: float = 1.0
    offset: float = 0.0


@dataclass(frozen=True)
class Calibration:
    voltage: Line = Line()  # The test bus's divider.
    current: Line = Line()  # The test bus's. The array's range only tells day from dusk.
    capacitor: Line | None = None  # Without one, its divider is taken to match the test bus's.

    def corrected(self, sense: Sense | None, voltage_v: T, current_a: T) -> tuple[T, T]:
        if sense is Sense.STRING:
            current_a = self.current.gain * current_a + self.current.offset
        divider = (self.capacitor if sense is Sense.CAPACITOR else None) or self.voltage
        return divider.gain * voltage_v + divider.offset, current_a


def two_points(read: tuple[float, float], true: tuple[float, float], full_scale: float) -> Line:
    """Raises ValueError, with the likely cause, for a result that no sound sensor would give."""
    if not abs(true[1] - true[0]) >= LEAST_SPAN_SHARE * full_scale:
        raise ValueError(
            f"the two points must be at least {LEAST_SPAN_SHARE * full_scale:.3g} apart"
        )
    share = (read[1] - read[0]) / (true[1] - true[0])
    if not abs(share - 1) <= MOST_GAIN_ERROR:
        cause = (
            "the leads are reversed"
            if share < -0.5
            else "check the wiring, the units and [rig]'s full scales"
        )
        raise ValueError(
            f"the sensor moved by {share:.2f} of what the meter did, which is implausible; {cause}"
        )
    offset = true[0] - read[0] / share
    if not abs(offset) <= MOST_OFFSET_SHARE * full_scale:
        raise ValueError(f"an offset of {offset:.3g} is implausible; check for a stray connection")
    return Line(1 / share, offset)
