"""A string's standing result: a finding stands until a measurement clears it."""

from dataclasses import replace

from pcs_sim.health.value import StringHealth
from pcs_sim.lights import TREND_EVENINGS, Lights, both_lights
from pcs_sim.results import Result, note_text, phrases
from pcs_sim.store import EventKind, Store, StoredResult, as_seen, iso_time, public_result
from pcs_sim.values import Figure, Judgement, Kind, Site, Verdict, why_withheld

# Only a turn that drove the string with the source can show that these are gone.
NEED_THE_SOURCE = (Kind.SERIES_RESISTANCE, Kind.BYPASS_OPEN)
WORST_FIRST = (Verdict.FAULT, Verdict.INTERMITTENT, Verdict.SUSPECT)


def string_health(store: Store, site: Site, name: str) -> StringHealth:
    latest = next(iter(store.recent(name, 1) or store.recent(name, 1, daylight=True)), None)
    if latest is None:
        return StringHealth(name)
    look = store.last_conclusive(name, daylight=True)
    conclusive = latest if is_conclusive(latest) else store.last_conclusive(name) or look
    if conclusive is None:
        return StringHealth(name, public_result(site, latest), latest, latest)
    newest_id = conclusive.turn.id
    if look and not conclusive.turn.daylight and (both := _in_both_lights(store, conclusive, look)):
        conclusive, newest_id = replace(conclusive, judgement=both), max(newest_id, look.turn.id)
    result = _with_untested_findings(store, site, conclusive)
    if look and any(
        finding in look.judgement.findings for finding in conclusive.judgement.findings
    ):
        when = phrases.moment(iso_time(site, look.turn.unix_time_s))
        result = _noted(result, f"The daylight look of {when} counts in this verdict.")
    for event in store.events(name):
        if event.after_turn < newest_id or not result.findings:
            continue
        when = phrases.moment(iso_time(site, event.unix_time_s))
        if event.kind is EventKind.ACCEPTED:
            found = ", ".join(map(phrases.title, result.findings))
            note = f"An operator accepted this as sound on {when}. It had shown: {found}."
            result = _noted(replace(result, verdict=Verdict.HEALTHY, findings=()), note)
        elif event.kind is EventKind.REPAIRED:
            result = _noted(result, f"A repair was recorded on {when}; no dusk has checked it yet.")
    if conclusive.turn.id != latest.turn.id:
        if not result.findings:
            return StringHealth(name, public_result(site, latest), latest, latest)
        when = phrases.moment(iso_time(site, latest.turn.unix_time_s))
        result = _noted(
            result,
            f"This finding stands, since the measurement of {when} gave no verdict. "
            + why_inconclusive(latest),
        )
    added = len(result.notes) - len(public_result(site, conclusive).notes)
    return StringHealth(name, result, conclusive, latest, result.notes[:added])


def _in_both_lights(store: Store, dusk: StoredResult, look: StoredResult) -> Judgement | None:
    """None if the look changes nothing. What an operator has accepted is no finding."""
    name = dusk.turn.string
    if not (dusk.judgement.findings or look.judgement.findings):
        return None
    if (look.turn.id, "operator") in store.baselines(name, daylight=True):
        return None
    if (dusk.turn.id, "operator") in store.baselines(name):
        if not look.judgement.findings:
            return None
        dusk = replace(dusk, judgement=replace(dusk.judgement, findings=()))
    before = (
        store.recent(name, TREND_EVENINGS, before=dusk.turn.id) if as_seen(look).passing else []
    )
    return both_lights(Lights(tuple(map(as_seen, [*before, dusk])), (as_seen(look),)).conclusive())


def is_conclusive(stored: StoredResult) -> bool:
    return stored.judgement.verdict is not Verdict.INCONCLUSIVE


def equipment_failure(stored: StoredResult) -> str | None:
    """An evening's turn has notes only from an alarm. A curve's say how it was taken."""
    is_a_turn = stored.measurement.light is not None
    return stored.turn.failure or (" ".join(stored.turn.notes) if is_a_turn else None)


def why_inconclusive(stored: StoredResult) -> str:
    now = stored.measurement
    if reason := equipment_failure(stored) or now.problem:
        return phrases.sentence(reason)
    without_rs = why_withheld(Figure.RS, now.notes) if now.rs_ohm is None else None
    notes = [without_rs] if without_rs else stored.judgement.notes
    return phrases.sentence(" ".join(map(note_text, notes)) or "no reason was kept")


def _with_untested_findings(store: Store, site: Site, stored: StoredResult) -> Result:
    result, earlier = public_result(site, stored), stored
    if stored.measurement.rs_ohm is not None:
        return result
    since = store.history_from(stored.turn)
    while earlier.measurement.rs_ohm is None:
        before = store.last_conclusive(stored.turn.string, earlier.turn.id)
        if before is None or before.turn.id < since:
            return result
        earlier = before
    then, seen = public_result(site, earlier), {finding.kind for finding in result.findings}
    kept = tuple(f for f in then.findings if f.kind in NEED_THE_SOURCE and f.kind not in seen)
    if not kept:
        return result
    verdict = next((v for v in WORST_FIRST if v in (then.verdict, result.verdict)), then.verdict)
    return _noted(
        replace(result, verdict=verdict, findings=result.findings + kept),
        f"Found on {phrases.moment(then.time)}, and not testable since: "
        f"{', '.join(map(phrases.title, kept))}.",
    )


def _noted(result: Result, note: str) -> Result:
    return replace(result, notes=(note, *result.notes))
