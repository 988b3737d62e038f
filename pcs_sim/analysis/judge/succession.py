"""How one evening follows the last, for a store and for files alike: which earlier evenings are
pooled with it, how they change its verdict, and whether it joins the baseline.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from pcs_sim.analysis.judge.case import Case
from pcs_sim.analysis.judge.history import with_history
from pcs_sim.analysis.judge.verdicts import judge_array
from pcs_sim.values import Dated, Floors, Judgement, Kind, Measurement, Verdict

BASELINE_EVENINGS = POOLED_EVENINGS = 3
COMMISSIONING_YEARS = 0.25  # Any later, and a fault that is still too small to find could get in.
POOLED_S = 14 * 86400.0


@dataclass(frozen=True)
class Earlier:
    turn: Dated
    judgement: Judgement
    is_after_baseline: bool  # False for the baseline's own turns, and for any among them.


@dataclass(frozen=True)
class Next:
    """One string's next turn, with what came before it."""

    case: Case
    earlier: Sequence[Earlier] = ()  # Oldest first, from its baseline's first turn on.
    baseline_turns: int | None = None  # How many there are so far. None: it may not grow.


@dataclass(frozen=True)
class Judged:
    case: Case  # With the evenings that were offered for pooling.
    judgement: Judgement
    joins_baseline: bool


def judge_next(evening: Sequence[Next], floors: Floors) -> list[Judged]:
    cases = [
        replace(one.case, recent=_pooled_with(one), known=_last_found(one.earlier))
        for one in evening
    ]
    judged = []
    for one, case, alone in zip(evening, cases, judge_array(cases, floors), strict=True):
        earlier = [(e.turn.unix_time_s or 0.0, e.judgement) for e in one.earlier]
        judgement = with_history((case.unix_time_s or 0.0, alone), earlier)
        has_room = one.baseline_turns is not None and one.baseline_turns < BASELINE_EVENINGS
        judged.append(Judged(case, judgement, has_room and _joins_baseline(case, judgement)))
    return judged


def is_fit_for_baseline(measurement: Measurement) -> bool:
    """An evening must have had its voltage flow. An instrument's curve gives what it can."""
    if measurement.problem or measurement.wiring or measurement.blocked:
        return False
    is_curve = measurement.light is None and measurement.profile
    return bool(measurement.rs_ohm or measurement.was_driven or is_curve)


def _joins_baseline(case: Case, judgement: Judgement) -> bool:
    """Whether this turn is one of the few sound ones, close together, that make a baseline."""
    if judgement.verdict not in (Verdict.HEALTHY, Verdict.MEASURED):
        return False
    if case.baseline and case.baseline.source == "measured":
        years = case.years_at(case.unix_time_s) or 0.0
        if years > COMMISSIONING_YEARS:
            return False
    return is_fit_for_baseline(case.measurement)


def _pooled_with(one: Next) -> tuple[Dated, ...]:
    usable = [
        earlier
        for earlier in one.earlier[-POOLED_EVENINGS:]
        if earlier.is_after_baseline
        and earlier.judgement.verdict is not Verdict.INCONCLUSIVE
        and not any(finding.kind is Kind.UNEXPLAINED for finding in earlier.judgement.findings)
        and not (earlier.turn.measurement.problem or earlier.turn.measurement.wiring)
        and abs((one.case.unix_time_s or 0.0) - (earlier.turn.unix_time_s or 0.0)) < POOLED_S
    ]
    if not usable:
        return ()
    # The last judgement has already found how far back the string was as it is.
    count = min(usable[-1].judgement.evenings, POOLED_EVENINGS - 1)
    return tuple(earlier.turn for earlier in usable[-count:])


def _last_found(earlier: Sequence[Earlier]) -> tuple[Kind, ...]:
    conclusive = [e.judgement for e in earlier if e.judgement.verdict is not Verdict.INCONCLUSIVE]
    return tuple(finding.kind for finding in conclusive[-1].findings) if conclusive else ()
