"""The bend of a curve in a few points, which is what the store keeps and the judge compares."""

from dataclasses import replace

import numpy as np

from pcs_sim.analysis.curve import photocurrents
from pcs_sim.analysis.fit.methods import Landmarks
from pcs_sim.analysis.numeric import binned
from pcs_sim.values import Mask, Profile

PROFILE_POINTS = 36
LEAST_SPAN = 1.2  # From the least diode current of a profile to the most.
LEAST_DARK_SHARE = 0.04


def profile_of(marks: Landmarks) -> Profile | None:
    used = _in_the_bend(marks)
    diode_a = marks.diode_a[used]
    if len(diode_a) < 4 or diode_a.max() < LEAST_SPAN * diode_a.min():
        return None
    points = binned(marks.curve[used], np.log(diode_a), PROFILE_POINTS)
    if len(points) < 4:
        return None
    mean_a = replace(marks, curve=points).diode_a
    slope_ohm = np.abs(np.gradient(points.voltage_v, np.log(mean_a))) / mean_a
    sd_v = np.hypot(points.voltage_sd_v, slope_ohm * points.current_sd_a)
    columns = (mean_a, points.voltage_v, points.current_a, sd_v)
    # Six digits are more than any sensor has, and halve what the store keeps.
    return Profile(*(tuple(float(f"{x:.6g}") for x in column.tolist()) for column in columns))


def _in_the_bend(marks: Landmarks) -> Mask:
    curve, diode_a = marks.curve, marks.diode_a
    share = 0.3 if marks.steps else 0.1 if marks.is_driven else 0.02
    lowest_a = np.maximum(share * marks.photocurrent_a, 8 * curve.current_sd_a)
    if marks.isc_a is None:  # A source meter's curve goes on down to where no model holds.
        lowest_a = np.maximum(lowest_a, LEAST_DARK_SHARE * diode_a.max())
    used: Mask = (diode_a > lowest_a) & (curve.voltage_v > 0.3 * curve.voltage_v[-1])
    if marks.steps:  # Only past the last plateau do all the cells conduct.
        lowest_level_a = photocurrents(marks.level_a, marks.steps)[0][-1]
        used &= curve.current_a < 0.6 * lowest_level_a
    return used
