"""A string's current by daylight, against the strings that face its way.

One afternoon shows a loss only if it is large, since the light on a roof is uneven and differs
from day to day. So looks are pooled, and a loss that is in doubt asks for another look.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from statistics import fmean, median

from pcs_sim.analysis.judge.case import YEAR_S, Case
from pcs_sim.lights import Lights, Seen
from pcs_sim.values import Finding, Floors, Gauge, Judgement, Kind, SizeUnit, Value

# Losses are in the logarithm of the current. These standard deviations are estimates.
UNEVEN_SD = 0.05  # One string's light on one day.
RATING_SD = 0.025  # Modules of one type on one roof, when new.
AGEING_SD_PER_YEAR = 0.001
FOUND_SDS, STILL_THERE_SDS = 3.5, 2.8
AGREE_SDS = 2.5
FLOOR_SHARE = 0.5  # Of the floor for dusk.
COVERED = 0.25  # A string this far below the brightest is no yardstick.


def current_gauges(cases: Sequence[Case], floors: Floors) -> list[Gauge | None]:
    """Each string's loss against its neighbours in this look alone, by their ratings."""
    levels = [_level(case) for case in cases]
    gauges: list[Gauge | None] = []
    for k, (case, own) in enumerate(zip(cases, levels, strict=True)):
        others = [
            level
            for n, level in enumerate(levels)
            if n != k and level is not None and cases[n].info.group == case.info.group
        ]
        others = [level for level in others if level > max(others) - COVERED]
        if own is None or not others:
            gauges.append(None)
            continue
        sd = UNEVEN_SD * math.sqrt(1 + 1 / len(others))
        gauges.append(Gauge(median(others) - own, sd, FLOOR_SHARE * floors.current_loss_ratio))
    return gauges


def _level(case: Case) -> float | None:
    light = case.measurement.light
    if light is None or light.photocurrent_a <= 0:
        return None
    return math.log(light.photocurrent_a / (case.info.isc_stc_a or 1.0))


def with_current(case: Case, tonight: Seen, gauge: Gauge | None, past: Lights) -> Judgement:
    """Put the pooled loss of current in the place of whatever this look alone suggested."""
    judgement = tonight.judgement
    findings = [f for f in judgement.findings if f.kind is not Kind.LOW_CURRENT]
    gauges = dict(judgement.gauges)
    gauges.pop(Kind.LOW_CURRENT, None)
    if gauge is None or not tonight.is_conclusive:
        return replace(judgement, findings=tuple(findings), gauges=gauges)
    gauges[Kind.LOW_CURRENT] = gauge
    judgement = replace(judgement, gauges=gauges)
    losses = _pooled(replace(tonight, judgement=judgement), past, bool(case.info.isc_stc_a))
    losses = [loss for loss in losses if loss.value > gauge.limit]
    clearest = max(losses, key=lambda loss: loss.value / loss.sd, default=None)
    known = [f.kind for look in past.looks[-1:] for f in look.judgement.findings]
    least_sds = STILL_THERE_SDS if Kind.LOW_CURRENT in known else FOUND_SDS
    if clearest and clearest.value > least_sds * clearest.sd:
        findings.append(_finding(case, clearest))
    elif clearest:
        judgement = replace(judgement, look_in_days=1)
    return replace(judgement, findings=tuple(findings))


def _pooled(tonight: Seen, past: Lights, is_rated: bool) -> list[Value]:
    """The loss if it began with this look, with the one before, and so on while they agree."""
    usual = _usual(tonight, past, is_rated)
    if usual is None:
        return []
    since_s = max((look.unix_time_s for look in past.baseline_looks), default=-math.inf)
    gauges = _gauges([*(look for look in past.looks if look.unix_time_s > since_s), tonight])
    losses = []
    for count in range(1, len(gauges) + 1):
        mean = _mean(gauges[-count:])
        ends = (gauges[-count], gauges[-1])
        if any(abs(end.change - mean.value) > AGREE_SDS * end.sd for end in ends):
            break
        losses.append(Value(mean.value - usual.value, math.hypot(mean.sd, usual.sd)))
    return losses


def _usual(tonight: Seen, past: Lights, is_rated: bool) -> Value | None:
    """Where it stood when sound: by its baseline, and by its rating too if the two agree."""
    gauges = _gauges(past.baseline_looks)
    if not gauges:
        return Value(0.0, RATING_SD) if is_rated else None
    usual = _mean(gauges)
    if is_rated and abs(usual.value) < AGREE_SDS * math.hypot(usual.sd, RATING_SD):
        weight = RATING_SD**2 / (RATING_SD**2 + usual.sd**2)
        usual = Value(weight * usual.value, math.sqrt(weight) * usual.sd)
    years = (tonight.unix_time_s - past.baseline_looks[0].unix_time_s) / YEAR_S
    return Value(usual.value, math.hypot(usual.sd, AGEING_SD_PER_YEAR * years))


def _gauges(looks: Sequence[Seen]) -> list[Gauge]:
    return [gauge for look in looks if (gauge := look.judgement.gauges.get(Kind.LOW_CURRENT))]


def _mean(gauges: Sequence[Gauge]) -> Value:
    sd = math.sqrt(fmean(gauge.sd**2 for gauge in gauges) / len(gauges))
    return Value(fmean(gauge.change for gauge in gauges), sd)


def _finding(case: Case, loss: Value) -> Finding:
    low, share, high = (1 - math.exp(-loss.value + sds * loss.sd) for sds in (2, 0, -2))
    info = case.info
    rated_w = info.imp_stc_a * info.vmp_stc_v if info.imp_stc_a and info.vmp_stc_v else None
    return Finding(
        Kind.LOW_CURRENT,
        f"By daylight the string gives {share:.0%} less current than those that face its way.",
        size=share,
        size_unit=SizeUnit.CURRENT_SHARE,
        size_range=(low, high),
        power_loss_ratio=share,
        power_loss_w=rated_w and share * rated_w,
        power_loss_range_w=(low * rated_w, high * rated_w) if rated_w else None,
    )
