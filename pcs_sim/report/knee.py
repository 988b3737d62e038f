"""A fitted line that follows the knee, for the chart only: no figure or verdict comes from it.

The fit treats all cells as equal, and takes Rs from the steep part and Rsh from the flat one. In
dim light the leakiest cells of a real string lose their voltage first, which rounds the knee
between them. So keep the fit's diodes and Rs, and spread the cells' Rsh log-normally.
"""

from dataclasses import replace

import numpy as np
from scipy.optimize import least_squares
from scipy.special import ndtri

from pcs_sim.analysis import fitted_current_a
from pcs_sim.values import Array, Curve, Fit

GROUPS = 48  # Of equally many cells, each with one Rsh.
VISIBLE_RATIO = 0.01  # Of the photocurrent, as a root mean square.
MOST_SPREAD = 3.0  # The standard deviation of ln Rsh.


def unequal_cells_a(fit: Fit, curve: Curve, voltage_v: Array) -> Array | None:
    """The current at these voltages; None where that would not mend a miss that shows."""
    junction_v = np.linspace(0, 1.05 * voltage_v.max(), 400)
    lossless_a = fitted_current_a(replace(fit, rs_ohm=0.0, rsh_ohm=None), junction_v)
    equal_a = fitted_current_a(fit, curve.voltage_v)
    light_a = fit.photocurrent_a
    if lossless_a is None or equal_a is None or not light_a or light_a < 0 or not fit.rsh_ohm:
        return None
    missed_a = _rms(equal_a - curve.current_a)
    if not missed_a > VISIBLE_RATIO * light_a:
        return None
    diode_a = light_a - lossless_a
    taken_a = np.union1d(diode_a, np.linspace(0, 1.2 * light_a, 200))  # Iph − I.
    quantiles = ndtri((np.arange(GROUPS) + 0.5) / GROUPS)

    def current_a(shape: Array, at_v: Array) -> Array:
        shunts_ohm = np.exp(shape[0] + shape[1] * quantiles)
        cells_v = [np.interp(taken_a, diode_a + junction_v / r, junction_v) for r in shunts_ohm]
        string_v = np.mean(cells_v, axis=0) - (light_a - taken_a) * (fit.rs_ohm or 0.0)
        return np.asarray(np.interp(at_v, string_v, light_a - taken_a))

    start = np.log(fit.rsh_ohm)
    found = least_squares(
        lambda shape: (current_a(shape, curve.voltage_v) - curve.current_a) / light_a,
        [start, 0.7],
        bounds=([start - 5, 0], [start + 5, MOST_SPREAD]),
        max_nfev=30,
    )
    return current_a(found.x, voltage_v) if _rms(found.fun) * light_a < missed_a / 2 else None


def _rms(values: Array) -> float:
    return float(np.sqrt(np.mean(values**2)))
