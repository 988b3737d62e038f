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
from drivers.sim.modules import ISC_PER_K, TECHNOLOGIES
from drivers.sim.strings import StringCurve
from drivers.sim.untidy import Occasion
from drivers.sim.weather import Sky

BLOCKING_DIODE_V = 0.7
DIMMEST_W_M2 = 8.0
HEALTH_STEPS = 5
POINTS = 400

# Currents that are evenly spaced from 0 V to Voc, what to multiply them by, and that Voc.
Stretched = tuple[list[float], float, float]
State = tuple[Health, int]  # With the age in whole years.


class ArrayCurve:
    """Current into the capacitor against its voltage, at one moment."""

    __slots__ = ("_parts", "voc_v")

    def __init__(self, parts: list[Stretched]) -> None:
        self._parts = parts
        self.voc_v = parts[0][2] if len(parts) == 1 else max(part[2] for part in parts)

    def current_a(self, voltage_v: float) -> float:
        total_a = 0.0
        for currents_a, gain, voc_v in self._parts:
            if voltage_v < voc_v > 0:
                place = voltage_v / voc_v * (POINTS - 1) if voltage_v > 0 else 0.0
                k = int(place)
                total_a += gain * (
                    currents_a[k] + (place - k) * (currents_a[k + 1] - currents_a[k])
                )
        return total_a

    def charged_v(self, start_v: float, ohm: float) -> float:
        """Solve V = start_v + ohm·I(V): a backward-Euler step, with ohm = Δt/C."""
        if start_v >= self.voc_v or self.voc_v <= 0:
            return start_v
        step_v = self.voc_v / (POINTS - 1)

        def excess_v(k: int) -> float:
            return k * step_v - ohm * self.current_a(k * step_v) - start_v

        # The answer is above start_v, which is mostly near the top already.
        first = int(start_v / step_v) if start_v > 0 else 0
        k = max(bisect_left(range(POINTS), 0.0, first, POINTS - 1, key=excess_v), 1)
        above_v = excess_v(k)
        return step_v * (k - above_v / (above_v - excess_v(k - 1)))


class _Roof:
    """Connected strings that have one kind of module and face one way."""

    def __init__(
        self, channels: list[Channel], curves: dict[tuple[Channel, int], tuple[State, StringCurve]]
    ) -> None:
        self._channels, self._curves = channels, curves
        self.facing = channels[0].spec.facing
        cells = max(channel.cells_in_series for channel in channels)
        self._diode_v = 1.3 * cells * BOLTZMANN_V_K * STC_K
        self._activation_v = cells * TECHNOLOGIES[channels[0].spec.module.technology].activation_v
        self._states: list[State] = []
        self._steady_s = (0.0, 0.0)  # The span in which the states hold.
        self._sums: dict[int, tuple[list[float], float]] = {}

    def at(self, time_s: float, light_w_m2: float, temperature_c: float) -> Stretched:
        if not self._steady_s[0] <= time_s < self._steady_s[1]:
            self._take_stock(time_s)
        level = round(math.log2(light_w_m2 / DIMMEST_W_M2)) if light_w_m2 > DIMMEST_W_M2 else 0
        currents_a, voc_v = self._sums.get(level) or self._sum(level)
        gain = (light_w_m2 if light_w_m2 > 1e-12 else 1e-12) / (DIMMEST_W_M2 * 2**level)
        if voc_v > 0:
            voc_v += self._diode_v * math.log(gain)
            voc_v += (temperature_c - 25) / STC_K * (voc_v - self._activation_v)
            if voc_v < 0:
                voc_v = 0.0
            elif 12 * gain < 1:  # Here the shunts, not the diodes, set the voltage.
                voc_v *= 12 * gain
        return currents_a, gain * (1 + ISC_PER_K * (temperature_c - 25)), voc_v

    def _take_stock(self, time_s: float) -> None:
        states = [
            (c.health(time_s, HEALTH_STEPS), int(c.age_years(time_s))) for c in self._channels
        ]
        if states != self._states:
            self._states, self._sums = states, {}
        self._steady_s = (
            time_s,
            min(c.steady_until_s(time_s, HEALTH_STEPS) for c in self._channels),
        )

    def _sum(self, level: int) -> tuple[list[float], float]:
        curves = []
        for channel, state in zip(self._channels, self._states, strict=True):
            known = self._curves.get((channel, level))
            if known is None or known[0] != state:
                curve = channel.curve(DIMMEST_W_M2 * 2**level, 25.0, state[0], Occasion(state[1]))
                known = self._curves[channel, level] = (state, curve)
            curves.append(known[1])
        voc_v = max(0.0, max(c.voc_v for c in curves) - BLOCKING_DIODE_V)
        grid_v = np.linspace(0, voc_v, POINTS) + BLOCKING_DIODE_V
        total_a = np.sum([np.maximum(c.current_at(grid_v), 0) for c in curves], axis=0)
        self._sums[level] = ([*total_a.tolist(), 0.0], voc_v)  # One more, for rounding at Voc.
        return self._sums[level]


class ArrayModel:
    def __init__(self, channels: Sequence[Channel]) -> None:
        self._channels = channels
        self._curves: dict[tuple[Channel, int], tuple[State, StringCurve]] = {}
        self._connected: tuple[int, ...] = ()
        self._roofs: list[_Roof] = []

    def forget(self) -> None:
        """The channels' faults have been changed."""
        self._connected = ()

    def at(self, connected: tuple[int, ...], time_s: float, sky: Sky) -> ArrayCurve:
        if connected != self._connected:
            alike: dict[object, list[Channel]] = {}
            for channel in (self._channels[k] for k in connected):
                alike.setdefault((channel.spec.module, channel.spec.facing), []).append(channel)
            self._connected = connected
            self._roofs = [_Roof(channels, self._curves) for channels in alike.values()]
        parts = []
        for roof in self._roofs:
            light_w_m2, temperature_c = (
                sky.on(roof.facing, time_s) if roof.facing else sky.at(time_s)
            )
            parts.append(roof.at(time_s, light_w_m2, temperature_c))
        return ArrayCurve(parts)
