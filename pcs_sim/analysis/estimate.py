"""What every method returns."""

import math
from dataclasses import dataclass, replace

import numpy as np

from pcs_sim.analysis.diode import fitted_current_a
from pcs_sim.analysis.inputs import Curve
from pcs_sim.analysis.results import Fit, Value


@dataclass(frozen=True)
class Estimate:
    fit: Fit
    rs_ohm: Value | None
    shunt_s: Value | None
    diode_voltage_v: Value | None = None
    rs_per_diode_v_ohm: float = 0.0


def resistance_ohm(shunt_s: Value | None) -> Value | None:
    """Rsh, if its conductance stands clear of the noise."""
    if shunt_s is None or shunt_s.value <= 2 * shunt_s.sd:
        return None
    return Value(1 / shunt_s.value, shunt_s.sd / shunt_s.value**2)


def with_rmse(fit: Fit, curve: Curve) -> Fit:
    fitted_a = fitted_current_a(fit, curve.voltage_v)
    if fitted_a is None:
        return fit
    return replace(fit, rmse_a=math.sqrt(float(np.mean((fitted_a - curve.current_a) ** 2))))
