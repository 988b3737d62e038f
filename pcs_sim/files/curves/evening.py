"""Our own evening file: each string's sweeps, with their segments and times."""

from collections.abc import Iterator
from unicodedata import normalize

import numpy as np

from pcs_sim.analysis import FEWEST_POINTS
from pcs_sim.errors import Unreadable
from pcs_sim.files.curves.entry import Entry, LeftOut, Provenance
from pcs_sim.files.curves.labels import Labels, groups, merge_spellings, read_labels, rows_of
from pcs_sim.files.curves.points import Points
from pcs_sim.files.options import ReadOptions
from pcs_sim.files.tables.table import MOST_TEXTS, Table
from pcs_sim.values import Array, Recording, Segment, Sweep

SEGMENTS: dict[str, Segment] = {
    "zero": "zero",
    "voltage": "voltage",
    "current": "current",
    "bypass": "bypass",
}
LABELS = ("string", "sweep", "segment")


def evening_entries(
    table: Table, points: Points, options: ReadOptions, left_out: LeftOut
) -> Iterator[Entry]:
    if not (clock := table.with_role("time")):
        raise Unreadable("a file with a segment column also needs time_s")
    unit = table.headings[clock[0]].unit
    time_s = table.values(clock[0], options.decimal, unit.scale if unit else 1.0)
    for k in np.flatnonzero(points.whole & ~np.isfinite(time_s))[:1]:
        raise Unreadable(f"{table.where(k)}: the time is not a number of seconds")
    strings, sweeps, segments = (_labels(table, role) for role in LABELS)
    # Two strings may be called "a" and "A". Then each has a first sweep of its own.
    spellings = merge_spellings(strings, sweeps.codes == sweeps.codes[:1])
    segments.texts = [normalize("NFKC", text).lower() for text in segments.texts]
    found: dict[str, list[Sweep]] = {}
    places: dict[str, str] = {}
    for (string, _, segment), runs in groups([strings, sweeps, segments], points.whole):
        where = table.where(runs[0].start)
        if not string:
            raise Unreadable(f"{where}: the string has no name")
        if segment not in SEGMENTS:
            raise Unreadable(
                f'{where}: the segment "{segment[:30]}" is not zero, voltage, current or bypass'
            )
        places.setdefault(string, where)
        for part in [runs] if table.with_role("sweep") else _unbroken(runs, points):
            columns = [v[rows_of(part)] for v in (points.voltage_v, points.current_a, time_s)]
            sweep = Sweep(SEGMENTS[segment], *_by_time(columns, where, left_out))
            found.setdefault(string, []).append(sweep)
    unknown = [
        f'Facts for "{name}" were not used, since no string has that name.'
        for name in table.metadata.by_string
        if name not in found
    ]
    for string, recorded in found.items():
        if len(found) > 1 and (count := sum(len(s.time_s) for s in recorded)) < FEWEST_POINTS:
            left_out.add("named a string with no sweep", count, f'{places[string]}, "{string}"')
            continue
        recorded.sort(key=lambda sweep: float(sweep.time_s[0]))
        info, facts = table.metadata.info(string)
        notes = (*points.notes, *points.left_out, *spellings, *unknown, *facts)
        yield Entry(
            Recording(string, tuple(recorded), info, notes=notes),
            table.metadata.time(string),
            Provenance(*points.columns, places[string], points.left_out),
        )


def _labels(table: Table, role: str) -> Labels:
    if not (found := table.with_role(role)):
        return Labels(["1"], np.zeros(len(table.lines), np.uint8))
    if (labels := read_labels(table, found[0])) is None:
        raise Unreadable(f"the {role} column holds more than {MOST_TEXTS:,} different texts")
    return labels


def _unbroken(runs: list[slice], points: Points) -> list[list[slice]]:
    """With no sweep numbers, a sweep ends where another's rows come between."""
    parts = [[runs[0]]]
    for run in runs[1:]:
        if points.whole[parts[-1][-1].stop : run.start].any():
            parts.append([])
        parts[-1].append(run)
    return parts


def _by_time(columns: list[Array], where: str, left_out: LeftOut) -> list[Array]:
    time_s = columns[-1]
    if np.all(time_s[1:] > time_s[:-1]):
        return columns
    order = np.unique(time_s, return_index=True)[1]
    if len(order) < len(time_s) / 2:
        raise Unreadable(
            f"{where}: most times in this sweep repeat; "
            "they may have been rounded when the file was saved"
        )
    if repeats := len(time_s) - len(order):
        left_out.add("repeated an earlier time", repeats, f"the sweep from {where}")
    return [values[order] for values in columns]
