"""From a table to its curves, or to the strings of an evening."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import groupby, pairwise

import numpy as np

from pcs_sim.analysis import FEWEST_POINTS, padding
from pcs_sim.errors import Unreadable
from pcs_sim.files.cells.headings import ELECTRICAL
from pcs_sim.files.curves.columns import Pair, choose_pairs
from pcs_sim.files.curves.entry import Entry, LeftOut, Provenance
from pcs_sim.files.curves.evening import LABELS, evening_entries
from pcs_sim.files.curves.labels import Labels, groups, merge_spellings, read_labels, rows_of
from pcs_sim.files.curves.other_columns import read_pairs
from pcs_sim.files.curves.points import Points, read_points
from pcs_sim.files.facts.metadata import Metadata
from pcs_sim.files.facts.stamps import DATE, NO_ZONE, stamp_of
from pcs_sim.files.facts.statements import meaning, typical
from pcs_sim.files.grids.grid import Grid
from pcs_sim.files.grids.text import Lines
from pcs_sim.files.options import ReadOptions
from pcs_sim.files.tables.table import Table
from pcs_sim.files.tables.unused import Claim
from pcs_sim.values import Array, Mask, Recording, Sweep

FEWEST_IN_A_RUN = 10
TOO_FEW = f"made a curve of fewer than {FEWEST_POINTS} points"


def table_entries(table: Table, options: ReadOptions, left_out: LeftOut) -> Iterator[Entry]:
    if table.unread:
        line = table.unread[0]
        sample = " ".join(table.grid.row(line)).strip()[:30]
        left_out.add("held no point", len(table.unread), f'{table.grid.where(line)}, "{sample}"')
    is_evening = bool(table.with_role("segment"))
    if not is_evening and {"string", "sweep", "time_s"} <= {name.lower() for name in table.names}:
        raise Unreadable("this looks like an evening, but its segment column is missing")
    pairs = choose_pairs(table, options)
    numbers = [k for pair in pairs for k in (pair.voltage, pair.current)]
    lines = table.lines
    if is_evening:
        texts = [k for role in LABELS for k in table.with_role(role)[:1]]
        table.read_ahead(numbers + table.with_role("time")[:1], texts)
        for pair in pairs:
            points = read_points(table, pair, options, len(pairs) == 1)
            yield from evening_entries(table, points, options, left_out)
    else:
        table.read_ahead(numbers, [])
        read = read_pairs(table, pairs, options)
        for pair, points in read:
            numbers += [pair.voltage, pair.current]
            yield from _curves(table, pair, points, options, left_out)
        if len(read) > 1:  # None of several curves answers for the rows below its own end.
            lines = lines[: max(np.flatnonzero(p.whole).max(initial=0) for _, p in read) + 1]
    left_out.claims += _claims(table, lines, set(numbers))


def _claims(table: Table, lines: Lines, used: set[int]) -> list[Claim]:
    """A column with a heading, in the same block as a curve, says something of that curve."""
    if table.held is not None:
        return [Claim(table.grid, np.array(table.rows, dtype=np.int32))]
    columns = set(used)
    for is_named, places in groupby(range(len(table.names)), lambda k: bool(table.names[k])):
        if is_named and used & (block := set(places)):
            columns |= block
    # Voltages and currents that are left over have a note of their own.
    columns.update(k for k, heading in enumerate(table.headings) if heading.role in ELECTRICAL)
    unread = np.array(table.unread, dtype=np.int32)
    return [Claim(table.grid, lines, columns), Claim(table.grid, unread, columns)]


def curve_entry(
    name: str, sweep: Sweep, points: Points, metadata: Metadata, grid: Grid, line: int
) -> Entry:
    info, facts = metadata.info(name, sweep)
    recording = Recording(name, (sweep,), info, notes=(*points.notes, *points.left_out, *facts))
    provenance = Provenance(*points.columns, grid.where(line), points.left_out, sheet=grid.sheet)
    return Entry(recording, metadata.time(name), provenance)


def _curves(
    table: Table, pair: Pair, points: Points, options: ReadOptions, left_out: LeftOut
) -> Iterator[Entry]:
    if not points.whole.any() and len(table.lines):
        left_out.add(TOO_FEW, len(table.lines), table.where(0))
    conditions = {
        name: table.values(k, options.decimal)
        for k, name in enumerate(table.names)
        if k not in (pair.voltage, pair.current) and meaning(name)
    }
    columns, spellings = _naming_columns(table, points.whole)
    clock = _clock_column(table, points)
    for labels, runs in groups([*columns, *filter(None, [clock])], points.whole):
        rows, name = rows_of(runs), " ".join(filter(None, (*labels, pair.name)))
        voltage_v, current_a = points.voltage_v[rows], points.current_a[rows]
        lines = table.lines[rows]
        if len(lines) < FEWEST_POINTS:
            named = f', "{name[:30]}"' if name else ""
            left_out.add(TOO_FEW, len(lines), f"{table.grid.where(int(lines[0]))}{named}")
            continue
        readings = {heading: values[rows] for heading, values in conditions.items()}
        for run in _runs(voltage_v, current_a):
            metadata = table.metadata.snapshot()
            metadata.warnings += tuple(spellings)
            for heading, values in readings.items():
                metadata.state(heading, typical(heading, values[run]))
            sweep = Sweep("curve", voltage_v[run], current_a[run])
            line, time = int(lines[run][0]), None
            if clock:
                time = stamp_of(table.names, table.grid.row(line), metadata.zone)[1]
                if time is None:
                    metadata.warnings += (NO_ZONE,)
            entry = curve_entry(name, sweep, points, metadata, table.grid, line)
            yield replace(entry, time=time or entry.time)


def _naming_columns(table: Table, whole: Mask) -> tuple[list[Labels], list[str]]:
    """The columns that name a curve, unless they merely number the points."""
    columns, notes = [], []
    for k in (k for role in ("string", "curve", "sweep") for k in table.with_role(role)):
        labels = read_labels(table, k, int(whole.sum()) // FEWEST_POINTS + 1)
        if labels and _fill_blanks(labels):
            notes += merge_spellings(labels, whole)
            columns.append(labels)
    varying = [c for c in columns if whole.any() and np.ptp(c.codes[whole])]
    return varying or columns[:1], notes


def _clock_column(table: Table, points: Points) -> Labels | None:
    """A column of times names the curves, if each time stands for a sweep and not for a slice."""
    if table.held is not None or not points.whole.any():
        return None
    first = [cell.strip() for cell in table.grid.row(int(table.lines[0]))]
    at = next((k for k, cell in enumerate(first) if DATE.fullmatch(cell) and ":" in cell), None)
    labels = None if at is None else read_labels(table, at, len(table.lines) // FEWEST_IN_A_RUN)
    if labels is None or len(labels.texts) < 2:
        return None
    volts = [points.voltage_v[rows_of(runs)] for _, runs in groups([labels], points.whole)]
    spans_v = np.array([np.ptp(values) for values in volts])
    top_v = max(float(np.abs(values).max()) for values in volts)
    return labels if np.sum(spans_v > 0.7 * top_v) >= max(2, 0.2 * len(volts)) else None


def _fill_blanks(labels: Labels) -> bool:
    """A name may stand only on its curve's first row. One alone in its column is a remark."""
    if "" not in labels.texts:
        return True
    named = labels.codes != labels.texts.index("")
    if len(labels.texts) <= 2 and named.mean() < 0.5:
        return False
    last_named = np.maximum.accumulate(np.where(named, np.arange(len(named)), np.argmax(named)))
    labels.codes = labels.codes[last_named]
    # Remarks down the top of a column leave one row to each, where names leave a curve.
    sizes = np.bincount(labels.codes)
    return bool(np.median(sizes[sizes > 0]) >= FEWEST_POINTS and sizes[labels.codes[0]] > 1)


def _runs(voltage_v: Array, current_a: Array) -> list[slice]:
    """Padding stays with the sweep before it. The analysis drops it, and says so."""
    if not (padded := padding(voltage_v, current_a)).any():
        return _sweeps(voltage_v)
    kept = np.flatnonzero(~padded)
    starts = [int(kept[run.start]) for run in _sweeps(voltage_v[kept])[1:]]
    return [slice(a, b) for a, b in pairwise([0, *starts, len(voltage_v)])]


def _sweeps(voltage_v: Array) -> list[slice]:
    """Split where the voltage starts over. Shuffled rows jump too, but leave no orderly runs."""
    if len(voltage_v) < 2 * FEWEST_IN_A_RUN:
        return [slice(None)]
    span_v, moves_v = float(np.ptp(voltage_v)), np.diff(voltage_v)
    is_rising = np.sum(moves_v > 0) >= np.sum(moves_v < 0)
    jumps = np.flatnonzero(moves_v < -0.5 * span_v if is_rising else moves_v > 0.5 * span_v) + 1
    if not 0 < len(jumps) < len(voltage_v) / FEWEST_IN_A_RUN:
        return [slice(None)]
    runs = [slice(a, b) for a, b in pairwise([0, *jumps.tolist(), len(voltage_v)])]
    for run in runs:
        volts = voltage_v[run]
        if (
            len(volts) < FEWEST_IN_A_RUN
            or not 0.5 * span_v < np.abs(np.diff(volts)).sum() < 2 * span_v
        ):
            return [slice(None)]
    return runs
