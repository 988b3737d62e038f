"""The tables, as numbered migrations. A released migration is never edited; add the next one."""

import sqlite3

from pcs_sim.errors import InputError

APPLICATION_ID = 0x50435353  # "PCSS"

MIGRATIONS: list[tuple[str, ...]] = [
    (
        "CREATE TABLE meta (key TEXT PRIMARY KEY, value TEXT NOT NULL) WITHOUT ROWID",
        # The id, not the time, gives the order: a board's clock can jump.
        """CREATE TABLE turns (
            id INTEGER PRIMARY KEY,
            evening INTEGER NOT NULL,
            string TEXT NOT NULL,
            unix_time_s REAL NOT NULL,
            info TEXT NOT NULL,
            failure TEXT
        )""",
        "CREATE INDEX turns_by_string ON turns (string, id)",
        "CREATE INDEX turns_by_evening ON turns (evening)",
        """CREATE TABLE captures (
            turn_id INTEGER PRIMARY KEY REFERENCES turns,
            sweeps BLOB NOT NULL
        )""",
        # Only ever added to. A turn's current result is its last.
        """CREATE TABLE results (
            id INTEGER PRIMARY KEY,
            turn_id INTEGER NOT NULL REFERENCES turns,
            verdict TEXT NOT NULL,
            measurement TEXT NOT NULL,
            judgement TEXT NOT NULL
        )""",
        "CREATE INDEX results_by_turn ON results (turn_id, id)",
        """CREATE TABLE baselines (
            turn_id INTEGER PRIMARY KEY REFERENCES turns,
            accepted_by TEXT NOT NULL
        )""",
        """CREATE TABLE alarms (
            id INTEGER PRIMARY KEY,
            unix_time_s REAL NOT NULL,
            text TEXT NOT NULL
        )""",
    ),
    (
        "ALTER TABLE turns ADD COLUMN notes TEXT",
        """CREATE TABLE events (
            id INTEGER PRIMARY KEY,
            kind TEXT NOT NULL,
            string TEXT NOT NULL,
            after_turn INTEGER NOT NULL,
            unix_time_s REAL NOT NULL,
            detail TEXT NOT NULL
        )""",
        # Version 1 did not note when a baseline was accepted, so its turn's time stands in.
        """INSERT INTO events SELECT NULL, 'accepted', string, id, unix_time_s, ''
            FROM baselines JOIN turns ON id = turn_id WHERE accepted_by = 'operator' ORDER BY id""",
        # Only a centre makes its turns' ids from the time, which puts them this high.
        "INSERT INTO meta SELECT 'at_centre', 'true' FROM turns WHERE id > 9e11 LIMIT 1",
    ),
]


class StoreError(InputError):
    """The store cannot be read or written."""


class StoreDamaged(StoreError):
    """The file is not, or is no longer, a sound database."""


class StoreRefused(StoreError):
    """The file is sound, but not ours to write to."""


class StoreForeign(StoreRefused):
    """It is a store of ours, but another site's."""


def version_of(connection: sqlite3.Connection, name: str) -> int:
    """Refuse, before anything is written, a file that is not ours or is from a newer release."""
    application = connection.execute("PRAGMA application_id").fetchone()[0]
    version: int = connection.execute("PRAGMA user_version").fetchone()[0]
    is_empty = connection.execute("SELECT count(*) FROM sqlite_master").fetchone()[0] == 0
    if application != APPLICATION_ID and not is_empty:
        raise StoreRefused(f"{name} is some other program's database")
    if version > len(MIGRATIONS):
        raise StoreRefused(
            f"{name} has schema version {version}, newer than this release's {len(MIGRATIONS)}; "
            "upgrade pcs-sim. The file was not touched"
        )
    return version


def migrate(connection: sqlite3.Connection, name: str) -> None:
    """Run inside one transaction, so that a power cut leaves the old version whole."""
    for migration in MIGRATIONS[version_of(connection, name) :]:
        for statement in migration:
            connection.execute(statement)
    connection.execute(f"PRAGMA application_id = {APPLICATION_ID}")
    connection.execute(f"PRAGMA user_version = {len(MIGRATIONS)}")
