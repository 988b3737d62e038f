"""The power stage that all emulated supplies share. It pushes, and cannot pull its output down."""

import math

import numpy as np

from drivers.instruments.emulators.device import EmulatedDevice
from drivers.instruments.emulators.module import BenchModule, current_at, voltage_at

OUTPUT_F = 470e-6
BLEED_OHM = 10e3
CROWBAR_V = 0.9
# Each unit's meters are off by about this much. Plausible values, not measurements.
VOLTAGE_GAIN_SD, CURRENT_GAIN_SD, OFFSET_COUNTS, NOISE_COUNTS = 0.001, 0.002, 1.0, 0.3


class SupplyDevice(EmulatedDevice):
    step_v, step_a = 0.01, 0.001
    rise_s = 0.04
    refresh_s = 0.1  # Between the meters' readings.

    def __init__(self, module: BenchModule, model: str, seed: int) -> None:
        super().__init__(module, model, seed)
        self.set_v, self.set_a = 5.0, 1.0
        self.trip_v = self.trip_a = math.inf
        self.tripped: str | None = None
        self.has_crowbar = False  # An over-voltage then shorts the output, which stays on.
        self.is_limited = False
        self.voltage_v = max(voltage_at(module.curve(), 0.0), -0.7)
        self.meter_v = self.meter_a = 0.0
        self._refreshed_s = -math.inf
        self._gains = 1 + self._rng.normal(0, (VOLTAGE_GAIN_SD, CURRENT_GAIN_SD))
        self._offsets = self._rng.normal(0, OFFSET_COUNTS, 2)
        self._refresh(0.0)

    def _reach_v(self) -> float:
        """The most that it can give now, whatever it is set to."""
        return math.inf

    def _step(self, duration_s: float) -> None:
        curve = self.module.curve()
        # Left alone, the output's capacitor follows the module (by the implicit Euler rule).
        taken_a = curve.voltage_v / BLEED_OHM - curve.current_a
        start_v = curve.voltage_v + taken_a * duration_s / OUTPUT_F
        # A diode across the output clamps a reversed module.
        free_v = max(float(np.interp(self.voltage_v, start_v, curve.voltage_v)), -0.7)
        driven_v = -math.inf
        if self.output_on:
            limit_v = voltage_at(curve, -self.set_a)
            goal_v = min(limit_v, self.set_v, self._reach_v())
            self.is_limited = limit_v == goal_v < self.set_v
            short_v = max(goal_v - self.voltage_v, 0.0)
            driven_v = goal_v - short_v * math.exp(-duration_s / self.rise_s)
            if current_at(curve, self.voltage_v) > 0.001 * self.module.spec.isc_a:
                self._abuse("the supply was switched on into a lit module")
        self.voltage_v = max(free_v, driven_v)
        module_a = current_at(curve, self.voltage_v)
        given_a = max(-module_a, 0.0) if driven_v >= free_v else 0.0
        if self.output_on and self.voltage_v < 0:
            given_a = self.set_a
        if self.has_crowbar and self.output_on and self.voltage_v > self.trip_v:
            self.tripped = "voltage"
        if self.has_crowbar and self.tripped == "voltage":
            self.voltage_v, module_a = min(self.voltage_v, CROWBAR_V), 0.0
            given_a = self.set_a if self.output_on and self.set_v > CROWBAR_V else 0.0
        self.module.warm(self.voltage_v, module_a, duration_s)
        if self.output_on and (self.voltage_v > self.trip_v or given_a > self.trip_a):
            self.output_on = False
            self.tripped = "voltage" if self.voltage_v > self.trip_v else "current"
        if self.time_s - self._refreshed_s >= self.refresh_s - 1e-6:
            self._refresh(given_a)

    def _refresh(self, given_a: float) -> None:
        steps = np.array([self.step_v, self.step_a])
        counts = np.array([self.voltage_v, given_a]) * self._gains / steps
        counts += (self._offsets + self._rng.normal(0, NOISE_COUNTS, 2)) * (counts > 0.5)
        self.meter_v, self.meter_a = (np.maximum(np.round(counts), 0) * steps).tolist()
        self._refreshed_s = self.time_s
