"""Rs from a lit curve in weak light, where the choice of model matters more than the noise.

One diode with a free ideality takes the second diode's bend for part of its own, and so gives
too little Rs. Two diodes with the first held at the ideal give too much, as real cells are a
little worse than ideal. Where both fit, the truth lies between them.
"""

import math

import numpy as np

from pcs_sim.analysis.numeric import line
from pcs_sim.values import Array, Curve, Value

KNEE_SHARE = 0.15
SOUND_IDEALITY = (1.0, 1.3)
WEAK_DROP_RATIO = 0.6  # Of Rs·I to the diode voltage; above it the two models agree.
EQUALLY_GOOD = 2.0  # In the sum of squares.


def bracketed_rs(
    curve: Curve, diode_a: Array, rs_ohm: Value, a_v: float, ideal_a_v: float
) -> Value:
    """rs_ohm and a_v are the single-diode fit's, and ideal_a_v is N·kT/q."""
    highest_a = float(diode_a.max())
    used = diode_a > KNEE_SHARE * highest_a
    sound = SOUND_IDEALITY[0] < a_v / ideal_a_v < SOUND_IDEALITY[1]
    if not sound or rs_ohm.value * highest_a > WEAK_DROP_RATIO * a_v or used.sum() < 8:
        return rs_ohm
    volts, amps, diode_a = curve.voltage_v[used], curve.current_a[used], diode_a[used]

    def rest(junction_v: Array) -> tuple[float, float]:
        intercept_v, slope_ohm, _ = line(amps, volts - junction_v, diode_a)
        off_v = volts - junction_v - intercept_v - slope_ohm * amps
        return float(diode_a @ off_v**2), -slope_ohm

    one_squares, _ = rest(a_v * np.log(diode_a))
    two_squares, upper_ohm = min(
        rest(2 * ideal_a_v * np.log((np.sqrt(k**2 + 4 * diode_a) - k) / 2))
        for k in math.sqrt(highest_a) * np.linspace(0, 0.6, 61)
    )
    if two_squares > EQUALLY_GOOD * one_squares or upper_ohm <= rs_ohm.value:
        return rs_ohm
    gap_ohm = upper_ohm - rs_ohm.value
    return Value(rs_ohm.value + gap_ohm / 2, math.hypot(rs_ohm.sd, gap_ohm / math.sqrt(12)))
