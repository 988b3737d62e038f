"""A verdict in the light of earlier evenings: suspect, confirmed, intermittent, and the trend."""

import math
from collections.abc import Sequence
from dataclasses import replace
from datetime import UTC, datetime

import numpy as np

from pcs_sim.analysis.judge.case import YEAR_S
from pcs_sim.analysis.numeric import line
from pcs_sim.lights import TREND_EVENINGS
from pcs_sim.values import Finding, Judgement, Kind, Trend, Verdict

REMEMBERED = 8  # Conclusive evenings.
FEWEST_FOR_TREND = 4
TREND_SDS = 4.0
HORIZON_YEARS = 10.0
GONE_STRENGTH = 0.4  # A quantity that hovers at its limit is not coming and going.
PLAIN = (Kind.OPEN_CIRCUIT, Kind.REVERSED_POLARITY)
GRADUAL = (Kind.SERIES_RESISTANCE, Kind.SHUNT, Kind.PID)

Judged = tuple[float, Judgement]  # With its Unix time.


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
    finding = next((f for f in judgement.findings if f.kind is kind), None)
    if finding is None:
        return False
    if finding.seen_on:
        return finding.seen_on[-1]
    # Earlier releases did not record that.
    return not (judgement.verdict is Verdict.INTERMITTENT and _is_gone(kind, judgement))


def _is_gone(kind: Kind, judgement: Judgement) -> bool:
    gauge = judgement.gauges.get(kind)
    return gauge.strength < GONE_STRENGTH if gauge else kind in PLAIN


def _episodes(kind: Kind, judgements: Sequence[Judgement]) -> int:
    count, present = 0, False
    for judgement in judgements:
        if _seen(kind, judgement):
            count, present = count + (not present), True
        elif kind is Kind.OPEN_CLUSTER or _is_gone(kind, judgement):  # That one is all or nothing.
            present = False
    return count


def _flickering(kind: Kind, recent: Sequence[Judgement]) -> Finding:
    seen_on = tuple(_seen(kind, judgement) for judgement in recent)
    sightings = [judgement for judgement, seen in zip(recent, seen_on, strict=True) if seen]
    last = next(finding for finding in sightings[-1].findings if finding.kind is kind)
    return replace(last, confidence="confirmed", seen_on=seen_on)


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
