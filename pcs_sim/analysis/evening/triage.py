"""An evening's raw sweeps: the sensors' zero and noise, and what can be told at a glance."""

import math
from dataclasses import dataclass, replace

import numpy as np

from pcs_sim.analysis.curve import LOAD_SIGN_NOTE
from pcs_sim.analysis.evening.hum import remove_hum
from pcs_sim.analysis.numeric import median, resolution, robust_sd
from pcs_sim.values import Array, Bypass, Kind, Recording, Sweep

CLIPPED_RUN = 5
CONDUCTING_RATIO = 3.0  # Times the photocurrent, which flows whether the diodes work or not.


@dataclass(frozen=True)
class Zeroed:
    recording: Recording
    voltage_sd_v: float
    current_sd_a: float


def remove_zero(recording: Recording) -> Zeroed:
    recording = replace(recording, sweeps=remove_hum(recording.sweeps))
    live = [sweep for sweep in recording.sweeps if sweep.segment != "zero"]
    zeros, zero_v, zero_a = recording.of("zero"), 0.0, 0.0
    notes = recording.notes
    if zeros:
        zero_a = float(np.concatenate([sweep.current_a for sweep in zeros]).mean())
        zero_v = float(np.concatenate([sweep.voltage_v for sweep in zeros]).mean())
        # With no current flowing, the voltage sensor may just as well have been looking at Voc.
        if abs(zero_v) > 0.02 * max((float(np.abs(s.voltage_v).max()) for s in live), default=0):
            zero_v = 0.0
    else:
        notes += ("There is no zero segment, so the sensors' offsets are still in the figures.",)
    sign = 1.0
    if _is_load_sign(live, zero_a):
        sign, notes = -1.0, (*notes, LOAD_SIGN_NOTE)
    quiet = zeros or live
    return Zeroed(
        replace(
            recording,
            notes=notes,
            sweeps=tuple(
                replace(s, voltage_v=s.voltage_v - zero_v, current_a=sign * (s.current_a - zero_a))
                for s in live
            ),
        ),
        _noise([s.voltage_v for s in quiet], [s.voltage_v for s in live], bool(zeros)),
        _noise([s.current_a for s in quiet], [s.current_a for s in live], bool(zeros)),
    )


def _is_load_sign(sweeps: list[Sweep], zero_a: float) -> bool:
    """A capacitor's voltage rises while the string's current is positive."""
    charges = [sweep for sweep in sweeps if sweep.segment == "current"]
    longest = max(charges, key=lambda sweep: float(np.ptp(sweep.voltage_v)), default=None)
    if longest is None or longest.voltage_v[-1] < 2 * abs(longest.voltage_v[0]) + 0.1:
        return False
    return float(longest.current_a.mean()) < zero_a


def _noise(quiet: list[Array], live: list[Array], steady: bool) -> float:
    bends = np.concatenate([np.diff(values, 2) for values in quiet + live]) / math.sqrt(6)
    sd = float(np.concatenate(quiet).std()) if steady else 0.0
    everything = np.concatenate(quiet + live)
    floor = max(
        resolution(everything) / math.sqrt(12), 1e-6 * float(np.abs(everything).max()), 1e-9
    )
    return max(sd, robust_sd(bends), floor)


def wiring_fault(zeroed: Zeroed) -> Kind | None:
    recording = zeroed.recording
    charges, pulses = recording.of("current"), recording.of("voltage")
    if not charges:
        return None
    rated_v = recording.info.voc_stc_v
    some_v = 0.15 * rated_v if rated_v else max(30 * zeroed.voltage_sd_v, 0.3)
    if min(median(sweep.voltage_v[-10:]) for sweep in charges) < -some_v:
        return Kind.REVERSED_POLARITY
    # An offset that drifts by a step or so is no current.
    some_a = 1.5 * zeroed.current_sd_a
    no_current = all(abs(float(s.current_a.mean())) < some_a for s in charges + pulses)
    rise_v = max(float(s.voltage_v[-10:].mean() - s.voltage_v[:10].mean()) for s in charges)
    driven_v = max((float(s.voltage_v.max()) for s in pulses), default=0.0)
    low = max(median(sweep.voltage_v) for sweep in charges) < max(some_v, 0.1 * driven_v)
    return Kind.OPEN_CIRCUIT if no_current and low and rise_v < some_v else None


def is_clipped(sweep: Sweep, voltage_sd_v: float, current_sd_a: float) -> bool:
    """One sensor repeats its extreme value exactly while the other goes on moving."""
    pairs = (
        (sweep.voltage_v, sweep.current_a, current_sd_a),
        (sweep.current_a, sweep.voltage_v, voltage_sd_v),
    )
    for own, other, other_sd in pairs[: 2 if sweep.segment == "voltage" else 1]:
        extreme = np.abs(own) == np.abs(own).max()
        run = np.convolve(extreme, np.ones(CLIPPED_RUN), "valid").max(initial=0) >= CLIPPED_RUN
        if run and np.ptp(own) > 0 and np.ptp(other[extreme]) > 15 * other_sd:
            return True
    return False


def bypass_state(sweep: Sweep, photocurrent_a: float) -> Bypass | None:
    """Sound diodes reach the source's current limit; an open one lets the voltage run on."""
    tail = slice(-max(len(sweep.current_a) // 20, 3), -1)
    reverse_v, current_a = -median(sweep.voltage_v[tail]), median(sweep.current_a[tail])
    if not reverse_v > 0.05:
        return None  # The source gave nothing.
    # Past an open diode, current rises through the cells' shunts only as fast as the ramp.
    middle_a = median(sweep.current_a[int(0.8 * len(sweep.current_a)) :][:10])
    limited = current_a < 1.03 * middle_a and current_a > CONDUCTING_RATIO * photocurrent_a
    return Bypass(reverse_v, current_a, conducts=bool(limited))
