"""The shunt of a dark curve, whose flat part also carries the start of the diodes' current."""

from dataclasses import replace

import numpy as np

from pcs_sim.analysis.curve import keypoints
from pcs_sim.analysis.fit.junction import Branch, fit_junction
from pcs_sim.values import Array, Curve, NotMeasurable, Value

ROUNDS = 4
MODEL_ERROR = 0.01
DOUBTFUL_COUNTS = 4  # Near zero a supply's meter may be this far off, however often it is read.
MOST_DIODE_SHARE = 0.5  # Of the slope. Beyond this the extrapolation is not to be trusted.


def dark_shunt_s(curve: Curve, limit_v: float) -> Value:
    """1/Rsh from the slope up to limit_v, less that of the diodes that fit the steep part."""
    shunt_s = _without_diodes(curve, limit_v)
    coarse_s = DOUBTFUL_COUNTS * _last_digit_a(curve.current_a) / limit_v
    return Value(shunt_s.value, max(shunt_s.sd, coarse_s, MODEL_ERROR * shunt_s.value))


def _last_digit_a(current_a: Array) -> float:
    """The step of a meter that shows few digits, or 0."""
    for step_a in (0.1, 0.01, 0.001, 0.0001):
        if np.abs(current_a / step_a - np.round(current_a / step_a)).max() < 0.02:
            return step_a
    return 0.0


def _without_diodes(curve: Curve, limit_v: float) -> Value:
    """The shunt and the diodes each need the other, so they are found in turn."""
    shunt_s = slope_s = keypoints.flat_slope_s(curve, limit_v)
    for _ in range(ROUNDS):
        diode_a = -curve.current_a - shunt_s.value * curve.voltage_v
        try:
            junction = fit_junction([Branch(curve, diode_a)], 0.0, second_diode=True)
        except NotMeasurable:
            return slope_s
        flat_v = np.minimum(curve.voltage_v, limit_v)
        root = np.exp((flat_v - junction.offset_v) / (2 * junction.diode_voltage_v.value))
        without = replace(curve, current_a=curve.current_a + root * (root + junction.k))
        shunt_s = keypoints.flat_slope_s(without, limit_v)
        if not shunt_s.value > (1 - MOST_DIODE_SHARE) * slope_s.value:
            return slope_s
    return shunt_s
