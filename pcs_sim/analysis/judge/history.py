"""A verdict in the light of earlier evenings: suspect, confirmed, intermittent, and the trend."""

import math
from collections.abc import Sequence
from dataclasses import replace
from datetime import UTC, datetime

import numpy as np

from pcs_sim.analysis.judge.case import YEAR_S, Case
from pcs_sim.analysis.numeric import line
from pcs_sim.values import Dated, Finding, Judgement, Kind, Measurement, Trend, Verdict

BASELINE_EVENINGS = POOLED_EVENINGS = 3
COMMISSIONING_YEARS = 0.25  # Any later, and a fault that is still too small to find could get in.
POOLED_S = 14 * 86400.0
REMEMBERED = 8  # Conclusive evenings.
TREND_EVENINGS = 24
FEWEST_FOR_TREND = 4
TREND_SDS = 4.0
HORIZON_YEARS = 10.0
GONE_STRENGTH = 0.4  # A quantity that hovers at its limit is not coming and going.
PLAIN = (Kind.OPEN_CIRCUIT, Kind.REVERSED_POLARITY)
GRADUAL = (Kind.SERIES_RESISTANCE, Kind.SHUNT, Kind.PID)

Judged = tuple[float, Judgement]  # With its Unix time.


def is_fit_for_baseline(measurement: Measurement) -> bool:
    """An evening must have had its voltage flow. An instrument's curve gives what it can."""
    if measurement.problem or measurement.wiring or measurement.blocked:
        return False
    is_curve = measurement.light is None and measurement.profile
    return bool(measurement.rs_ohm or measurement.was_driven or is_curve)


def joins_baseline(case: Case, judgement: Judgement) -> bool:
    """Whether this turn is one of the few sound ones, close together, that make a baseline."""
    if judgement.verdict not in (Verdict.HEALTHY, Verdict.MEASURED):
        return False
    if case.baseline and case.baseline.source == "measured":
        years = case.years_at(case.unix_time_s) or 0.0
        if years > COMMISSIONING_YEARS:
            return False
    return is_fit_for_baseline(case.measurement)


def pooled_with(
    unix_time_s: float | None, earlier: Sequence[tuple[Dated, Judgement]]
) -> tuple[Dated, ...]:
    """Of a string's turns since its baseline, those to judge together with the one at this time."""
    usable = [
        (turn, judgement)
        for turn, judgement in earlier
        if judgement.verdict is not Verdict.INCONCLUSIVE
        and not (turn.measurement.problem or turn.measurement.wiring)
        and abs((unix_time_s or 0.0) - (turn.unix_time_s or 0.0)) < POOLED_S
    ]
    # The last judgement has already found how far back the string was as it is.
    count = min(usable[-1][1].evenings, POOLED_EVENINGS - 1) if usable else 0
    return tuple(turn for turn, _ in usable[len(usable) - min(count, len(usable)) :])


def last_found(earlier: Sequence[Judgement]) -> tuple[Kind, ...]:
    conclusive = [j for j in earlier if j.verdict is not Verdict.INCONCLUSIVE]
    return tuple(finding.kind for finding in conclusive[-1].findings) if conclusive else ()


def with_history(tonight: Judged, earlier: Sequence[Judged]) -> Judgement:
    """earlier holds this string's judgements since its baseline, oldest first."""
    judgement = tonight[1]
    if judgement.verdict in (Verdict.INCONCLUSIVE, Verdict.MEASURED):
        return judgement
    evenings = [e for e in (*earlier, tonight) if e[1].verdict is not Verdict.INCONCLUSIVE]
    recent = [j for _, j in evenings[-REMEMBERED:]]
    flickering = [kind for kind in Kind if _episodes(kind, recent) >= 2]
    # Three evenings running is no longer coming and going.
    flickering = [k for k in flickering if not all(_seen(k, j) for j in recent[-3:])]

    findings = [
        replace(f, confidence="confirmed") if len(recent) > 1 and _seen(f.kind, recent[-2]) else f
        for f in judgement.findings
    ]
    steady = [f for f in findings if f.kind not in flickering]
    verdict = Verdict.SUSPECT if findings else Verdict.HEALTHY
    if any(f.confidence == "confirmed" or f.kind in PLAIN for f in steady):
        verdict = Verdict.FAULT
    elif flickering:
        verdict = Verdict.INTERMITTENT
    findings = [f for f in findings if f.kind not in flickering]
    findings += [_flickering(kind, recent) for kind in flickering]
    findings.sort(key=lambda f: (f.confidence != "confirmed", f.kind not in flickering))
    trends = (_trend(kind, evenings[-TREND_EVENINGS:]) for kind in GRADUAL)
    return replace(
        judgement, verdict=verdict, findings=tuple(findings), trends=tuple(filter(None, trends))
    )


def _seen(kind: Kind, judgement: Judgement) -> bool:
    """An intermittent finding is also listed on the evenings when it was not there."""
    if judgement.verdict is Verdict.INTERMITTENT and _is_gone(kind, judgement):
        return False
    return any(finding.kind is kind for finding in judgement.findings)


def _is_gone(kind: Kind, judgement: Judgement) -> bool:
    gauge = judgement.gauges.get(kind)
    return gauge.strength < GONE_STRENGTH if gauge else kind in PLAIN


def _episodes(kind: Kind, judgements: Sequence[Judgement]) -> int:
    count, present = 0, False
    for judgement in judgements:
        if _seen(kind, judgement):
            count, present = count + (not present), True
        elif _is_gone(kind, judgement):
            present = False
    return count


def _flickering(kind: Kind, recent: Sequence[Judgement]) -> Finding:
    sightings = [j for j in recent if _seen(kind, j)]
    last = next(f for f in sightings[-1].findings if f.kind is kind)
    evidence = last.evidence.partition(" It comes and goes")[0]
    return replace(
        last,
        confidence="confirmed",
        evidence=(
            f"{evidence} It comes and goes: seen on {len(sightings)} of the last {len(recent)} "
            "evenings."
        ),
    )


def _trend(kind: Kind, evenings: Sequence[Judged]) -> Trend | None:
    points = [
        (t, j.gauges[kind]) for t, j in evenings if kind in j.gauges and j.baseline == "measured"
    ]
    if (
        len(points) < FEWEST_FOR_TREND
        or points[-1][0] != evenings[-1][0]
        or _seen(kind, evenings[-1][1])
    ):
        return None
    now_s = points[-1][0]
    # A time out of order, or decades away, came from a clock that was wrong.
    points = [point for point in points if 0 <= now_s - point[0] < 30 * YEAR_S]
    if len(points) < FEWEST_FOR_TREND or now_s < 30 * YEAR_S:
        return None
    years = np.array([(time_s - now_s) / YEAR_S for time_s, _ in points])
    change = np.array([gauge.change for _, gauge in points])
    weight = np.array([max(gauge.sd, 1e-6) ** -2 for _, gauge in points])
    present, per_year, leverage = line(years, change, weight)
    if leverage <= 0:
        return None
    scatter = math.sqrt(
        float(weight @ (change - present - per_year * years) ** 2) / (len(points) - 2)
    )
    # Part of each evening's uncertainty is the baseline's, which does not tilt the line.
    if per_year < TREND_SDS * max(scatter, 0.5) / math.sqrt(leverage):
        return None
    left_years = max((points[-1][1].limit - present) / per_year, 0.0)
    if left_years > HORIZON_YEARS:
        return None
    return Trend(
        kind, per_year, datetime.fromtimestamp(now_s + left_years * YEAR_S, UTC).date().isoformat()
    )
