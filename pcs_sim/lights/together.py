"""Dusk and daylight together: what each may say, what stands of both, and when to look again.

Dusk gives Rs and leakage. Daylight gives steps, current, worn contacts and the real cost.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

from pcs_sim.lights.covers import LOSS_OF_LIGHT, REMAINS, covers_of
from pcs_sim.lights.seen import Lights, Seen
from pcs_sim.values import Figure, Finding, Judgement, Kind, Verdict, Withheld

SEEN_BY_DAYLIGHT = (*LOSS_OF_LIGHT, Kind.CELL_CONTACTS, Kind.UNEXPLAINED)
WIRING = (Kind.OPEN_CIRCUIT, Kind.REVERSED_POLARITY)
WORST_FIRST = (Verdict.FAULT, Verdict.INTERMITTENT, Verdict.SUSPECT)
LEAST_UNEXPLAINED_RATIO = 0.03
COST_SD = 0.3  # Of a loss, since it is carried from a quarter of full sun.
PLAIN_AT_DUSK = 0.25  # A step this deep, or this much of the current.
HINT_SDS = 1.5  # Of a loss of current at dusk: too little for a finding, enough for a look.
# Days to the next look. Dusk costs nothing, so it does the watching where it can.
LOOK_DAYS, FAULTY_DAYS, WEEK_DAYS, WATCHED_DAYS = 90, 30, 7, 2
MOST_LOOKS = 12  # In LOOK_DAYS, after which doubt alone asks for no more.


def left_to_dusk(look: Seen, past: Lights) -> Judgement:
    """Without a voltage flow, a look's guess at an electrical cause counts only as a loss."""
    judgement = look.judgement
    if not past.dusks or past.dusks[-1].judgement.dusk_shade:
        return judgement
    kept = [f for f in judgement.findings if f.kind in (*SEEN_BY_DAYLIGHT, *WIRING)]
    guessed = [f for f in judgement.findings if f not in kept]
    lost_ratio = sum(f.power_loss_ratio or 0.0 for f in guessed)
    unexplained_ratio = lost_ratio - _lost_ratio(_electrical(past.dusks[-1]))
    if not kept and unexplained_ratio >= LEAST_UNEXPLAINED_RATIO:
        lost_w = sum(f.power_loss_w or 0.0 for f in guessed) * unexplained_ratio / lost_ratio
        kept.append(
            Finding(
                Kind.UNEXPLAINED,
                f"By daylight the string has lost {unexplained_ratio:.0%} of its power, and the "
                "last dusk showed no cause.",
                power_loss_ratio=unexplained_ratio,
                power_loss_w=lost_w or None,
            )
        )
    return replace(judgement, findings=tuple(kept))


def look_in_days(tonight: Seen, past: Lights) -> int | None:
    """When the next daylight look is due. None: this turn has no say in that."""
    may_doubt = sum(look.days_until(tonight) < LOOK_DAYS for look in past.looks) < MOST_LOOKS
    past = past.conclusive()
    if tonight.measurement.daylight:
        return _after_look(tonight, past, may_doubt)
    if not tonight.is_conclusive:
        return None
    look = past.looks[-1] if past.looks else None
    is_news = _needs_daylight(tonight) and not (look and _was_looked_into(look, past.dusks))
    # Daylight found no cover, and yet dusk's has not kept the shape that would make it a shadow.
    is_disputed = bool(look and not covers_of(look)) and any(f != REMAINS for f in tonight.passing)
    has_gone = look is not None and _is_uncovered(look, (*past.dusks, tonight))
    if look and look.judgement.baseline != "measured" and past.dusks:
        # What dusk had found has kept the look out of the baseline.
        has_gone |= bool(past.dusks[-1].judgement.findings and not tonight.judgement.findings)
    gauge = tonight.judgement.gauges.get(Kind.LOW_CURRENT)
    is_hint = gauge is not None and gauge.change > HINT_SDS * gauge.sd
    is_hint = is_hint and not (tonight.judgement.findings or tonight.judgement.dusk_shade)
    return 0 if is_news or has_gone or ((is_hint or is_disputed) and may_doubt) else None


def _after_look(look: Seen, past: Lights, may_doubt: bool) -> int:
    if look.passing:
        is_watched = bool(past.dusks) and _shows_plainly(past.dusks[-1])
        # A tree's afternoon shadow may change for months, and each look costs generation.
        is_endless = sum(bool(seen.passing) for seen in past.looks[-MOST_LOOKS:]) == MOST_LOOKS
        if is_watched or is_endless:
            return WEEK_DAYS
        return 1 if _is_left_from_pooling(look) else WATCHED_DAYS
    if look.judgement.verdict in (Verdict.SUSPECT, Verdict.INCONCLUSIVE):
        return 1 if may_doubt else FAULTY_DAYS
    if look.judgement.findings:
        return FAULTY_DAYS
    if look.judgement.look_in_days is not None and may_doubt:
        return look.judgement.look_in_days
    if past.looks and covers_of(past.looks[-1]):  # Faint damage can escape one look.
        return WEEK_DAYS
    return LOOK_DAYS


def _is_left_from_pooling(look: Seen) -> bool:
    """Earlier looks keep a loss of current standing, though this one shows under half of it."""
    gauge = look.judgement.gauges.get(Kind.LOW_CURRENT)
    pooled = [f.size or 0.0 for f in look.passing if f.kind is Kind.LOW_CURRENT]
    return gauge is not None and any(gauge.change < size / 2 for size in pooled)


def _needs_daylight(dusk: Seen) -> bool:
    return any(finding.kind in SEEN_BY_DAYLIGHT for finding in dusk.judgement.findings)


def _was_looked_into(look: Seen, dusks: Sequence[Seen]) -> bool:
    """Whether dusk has been showing something ever since before this look."""
    after = sum(dusk.unix_time_s > look.unix_time_s for dusk in dusks)
    return len(dusks) > after and all(map(_needs_daylight, dusks[-after - 1 :]))


def _shows_plainly(dusk: Seen) -> bool:
    """Dusk sees this loss of light for itself, so it will also see it go."""
    return any(
        max(dusk.measurement.step_depth_ratio, f.size or 0.0 if f.kind is Kind.LOW_CURRENT else 0.0)
        >= PLAIN_AT_DUSK
        for f in covers_of(dusk)
    )


def _is_uncovered(look: Seen, dusks: Sequence[Seen]) -> bool:
    """Whether dusk saw the cover that the look found, and has since seen it go."""
    after = [dusk for dusk in dusks if dusk.unix_time_s > look.unix_time_s]
    if not (covers_of(look) and after) or covers_of(after[-1]):
        return False
    return any(map(_shows_plainly, dusks[-len(after) - 1 :]))


def _electrical(dusk: Seen) -> list[Finding]:
    return [f for f in dusk.judgement.findings if f.kind not in SEEN_BY_DAYLIGHT]


def _lost_ratio(findings: Sequence[Finding]) -> float:
    return sum(finding.power_loss_ratio or 0.0 for finding in findings)


def both_lights(past: Lights) -> Judgement:
    """What stands: the last dusk's judgement with the last look's findings. One must exist.

    past holds conclusive turns only.
    """
    if not (past.dusks and past.looks):
        return (past.dusks or past.looks)[-1].judgement
    dusk, look = past.dusks[-1], past.looks[-1]
    by_day = list(look.judgement.findings)
    at_dusk = list(dusk.judgement.findings)
    if dusk.unix_time_s > look.unix_time_s:
        by_day = [f for f in by_day if f.kind not in WIRING]
        if look.passing and _is_uncovered(look, past.dusks):
            by_day = [f for f in by_day if f not in look.passing]
        if _electrical(dusk):  # The cause has been found since.
            by_day = [f for f in by_day if not (f.kind is Kind.UNEXPLAINED and f.may_be_cover)]
    else:
        at_dusk = [f for f in at_dusk if f.kind not in WIRING]
        if not covers_of(look):
            at_dusk = [f for f in at_dusk if f.kind not in LOSS_OF_LIGHT]
    named = {f.kind for f in by_day}
    sure = {f.kind for f in at_dusk if f.confidence == "confirmed" and not f.may_be_cover} & named
    by_day = [
        replace(f, confidence="confirmed", may_be_cover=False) if f.kind in sure else f
        for f in by_day
    ]
    if named.intersection(SEEN_BY_DAYLIGHT):  # Dusk saw the same thing, less well.
        named |= {Kind.UNEXPLAINED, Kind.CELL_CONTACTS}
    at_dusk = [f for f in at_dusk if f.kind not in named]
    if not by_day and len(at_dusk) == len(dusk.judgement.findings):
        return dusk.judgement
    verdicts = {_verdict(at_dusk, dusk), _verdict(by_day, look)}
    if sure:
        verdicts.add(dusk.judgement.verdict)
    verdict = next((v for v in WORST_FIRST if v in verdicts), Verdict.HEALTHY)
    findings = sorted([*at_dusk, *by_day], key=lambda finding: finding.may_be_cover)
    judgement = replace(dusk.judgement, verdict=verdict, findings=tuple(findings))
    return _with_daylights_cost(judgement, by_day, dusk) if by_day else judgement


def _with_daylights_cost(both: Judgement, by_day: Sequence[Finding], dusk: Seen) -> Judgement:
    """Dusk's STC power lacks what only daylight sees. If dusk saw part of that, it is withheld."""
    lost_ratio = _lost_ratio(by_day)
    is_costed = all(finding.power_loss_ratio is not None for finding in by_day)
    if both.pmp_stc_w is None or not is_costed or _needs_daylight(dusk):
        note = Withheld(Figure.STC_POWER, "dusk and daylight each show part of the loss")
        return replace(both, pmp_stc_w=None, pmp_stc_sd_w=None, notes=(*both.notes, note))
    sd_w = math.hypot(both.pmp_stc_sd_w or 0.0, COST_SD * lost_ratio * both.pmp_stc_w)
    return replace(both, pmp_stc_w=both.pmp_stc_w * max(1 - lost_ratio, 0.0), pmp_stc_sd_w=sd_w)


def _verdict(findings: Sequence[Finding], seen: Seen) -> Verdict:
    if not findings:
        return Verdict.HEALTHY
    if all(finding in seen.passing for finding in findings):
        return Verdict.SUSPECT
    return seen.judgement.verdict
