"""Strings in parallel behind their blocking diodes, coarsely, so that a day passes quickly.

Curves are built cell by cell at 25 °C in light levels a factor of two apart. The nearest is
stretched to the moment's Isc and Voc. No diagnostic capture goes through this model.
"""

import math
from bisect import bisect_left
from collections.abc import Sequence

import numpy as np

from drivers.sim.cells import BOLTZMANN_V_K, STC_K
from drivers.sim.channel import Channel, Health
from drivers.sim.modules import ISC_PER_K
from drivers.sim.strings import Curve
from drivers.sim.troubles import Occasion

BLOCKING_DIODE_V = 0.7
DIMMEST_W_M2 = 8.0
HEALTH_STEPS = 5
POINTS = 400


class ArrayCurve:
    """Current into the capacitor against its voltage, at one moment."""

    def __init__(self, currents_a: list[float], gain: float, voc_v: float) -> None:
        self._currents_a = currents_a  # Evenly spaced from 0 V to voc_v.
        self._gain = gain
        self.voc_v = voc_v

    def current_a(self, voltage_v: float) -> float:
        if voltage_v >= self.voc_v or self.voc_v <= 0:
            return 0.0
        place, part = divmod(max(voltage_v, 0.0) / self.voc_v * (POINTS - 1), 1.0)
        left, right = (
            self._currents_a[int(place)],
            self._currents_a[min(int(place) + 1, POINTS - 1)],
        )
        return self._gain * (left + part * (right - left))

    def charged_v(self, start_v: float, ohm: float) -> float:
        """Solve V = start_v + ohm·I(V): a backward-Euler step, with ohm = Δt/C."""
        if start_v >= self.voc_v or self.voc_v <= 0:
            return start_v
        step_v = self.voc_v / (POINTS - 1)

        def excess_v(k: int) -> float:
            return k * step_v - ohm * self._gain * self._currents_a[k] - start_v

        k = min(max(bisect_left(range(POINTS), 0.0, key=excess_v), 1), POINTS - 1)
        return step_v * (k - excess_v(k) / (excess_v(k) - excess_v(k - 1)))


class ArrayModel:
    def __init__(self, channels: Sequence[Channel], activation_v: float) -> None:
        self._channels = channels
        self._activation_v = activation_v
        self._strings: dict[tuple[int, int], tuple[object, Curve]] = {}
        self._sums: dict[int, tuple[object, list[float], float]] = {}

    def at(
        self, connected: tuple[int, ...], time_s: float, light_w_m2: float, temperature_c: float
    ) -> ArrayCurve:
        level = round(math.log2(max(light_w_m2, DIMMEST_W_M2) / DIMMEST_W_M2))
        healths = tuple(self._channels[k].health(time_s, HEALTH_STEPS) for k in connected)
        years = round(self._channels[0].age_years(time_s))
        known = self._sums.get(level)
        if known is None or known[0] != (connected, healths, years):
            known = self._sums[level] = (
                (connected, healths, years),
                *self._sum(connected, healths, years, level),
            )
        _, currents_a, voc_v = known
        gain = max(light_w_m2, 1e-12) / (DIMMEST_W_M2 * 2**level)
        if voc_v > 0:
            cells = max(self._channels[k].cells_in_series for k in connected)
            # Below the dimmest curve the shunts, not the diodes, soon set the voltage.
            voc_v += 1.3 * cells * BOLTZMANN_V_K * STC_K * math.log(gain)
            voc_v += (temperature_c - 25) / STC_K * (voc_v - cells * self._activation_v)
            voc_v = max(0.0, voc_v * min(1.0, 12 * gain))
        return ArrayCurve(currents_a, gain * (1 + ISC_PER_K * (temperature_c - 25)), voc_v)

    def _sum(
        self, connected: tuple[int, ...], healths: tuple[Health, ...], years: int, level: int
    ) -> tuple[list[float], float]:
        curves = []
        for k, health in zip(connected, healths, strict=True):
            if (k, level) not in self._strings or self._strings[k, level][0] != (health, years):
                curve = self._channels[k].curve(
                    DIMMEST_W_M2 * 2**level, 25.0, health, Occasion(years)
                )
                self._strings[k, level] = ((health, years), curve)
            curves.append(self._strings[k, level][1])
        voc_v = max(0.0, max(c.voc_v for c in curves) - BLOCKING_DIODE_V)
        grid_v = np.linspace(0, voc_v, POINTS) + BLOCKING_DIODE_V
        total_a = np.sum([np.maximum(c.current_at(grid_v), 0) for c in curves], axis=0)
        return total_a.tolist(), voc_v
