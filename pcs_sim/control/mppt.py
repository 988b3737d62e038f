"""Maximum power point tracking: perturb and observe, with a scan for a higher hill."""

import math
from typing import NamedTuple

from hal import Interlock, SensorFault
from pcs_sim.control.settings import ControlSettings

STEP_RATIO = 0.01  # Of the array's Voc.
MOST_STEPS = 25
SETTLE_S = 0.05
SCAN_EVERY_S = 1800.0
SCAN_POINTS = 12
LIGHT_CHANGE_RATIO = 1.2  # Such a change of the light moves the maximum by about one step.


class OperatingPoint(NamedTuple):
    voltage_v: float
    current_a: float
    power_w: float


class Tracker:
    def __init__(self, hardware: Interlock, settings: ControlSettings) -> None:
        self._hardware = hardware
        self._rated_w = sum(channel.pmp_w for channel in settings.channels)
        self._step_v = STEP_RATIO * max(channel.voc_v for channel in settings.channels)
        self._voltage_v = hardware.limits.inverter_min_v
        self._next_scan_s = self._next_climb_s = 0.0
        self._climb_every_s = settings.schedule.poll_s
        self._direction = 1
        self._climbed_a = 0.0  # The current at the top of the last climb.
        self.zero_a = 0.0

    def start(self, open_circuit_v: float) -> None:
        self._voltage_v = self._within_window(0.8 * open_circuit_v)
        self._next_scan_s = self._hardware.clock.monotonic_s() + SCAN_EVERY_S
        self._next_climb_s = 0.0

    def track(self) -> OperatingPoint:
        """Climb to the nearest maximum, stay there and return the reading at it."""
        if not self._hardware.backend_limits.controls_inverter:
            return self._try(self._voltage_v)  # It tracks by itself; we only look on [0069].
        now_s = self._hardware.clock.monotonic_s()
        best = self._try(self._voltage_v)
        self._check_sensors(best)
        if now_s >= self._next_scan_s:
            best, self._next_climb_s = self._scan(best), now_s
        # In twilight the controller looks often, but for the light's sake, not the maximum's.
        low_a, high_a = self._climbed_a / LIGHT_CHANGE_RATIO, self._climbed_a * LIGHT_CHANGE_RATIO
        steady = low_a < best.current_a < high_a
        if now_s >= self._next_climb_s or not steady:
            best = self._climb(best, may_turn=not steady)
            self._next_climb_s, self._climbed_a = now_s + self._climb_every_s, best.current_a
        return best

    def _climb(self, best: OperatingPoint, may_turn: bool) -> OperatingPoint:
        """In steady light the top is near, so a step that fails waits to be tried the other way."""
        for _ in range(MOST_STEPS):
            voltage_v = self._within_window(self._voltage_v + self._direction * self._step_v)
            reading = self._try(voltage_v)
            if voltage_v != self._voltage_v and reading.power_w > best.power_w:
                self._voltage_v, best, may_turn = voltage_v, reading, False
                continue
            self._direction = -self._direction
            if not may_turn:
                break
            may_turn = False
        # Past Voc there is no slope to climb, and the capacitor stops short of the set point.
        if best.voltage_v < self._voltage_v - 3 * self._step_v or best.current_a <= 0:
            self._voltage_v = self._within_window(0.85 * best.voltage_v)
            return self._try(self._voltage_v)
        self._hardware.run_inverter(self._voltage_v)
        return best

    def _scan(self, best: OperatingPoint) -> OperatingPoint:
        """Shade gives the curve several hills, and climbing finds only the nearest."""
        top_v = self._try(self._hardware.limits.inverter_max_v).voltage_v
        low_v, high_v = self._within_window(0.0), self._within_window(top_v)
        most_a = math.inf
        for k in range(SCAN_POINTS):
            voltage_v = min(low_v + (high_v - low_v) * k / (SCAN_POINTS - 1), high_v)
            # The current only falls as the voltage rises, so most points cannot win.
            if voltage_v * most_a > best.power_w:
                reading = self._try(voltage_v)
                most_a = reading.current_a
                if reading.power_w > best.power_w:
                    self._voltage_v, best = voltage_v, reading
        self._next_scan_s = self._hardware.clock.monotonic_s() + SCAN_EVERY_S
        return best

    def _try(self, voltage_v: float) -> OperatingPoint:
        self._hardware.run_inverter(voltage_v)
        self._hardware.clock.sleep(SETTLE_S)
        reading = self._hardware.read()
        current_a = reading.current_a - self.zero_a
        return OperatingPoint(reading.voltage_v, current_a, reading.voltage_v * current_a)

    def _check_sensors(self, reading: OperatingPoint) -> None:
        exported_w = self._hardware.inverter_status().power_w or 0.0
        if exported_w > 0.02 * self._rated_w and reading.power_w < 0.2 * exported_w:
            name = "voltage" if reading.voltage_v < self._hardware.limits.margin_v else "current"
            raise SensorFault(
                f"the {name} sensor is dead: it reads nothing while the inverter exports "
                f"{exported_w:.0f} W"
            )

    def _within_window(self, voltage_v: float) -> float:
        limits = self._hardware.limits
        return min(max(voltage_v, limits.inverter_min_v), limits.inverter_max_v)
