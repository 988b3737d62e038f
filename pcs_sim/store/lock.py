"""One controller to a state folder."""

import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from pcs_sim.store.schema import StoreError, StoreRefused
from pcs_sim.store.store import make_folder

LOCK = "lock"
DAEMON_LOCK = "daemon.lock"  # Held beside it by the daemon alone, to show that one runs.


@contextmanager
def exclusive(folder: Path, name: str = LOCK) -> Iterator[None]:
    """SQLite's own file lock works on every system, and dies with its process."""
    make_folder(folder)
    try:
        connection = sqlite3.connect(folder / name, timeout=0.5, isolation_level=None)
        connection.execute("PRAGMA journal_mode = OFF")
        connection.execute("BEGIN EXCLUSIVE")
    except sqlite3.Error as error:
        if error.sqlite_errorcode == sqlite3.SQLITE_BUSY:
            raise StoreRefused(f"{folder} is in use by another pcs-sim") from None
        raise StoreError(f"{folder}: cannot write there ({error})") from None
    with closing(connection):
        yield


def is_held(folder: Path, name: str = LOCK) -> bool:
    try:
        uri = f"{(folder / name).resolve().as_uri()}?mode=ro"
        with closing(sqlite3.connect(uri, timeout=0, uri=True)) as connection:
            connection.execute("PRAGMA schema_version")
    except sqlite3.Error as error:
        return error.sqlite_errorcode == sqlite3.SQLITE_BUSY
    return False
