"""From the points as they were read to the module's own curve, at one temperature and light."""

import math

import numpy as np

from hal import HalError
from hal.instrument import Model, Point
from pcs_sim.errors import InputError
from pcs_sim.sweep.procedure import Legs
from pcs_sim.values import Array, StringInfo, Sweep

ROOM_K = 298.15
# Hishikawa's law: a cell's voltage is a straight line in its temperature, from this at 0 K.
CELL_AT_0_K_V = 1.232
# How fast the module may lose its heat. A faster one must fit clearly better to be believed.
COOLING_TIMES_S = (1e4, 40.0, 15.0, 6.0)
CLEARLY_BETTER = 0.6
NOISE_COUNTS = 0.6  # No fit can be expected to come closer than this.
PAIRED = 0.2  # Two currents this close in their logarithm can be compared.
FLAT_RATIO, STEEP_RATIO = 0.02, 0.07  # Of the highest current.
MOST_WARMING_K = 25.0
MOST_MISS_K = 0.5  # What warming leaves unexplained, as the temperature that would do as much.
LIT_RATIO = 0.01
MOST_LIGHT_CHANGE = 0.1


def corrected(
    legs: Legs, info: StringInfo, leads_ohm: float, model: Model
) -> tuple[Sweep, tuple[str, ...]]:
    """Return the curve and a note on each correction. Raises if the two legs disagree."""
    points, notes = (*legs.up, *legs.down), list(legs.notes)
    current_a = np.array([point.current_a for point in points]) + 0.0  # No −0 in files.
    voltage_v = np.array([point.voltage_v for point in points]) + leads_ohm * current_a
    if leads_ohm:
        _check_leads(voltage_v, current_a, leads_ohm)
        notes.append(f"{leads_ohm:g} Ω was taken off for the leads.")
    if not legs.down:
        return Sweep("curve", voltage_v, current_a), tuple(notes)
    if current_a[0] > LIT_RATIO * np.ptp(current_a) and voltage_v[-1] < 0.1 * voltage_v.max():
        change = current_a[-1] / current_a[0] - 1
        if abs(change) > MOST_LIGHT_CHANGE:
            raise HalError(f"the light changed by {change:+.0%} during the sweep; keep it steady")
        time_s = np.array([point.time_s - points[0].time_s for point in points])
        current_a = current_a - change * current_a[0] * time_s / time_s[-1]
        if abs(change) >= 0.001:
            notes.append(f"The light changed by {change:+.1%} during the sweep; that was undone.")
    gap_v = max(CELL_AT_0_K_V * (info.cells or 0), 1.4 * (info.voc_stc_v or 0.0))
    taken_a = np.maximum(max(current_a[0], 0.0) - current_a, 1e-12)
    per_k_v = np.maximum(gap_v - voltage_v, 0.1 * gap_v) / ROOM_K
    warming_k = _warming_k(legs, voltage_v, taken_a, per_k_v, model)
    # On the flat part the shunt sets the voltage, and does not follow the diodes' law.
    voltage_v = voltage_v + warming_k * per_k_v * (taken_a > FLAT_RATIO * taken_a.max())
    if warming_k.max() >= 0.05:
        notes.append(f"The sweep warmed the cells by {warming_k.max():.1f} K; that was undone.")
    return Sweep("curve", voltage_v, current_a), tuple(notes)


def _check_leads(voltage_v: Array, current_a: Array, leads_ohm: float) -> None:
    steep = current_a < current_a.min() + 0.5 * np.ptp(current_a)
    slope_ohm = np.polyfit(current_a[steep], voltage_v[steep], 1)[0] if steep.sum() > 2 else 0.0
    if slope_ohm > 0:
        raise InputError(
            f"--cable-ohm {leads_ohm:g} is more than the {leads_ohm - slope_ohm:.2g} Ω of the "
            "module and its leads together"
        )


def _warming_k(legs: Legs, voltage_v: Array, taken_a: Array, per_k_v: Array, model: Model) -> Array:
    """Each point's rise in temperature, from the voltage that each current has lost by its return.

    The rise is taken to be some multiple of the heat put in, less what has leaked away.
    """
    log_a, none = np.log(taken_a), np.zeros(len(taken_a))
    steep = np.nonzero(taken_a[: len(legs.up)] > STEEP_RATIO * taken_a.max())[0]
    if len(steep) < 4:
        return none
    again = np.arange(len(legs.up), len(log_a))
    first = steep[np.abs(log_a[again, None] - log_a[steep]).argmin(axis=1)]
    paired = np.abs(log_a[first] - log_a[again]) < PAIRED
    first, again = first[paired], again[paired]
    if len(first) < 2:
        return none
    # The currents never repeat exactly, so carry each along the curve to its partner's.
    terms = np.column_stack([none + 1, log_a, np.sqrt(taken_a), taken_a])
    shape_v = terms @ np.linalg.lstsq(terms[steep], voltage_v[steep], rcond=None)[0]
    off_k = (shape_v - voltage_v) / per_k_v
    slope_ohm = np.abs(np.gradient(shape_v[steep]) / np.gradient(taken_a[steep]).clip(min=1e-12))
    count_v = np.hypot(model.step_v, model.step_a * np.interp(first, steep, slope_ohm))
    # From here on, sizes are in counts of the meters, so that each pair has its due weight.
    counts_k = count_v / per_k_v[again]
    rises, count_k = (off_k[again] - off_k[first]) / counts_k, float(np.median(counts_k))
    warming_k, least_miss = none, math.inf
    for cooling_s in COOLING_TIMES_S:
        heat_j = _heat_j((*legs.before, *legs.up, *legs.down), cooling_s)[len(legs.before) :]
        gained = (heat_j[again] - heat_j[first]) / counts_k
        size = max(math.sqrt(gained @ gained), 1e-15)
        k_per_j = max(float(gained @ rises) / size**2, 0.0)
        miss = max(math.sqrt(np.mean((rises - k_per_j * gained) ** 2)), NOISE_COUNTS)
        if miss < CLEARLY_BETTER * least_miss:
            stands_clear = k_per_j * size > 2 * miss
            warming_k, least_miss = k_per_j * heat_j * stands_clear, miss
    if least_miss * count_k > MOST_MISS_K + 2 * count_k + 0.2 * warming_k.max():
        raise HalError(
            "the way down does not follow the way up; look for a loose connection, and keep the "
            "light and the temperature steady"
        )
    if warming_k.max() > MOST_WARMING_K + 3 * count_k:
        raise HalError(
            f"the cells seem to have warmed by {warming_k.max():.0f} K, too much to undo; look for "
            "a hot spot or a loose connection, and lay a bare cell on a metal block"
        )
    return warming_k


def _heat_j(points: tuple[Point, ...], cooling_s: float) -> Array:
    heat_j, last_s, held = 0.0, points[0].time_s, []
    for point in points:
        power_w = max(-point.voltage_v * point.current_a, 0.0)
        heat_j *= math.exp((last_s - point.time_s) / cooling_s)
        heat_j -= power_w * cooling_s * math.expm1(-point.held_s / cooling_s)
        last_s = point.time_s
        held.append(heat_j)
    return np.array(held)
