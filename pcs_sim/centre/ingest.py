"""Putting an evening into its site's store: once, and with the same outcome in any order."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from pcs_sim.batch import together
from pcs_sim.config import SITE_ID
from pcs_sim.diagnoser import is_fit_for_baseline, judge_evening, measure_safely
from pcs_sim.errors import InputError
from pcs_sim.files import read_file
from pcs_sim.messaging import Malformed, SentTurn, check_times, message_id
from pcs_sim.results import printable
from pcs_sim.store import Store, codec, make_folder
from pcs_sim.values import Site

IDS_PER_SECOND = 1000
DESCRIBED_KEY = "site_as_of_s"
KEEP_CAPTURES = 100
MOST_SET_ASIDE = 200
KEPT_BYTES = 1_000_000


def site_folder(root: Path, site_id: str) -> Path:
    if not re.fullmatch(SITE_ID, site_id):
        raise Malformed(
            f"{site_id[:70]!r} is not a site id: use lower-case letters, digits, - and _"
        )
    return root / "sites" / site_id


def ingest(root: Path, site_id: str, site: Site | None, turns: Sequence[SentTurn]) -> int:
    """Return how many turns were new. When this returns, all of it is on the disk."""
    folder = site_folder(root, site_id)
    if not turns:
        return 0
    with Store(folder, create=True) as store, store.transaction():
        newest_s = max(turn.unix_time_s for turn in turns)
        if site and newest_s >= (store.get(DESCRIBED_KEY) or 0):
            store.set_site(site)
            store.put(DESCRIBED_KEY, newest_s)
        elif store.get("site") is None:
            store.set_site(Site(site_id))
        # Ids come from the time, so that they give the true order however evenings arrive.
        firsts = [int(turn.unix_time_s) * IDS_PER_SECOND for turn in turns]
        known = [
            store.turn_between(turn.recording.name, first, first + IDS_PER_SECOND - 1)
            for turn, first in zip(turns, firsts, strict=True)
        ]
        evening = next((turn.evening for turn in known if turn), min(firsts))
        measured, changed = {}, False
        for turn, first, stored in zip(turns, firsts, known, strict=True):
            if stored is None:
                stored = store.add_turn(
                    turn.recording, turn.unix_time_s, evening, store.free_turn_id(first)
                )
                # As stored, so that a later re-analysis sees just the same numbers.
                sweeps = codec.unpack(store.packed(stored) or b"")
                measured[stored.id] = measure_safely(replace(turn.recording, sweeps=sweeps))
            if turn.accepted and (stored.id, "operator") not in store.baselines(stored.string):
                result = store.result(stored.id)
                if is_fit_for_baseline(result.measurement if result else measured[stored.id]):
                    store.add_baseline(stored.id, "operator")
                    changed = True
        if measured or changed:
            store.forget_commissioning(evening)
            for later in store.evenings(evening - 1):
                judge_evening(store, later, measured)
            store.drop_old_captures(KEEP_CAPTURES)
    return len(measured)


def import_file(root: Path, site_id: str, path: Path) -> int:
    """For a site with no link: a file that its `pcs-sim export` wrote."""
    entries = read_file(path)
    if any(entry.time is None or entry.recording.of("curve") for entry in entries):
        raise InputError(f"{path}: not an evening with its time, as `pcs-sim export` writes one")
    new = 0
    try:
        for group in together(entries):
            turns = [SentTurn(entries[k].recording, entries[k].unix_time_s or 0.0) for k in group]
            check_times(turns)
            new += ingest(root, site_id, None, turns)
    except Malformed as error:
        raise InputError(f"{path}: {error}") from None
    return new


def set_aside(root: Path, topic: str, payload: bytes, reason: str) -> Path:
    """Keep the start of a message beside its reason. Only the newest are kept."""
    folder = root / "set-aside"
    make_folder(folder)
    path = folder / f"{message_id(topic.encode() + payload)[:16]}.txt"
    path.with_suffix(".message").write_bytes(payload[:KEPT_BYTES])
    path.write_text(f"{printable(topic)}\n{printable(reason)}\n", encoding="utf-8")
    for old in sorted(folder.glob("*.txt"), key=lambda p: p.stat().st_mtime_ns)[:-MOST_SET_ASIDE]:
        old.with_suffix(".message").unlink(missing_ok=True)
        old.unlink()
    return path
