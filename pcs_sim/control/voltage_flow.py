"""Capacitor and source in series push amps backwards through the string [0056]–[0060]."""

import math
from dataclasses import dataclass

import numpy as np

from hal import Capture, Interlock, Position, Ramp, Sense, SourceKind
from pcs_sim.control.moves import (
    BLOCKING_DIODE_V,
    connect,
    discharge,
    read_capacitor_v,
    release,
    request,
    top_up,
)
from pcs_sim.control.settings import ChannelSettings, FlowSettings

FIRST_OVERDRIVE_RATIO = 0.04  # Of Voc: under a tenth of Isc, even with no series resistance.
MOST_GROWTH = 1.45
MOST_PROBES = 14
PROBE_S = 2e-3
PROBE_SAMPLES = 16
CLOSE_ENOUGH = 0.9
CURRENT_HEADROOM = 1.35
TIME_CONSTANTS = 8  # In one period of the sawtooth.
SWEEP_SAMPLES = 1200
BUS_SHARE = 0.99  # Of its rating, since the voltage sensor may read low.
EMPTYING_RATIO = 0.25  # Of Isc.


class SourceUnusable(Exception):
    """The voltage flow cannot be done, though nothing is unsafe."""


@dataclass(frozen=True)
class Probe:
    overdrive_v: float  # Capacitor plus source, less Voc.
    peak_a: float
    peak_v: float


def sawtooth_period_s(rs_ohm: float, capacitance_f: float, settings: FlowSettings) -> float:
    """Follow Rs·C [0059]: the patent's 4.6 ms gives 27 Hz, within its 10 to 100 Hz."""
    period_s = TIME_CONSTANTS * rs_ohm * capacitance_f
    return min(max(period_s, 1 / settings.sawtooth_max_hz), 1 / settings.sawtooth_min_hz)


class VoltageFlow:
    def __init__(
        self,
        hardware: Interlock,
        channel: int,
        string: ChannelSettings,
        settings: FlowSettings,
        voc_v: float,
    ) -> None:
        self._hardware = hardware
        self._channel = channel
        self._string = string
        self._settings = settings
        self._voc_v = voc_v
        limits = hardware.limits
        self._fixed = hardware.backend_limits.source_kind is SourceKind.FIXED
        wanted_a = settings.target_current_ratio * string.isc_a
        self._limit_a = min(CURRENT_HEADROOM * wanted_a, limits.source_max_a)
        self._target_a = min(wanted_a, self._limit_a / 1.15)
        # Where the bus has no room for the full pulse, a smaller one still gives Rs.
        headroom_v = BUS_SHARE * limits.max_voltage_v - voc_v - limits.margin_v
        self._most_v = min(limits.source_max_v, 0.98 * voc_v, headroom_v)
        self._full_v = 0.99 * voc_v - BLOCKING_DIODE_V

    def run(self) -> list[Capture]:
        """Find the amplitude from a small pulse upwards, then record the sawteeth."""
        battery_v = self._hardware.backend_limits.source_max_v
        if self._most_v < (battery_v if self._fixed else FIRST_OVERDRIVE_RATIO * self._voc_v):
            raise SourceUnusable(f"the source cannot be used safely on {self._voc_v:.0f} V")
        probes = self._probe_upwards()
        last, before = probes[-1], probes[max(len(probes) - 2, 0)]
        gained_a = last.peak_a - before.peak_a
        rs_ohm = (last.overdrive_v - before.overdrive_v) / gained_a if gained_a > 0 else math.inf
        period_s = sawtooth_period_s(rs_ohm, self._hardware.limits.capacitance_f, self._settings)
        overdrive_v = last.overdrive_v * min(
            1.0, math.sqrt(self._target_a / max(last.peak_a, 1e-3))
        )
        captures = []
        for _ in range(self._settings.pulses):
            amplitude_v, _ = self._prepare(overdrive_v)
            end_v = amplitude_v if self._fixed else 0.0
            captures.append(self._pulse(amplitude_v, end_v, period_s, SWEEP_SAMPLES))
            release(self._hardware, self._channel)  # So that the next one tops the capacitor up.
        return captures

    def empty_by_source(self) -> None:
        """Pump the capacitor's charge into the string, sparing the resistor [0012].

        The capacitor sits at the string's voltage less the source's, so the source rises to Voc.
        """
        hardware, limits = self._hardware, self._hardware.limits
        top_v = self._voc_v - limits.margin_v / 4
        if top_v > min(limits.source_max_v, limits.max_voltage_v - self._voc_v - limits.margin_v):
            return  # The resistor does it instead.
        connect(hardware, self._channel, Position.DRIVE)
        current_a = min(EMPTYING_RATIO * self._string.isc_a, self._limit_a / 2)
        ramp_s = limits.capacitance_f * self._voc_v / current_a
        self._pulse(0.0, top_v, ramp_s, PROBE_SAMPLES, 1.5 * current_a)
        # The string's current dies away slowly as its voltage falls back to Voc.
        left_v = math.inf
        for _ in range(MOST_PROBES):
            before_v, left_v = left_v, read_capacitor_v(hardware)
            # Between pulses the string charges it again, so the gains soon come to nothing.
            if not limits.margin_v / 2 <= left_v < before_v - limits.margin_v / 4:
                break
            self._pulse(top_v, top_v, 2 * ramp_s, PROBE_SAMPLES, current_a)
        release(hardware, self._channel)

    def _probe_upwards(self) -> list[Probe]:
        probes: list[Probe] = []
        wanted_v = FIRST_OVERDRIVE_RATIO * self._voc_v
        reach_v = self._most_v - (self._voc_v - self._full_v)
        duration_s = max(PROBE_S, PROBE_SAMPLES * self._hardware.backend_limits.min_interval_s)
        for _ in range(MOST_PROBES):
            amplitude_v, overdrive_v = self._prepare(wanted_v)
            capture = self._pulse(amplitude_v, amplitude_v, duration_s, 2 * PROBE_SAMPLES)
            smoothed_a = np.convolve(-capture.current_a, np.ones(3) / 3, "valid")
            probe = Probe(overdrive_v, float(smoothed_a.max()), float(capture.voltage_v.max()))
            probes.append(probe)
            if probe.peak_a >= CLOSE_ENOUGH * self._target_a or wanted_v >= reach_v:
                break
            wanted_v = min(wanted_v * self._growth(probes), reach_v)
        if probe.peak_v - self._voc_v < 0.2 * probe.overdrive_v:
            release(self._hardware, self._channel)
            raise SourceUnusable("the source gives no voltage")
        return probes

    def _growth(self, probes: list[Probe]) -> float:
        # The current never grows faster than about the cube of the overdrive, and the source's
        # own current limit stands behind this guess.
        shortfall = self._target_a / max(probes[-1].peak_a, 1e-3)
        return min(MOST_GROWTH, math.sqrt(shortfall))

    def _prepare(self, overdrive_v: float) -> tuple[float, float]:
        """Get to a with the capacitor set; return the amplitude, and the overdrive it gives."""
        hardware, channel, timeout_s = self._hardware, self._channel, self._settings.max_charge_s
        capacitor_v = read_capacitor_v(hardware)
        if self._fixed:
            # A battery cannot be turned down, so the capacitor's charge sets the size [0067].
            amplitude_v = hardware.backend_limits.source_max_v
            start_v = min(self._voc_v + overdrive_v - amplitude_v, self._full_v)
            discharge(hardware, channel, max(start_v, hardware.limits.margin_v))
            top_up(hardware, channel, start_v, timeout_s)
        elif hardware.state.sw3[channel] is not Position.DRIVE or (
            self._voc_v + overdrive_v - capacitor_v > self._most_v
        ):
            discharge(hardware, channel, self._voc_v + hardware.limits.margin_v / 2)
            top_up(hardware, channel, self._full_v, timeout_s)
        connect(hardware, channel, Position.DRIVE)
        deficit_v = self._voc_v - read_capacitor_v(hardware)
        if not self._fixed:
            amplitude_v = min(max(overdrive_v + deficit_v, 0.0), self._most_v)
        return amplitude_v, amplitude_v - deficit_v

    def _pulse(
        self, start_v: float, end_v: float, duration_s: float, samples: int, limit_a: float = 0.0
    ) -> Capture:
        hardware = self._hardware
        limit_a = limit_a or self._limit_a
        worst_w = max((start_v + end_v) / 2 * limit_a, 1e-6)
        duration_s = min(
            duration_s,
            0.99 * hardware.limits.source_max_j / worst_w,
            hardware.backend_limits.max_pulse_s,
        )
        hardware.set_sw1(Sense.STRING)
        ramp = Ramp(start_v, end_v, duration_s, limit_a)
        return hardware.pulse(ramp, request(hardware, duration_s, samples))
