"""An evening's or a look's verdicts, in view of what each string has shown in both lights."""

from collections.abc import Sequence
from dataclasses import replace

from pcs_sim.analysis.judge.case import Case
from pcs_sim.analysis.judge.currents import current_gauges, with_current
from pcs_sim.analysis.judge.darkness import with_darkness
from pcs_sim.analysis.judge.history import with_history
from pcs_sim.lights import Lights, Seen, covers_of, left_to_dusk, look_in_days, with_covers
from pcs_sim.values import Floors, Gauge, Judgement, Verdict


def with_both_lights(
    cases: Sequence[Case],
    judgements: Sequence[Judgement],
    pasts: Sequence[Lights],
    strings: int,
    floors: Floors,
) -> list[Judgement]:
    """judgements are of these turns alone, and strings counts all that the site has."""
    judgements = with_darkness(cases, judgements, strings)
    return [
        _in_time(*one)
        for one in zip(cases, judgements, current_gauges(cases, floors), pasts, strict=True)
    ]


def _in_time(case: Case, alone: Judgement, current: Gauge | None, past: Lights) -> Judgement:
    tonight, known = Seen(case.unix_time_s or 0.0, case.measurement, alone), past.conclusive()
    if past.is_in_sight:
        earlier = [(seen.unix_time_s, seen.judgement) for seen in past.dusks]
        return with_history((tonight.unix_time_s, alone), earlier)
    if case.measurement.daylight:
        tonight = replace(tonight, judgement=with_current(case, tonight, current, known))
        tonight = replace(tonight, judgement=left_to_dusk(tonight, known))
    if tonight.is_conclusive:
        tonight = replace(tonight, judgement=with_covers(tonight, known))
        own = past.looks if case.measurement.daylight else past.dusks
        tonight = replace(tonight, judgement=_with_verdict(tonight, own))
    return replace(tonight.judgement, look_in_days=look_in_days(tonight, past))


def _with_verdict(tonight: Seen, earlier: Sequence[Seen]) -> Judgement:
    """A cover that comes and goes is not intermittent, and a second evening does not confirm it."""
    judgement = with_history(_uncovered(tonight), [_uncovered(seen) for seen in earlier])
    covers, verdict = covers_of(tonight), judgement.verdict
    if not all(cover.may_be_cover for cover in covers):
        verdict = Verdict.FAULT
    elif covers and not judgement.findings:
        verdict = Verdict.SUSPECT
    return replace(judgement, verdict=verdict, findings=(*judgement.findings, *covers))


def _uncovered(seen: Seen) -> tuple[float, Judgement]:
    covers = covers_of(seen)
    others = tuple(finding for finding in seen.judgement.findings if finding not in covers)
    return seen.unix_time_s, replace(seen.judgement, findings=others)
