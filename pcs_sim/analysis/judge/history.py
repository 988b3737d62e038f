"""A verdict in the light of earlier evenings: suspect, confirmed, intermittent, and the trend."""

import math
from collections.abc import Sequence
from dataclasses import replace
from datetime import UTC, datetime

import numpy as np

from pcs_sim.analysis.numeric import line
from pcs_sim.values import Finding, Judgement, Kind, Trend, Verdict

REMEMBERED = 8  # Conclusive evenings.
TREND_EVENINGS = 24
FEWEST_FOR_TREND = 4
TREND_SDS = 4.0
YEAR_S = 365.25 * 86400
HORIZON_YEARS = 10.0
GONE_STRENGTH = 0.4  # A quantity that hovers at its limit is not coming and going.
PLAIN = (Kind.OPEN_CIRCUIT, Kind.REVERSED_POLARITY)
GRADUAL = (Kind.SERIES_RESISTANCE, Kind.SHUNT, Kind.PID)

Dated = tuple[float, Judgement]  # With its Unix time.


def with_history(tonight: Dated, earlier: Sequence[Dated]) -> Judgement:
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
    return kind in judgement.gauges and judgement.gauges[kind].strength >= 1


def _episodes(kind: Kind, judgements: Sequence[Judgement]) -> int:
    count, present = 0, False
    for judgement in judgements:
        gauge = judgement.gauges.get(kind)
        if _seen(kind, judgement):
            count, present = count + (not present), True
        elif (gauge is None and kind in PLAIN) or (gauge and gauge.strength < GONE_STRENGTH):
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


def _trend(kind: Kind, evenings: Sequence[Dated]) -> Trend | None:
    points = [
        (t, j.gauges[kind]) for t, j in evenings if kind in j.gauges and j.baseline == "measured"
    ]
    if (
        len(points) < FEWEST_FOR_TREND
        or points[-1][0] != evenings[-1][0]
        or points[-1][1].strength >= 1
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
    if per_year < TREND_SDS * max(scatter, 0.7) / math.sqrt(leverage):
        return None
    left_years = max((points[-1][1].limit - present) / per_year, 0.0)
    if left_years > HORIZON_YEARS:
        return None
    return Trend(
        kind, per_year, datetime.fromtimestamp(now_s + left_years * YEAR_S, UTC).date().isoformat()
    )
