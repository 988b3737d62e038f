"""Starting again from a damaged store, with whatever can still be read from it."""

import json
import sqlite3
from collections.abc import Callable
from contextlib import closing, suppress
from functools import partial
from itertools import count
from pathlib import Path
from typing import Any

from pcs_sim.store import codec
from pcs_sim.store.events import EventKind
from pcs_sim.store.schema import StoreError
from pcs_sim.store.store import FILE_NAME, Store
from pcs_sim.values import Judgement, Measurement, StringInfo

# Parents first, so that a row whose turn is lost is refused.
TABLES = ("meta", "turns", "captures", "results", "baselines", "alarms", "events")
MOST_MISSES = 5000


def set_aside(folder: Path) -> Path:
    """Keep the damaged file under a new name, and put a sound store in its place."""
    path = folder / FILE_NAME
    kept = next(p for n in count(1) if not (p := folder / f"{FILE_NAME}.damaged-{n}").exists())
    try:
        path.rename(kept)
        with suppress(FileNotFoundError):
            Path(f"{path}-journal").rename(f"{kept}-journal")
    except OSError as error:
        raise StoreError(f"{path} is damaged and cannot be set aside: {error.strerror}") from None
    uri = f"{kept.resolve().as_uri()}?immutable=1"
    with (
        Store(folder, create=True) as store,
        closing(sqlite3.connect(uri, uri=True)) as old,
        store.transaction(),
    ):
        for table in TABLES:
            _copy(old, store, table)
        _drop_unreadable(store)
    return kept


def _copy(old: sqlite3.Connection, store: Store, table: str) -> None:
    """After a bad page, step over its rows one at a time until reading works again."""
    after, misses = 0, 0
    while misses < MOST_MISSES:
        query = (
            "SELECT 0, * FROM meta"
            if table == "meta"
            else f"SELECT rowid, * FROM {table} WHERE rowid > {after}"
        )
        try:
            rows = old.execute(query)
            width = len(store.database.rows(f"PRAGMA table_info({table})"))
            for row_id, *row in rows:
                row += [None] * (width - len(row))  # An older schema has fewer columns.
                after, misses = max(after, row_id), 0
                with suppress(StoreError):
                    store.database.rows(
                        f"INSERT INTO {table} VALUES ({', '.join('?' * len(row))})", *row
                    )
        except (sqlite3.Error, UnicodeDecodeError):
            after, misses = after + 1, MOST_MISSES if table == "meta" else misses + 1
        else:
            return


def _drop_unreadable(store: Store) -> None:
    """Damage inside a row passes SQLite's checks. A turn that loses its result is judged again."""
    database = store.database
    checks: tuple[tuple[str, str, str, Callable[[Any], object]], ...] = (
        ("meta", "key", "value", json.loads),
        ("turns", "id", "info", partial(codec.from_json, StringInfo)),
        ("turns", "id", "coalesce(notes, '[]')", json.loads),
        ("events", "id", "kind", EventKind),
        ("captures", "turn_id", "sweeps", codec.unpack),
        ("results", "id", "measurement", partial(codec.from_json, Measurement)),
        ("results", "id", "judgement", partial(codec.from_json, Judgement)),
    )
    for table, key, column, parse in checks:
        for (row,) in database.rows(f"SELECT {key} FROM {table}"):
            try:
                parse(database.value(f"SELECT {column} FROM {table} WHERE {key} = ?", row))
            except (ValueError, TypeError):
                children = ("captures", "results", "baselines") if table == "turns" else ()
                for child in children:
                    database.rows(f"DELETE FROM {child} WHERE turn_id = ?", row)
                database.rows(f"DELETE FROM {table} WHERE {key} = ?", row)
