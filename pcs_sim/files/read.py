"""From a file to recordings. docs/files.md gives the rules."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import datetime
from itertools import groupby, pairwise
from pathlib import Path

import numpy as np

from pcs_sim.analysis import FEWEST_POINTS, median
from pcs_sim.errors import InputError
from pcs_sim.files.columns import Pair, choose_pairs, read_column, read_pair
from pcs_sim.files.grid import MOST_BYTES, read_grids
from pcs_sim.files.metadata import stated
from pcs_sim.files.numbers import parse_column
from pcs_sim.files.options import ReadOptions, Unreadable
from pcs_sim.files.tables import Table, find_tables
from pcs_sim.files.write import unguard
from pcs_sim.system import read_bytes
from pcs_sim.values import Array, Recording, Segment, Sweep

FEWEST_IN_A_RUN = 10
SEGMENTS: dict[str, Segment] = {
    "zero": "zero",
    "voltage": "voltage",
    "current": "current",
    "bypass": "bypass",
}


@dataclass(frozen=True)
class Entry:
    recording: Recording
    time: str | None = None

    @property
    def unix_time_s(self) -> float | None:
        return datetime.fromisoformat(self.time).timestamp() if self.time else None


def read_file(path: Path, options: ReadOptions = ReadOptions()) -> list[Entry]:  # noqa: B008
    data = read_bytes(path, MOST_BYTES)
    try:
        return read_data(data, options)
    except Unreadable as error:
        raise InputError(f"{path}: {error}") from None


def read_data(data: bytes, options: ReadOptions) -> list[Entry]:
    tables = [table for grid in read_grids(data) for table in find_tables(grid, options)]
    # Beside a table with headings, a sheet of bare numbers is a summary and not a curve.
    tables = [table for table in tables if table.names] or tables
    entries: list[Entry] = []
    for table in tables:
        for pair in choose_pairs(table, options):
            reader = _evening if table.with_role("segment") else _curves
            entries += reader(table, pair, options)
    if not entries:
        raise Unreadable(_why_nothing(tables))
    names = [entry.recording.name for entry in entries]
    if all(names) and len(set(names)) == len(names):
        return entries
    return [
        replace(
            e,
            recording=replace(
                e.recording, name=f"{e.recording.name} ({k})" if e.recording.name else str(k)
            ),
        )
        for k, e in enumerate(entries, 1)
    ]


def _why_nothing(tables: list[Table]) -> str:
    if not tables:
        return "no table of voltage and current was found"
    table = tables[-1]
    if len(table.rows) >= FEWEST_POINTS or table.first_unread is not None:
        line = table.lines[0] if table.rows else table.first_unread or 0
        sample = " | ".join(table.grid.rows[line][:6])[:60]
        return (
            f"fewer than {FEWEST_POINTS} rows hold both a voltage and a current; "
            f'{table.grid.where(line)} is "{sample}"'
        )
    return f"there are fewer than {FEWEST_POINTS} points"


def _labels(table: Table, index: int) -> list[str]:
    cells = table.column(index)
    clean = {cell: unguard(cell.strip()) for cell in set(cells)}
    return [clean[cell] for cell in cells]


def _curves(table: Table, pair: Pair, options: ReadOptions) -> Iterator[Entry]:
    if {"string", "sweep", "time_s"} <= {name.lower() for name in table.names}:
        raise Unreadable("this looks like an evening, but its segment column is missing")
    voltage_v, current_a, whole, notes = read_pair(table, pair, options)
    for label, rows in _groups(table, np.nonzero(whole)[0]):
        for run in _runs(voltage_v[rows]):
            used = rows[run]
            if len(used) < FEWEST_POINTS:
                continue
            metadata = table.metadata.snapshot()
            for index, heading in enumerate(table.names):
                if index not in (pair.voltage, pair.current) and (
                    stated(heading, "25") or stated(heading, "300")
                ):
                    cells = [table.rows[k][index] for k in used if index < len(table.rows[k])]
                    values = parse_column(cells, 1.0, options.decimal)
                    if np.isfinite(values).any():
                        metadata.state(heading, f"{median(values[np.isfinite(values)]):.6g}")
            name = " ".join(filter(None, (label, pair.name)))
            sweep = Sweep("curve", voltage_v[used], current_a[used])
            all_notes = (*notes, *metadata.notes.values())
            yield Entry(
                Recording(name, (sweep,), metadata.info(name), notes=all_notes), metadata.time(name)
            )


def _groups(table: Table, rows: np.ndarray) -> list[tuple[str, np.ndarray]]:
    """Split by the columns that name a curve, unless they merely number the points."""
    columns = [
        _labels(table, k) for role in ("string", "curve", "sweep") for k in table.with_role(role)
    ]
    columns = [
        c for c in columns if all(c[k] for k in rows) and len(set(c)) * FEWEST_POINTS <= len(rows)
    ]
    varying = [column for column in columns if len({column[k] for k in rows}) > 1] or columns[:1]
    if not varying:
        return [("", rows)]
    groups: dict[str, list[int]] = {}
    for k in rows.tolist():
        groups.setdefault(" ".join(column[k] for column in varying), []).append(k)
    return [(label, np.array(members)) for label, members in groups.items()]


def _runs(voltage_v: Array) -> list[slice]:
    """Split where the voltage starts over. Shuffled rows jump too, but leave no orderly runs."""
    if len(voltage_v) < 2 * FEWEST_IN_A_RUN:
        return [slice(None)]
    span_v, moves_v = float(np.ptp(voltage_v)), np.diff(voltage_v)
    jumps = np.nonzero(moves_v * np.sign(median(moves_v)) < -0.5 * span_v)[0] + 1
    runs = [slice(a, b) for a, b in pairwise([0, *jumps.tolist(), len(voltage_v)])]
    for run in runs:
        volts = voltage_v[run]
        if (
            len(volts) < FEWEST_IN_A_RUN
            or not 0.5 * span_v < np.abs(np.diff(volts)).sum() < 2 * span_v
        ):
            return [slice(None)]
    return runs


def _evening(table: Table, pair: Pair, options: ReadOptions) -> Iterator[Entry]:
    if not table.with_role("time"):
        raise Unreadable("a file with a segment column also needs time_s")
    voltage_v, current_a, whole, notes = read_pair(table, pair, options)
    time_s = read_column(table, table.with_role("time")[0], options)
    count = len(table.rows)
    strings, sweeps, segments = (
        _labels(table, found[0]) if (found := table.with_role(role)) else ["1"] * count
        for role in ("string", "sweep", "segment")
    )
    for k in np.nonzero(whole & ~np.isfinite(time_s))[0][:1]:
        raise Unreadable(f"{table.grid.where(table.lines[k])}: the time is not a number of seconds")
    by_string: dict[str, dict[tuple[str, str, int], list[int]]] = {}
    runs = groupby(
        np.nonzero(whole)[0].tolist(), key=lambda k: (strings[k], sweeps[k], segments[k].lower())
    )
    for run, ((string, sweep, segment), members) in enumerate(runs):
        rows = list(members)
        if segment not in SEGMENTS or not string:
            problem = f'the segment "{segment[:30]}" is not zero, voltage, current or bypass'
            raise Unreadable(
                f"{table.grid.where(table.lines[rows[0]])}: "
                f"{problem if string else 'the string has no name'}"
            )
        key = (sweep, segment, 0 if table.with_role("sweep") else run)
        by_string.setdefault(string, {}).setdefault(key, []).extend(rows)
    metadata = table.metadata
    for string, found_sweeps in by_string.items():
        recorded = []
        for (_, segment, _), rows in found_sweeps.items():
            order = np.array(rows)[np.unique(time_s[rows], return_index=True)[1]]
            if len(order) < len(rows) / 2:
                raise Unreadable(
                    f"{table.grid.where(table.lines[rows[0]])}: most times in this sweep repeat; "
                    "they may have been rounded when the file was saved"
                )
            recorded.append(
                Sweep(SEGMENTS[segment], voltage_v[order], current_a[order], time_s[order])
            )
        recorded.sort(key=lambda sweep: float(sweep.time_s[0]))
        all_notes = (*notes, *metadata.notes.values())
        yield Entry(
            Recording(string, tuple(recorded), metadata.info(string), notes=all_notes),
            metadata.time(string),
        )
