"""One simulated module at the end of its leads, which the test's own current warms."""

import math
from dataclasses import replace
from enum import StrEnum

import numpy as np

from drivers.sim.faults import Fault
from drivers.sim.modules import StringModel
from drivers.sim.spec import ModuleSpec
from drivers.sim.strings import StringCircuit, StringCurve, string_curve

# Plausible values, not measurements: (kelvin for 1 W/m², time constant in seconds).
LAMINATE = ((0.003, 3.0), (0.05, 400.0))  # The cells against the glass; the glass against the air.
BARE_CELL = ((0.05, 20.0),)
RATED_W_M2 = 190.0
TEMPERATURE_STEP_K = 0.01


class Wiring(StrEnum):
    NORMAL = "normal"
    REVERSED = "reversed"
    OPEN = "open"
    SHORTED = "shorted"  # The leads are clipped to each other.


class BenchModule:
    """Currents are positive when they leave the module."""

    def __init__(
        self,
        spec: ModuleSpec,
        *,
        light_w_m2: float = 0.0,
        added_ohm: float = 0.0,
        lead_ohm: float = 0.0,
        wiring: Wiring = Wiring.NORMAL,
        temperature_c: float = 25.0,
        seed: int = 0,
    ) -> None:
        self.spec = spec
        self.light_w_m2, self.added_ohm, self.lead_ohm = light_w_m2, added_ohm, lead_ohm
        self.wiring, self.temperature_c = wiring, temperature_c
        self.faults: tuple[Fault, ...] = ()
        self._has_diodes = spec.bypass_diodes > 0
        clusters = replace(spec, bypass_diodes=max(spec.bypass_diodes, 1))
        self._cells = StringModel(clusters, 1, 0.0, None, np.random.default_rng(seed))
        self.heat_paths: tuple[tuple[float, float], ...] = LAMINATE if spec.cells > 1 else BARE_CELL
        self.highest_diode_v = 0.0  # Backwards, across a bypass diode that has a joint inside it.
        self._rises_k: dict[int, float] = {}
        self._state: tuple[object, ...] = ()
        self._curve = StringCurve(np.zeros(0), np.zeros(0))

    @property
    def warming_k(self) -> float:
        return sum(self._rises_k.values())

    def circuit(self, warming_k: float = 0.0) -> StringCircuit:
        faults = [(fault, 1.0) for fault in self.faults]
        circuit = self._cells.circuit(self.light_w_m2, self.temperature_c + warming_k, faults)
        missing = frozenset(() if self._has_diodes else (0,))
        return replace(circuit, cable_ohm=self.added_ohm, open_diodes=missing)

    def curve(self, four_wire: bool = False) -> StringCurve:
        """What the instrument sees. Its sense leads, if it has any, reach the module's own ends."""
        warming_k = round(self.warming_k / TEMPERATURE_STEP_K) * TEMPERATURE_STEP_K
        state = (
            self.light_w_m2,
            self.added_ohm,
            self.wiring,
            self.faults,
            self.temperature_c + warming_k,
        )
        if state != self._state:
            self._state, self._curve = state, self._wired(warming_k)
        lead_ohm = 0.0 if four_wire else self.lead_ohm
        curve = self._curve
        return StringCurve(
            curve.voltage_v - lead_ohm * curve.current_a, curve.current_a, curve.diode_v
        )

    def warm(self, voltage_v: float, current_a: float, duration_s: float) -> None:
        if self.faults and (diode_v := self.curve().diode_v) is not None:
            across_v = np.interp(-current_a, -self._curve.current_a, diode_v)
            self.highest_diode_v = max(self.highest_diode_v, float(across_v))
        power_w = max(-voltage_v * current_a, 0.0) if self.wiring is Wiring.NORMAL else 0.0
        density_w_m2 = RATED_W_M2 * power_w / self.spec.pmp_w
        for path, (k_per_w_m2, time_s) in enumerate(self.heat_paths):
            rise_k = self._rises_k.get(path, 0.0)
            share = -math.expm1(-duration_s / time_s)
            self._rises_k[path] = rise_k + (k_per_w_m2 * density_w_m2 - rise_k) * share

    def _wired(self, warming_k: float) -> StringCurve:
        ends = np.array([-1.0, 1.0])
        if self.wiring is Wiring.OPEN:
            return StringCurve(1e3 * ends, -1e-9 * ends)
        if self.wiring is Wiring.SHORTED:
            return StringCurve(1e-3 * ends, -1e2 * ends)
        curve = string_curve(self.circuit(warming_k))
        if self.wiring is Wiring.REVERSED:
            return StringCurve(-curve.voltage_v[::-1], -curve.current_a[::-1])
        return curve


def voltage_at(curve: StringCurve, current_a: float) -> float:
    return float(np.interp(-current_a, -curve.current_a, curve.voltage_v))


def current_at(curve: StringCurve, voltage_v: float) -> float:
    return float(np.interp(voltage_v, curve.voltage_v, curve.current_a))
