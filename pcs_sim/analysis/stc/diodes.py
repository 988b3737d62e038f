"""From one dim curve to the curve in another light and at another temperature.

The diodes' voltage at a given diode current does not depend on the light. It moves with
temperature by the law of Hishikawa and others (IEEE J. Photovoltaics 8, 48, 2018):

    V2 = V1 + (T2 − T1)/T1 · (V1 − N·ε),      ε = n·Eg/q.

At the maximum of power in full sun the diodes carry about 5 % of Isc, which a dusk sweep has
measured. What is extrapolated is that the light is even and that Rsh stays as it was.
"""

from dataclasses import dataclass, replace

import numpy as np

from pcs_sim.analysis.curve import photocurrents, string_shunt_s
from pcs_sim.analysis.numeric import line
from pcs_sim.analysis.physics import RS_PER_K
from pcs_sim.values import Array, Measurement, NotMeasurable


@dataclass(frozen=True)
class Diodes:
    """A string with its light taken away: junction voltage against diode current."""

    log_diode_a: Array
    junction_v: Array
    rs_ohm: float
    shunt_s: float

    @classmethod
    def of(cls, measurement: Measurement, rs_ohm: float) -> "Diodes":
        profile, shunt = measurement.profile, measurement.shunt_s
        if profile is None:
            raise NotMeasurable("the sweep does not reach the knee of the curve")
        junction_v = np.array(profile.voltage_v) + rs_ohm * np.array(profile.current_a)
        shunt_s = string_shunt_s(shunt.value if shunt else 0.0, measurement.steps or ())
        return cls(np.log(profile.diode_a), junction_v, rs_ohm, shunt_s)

    @property
    def span_a(self) -> tuple[float, float]:
        return float(np.exp(self.log_diode_a[0])), float(np.exp(self.log_diode_a[-1]))

    def voltage_v(self, diode_a: Array | float) -> Array:
        """Past the measured ends, go on along the last e-fold's straight line."""
        x, known_x = np.log(diode_a), self.log_diode_a
        voltage_v = np.interp(x, known_x, self.junction_v)
        for end, beyond in ((0, np.minimum), (-1, np.maximum)):
            near = np.abs(known_x - known_x[end]) <= max(
                0.7, abs(known_x[end] - known_x[1 + 3 * end])
            )
            slope_v = line(known_x[near], self.junction_v[near])[1]
            voltage_v = voltage_v + slope_v * beyond(x - known_x[end], 0)
        return np.asarray(voltage_v)

    def warmed(self, warming: float, gap_v: float, from_k: float) -> "Diodes":
        """warming is (T2 − T1)/T1, and gap_v is N·ε."""
        return replace(
            self,
            junction_v=self.junction_v + warming * (self.junction_v - gap_v),
            rs_ohm=self.rs_ohm * (1 + RS_PER_K * warming * from_k),
        )

    def warming_for(self, voltage_v: float, diode_a: float, gap_v: float) -> float:
        """The warming that would put the junctions at this voltage."""
        own_v = float(self.voltage_v(diode_a))
        return (voltage_v - own_v) / (own_v - gap_v)

    def lit(self, isc_a: float, backward_a: float = 0.0) -> tuple[Array, Array]:
        """Return voltage and current in a light that gives isc_a, from 0 V to Voc or beyond."""
        diode_a = np.geomspace(2e-3 * (isc_a or backward_a), isc_a + backward_a, 300)
        junction_v = self.voltage_v(diode_a)
        current_a = isc_a - diode_a - self.shunt_s * (junction_v - self.rs_ohm * isc_a)
        voltage_v = junction_v - self.rs_ohm * current_a
        keep = (voltage_v > 0) & (current_a > -0.02 * isc_a - backward_a)
        return np.concatenate([[0.0], voltage_v[keep]]), np.concatenate([[isc_a], current_a[keep]])

    def maximum_power_w(self, isc_a: float) -> float:
        voltage_v, current_a = self.lit(isc_a)
        return float((voltage_v * current_a).max())


def shaded(voltage_v: Array, current_a: Array, measurement: Measurement) -> tuple[Array, Array]:
    """Put the measured steps back into an evenly lit curve, as if the shade stayed as it is.

    Each plateau's cells are a share of the string with the same curve at less current.
    """
    levels_a, shares = photocurrents(float(current_a[0]), measurement.steps or ())
    grid_a = np.linspace(current_a[0], 0, 600)
    total_v = np.zeros(len(grid_a))
    for share, lost_a in zip(shares, current_a[0] - levels_a, strict=True):
        own_v = np.interp(-(grid_a + lost_a), -current_a, voltage_v)
        bypassed = grid_a + lost_a > current_a[0]
        total_v += share * np.where(bypassed, -0.035 * voltage_v[-1], own_v)
    return np.maximum(total_v, 0.0), grid_a
