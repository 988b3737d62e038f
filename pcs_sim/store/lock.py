"""One controller to a state folder."""

import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from pcs_sim.store.schema import StoreError
from pcs_sim.store.store import make_folder

FILE_NAME = "lock"


@contextmanager
def exclusive(folder: Path) -> Iterator[None]:
    """SQLite's own file lock works on every system, and dies with its process."""
    make_folder(folder)
    try:
        connection = sqlite3.connect(folder / FILE_NAME, timeout=0.5, isolation_level=None)
        connection.execute("PRAGMA journal_mode = OFF")
        connection.execute("BEGIN EXCLUSIVE")
    except sqlite3.Error as error:
        busy = error.sqlite_errorcode == sqlite3.SQLITE_BUSY
        raise StoreError(
            f"{folder} is in use by another pcs-sim"
            if busy
            else f"{folder}: cannot write there ({error})"
        ) from None
    with closing(connection):
        yield


def is_held(folder: Path) -> bool:
    try:
        uri = f"{(folder / FILE_NAME).resolve().as_uri()}?mode=ro"
        with closing(sqlite3.connect(uri, timeout=0, uri=True)) as connection:
            connection.execute("PRAGMA schema_version")
    except sqlite3.Error as error:
        return error.sqlite_errorcode == sqlite3.SQLITE_BUSY
    return False
