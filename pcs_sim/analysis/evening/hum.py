"""Mains hum on the sensors, found in the slow sweeps and taken out of all of them.

A pulse lasts a few cycles at most, so a fit takes its hum for part of the curve. The mains keeps
its phase through a turn, so the sweeps before and after the pulse tell what the hum was then.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from pcs_sim.values import Array, Sweep

Phasors = NDArray[np.complex128]

MAINS_HZ = (50.0, 60.0)
OFF_HZ = 0.6  # No grid strays further.
BLOCK_S = 0.1  # Over this long, any frequency within OFF_HZ keeps in step with the nominal one.
FEWEST_CYCLES = 3
LEAST_POWER = 16.0  # Over the noise's. Noise alone gets there once in some thousand turns.
LEAST_COHERENCE = 0.8  # Less, and the sweeps' clocks do not agree well enough to carry a phase.
MOST_TRIALS = 4000


@dataclass(frozen=True)
class _Blocks:
    """The sweeps, mixed down to 0 Hz and summed in blocks. Rows are voltage and current."""

    time_s: Array
    sums: Phasors
    counts: Array
    sweep: NDArray[np.intp]
    variance: Array  # Of one sample.

    def phasors(self, off_hz: float, sweep: int | None = None) -> Phasors:
        used = (self.sweep == sweep) | (sweep is None)
        turned = np.exp(-2j * math.pi * off_hz * self.time_s[used])
        return np.asarray(2 * self.sums[:, used] @ turned / self.counts[used].sum())

    def power(self, sums: Phasors, count: float) -> Array:
        return np.asarray((np.abs(sums.T) ** 2 / self.variance).sum(axis=-1) / count)


def remove_hum(sweeps: Sequence[Sweep]) -> tuple[Sweep, ...]:
    start_s = min((float(sweep.time_s[0]) for sweep in sweeps), default=0.0)
    found = [
        (*_search(blocks), mains_hz, blocks)
        for mains_hz in MAINS_HZ
        if (blocks := _mixed_down(sweeps, mains_hz, start_s))
    ]
    if not found:
        return tuple(sweeps)
    power, off_hz, mains_hz, blocks = max(found, key=lambda one: one[0])
    if power < LEAST_POWER:
        return tuple(sweeps)
    shared = _shared(blocks, off_hz, sweeps)
    # A jump between the sweeps' clocks would put that frequency out, so a slow sweep does without.
    own_hz = _search(blocks, each_alone=True)[1]
    cleaned = []
    for k, sweep in enumerate(sweeps):
        # A converter that averages a slow sweep's samples takes some of its hum out by itself.
        phasors, hertz = shared * (sweep.segment != "current"), mains_hz + off_hz
        if k in blocks.sweep:
            phasors, hertz = blocks.phasors(own_hz, k), mains_hz + own_hz
        wave = np.exp(2j * math.pi * hertz * (sweep.time_s - start_s))
        hum_v, hum_a = (phasors[:, None] * wave).real
        cleaned.append(
            replace(sweep, voltage_v=sweep.voltage_v - hum_v, current_a=sweep.current_a - hum_a)
        )
    return tuple(cleaned)


def _mixed_down(sweeps: Sequence[Sweep], mains_hz: float, start_s: float) -> _Blocks | None:
    parts, variances = [], []
    for k, sweep in enumerate(sweeps):
        count, length_s = len(sweep.time_s), float(sweep.time_s[-1] - sweep.time_s[0])
        if sweep.segment not in ("zero", "current") or length_s * mains_hz < FEWEST_CYCLES:
            continue
        # The difference from the mean of two samples half a cycle away removes the curve.
        cycles = mains_hz * length_s / (count - 1)
        lag = max(round(0.5 / cycles), 1)
        gain = 1 - math.cos(2 * math.pi * cycles * lag)
        # At half the sampling rate, a sine and a cosine cannot be told apart.
        folds = abs(math.sin(2 * math.pi * cycles)) * count < 8
        if gain < 0.3 or folds or count < 2 * lag + 24:
            continue
        values = np.stack([sweep.voltage_v, sweep.current_a])
        bends = (values[:, lag:-lag] - (values[:, : -2 * lag] + values[:, 2 * lag :]) / 2) / gain
        # The contact's closing and the knee's corner must not count for more than noise does.
        most = 5 * np.abs(bends).mean(axis=1, keepdims=True)
        bends = np.minimum(np.maximum(bends, -most), most)
        time_s = sweep.time_s[lag:-lag] - start_s
        edges = np.arange(0, len(time_s), max(round(BLOCK_S * mains_hz / cycles), 1))
        counts = np.diff(edges, append=len(time_s)).astype(float)
        mixed = bends * np.exp(-2j * math.pi * mains_hz * time_s)
        sums, times_s = np.add.reduceat(mixed, edges, axis=1), np.add.reduceat(time_s, edges)
        parts.append((times_s / counts, sums, counts, np.full(len(edges), k)))
        variances.append((bends**2).mean(axis=1) + 1e-24)
    if not parts:
        return None
    time_s, sums, counts, index = (np.concatenate(p, axis=-1) for p in zip(*parts, strict=True))
    return _Blocks(time_s, sums, counts, index, np.median(variances, axis=0) * 2)


def _search(blocks: _Blocks, each_alone: bool = False) -> tuple[float, float]:
    """Return the hum's power over the noise's, and its distance from the nominal frequency."""
    in_phase = [blocks.sweep == k for k in set(blocks.sweep)] if each_alone else [blocks.sweep >= 0]
    span_s = max(float(np.ptp(blocks.time_s[used])) for used in in_phase)
    step_hz = max(0.25 / max(span_s, 1.0), 2 * OFF_HZ / MOST_TRIALS)
    trials_hz = np.arange(-OFF_HZ, OFF_HZ + step_hz, step_hz)
    for _ in range(3):
        turned = np.exp(-2j * math.pi * np.outer(blocks.time_s, trials_hz))
        power = np.zeros(len(trials_hz))
        for used in in_phase:
            power += blocks.power(blocks.sums[:, used] @ turned[used], blocks.counts[used].sum())
        best_hz = float(trials_hz[np.argmax(power)])
        if power.max() < LEAST_POWER / 2:
            break
        trials_hz, step_hz = best_hz + step_hz * np.linspace(-1, 1, 13), step_hz / 6
    return float(power.max()), best_hz


def _shared(blocks: _Blocks, off_hz: float, sweeps: Sequence[Sweep]) -> Phasors:
    """The hum during the pulses: the whole turn's phase, at the size that fast sampling sees."""
    whole = blocks.phasors(off_hz)
    own = {int(k): blocks.phasors(off_hz, k) for k in np.unique(blocks.sweep)}
    counts = {k: float(blocks.counts[blocks.sweep == k].sum()) for k in own}
    apart = sum(count * math.sqrt(blocks.power(own[k], 1)) for k, count in counts.items())
    together = sum(counts.values()) * math.sqrt(blocks.power(whole, 1))
    if len(own) < 2 or together < LEAST_COHERENCE * apart:
        return 0 * whole
    fastest = min(own, key=lambda k: float(sweeps[k].time_s[1] - sweeps[k].time_s[0]))
    ratio = math.sqrt(blocks.power(own[fastest], 1) / blocks.power(whole, 1))
    doubt = math.sqrt(2 / counts[fastest] / blocks.power(whole, 1))
    return whole * (ratio if ratio > 1 + 2 * doubt else 1.0)
