"""The power circuit. What it does follows from its contacts; it refuses nothing, and records
every abuse instead.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from drivers.sim.array import BLOCKING_DIODE_V, ArrayCurve, ArrayModel
from drivers.sim.cells import Array
from drivers.sim.channel import Channel
from drivers.sim.faults import Fault, FaultKind
from drivers.sim.spec import PlantSpec
from drivers.sim.transient import Loop, LoopState, integrate, open_circuit, reverse_diode_v
from drivers.sim.untidy import light_wander
from drivers.sim.weather import Sky, Weather
from hal import Position, Ramp, Sense, SourceKind

FAST_STEP_S = 30e-6
STEPS_PER_EDGE = 50
SLOW_STEP_S = 4e-3
RINGING_S = 1e-3  # Steps stay fast for this long after a pulse.
MOST_STEPS = 4000
LONGEST_PIECE_S = 1.0  # The light is a straight line across one piece.
IDLE_PIECE_S = 300.0
COAST_S = 1.0  # The array's coarse curve serves for this long.
INRUSH_RATIO = 0.25  # Of the string's Isc at STC, driven by the capacitor alone.
OVERCURRENT_RATIO = 1.6  # About a module's fuse rating.
REVERSED_CAPACITOR_V = -1.0
NOT_TESTED = tuple(position for position in Position if not position.is_test)


@dataclass(frozen=True)
class Abuse:
    time_s: float
    kind: str
    detail: str


@dataclass
class Waveforms:
    """The true values at the sensors' inputs while a capture runs."""

    end_s: float
    time_s: list[float]
    voltage_v: list[float]
    current_a: list[float]


class Plant:
    def __init__(self, spec: PlantSpec, time_s: float = 0.0) -> None:
        self.spec = spec
        self.time_s = time_s
        self.weather: Sky = Weather(spec.sky, spec.seed)
        self._wander = light_wander(spec)
        self.channels = [Channel(spec, k) for k in range(len(spec.channels))]
        self._array = ArrayModel(self.channels)
        self.sw1 = Sense.CAPACITOR
        self.sw2_on = False
        self.sw3 = [Position.NEUTRAL] * len(self.channels)
        self.capacitor_v = 0.0
        self.inverter_v: float | None = None
        self.exported_j = 0.0
        self.abuses: list[Abuse] = []
        self.highest_diode_v = 0.0  # Backwards, across any bypass diode that has a joint inside it.
        self.recording: Waveforms | None = None
        self._pulse: tuple[Ramp, float] | None = None
        self._pulse_ended_s = self._edge_end_s = -math.inf
        self._loop_state = LoopState(0.0)
        self._terminal_v = 0.0
        self._current_a = 0.0
        self._resistor_heat_j = 0.0
        self._curve = ArrayCurve([([0.0], 0.0, 0.0)])
        self._coast_until_s = -math.inf

    def set_faults(self, faults: Sequence[Fault]) -> None:
        """Replace the site's faults, past and future. It may be called at any instant."""
        self.spec = replace(self.spec, faults=tuple(faults))
        for channel in self.channels:
            channel.set_faults(faults)
        self._array.forget()
        self._coast_until_s = -math.inf

    def conditions(self, channel: int, time_s: float) -> tuple[float, float]:
        """Return the irradiance in W/m² and the temperature in °C of that channel's roof."""
        facing, sky = self.spec.channels[channel].facing, self.weather
        light_w_m2, temperature_c = sky.on(facing, time_s) if facing else sky.at(time_s)
        return light_w_m2 * (1 + self._wander.at(time_s)), temperature_c

    def fault_progress(self, kind: FaultKind) -> float:
        found = (f.progress(self.time_s) for f in self.spec.faults if f.kind is kind)
        return max(found, default=0.0)

    @property
    def capacitance_f(self) -> float:
        share = 1.0
        for fault in self.spec.faults:
            if fault.kind is FaultKind.AGED_CAPACITOR:
                share *= 1 + (fault.size - 1) * fault.progress(self.time_s)
        return self.spec.circuit.capacitance_f * share

    @property
    def source_is_live(self) -> bool:
        return self._pulse is not None

    @property
    def inverter_power_w(self) -> float:
        running = self.inverter_v is not None and self.sw2_on
        return self.capacitor_v * self._current_a if running else 0.0

    def sensed(self) -> tuple[float, float]:
        """Return the true voltage and current at the sensors' inputs."""
        if self.sw1 is Sense.CAPACITOR:
            return self.capacitor_v, self._current_a
        return (0.0, 0.0) if self._under_test() is None else (self._terminal_v, self._current_a)

    def abuse(self, kind: str, detail: str) -> None:
        last = self.abuses[-1] if self.abuses else None
        if last is None or last.kind != kind or self.time_s - last.time_s > 60:
            self.abuses.append(Abuse(self.time_s, kind, detail))

    def move_sw2(self, on: bool) -> None:
        self._coast_until_s = -math.inf
        circuit = self.spec.circuit
        if self.sw2_on and not on and self.inverter_v is not None:
            self._check_opening("SW2", self._current_a)
        # The window has a little slack, for the sensor's error.
        inside = 0.97 * circuit.inverter_min_v <= self.capacitor_v <= 1.03 * circuit.inverter_max_v
        if on and not self.sw2_on and not inside:
            self.abuse("inverter_window", f"SW2 closed at {self.capacitor_v:.0f} V")
        self.sw2_on = on
        self._check_contacts()

    def move_sw3(self, channel: int, position: Position) -> None:
        old = self.sw3[channel]
        if old is position:
            return
        self._coast_until_s = -math.inf
        if old is Position.DISCHARGE:
            self._check_opening("SW3", self.capacitor_v / self.spec.circuit.discharge_ohm)
        elif old is Position.GENERATE and self.sw3.count(old) > 1:
            alone = self._array.at((channel,), self.time_s, self.weather)
            self._check_opening("SW3", alone.current_a(self.capacitor_v))
        elif old is not Position.NEUTRAL:
            self._check_opening("SW3", self._current_a)
        if Position.NEUTRAL not in (old, position):
            self.abuse("make_before_break", f"SW3 went from {old} straight to {position}")
        self.sw3[channel] = position
        self._loop_state = LoopState(self.capacitor_v)
        self._terminal_v = self._current_a = 0.0
        self._check_contacts()

    def fire(self, ramp: Ramp) -> None:
        self._coast_until_s = -math.inf
        self._pulse = (ramp, self.time_s)
        self._edge_end_s = self.time_s + 2 * self.spec.circuit.source_rise_s
        self._check_contacts()

    def steer(self, to_v: float, over_s: float) -> None:
        """Slew a live pulse towards a new voltage, as a DAC behind its filter does."""
        if self._pulse is not None:
            ramp, fired_s = self._pulse
            since_s = self.time_s - fired_s
            now_v = ramp.start_v + (ramp.end_v - ramp.start_v) * since_s / ramp.duration_s
            slope_v_s = (to_v - now_v) / over_s
            start_v = now_v - slope_v_s * since_s
            end_v = start_v + slope_v_s * ramp.duration_s
            self._pulse = (replace(ramp, start_v=start_v, end_v=end_v), fired_s)

    def source_off(self) -> None:
        if self._pulse is not None:
            self._pulse, self._pulse_ended_s = None, self.time_s

    def advance(self, until_s: float) -> None:
        if self.coast(until_s):
            return
        while self.time_s < until_s:
            self._coast_until_s = -math.inf
            channel, start_s, end_s = self._under_test(), self.time_s, until_s
            generating = tuple([k for k, p in enumerate(self.sw3) if p is Position.GENERATE])
            if self._pulse is not None:
                end_s = min(end_s, self._pulse[1] + self._pulse[0].duration_s)
                end_s = min(end_s, self._edge_end_s) if start_s < self._edge_end_s else end_s
            elif start_s < self._pulse_ended_s + RINGING_S:
                end_s = min(end_s, self._pulse_ended_s + RINGING_S)
            if channel is None and len(generating) == 1 and not self.sw2_on:
                # One string topping the capacitor up, for a test or left alone for the night.
                channel = generating[0] if end_s - start_s <= LONGEST_PIECE_S else None
            if channel is None:
                self._advance_array(generating, end_s)
            else:
                # Only a welded contact stays closed for minutes, and nobody is watching then.
                idle = end_s - start_s > IDLE_PIECE_S / 5 and self.recording is None
                end_s = min(end_s, start_s + (IDLE_PIECE_S if idle else LONGEST_PIECE_S))
                if self.sw3[channel] is Position.DISCHARGE:
                    self._advance_discharge(channel, end_s)
                else:
                    self._advance_loop(channel, end_s)
            if self._resistor_heat_j:
                self._cool(end_s - start_s)
            self.time_s = end_s
            if self._pulse is not None and end_s >= self._pulse[1] + self._pulse[0].duration_s:
                self.source_off()
            self._check_stress()

    def _under_test(self) -> int | None:
        for channel, position in enumerate(self.sw3):
            if position not in NOT_TESTED:
                return channel
        return None

    def coast(self, until_s: float) -> bool:
        """Go on with the array's last curve, if that leaves nothing to integrate.

        A year has a million such steps, as the tracker tries voltages and the night is watched.
        """
        if not self.time_s < until_s < self._coast_until_s or self.recording is not None:
            return False
        curve, span_s = self._curve, until_s - self.time_s
        if self.sw2_on and self.inverter_v is not None:
            if self.capacitor_v != self.inverter_v:
                self._regulate(curve, self.inverter_v)
            self.exported_j += self.capacitor_v * self._current_a * span_s
        elif self.capacitor_v > curve.voc_v:
            self._leak(span_s)
        else:
            return False
        if self._resistor_heat_j:
            self._cool(span_s)
        self.time_s = until_s
        return True

    def _regulate(self, curve: ArrayCurve, inverter_v: float) -> None:
        """The inverter's regulator is fast beside any step that the controller takes."""
        free_v = curve.voc_v if curve.voc_v > self.capacitor_v else self.capacitor_v
        self.capacitor_v = inverter_v if inverter_v < free_v else free_v
        self._current_a = curve.current_a(self.capacitor_v)

    def _leak(self, span_s: float) -> None:
        self.capacitor_v *= math.exp(-span_s / (self.spec.circuit.leakage_ohm * self.capacitance_f))

    def _cool(self, span_s: float) -> None:
        cooled_j = self.spec.circuit.discharge_cooling_w * span_s
        self._resistor_heat_j = max(0.0, self._resistor_heat_j - cooled_j)

    def _advance_array(self, generating: tuple[int, ...], end_s: float) -> None:
        span_s = end_s - self.time_s
        self._leak(span_s)
        self._current_a = 0.0
        if generating:
            curve = self._curve = self._array.at(generating, end_s, self.weather)
            if self.sw2_on and self.inverter_v is not None:
                self._regulate(curve, self.inverter_v)
                self.exported_j += self.inverter_power_w * span_s
            elif self.capacitor_v < curve.voc_v:
                ohm = span_s / 4 / self.capacitance_f
                for _ in range(4):
                    self.capacitor_v = curve.charged_v(self.capacitor_v, ohm)
                self._current_a = curve.current_a(self.capacitor_v)
            if self._pulse is None:
                self._coast_until_s = end_s + COAST_S
        if self.recording is not None:
            self._record([end_s], [0.0], [self._current_a], [self.capacitor_v])

    def _advance_discharge(self, channel: int, end_s: float) -> None:
        circuit, capacitance_f, start_v = self.spec.circuit, self.capacitance_f, self.capacitor_v
        load_ohm = 1 / (1 / (circuit.discharge_ohm + circuit.esr_ohm) + 1 / circuit.leakage_ohm)
        span_s = np.array([end_s - self.time_s])
        if self.recording is not None:
            span_s = np.linspace(0, span_s[0], 100)[1:]
        capacitor_v = (start_v * np.exp(-span_s / (load_ohm * capacitance_f))).tolist()
        self.capacitor_v = capacitor_v[-1]
        self._resistor_heat_j += capacitance_f * (start_v**2 - self.capacitor_v**2) / 2
        light_w_m2, temperature_c = self.conditions(channel, end_s)
        table = self.channels[channel].table(end_s, light_w_m2, temperature_c)
        self._terminal_v, self._current_a = open_circuit(table, light_w_m2)[1], 0.0
        count = len(capacitor_v)
        times_s = (self.time_s + span_s).tolist()
        self._record(times_s, [self._terminal_v] * count, [0.0] * count, capacitor_v)

    def _advance_loop(self, channel: int, end_s: float) -> None:
        position, span_s = self.sw3[channel], end_s - self.time_s
        fast = self.time_s < self._pulse_ended_s + RINGING_S or self._pulse is not None
        step_s = FAST_STEP_S if fast else SLOW_STEP_S
        if span_s > 2 * LONGEST_PIECE_S:
            step_s = span_s / 4
        elif self.time_s < self._edge_end_s:
            step_s = self.spec.circuit.source_rise_s / STEPS_PER_EDGE
        count = min(MOST_STEPS, max(2, math.ceil(span_s / step_s - 1e-3)))
        share = np.arange(1, count + 1) / count
        light_w_m2, temperature_c = self.conditions(channel, self.time_s)
        lights = light_w_m2 + (self.conditions(channel, end_s)[0] - light_w_m2) * share
        drive_v = self._source_v(span_s * share)
        if position is Position.GENERATE:
            drive_v = np.full(count, BLOCKING_DIODE_V)
        reverse = position is Position.REVERSE
        self._loop_state.capacitor_v = 0.0 if reverse else self.capacitor_v
        table = self.channels[channel].table(self.time_s, light_w_m2, temperature_c)
        trace = integrate(
            table,
            self._loop(channel),
            self._loop_state,
            span_s / count,
            (-drive_v if reverse else drive_v).tolist(),
            lights.tolist(),
        )
        capacitor_v = [self.capacitor_v] * count if reverse else trace.capacitor_v
        self.capacitor_v, self._current_a = capacitor_v[-1], trace.current_a[-1]
        self._terminal_v = trace.terminal_v[-1]
        self._record(
            (self.time_s + span_s * share).tolist(), trace.terminal_v, trace.current_a, capacitor_v
        )

        rated_a, backward_a = self.channels[channel].rated_a, -min(trace.current_a)
        if not fast and backward_a > INRUSH_RATIO * rated_a:
            self.abuse("inrush", f"{backward_a:.1f} A from the capacitor into a string")
        if fast and max(backward_a, max(trace.current_a)) > OVERCURRENT_RATIO * rated_a:
            self.abuse("overcurrent", "the source drove a string past its fuse rating")
        if max(trace.terminal_v) > self.spec.circuit.max_voltage_v:
            self.abuse("overvoltage", f"{max(trace.terminal_v):.0f} V on the test bus")
        if table.curve.diode_v is not None:
            self._check_diode(channel, reverse_diode_v(table, trace, lights[-1]))

    def _check_diode(self, channel: int, diode_v: float) -> None:
        self.highest_diode_v = max(self.highest_diode_v, diode_v)
        if diode_v > self.channels[channel].spec.module.bypass_diode_v:
            self.abuse("bypass_diode", f"{diode_v:.0f} V backwards across a bypass diode")

    def _loop(self, channel: int) -> Loop:
        circuit, position = self.spec.circuit, self.sw3[channel]
        spec, capacitance_f = self.channels[channel].spec, self.capacitance_f
        # A drying capacitor gains resistance faster than it loses capacitance.
        ohm = circuit.esr_ohm * (circuit.capacitance_f / capacitance_f) ** 3
        limit_a = math.inf
        if self._pulse is not None:
            limit_a = min(self._pulse[0].current_limit_a, circuit.source_max_a)
        back_a = math.inf if circuit.source_kind is SourceKind.BIPOLAR else 0.0
        least_a, most_a = -math.inf, math.inf
        if position is Position.GENERATE:
            least_a = 0.0
        elif position is Position.CHARGE:
            ohm += circuit.charge_ohm
        elif position is Position.DRIVE:
            ohm, least_a, most_a = ohm + circuit.source_ohm, -limit_a, back_a
        else:
            ohm, least_a, most_a, capacitance_f = circuit.source_ohm, -back_a, limit_a, math.inf
        inductance_h = spec.cable_h / spec.parallel
        return Loop(ohm, inductance_h, capacitance_f, circuit.leakage_ohm, least_a, most_a)

    def _source_v(self, ahead_s: Array) -> Array:
        if self._pulse is None or self.fault_progress(FaultKind.DEAD_SOURCE):
            return np.zeros_like(ahead_s)
        (ramp, fired_s), circuit = self._pulse, self.spec.circuit
        since_s = self.time_s - fired_s + ahead_s
        wanted_v = ramp.start_v + (ramp.end_v - ramp.start_v) * since_s / ramp.duration_s
        if circuit.source_kind is SourceKind.FIXED:
            wanted_v = np.full_like(ahead_s, circuit.source_max_v)
        rise = np.minimum(since_s / circuit.source_rise_s, 1)
        return np.asarray(np.clip(wanted_v, 0, circuit.source_max_v) * rise)

    def _record(
        self, time_s: list[float], bus_v: list[float], current_a: list[float], cap_v: list[float]
    ) -> None:
        if self.recording is None or self.time_s > self.recording.end_s:
            return
        if self.sw1 is Sense.STRING and self._under_test() is None:
            bus_v = current_a = [0.0] * len(time_s)
        self.recording.time_s += time_s
        self.recording.voltage_v += cap_v if self.sw1 is Sense.CAPACITOR else bus_v
        self.recording.current_a += current_a

    def _check_opening(self, name: str, current_a: float) -> None:
        if abs(current_a) > self.spec.circuit.breaking_current_a:
            self.abuse("opened_under_load", f"{name} broke {abs(current_a):.1f} A")

    def _check_contacts(self) -> None:
        channel = self._under_test()
        closed = sum(p is not Position.NEUTRAL for p in self.sw3) + self.sw2_on
        if channel is not None and closed > 1:
            self.abuse("crossed_contacts", "a string under test shared the bus")
        in_loop = channel is not None and self.sw3[channel] in (Position.DRIVE, Position.REVERSE)
        if self._pulse is not None and not in_loop:
            self.abuse("source_live", "the source was live outside a and r")

    def _check_stress(self) -> None:
        circuit = self.spec.circuit
        if self.capacitor_v > circuit.max_voltage_v:
            self.abuse("overvoltage", f"{self.capacitor_v:.0f} V on the capacitor")
        if self.capacitor_v < REVERSED_CAPACITOR_V:
            self.abuse("capacitor_reversed", f"{self.capacitor_v:.0f} V on the capacitor")
        if self._resistor_heat_j > circuit.discharge_pulse_j:
            self.abuse("resistor_overheated", f"{self._resistor_heat_j:.0f} J in the resistor")
