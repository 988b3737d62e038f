"""What the interlock knows about the circuit, and for how long it goes on believing it."""

import math

from hal.limits import SafetyLimits
from hal.values import Position, Reading, Sense, SwitchState

MAX_AGE_S = 120.0  # Longer than one string's turn; too short for dusk to move Voc far.


class Evidence:
    """Call advance() before each change of the switches and before each question."""

    def __init__(self, limits: SafetyLimits, now_s: float) -> None:
        self._limits = limits
        self._now_s = now_s
        self._voc_v: dict[int, tuple[float, float]] = {}
        self._isc_a: dict[int, tuple[float, float]] = {}
        # The most that the capacitor can hold, whatever a dead sensor says.
        self.capacitor_bound_v = limits.max_voltage_v
        # A restart may follow a discharge, so the resistor starts hot.
        self.resistor_heat_j = limits.discharge_pulse_j

    def advance(self, state: SwitchState | None, now_s: float) -> None:
        """Account for the time since the last call, spent in this state (None: unknown)."""
        elapsed_s, self._now_s = now_s - self._now_s, now_s
        limits = self._limits
        if state is None:
            self.capacitor_bound_v = limits.max_voltage_v
            return
        cooled_j = limits.discharge_cooling_w * elapsed_s
        self.resistor_heat_j = max(0.0, self.resistor_heat_j - cooled_j)
        for channel, position in enumerate(state.sw3):
            if position is Position.DISCHARGE:
                self.capacitor_bound_v *= math.exp(-elapsed_s / limits.discharge_tau_s)
            elif position in (Position.GENERATE, Position.CHARGE, Position.DRIVE):
                voc_v = self.voc_v(channel)
                reach_v = limits.max_voltage_v if voc_v is None else voc_v
                self.capacitor_bound_v = max(self.capacitor_bound_v, reach_v)

    def observe(self, state: SwitchState, reading: Reading) -> None:
        channel = state.under_test
        if state.sw1 is Sense.CAPACITOR:
            # A dead sensor reads zero too, so only a reading clear of zero is proof.
            if reading.voltage_v > self._limits.margin_v:
                self.capacitor_bound_v = reading.voltage_v
        elif channel is not None and state.sw3[channel] is Position.DISCHARGE:
            self._voc_v[channel] = (reading.voltage_v, self._now_s)
            self._isc_a.pop(channel, None)
        elif channel is not None and state.sw3[channel] is Position.CHARGE:
            voc_v = self.voc_v(channel)
            if voc_v is not None and reading.voltage_v < voc_v / 2:
                self._isc_a[channel] = (reading.current_a, self._now_s)

    def voc_v(self, channel: int) -> float | None:
        """The string's open-circuit voltage, if lately seen to be clearly positive."""
        voc_v = self._fresh(self._voc_v.get(channel))
        return voc_v if voc_v is not None and voc_v > self._limits.margin_v else None

    def isc_a(self, channel: int) -> float | None:
        return self._fresh(self._isc_a.get(channel))

    def _fresh(self, seen: tuple[float, float] | None) -> float | None:
        return seen[0] if seen is not None and self._now_s - seen[1] <= MAX_AGE_S else None
