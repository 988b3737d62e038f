"""From a curve as an instrument saved it to one in our sign, sorted, with false points gone."""

from dataclasses import dataclass

import numpy as np

from pcs_sim.analysis.numeric import line, median, resolution, scatter
from pcs_sim.values import Array, Curve, Mask, NotMeasurable, Sweep

FEWEST_POINTS = 5
LOAD_SIGN_NOTE = "Current was in the load sign (negative when generating) and was turned."
FALSE_SHARE = 0.03  # Of the range, in current and in voltage at once.
MOST_FALSE_SHARE = 0.2


@dataclass(frozen=True)
class Cleaned:
    curve: Curve
    notes: tuple[str, ...]
    reversed_voltage: bool


def clean_curve(sweep: Sweep) -> Cleaned:
    voltage_v, current_a, notes = sweep.voltage_v, sweep.current_a, []
    if len(np.unique(voltage_v)) < FEWEST_POINTS:
        raise NotMeasurable(f"a curve needs at least {FEWEST_POINTS} different voltages")
    reversed_voltage = bool(voltage_v.max() < -0.1 * voltage_v.min())
    if reversed_voltage:
        voltage_v = -voltage_v
    order = np.lexsort((-current_a, voltage_v))
    voltage_v, current_a = voltage_v[order], current_a[order]
    if _is_load_sign(voltage_v, current_a):
        order = np.lexsort((current_a, voltage_v))
        voltage_v, current_a = voltage_v[order], -current_a[order]
        if not reversed_voltage:
            notes.append(LOAD_SIGN_NOTE)

    for unwanted, reason in (
        (_false_points, "lay far off the curve"),
        (_clipped_points, "sat at the instrument's limit"),
    ):
        dropped = unwanted(voltage_v, current_a)
        if dropped.any():
            count = int(dropped.sum())
            notes.append(f"{count} point{'s' * (count > 1)} {reason} and took no part.")
            voltage_v, current_a = voltage_v[~dropped], current_a[~dropped]
    if len(np.unique(voltage_v)) < FEWEST_POINTS:
        raise NotMeasurable("too few points are left once those at the instrument's limit are gone")
    voltage_sd_v, current_sd_a = _noise(voltage_v, current_a)
    ones = np.ones(len(voltage_v))
    curve = Curve(voltage_v, current_a, voltage_sd_v * ones, current_sd_a * ones)
    return Cleaned(curve, tuple(notes), reversed_voltage)


def _is_load_sign(voltage_v: Array, current_a: Array) -> bool:
    """A generator's current falls with voltage. A sweep that ends on the flat part has only
    the sign of its current to tell by.
    """
    tail = max(1, min(len(current_a) // 10, 5))
    early_a, late_a = median(current_a[: max(3, len(current_a) // 4)]), median(current_a[-tail:])
    if abs(late_a - early_a) > 0.2 * max(abs(early_a), abs(late_a)):
        return late_a > early_a
    return early_a < 0


def _false_points(voltage_v: Array, current_a: Array) -> Mask:
    """A running median leaves any falling curve as it is, steps and all, and removes spikes."""
    new = np.concatenate([[True], (np.diff(voltage_v) != 0) | (np.diff(current_a) != 0)])
    volts, amps = voltage_v[new], current_a[new]
    # At the ends only a point on the wrong side of its neighbours can be told from a bend.
    first, last = max(amps[0], median(amps[:3])), min(amps[-1], median(amps[-3:]))
    padded = np.concatenate([[first, first], amps, [last, last]])
    smooth = np.sort(np.lib.stride_tricks.sliding_window_view(padded, 5), axis=1)[:, 2]
    if volts[0] == volts[1]:  # Of several points at the lowest voltage, the highest come first.
        smooth[volts == volts[0]] = first
    span_a = float(np.ptp(smooth))
    off = np.abs(amps - smooth) > FALSE_SHARE * max(span_a, abs(first)) + 6 * scatter(volts, amps)
    if off.any():
        belongs_v = np.interp(-amps, np.maximum.accumulate(-smooth), volts)
        outside = (amps > smooth.max()) | (amps < smooth.min())
        off &= outside | (np.abs(volts - belongs_v) > FALSE_SHARE * np.ptp(volts))
    if off.mean() > MOST_FALSE_SHARE and len(off) > 10:
        raise NotMeasurable("the points do not lie on one curve; the file may hold several")
    return np.asarray(off[np.cumsum(new) - 1])


def _clipped_points(voltage_v: Array, current_a: Array) -> Mask:
    """Where the current has stopped falling though the voltage goes on rising."""
    span_a = float(np.ptp(current_a))
    lowest = current_a <= current_a.min() + 2e-3 * span_a
    if span_a < 0.5 * np.abs(current_a).max() or lowest.sum() < 2:
        return np.zeros(len(current_a), dtype=bool)
    near = ~lowest & (current_a < current_a.min() + 0.25 * span_a)
    if near.sum() < 2:
        return np.zeros(len(current_a), dtype=bool)
    intercept_v, slope_ohm, _ = line(current_a[near], voltage_v[near])
    beyond = lowest & (
        voltage_v > intercept_v + slope_ohm * current_a.min() + 0.004 * voltage_v[-1]
    )
    if not beyond.any() or np.ptp(voltage_v[lowest]) < 0.005 * voltage_v[-1]:
        return np.zeros(len(current_a), dtype=bool)
    # A load that cannot drive the string stays at zero past Voc, and its first zero is Voc.
    lowest[np.argmax(lowest)] = abs(current_a.min()) > 0.01 * span_a
    return np.asarray(lowest)


def _noise(voltage_v: Array, current_a: Array) -> tuple[float, float]:
    """The flat part shows the current's noise, and the steep part the voltage's."""
    span_a = max(float(np.ptp(current_a)), 1e-12)
    steep = current_a < current_a.max() - 0.3 * span_a
    flat = voltage_v <= voltage_v[0] + 0.65 * np.ptp(voltage_v)
    flat = flat if flat.sum() >= 5 else np.ones(len(flat), dtype=bool)
    current_sd_a = max(scatter(voltage_v[flat], current_a[flat]), 1e-7 * span_a)
    current_sd_a *= 1 + 8 / flat.sum()  # From few points, err on the noisy side.
    if len(np.unique(current_a[flat])) < flat.sum() / 2:
        current_sd_a = max(current_sd_a, 0.3 * resolution(current_a))
    order = np.argsort(current_a[steep])
    voltage_sd_v = scatter(current_a[steep][order], voltage_v[steep][order])
    return max(voltage_sd_v, 1e-7 * float(np.ptp(voltage_v))), current_sd_a
