"""Stored captures as curve files: which turns to take, and their text."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import date, datetime
from io import StringIO
from itertools import groupby

from pcs_sim.errors import InputError
from pcs_sim.files import write_curve, write_evening
from pcs_sim.store import Store, StoredTurn, iso_time
from pcs_sim.values import Recording, Site

BETWEEN_EVENINGS_S = 3600.0


def latest_turns(store: Store, names: Sequence[str], daylight: bool) -> list[StoredTurn]:
    if daylight:
        return [stored.turn for name in names for stored in store.recent(name, 1, daylight=True)]
    return [stored.turn for stored in store.latest() if stored.turn.string in names]


def turns_on(store: Store, names: Sequence[str], day: date, daylight: bool) -> list[StoredTurn]:
    """Each string's last of that day."""
    site, found = store.site, {}
    for turn in (stored.turn for stored in store.history()):
        if turn.string in names and turn.daylight == daylight and _day_of(site, turn) == day:
            found[turn.string] = turn
    return list(found.values())


def baseline_turns(store: Store, name: str, daylight: bool) -> list[StoredTurn]:
    found = map(store.result, store.baseline_ids(name, daylight=daylight))
    return [stored.turn for stored in found if stored]


def evening_files(
    store: Store, names: Sequence[str], only_baselines: bool, only_daylight: bool
) -> Iterator[tuple[str, str]]:
    """Yield the name and the text of a file for each evening that still has its captures."""
    site = store.site
    baseline_ids = {k for name in names for k in store.baseline_ids(name, daylight=only_daylight)}

    def is_wanted(turn: StoredTurn) -> bool:
        if only_baselines:
            return turn.id in baseline_ids
        return turn.string in names and (turn.daylight or not only_daylight)

    for evening in store.evenings():
        wanted = filter(is_wanted, store.turns(evening))
        if turns := [turn for turn in wanted if not turn.failure and store.packed(turn)]:
            yield f"{_day_of(site, turns[0]) or 'undated'}-{evening}.csv", curve_file(store, turns)


def _day_of(site: Site, turn: StoredTurn) -> date | None:
    time = iso_time(site, turn.unix_time_s)
    return datetime.fromisoformat(time).date() if time else None


def curve_file(store: Store, turns: Sequence[StoredTurn]) -> str:
    site, strings, file = store.site, [], StringIO()
    for turn in sorted(turns, key=lambda turn: turn.id):
        recording = store.recording(turn)
        if recording and recording.sweeps and not turn.failure:
            strings.append((turn, recording))
    if not strings:
        raise InputError("there are no captures to export")
    if any(recording.of("curve") for _, recording in strings):
        if len(strings) > 1:
            raise InputError("a file holds one curve; choose it with --string, or use --all")
        turn, recording = strings[0]
        write_curve(file, recording, iso_time(site, turn.unix_time_s))
    else:
        file.write(f"# timezone: {site.timezone}\n# simulated: {str(site.simulated).lower()}\n")
        write_evening(file, list(_on_one_time_axis(site, strings)))
    return file.getvalue()


def _on_one_time_axis(
    site: Site, strings: Sequence[tuple[StoredTurn, Recording]]
) -> Iterator[tuple[Recording, str | None]]:
    """Each evening's times start from zero, and in the file they run on."""
    start_s = 0.0
    for _, members in groupby(strings, key=lambda pair: pair[0].evening):
        evening = list(members)
        shift_s = start_s - float(evening[0][1].sweeps[0].time_s[0])
        for turn, recording in evening:
            sweeps = tuple(replace(s, time_s=s.time_s + shift_s) for s in recording.sweeps)
            yield replace(recording, sweeps=sweeps), iso_time(site, turn.unix_time_s)
            start_s = float(sweeps[-1].time_s[-1]) + BETWEEN_EVENINGS_S
