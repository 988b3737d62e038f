"""From a file to recordings. docs/files.md gives the rules."""

from dataclasses import replace
from pathlib import Path

from pcs_sim.errors import InputError
from pcs_sim.files.entry import Entry, LeftOut
from pcs_sim.files.formats import FORMATS
from pcs_sim.files.grid import MOST_BYTES, Grid, read_grids
from pcs_sim.files.guess import guess
from pcs_sim.files.options import ReadOptions, Unreadable
from pcs_sim.files.pan import is_pan
from pcs_sim.system import read_bytes

SUFFIXES = (".csv", ".tsv", ".txt", ".dat", ".xlsx", ".lgt", ".drk")
GUESSED_LETTERS = "The file is not UTF-8, so its names were read as Western European letters."
_SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", " ": "spaces", ",": "commas"}


def read_file(path: Path, options: ReadOptions = ReadOptions()) -> list[Entry]:  # noqa: B008
    data = read_bytes(path, MOST_BYTES)
    try:
        return read_data(data, options)
    except Unreadable as error:
        raise InputError(f"{path}: {error}") from None


def read_data(data: bytes, options: ReadOptions) -> list[Entry]:
    if is_pan(data):
        raise Unreadable("this describes a module and holds no curve; name it with --module")
    grids, left_out = read_grids(data), LeftOut()
    known = ((name, read(grids, options, left_out)) for name, read in FORMATS.items() if grids)
    layout, entries = next(((name, found) for name, found in known if found), ("", None))
    if not entries:
        entries = list(guess(grids, options, left_out))
        is_evening = not entries[0].recording.of("curve")
        layout = "Evening file" if is_evening else f"General table{_separator(grids[0])}"
    layout += f", {'xlsx' if grids[0].sheet else grids[0].text.encoding.removesuffix('-sig')}"
    names, lost = [entry.recording.name for entry in entries], left_out.notes()
    guessed = grids[0].text.encoding == "cp1252" and not "".join(names).isascii()
    shared = (*lost, *[GUESSED_LETTERS] * guessed)
    are_distinct = all(names) and len(set(names)) == len(names)
    for k, entry in enumerate(entries):
        assert entry.reading is not None
        name = names[k] if are_distinct else f"{names[k]} ({k + 1})" if names[k] else str(k + 1)
        entries[k] = Entry(
            replace(entry.recording, name=name, notes=(*shared, *entry.recording.notes)),
            entry.time,
            replace(entry.reading, layout=layout, left_out=(*lost, *entry.reading.left_out)),
        )
    return entries


def _separator(grid: Grid) -> str:
    return "" if grid.sheet else f" with {_SEPARATORS[grid.delimiter]}"
