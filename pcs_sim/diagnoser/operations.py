"""What an operator can do to a store, with or without a daemon running on it."""

from collections.abc import Iterator, Sequence

from pcs_sim.batch import ordered_map
from pcs_sim.diagnoser.evenings import is_fit_for_baseline, judge_evening, measure_safely
from pcs_sim.errors import InputError
from pcs_sim.store import (
    EventKind,
    Store,
    StoredResult,
    StoredTurn,
    StringEvent,
    keys,
    present_s,
)
from pcs_sim.values import Measurement, Recording

DAY_S = 86400.0


def known_strings(store: Store, names: Sequence[str]) -> list[str]:
    """Those that are named, or all if none is."""
    known = store.strings()
    for name in names:
        if name not in known:
            raise InputError(
                f'no string "{name}" has been measured; there are {", ".join(known) or "none"}'
            )
    return list(names) or known


def accept_baseline(store: Store, string: str) -> StoredResult:
    """Start a new baseline from the string's latest turn in each light. Its history stays."""
    look = next(iter(store.recent(string, 1, daylight=True)), None)
    latest = next(iter(store.recent(string, 1)), look)
    again = "ask for another with `pcs-sim diagnose`" if store.site.periods else "take another"
    needs_pulse = store.site.string(string).needs_pulse
    if latest is None or not is_fit_for_baseline(latest.measurement, needs_pulse):
        raise InputError(
            f'the latest measurement of "{string}" is not whole enough for a baseline; {again}'
        )
    turn = latest.turn
    if work := _work_since(store, turn):
        raise InputError(f'"{string}" has not been measured since it was {work}; {again}')
    with store.transaction():
        if _start_baseline(store, turn):
            store.add_event(StringEvent(EventKind.ACCEPTED, string, turn.id, present_s(store)))
        if look and is_fit_for_baseline(look.measurement) and not _work_since(store, look.turn):
            _start_baseline(store, look.turn)
    return latest


def _work_since(store: Store, turn: StoredTurn) -> EventKind | None:
    later = (event.kind for event in store.events(turn.string) if event.after_turn >= turn.id)
    return next((kind for kind in later if kind in (EventKind.CHANGED, EventKind.REPAIRED)), None)


def _start_baseline(store: Store, turn: StoredTurn) -> bool:
    """False if an operator has accepted this turn before."""
    if (turn.id, "operator") in store.baselines(turn.string, turn.daylight):
        return False
    store.add_baseline(turn.id, "operator")
    store.put(keys.SENT_EVENING, min(store.get(keys.SENT_EVENING) or 0, turn.evening - 1))
    return True


def record_repair(store: Store, string: str, note: str) -> None:
    """The string is due at once, and what it showed before no longer counts against it."""
    store.add_event(
        StringEvent(EventKind.REPAIRED, string, store.last_turn_id(), present_s(store), note)
    )


def clear_fault(store: Store) -> str | None:
    """Return the cause of the fault that was latched, if one was."""
    if not (cause := store.get(keys.FAULT)):
        return None
    with store.transaction():
        store.put(keys.FAULT, None)
        store.put(keys.FAULT_CLEARED, True)
        store.add_alarm(present_s(store), "an operator cleared the latched fault")
    return str(cause)


def _measured(work: tuple[int, list[tuple[int, Recording]]]) -> tuple[int, dict[int, Measurement]]:
    evening, recordings = work
    return evening, {turn_id: measure_safely(recording) for turn_id, recording in recordings}


def reanalyse(
    store: Store, evenings: Sequence[int], jobs: int | None, scheduler: str | None
) -> Iterator[int]:
    """Yield each evening once it is stored. A turn whose captures are gone is only judged anew."""
    work = (
        (
            evening,
            [(turn.id, found) for turn in store.turns(evening) if (found := store.recording(turn))],
        )
        for evening in evenings
    )
    for evening, measured in ordered_map(_measured, work, jobs, scheduler):
        judge_evening(store, evening, measured)
        yield evening
