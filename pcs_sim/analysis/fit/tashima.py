"""Rs from Isc and Voc, after Tashima, Sasaki, Otsubo, Honda and Ohtsuka.

The ratios α = Imp/Isc and β = Vmp/Voc are taken as constants of a module. Their equation (10),
with its misprinted sign put right, is then

    Rs = (a·ln((Isc·(1 − α) + I0)/I0) − β·Voc) / (α·Isc),      I0 = Isc/(exp(Voc/a) − 1).

They found that this drifts with temperature while the true Rs does not, and asked for a
correction. The cause is that β is not constant: heat takes more from Vmp than from Voc. So the
voltages are first carried to 25 °C, where the constants were taken.
"""

import math

from pcs_sim.analysis.physics import STC_K, ZERO_C_K, epsilon_v
from pcs_sim.values import Fit, NotMeasurable, StringInfo, Value

RATIO_ERROR = 0.005  # How well β is known; everything else matters less.


def diode_voltage_v(isc_a: float, voc_v: float, imp_a: float, vmp_v: float) -> float:
    """The paper leaves n open. Here it follows from dP/dV = 0 at the maximum."""
    if not (0.5 * isc_a < imp_a < isc_a and voc_v / 2 < vmp_v < voc_v):
        raise NotMeasurable("the curve's knee is too soft for Tashima's method")
    return (2 * vmp_v - voc_v) / (imp_a / (isc_a - imp_a) + math.log1p(-imp_a / isc_a))


def series_ohm(isc_a: float, voc_v: float, alpha: float, beta: float, a_v: float) -> float:
    junction_v = voc_v + a_v * math.log(1 - alpha + alpha * math.exp(-voc_v / a_v))
    return (junction_v - beta * voc_v) / (alpha * isc_a)


def tashima(
    isc_a: float, voc_v: float, imp_a: float, vmp_v: float, info: StringInfo
) -> tuple[Fit, Value | None]:
    """Use the data sheet's ratios where all four of its values are known, else the curve's."""
    cool_voc_v, warming = voc_v, 1.0
    if info.isc_stc_a and info.voc_stc_v and info.imp_stc_a and info.vmp_stc_v:
        alpha, beta = info.imp_stc_a / info.isc_stc_a, info.vmp_stc_v / info.voc_stc_v
        a_v = diode_voltage_v(info.isc_stc_a, info.voc_stc_v, info.imp_stc_a, info.vmp_stc_v)
        if info.module_temperature_c is not None and info.cells:
            warming = (info.module_temperature_c + ZERO_C_K) / STC_K
            gap_v = info.cells * epsilon_v(info.technology)
            cool_voc_v = gap_v - (gap_v - voc_v) / warming
    else:
        alpha, beta = imp_a / isc_a, vmp_v / voc_v
        a_v = diode_voltage_v(isc_a, voc_v, imp_a, vmp_v)
    rs_ohm = series_ohm(isc_a, cool_voc_v, alpha, beta, a_v)
    fit = Fit(
        method="tashima",
        photocurrent_a=isc_a,
        saturation_current_a=isc_a / math.expm1(min(voc_v / (a_v * warming), 700.0)),
        diode_voltage_v=a_v * warming,
        rs_ohm=rs_ohm if rs_ohm > 0 else None,
        at_limit=() if rs_ohm > 0 else ("rs_ohm",),
    )
    return fit, Value(rs_ohm, RATIO_ERROR * voc_v / isc_a) if rs_ohm > 0 else None
