"""A line on each site's health, kept so that the fleet's page need not open every store.

It holds nothing that the stores do not, so it may be deleted at any time.
"""

import os
import sqlite3
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

from pcs_sim.errors import InputError
from pcs_sim.health import Cause, Trouble, silent_after_s, site_health
from pcs_sim.results import Result, phrases
from pcs_sim.store import FILE_NAME, Store, codec, iso_time

INDEX_NAME = "index.sqlite"
# Raise this whenever a summary's form or meaning changes. The index is then made again.
VERSION = 1
SETTLED_NS = 20_000_000  # A file's time moves in ticks, so a second write this soon could hide.
SAVE_EVERY = 200


@dataclass(frozen=True)
class SiteSummary:
    id: str
    name: str
    strings: int = 0
    found: tuple[Result, ...] = ()  # Only the strings that have a finding.
    troubles: tuple[Trouble, ...] = ()
    simulated: bool = False
    last_time: str | None = None
    last_s: float | None = None
    silent_after_s: float | None = None
    is_unreadable: bool = False
    stamp: str = ""  # Of the store that this was read from.
    changed_ns: int = 0  # When it last changed. A report of the site from before that is outdated.

    @property
    def is_silent(self) -> bool:
        return any(trouble.kind is Cause.SILENT for trouble in self.troubles)

    @property
    def visits(self) -> list[Result]:
        return [result for result in self.found if result.needs_visit]


def summaries(root: Path, now_s: float) -> list[SiteSummary]:
    """Every site, by id. Only those whose store has changed, or that fall silent, are opened."""
    with _opened(root / INDEX_NAME) as index:
        known = dict(index.execute("SELECT id, summary FROM sites"))
        sites, fresh = [], []
        for site_id, stamp in _stamps(root / "sites"):
            site = _decoded(known.pop(site_id, None))
            if site is None or not _holds(site, stamp, now_s):
                read = replace(_summary(root / "sites" / site_id, now_s), stamp=stamp)
                if site is None or read != replace(site, changed_ns=0):
                    site = replace(read, changed_ns=time.time_ns())
                    fresh.append((site_id, codec.to_json(site)))
            sites.append(site)
            if len(fresh) >= SAVE_EVERY:
                _save(index, fresh)
        index.executemany("DELETE FROM sites WHERE id = ?", ((gone,) for gone in known))
        _save(index, fresh)
    return sites


def _holds(site: SiteSummary, stamp: str, now_s: float) -> bool:
    is_silent = site.silent_after_s is not None and now_s >= site.silent_after_s
    # A lock, a permission or a full disk can be mended without any change to the store.
    is_passing = any(trouble.kind is Cause.STORE for trouble in site.troubles)
    return stamp == site.stamp and is_silent == site.is_silent and not is_passing


def _stamps(folder: Path) -> Iterator[tuple[str, str]]:
    for site_id in sorted(os.listdir(folder)) if folder.is_dir() else ():
        try:
            found = os.stat(f"{folder}/{site_id}/{FILE_NAME}")
        except (FileNotFoundError, NotADirectoryError):
            continue
        except OSError:
            yield site_id, ""  # Opening it will say what is wrong.
            continue
        if 0 <= (age_ns := time.time_ns() - found.st_mtime_ns) < SETTLED_NS:
            time.sleep((SETTLED_NS - age_ns) / 1e9)
        yield site_id, f"{found.st_mtime_ns} {found.st_size} {found.st_ino}"


def _summary(folder: Path, now_s: float) -> SiteSummary:
    try:
        with Store(folder) as store:
            health, times_s = (
                site_health(store, None, now_s, at_centre=True),
                store.first_and_last_s(),
            )
            after_s = silent_after_s(store)
    except (InputError, OSError) as error:
        trouble = Trouble(Cause.STORE, phrases.sentence(str(error)))
        return SiteSummary(folder.name, folder.name, troubles=(trouble,), is_unreadable=True)
    return SiteSummary(
        id=folder.name,
        name=health.site.name,
        strings=len(health.strings),
        found=tuple(result for result in health.results if result.needs_attention),
        troubles=health.troubles,
        simulated=health.site.simulated,
        last_time=iso_time(health.site, times_s[1]) if times_s else None,
        last_s=times_s[1] if times_s else None,
        silent_after_s=after_s,
    )


def _decoded(text: str | None) -> SiteSummary | None:
    try:
        return codec.from_json(SiteSummary, text) if text else None
    except ValueError:
        return None


def _save(index: sqlite3.Connection, rows: list[tuple[str, str]]) -> None:
    with index:
        index.executemany("REPLACE INTO sites VALUES (?, ?)", rows)
    rows.clear()


@contextmanager
def _opened(path: Path) -> Iterator[sqlite3.Connection]:
    try:
        try:
            index = _connect(path)
        except sqlite3.OperationalError:
            raise
        except sqlite3.DatabaseError:  # It is damaged.
            path.unlink()
            index = _connect(path)
        with closing(index):
            yield index
    except sqlite3.Error as error:
        raise InputError(f"{path}: {error}") from None


def _connect(path: Path) -> sqlite3.Connection:
    index = sqlite3.connect(path, timeout=30)
    try:
        if index.execute("PRAGMA quick_check(1)").fetchone() != ("ok",):
            raise sqlite3.DatabaseError("it is damaged")
        if index.execute("PRAGMA user_version").fetchone() != (VERSION,):
            index.executescript(
                "BEGIN IMMEDIATE; DROP TABLE IF EXISTS sites;"
                "CREATE TABLE sites (id TEXT PRIMARY KEY, summary TEXT NOT NULL);"
                f"PRAGMA user_version = {VERSION}; COMMIT"
            )
    except BaseException:
        index.close()
        raise
    return index
