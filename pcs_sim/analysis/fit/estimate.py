"""What every method returns."""

import math
from dataclasses import dataclass, replace

import numpy as np

from pcs_sim.analysis.fit.diode import fitted_current_a
from pcs_sim.values import Curve, Fit, Value


@dataclass(frozen=True)
class Estimate:
    fit: Fit
    rs_ohm: Value | None
    shunt_s: Value | None
    diode_voltage_v: Value | None = None


def with_rmse(fit: Fit, curve: Curve) -> Fit:
    fitted_a = fitted_current_a(fit, curve.voltage_v)
    if fitted_a is None:
        return fit
    return replace(fit, rmse_a=math.sqrt(float(np.mean((fitted_a - curve.current_a) ** 2))))
