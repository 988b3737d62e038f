"""How far each quantity has moved from the baseline, and how far it must to be a finding.

Every limit is the larger of a configured floor and four standard uncertainties.
"""

import math
from collections.abc import Sequence
from itertools import pairwise
from statistics import median, median_high, median_low

from pcs_sim.analysis.curve import string_shunt_s
from pcs_sim.analysis.judge.voltage import SLOPE_MODEL_ERROR, VoltageChange
from pcs_sim.analysis.stc import ROOM_K, RS_PER_K, RS_PER_K_SD
from pcs_sim.values import Baseline, Floors, Gauge, Light, Measurement, StringInfo, Value

SDS = 4.0
SHUNT_MODEL_ERROR = 0.06  # The flat part's slope also holds the cells' spread in photocurrent.
STEPPED_SHUNT_RISE = 1.0
LEAST_DIODE_SHARE = 0.55
KNEE_FLOOR_RATIO = 1.5  # Times the floor at Voc.
DATASHEET_LOSS = 0.06
LIGHT_SD = 0.015
CABLE_SHARE = 0.15  # Of a typical string's Rs.
NEAREST = 4
OPEN_DIODE_V = 3.0


def _gauge(change: float, sd: float, floor: float) -> Gauge:
    return Gauge(change, sd, max(floor, SDS * sd))


def rs_ratio(
    now: Measurement, then: Measurement, warming_k: Value, working_share: float
) -> Value | None:
    """Rs over the baseline's, had that been taken at this temperature with these cells."""
    if now.rs_ohm is None or then.rs_ohm is None:
        return None
    change_ohm, variance = 0.0, now.rs_ohm.sd**2 + then.rs_ohm.sd**2
    if now.diode_voltage_v and then.diode_voltage_v:
        # Most of the noise in Rs is a trade with the diode voltage, whose true change is known
        # from the temperature. So the part of it that was not expected gives that noise away.
        expected_v = then.diode_voltage_v.value * (1 + warming_k.value / ROOM_K) * working_share
        slopes = [
            (m.rs_per_diode_v_ohm, m.diode_voltage_v.sd**2)
            for m in (now, then)
            if m.diode_voltage_v
        ]
        shared = sum(slope * spread for slope, spread in slopes)
        doubt = math.hypot(SLOPE_MODEL_ERROR, warming_k.sd / ROOM_K) * expected_v
        total = sum(spread for _, spread in slopes) + doubt**2
        change_ohm = -shared / total * (now.diode_voltage_v.value - expected_v)
        variance -= shared**2 / total
    scale = (1 + RS_PER_K * warming_k.value) * (CABLE_SHARE + (1 - CABLE_SHARE) * working_share)
    expected_ohm = then.rs_ohm.value * scale
    sd = math.hypot(math.sqrt(max(variance, 0.0)) / expected_ohm, RS_PER_K * warming_k.sd)
    return Value((now.rs_ohm.value + change_ohm) / expected_ohm, sd)


def series_gauge(
    ratio: Value, warming_k: float, neighbours: Sequence[Value], floors: Floors
) -> Gauge:
    """How Rs follows the temperature is known only roughly, unless the neighbours show it."""
    law_sd = RS_PER_K_SD * abs(warming_k)
    shared = 0.0
    if len(neighbours) >= 2:
        shared = median_low([n.value for n in neighbours]) - 1
        # More than temperature can explain is ageing that they share, and is not taken off.
        shared = min(max(shared, -2.5 * law_sd), 2.5 * law_sd)
        law_sd = math.hypot(law_sd / 5, median([n.sd for n in neighbours]) / 2) if law_sd else 0.0
    return _gauge(ratio.value - 1 - shared, math.hypot(ratio.sd, law_sd), floors.rs_rise_ratio)


def shunt_ratio(now: Measurement, then: Measurement) -> Value | None:
    if now.shunt_s is None or then.shunt_s is None:
        return None
    now_share, then_share = (string_shunt_s(1.0, m.steps or ()) for m in (now, then))
    # A baseline that was lost in the noise is at most this.
    then_s = max(then.shunt_s.value, then.shunt_s.sd) * then_share
    sd_s = math.hypot(now.shunt_s.sd * now_share, then.shunt_s.sd * then_share)
    return Value(now.shunt_s.value * now_share / then_s, sd_s / then_s)


def shunt_gauge(
    ratio: Value, now: Measurement, then: Measurement, neighbours: Sequence[Value], floors: Floors
) -> Gauge:
    """Some modules' 1/Rsh is constant and others' goes with the light; allow for either."""
    brighter = now.isc_a / then.isc_a if now.isc_a and then.isc_a else 1.0
    least, most = min(1.0, brighter), max(1.0, brighter)
    expected = most
    if len(neighbours) >= 2:
        expected = min(max(median_high([n.value for n in neighbours]), least), most)
    stepped = bool(now.steps or then.steps)
    floor = max(floors.shunt_rise_ratio, STEPPED_SHUNT_RISE * stepped)
    return _gauge(
        ratio.value / expected - 1, math.hypot(ratio.sd / expected, SHUNT_MODEL_ERROR), floor
    )


def diode_count(info: StringInfo, cells: float) -> int:
    return info.bypass_diodes or max(1, round(cells / 20))


def short_gauge(lost: Value, diodes: int) -> Gauge:
    """Three uncertainties do here, since the loss must also come to most of a whole diode."""
    return Gauge(lost.value, lost.sd, max(LEAST_DIODE_SHARE / diodes, 3 * lost.sd))


def leak_gauges(
    change: VoltageChange, now: Measurement, baseline: Baseline, floors: Floors
) -> tuple[Gauge, Gauge | None]:
    """Voltage lost at Voc and at the knee, beyond what is lost at high current."""
    then = baseline.measurement
    # An even shunt is already taken out of the diode current, but its leakiest cells are not.
    leak_share = max(
        (
            m.shunt_s.value * m.voc_v / m.isc_a
            for m in (now, then)
            if m.shunt_s and m.voc_v and m.isc_a
        ),
        default=0.0,
    )
    floor = DATASHEET_LOSS if baseline.source == "datasheet" else floors.voltage_loss_ratio
    law_sd = 6e-5 * abs(change.apparent_k)
    at_voc = _gauge(change.voc_loss, math.hypot(0.001, law_sd, 0.018 * leak_share), floor)
    if change.knee_loss is None:
        return at_voc, None
    knee_sd = math.hypot(0.002, 2 * law_sd, 0.09 * leak_share)
    return at_voc, _gauge(change.knee_loss, knee_sd, KNEE_FLOOR_RATIO * floor)


def step_gauge(now: Measurement, then: Measurement, floors: Floors) -> Gauge:
    return Gauge(now.step_depth_ratio - then.step_depth_ratio, 0.01, floors.step_depth_ratio)


def light_ratios(lights: Sequence[Light | None], ratings_a: Sequence[float]) -> list[Value | None]:
    """Each string's current beside its nearest neighbours', with the fade between turns undone."""
    turns = sorted(
        ((light, k) for k, light in enumerate(lights) if light and light.photocurrent_a > 0),
        key=lambda pair: pair[0].time_s,
    )
    faded, doubt = [0.0], [0.0]
    for (early, _), (late, _) in pairwise(turns):
        span_s = late.time_s - early.time_s
        faded.append(faded[-1] + span_s * (early.fade_per_s + late.fade_per_s) / 2)
        doubt.append(
            doubt[-1] + (span_s * (abs(early.fade_per_s - late.fade_per_s) / 3 + 2e-4)) ** 2
        )
    levels = [
        math.log(light.photocurrent_a / ratings_a[k]) - faded[n]
        for n, (light, k) in enumerate(turns)
    ]
    ratios: list[Value | None] = [None] * len(lights)
    for n, (_, k) in enumerate(turns):
        others = sorted(
            (m for m in range(max(0, n - NEAREST), min(len(turns), n + NEAREST + 1)) if m != n),
            key=lambda m: abs(m - n),
        )[:NEAREST]
        if others:
            sd = math.sqrt(LIGHT_SD**2 + median([abs(doubt[m] - doubt[n]) for m in others]))
            ratios[k] = Value(math.exp(levels[n] - median_high([levels[m] for m in others])), sd)
    return ratios


def current_gauge(ratio: Value, baseline: Baseline, floors: Floors) -> Gauge:
    """With no earlier comparison the strings may simply face different ways."""
    known = baseline.light_ratio is not None
    floor = floors.current_loss_ratio if known else max(0.5, floors.current_loss_ratio)
    # The baseline's ratio is above 1 only if its neighbours were weak; that is no debt to pay.
    return _gauge(1 - ratio.value / min(baseline.light_ratio or 1.0, 1.0), ratio.sd, floor)


def bypass_gauge(now: Measurement, then: Measurement) -> Gauge | None:
    """Leaky cells can carry the test current past an open diode, but only at several volts."""
    if now.bypass is None:
        return None
    if not now.bypass.conducts:
        return Gauge(2 * OPEN_DIODE_V, 0.0, OPEN_DIODE_V)
    if then.bypass is None or not then.bypass.conducts:
        return Gauge(0.0, 0.0, OPEN_DIODE_V)
    added_ohm = now.rs_ohm.value - then.rs_ohm.value if now.rs_ohm and then.rs_ohm else 0.0
    extra_v = now.bypass.reverse_v - then.bypass.reverse_v - added_ohm * now.bypass.current_a
    return Gauge(extra_v, 0.0, OPEN_DIODE_V + 0.25 * then.bypass.reverse_v)
