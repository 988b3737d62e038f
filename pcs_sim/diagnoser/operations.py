"""What an operator can do to a store, with or without a daemon running on it."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import date, datetime
from itertools import groupby
from typing import Any, TextIO
from zoneinfo import ZoneInfo

from pcs_sim.batch import ordered_map
from pcs_sim.control import CLOCK_SET_S, period_days
from pcs_sim.diagnoser.evenings import is_fit_for_baseline, iso_time, judge_evening, measure_safely
from pcs_sim.errors import InputError
from pcs_sim.files import write_evening
from pcs_sim.store import Event, EventKind, Store, StoredResult, StoredTurn, keys
from pcs_sim.values import Measurement, Recording, Site

DAY_S = 86400.0
GRACE_DAYS = 7  # Bad weather alone can hold a diagnosis up for this long.


def allowed_days(site: Site, now_s: float, first_s: float) -> int:
    """How long a string may go without a verdict before that is worth saying."""
    today, first = (
        datetime.fromtimestamp(s, ZoneInfo(site.timezone)).date() for s in (now_s, first_s)
    )
    installed = date.fromisoformat(site.installed) if site.installed else first
    return period_days(site.periods, installed, today) + GRACE_DAYS


def overdue(store: Store, now_s: float) -> list[str]:
    site, started_s = store.site, store.get(keys.FIRST_RUN)
    if now_s < CLOCK_SET_S or started_s is None:
        return []
    limit_s, late = allowed_days(site, now_s, started_s) * DAY_S, []
    for string in site.strings:
        last_s = store.last_conclusive_s(string.name)
        due_s = (
            started_s + GRACE_DAYS * DAY_S if last_s is None else max(last_s, started_s) + limit_s
        )
        if now_s > due_s:
            late.append(string.name)
    return late


def site_status(store: Store, running: bool, now_s: float) -> dict[str, Any]:
    site = store.site
    if site.simulated and (simulated := store.get(keys.SIMULATION)):
        now_s = simulated["unix_time_s"]
    return {
        "site": site.name,
        "simulated": site.simulated,
        "running": running,
        "state": store.get(keys.STATE) if running else None,
        "fault": store.get(keys.FAULT),
        "overdue": overdue(store, now_s),
        "alarms": [{"time": iso_time(site, s), "text": text} for s, text in store.alarms(5)],
    }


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
    """Make the string's latest measurement its baseline. The earlier ones stay."""
    latest = store.recent(string, 1)
    if not latest or not is_fit_for_baseline(latest[0].measurement):
        raise InputError(
            f'the latest measurement of "{string}" is not whole enough for a baseline; '
            "ask for another with `pcs-sim diagnose`"
        )
    turn = latest[0].turn
    with store.transaction():
        store.add_baseline(turn.id, "operator")
        store.add_event(Event(EventKind.ACCEPTED, string, turn.id, turn.unix_time_s))
        judge_evening(store, turn.evening, {})
        store.put(keys.SENT_EVENING, min(store.get(keys.SENT_EVENING) or 0, turn.evening - 1))
    return latest[0]


def export(store: Store, turns: Sequence[StoredTurn], file: TextIO) -> None:
    site, strings = store.site, []
    for turn in sorted(turns, key=lambda turn: turn.id):
        recording = store.recording(turn)
        if recording and recording.sweeps and not turn.failure:
            strings.append((turn, recording))
    if not strings:
        raise InputError("there are no captures to export")
    # Each evening's times start from zero, and in the file they run on.
    shifted, end_s = [], 0.0
    for _, members in groupby(strings, key=lambda pair: pair[0].evening):
        evening = list(members)
        shift_s = end_s - float(evening[0][1].sweeps[0].time_s[0])
        for turn, recording in evening:
            sweeps = tuple(replace(s, time_s=s.time_s + shift_s) for s in recording.sweeps)
            shifted.append((replace(recording, sweeps=sweeps), iso_time(site, turn.unix_time_s)))
            end_s = float(sweeps[-1].time_s[-1]) + 3600
    write_evening(file, shifted)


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
