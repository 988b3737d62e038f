"""What the formats with a curve in each row share: its name, its time, and bad rows."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from datetime import tzinfo

import numpy as np

from pcs_sim.analysis import FEWEST_POINTS
from pcs_sim.errors import Unreadable
from pcs_sim.files.cells.headings import classify
from pcs_sim.files.cells.numbers import is_missing, is_number, parse_cells
from pcs_sim.files.curves.columns import Pair, looks_like_a_curve
from pcs_sim.files.curves.entry import Entry, LeftOut
from pcs_sim.files.curves.from_table import TOO_FEW, curve_entry
from pcs_sim.files.curves.points import read_points
from pcs_sim.files.facts.stamps import NO_ZONE, stamp_of
from pcs_sim.files.facts.statements import meaning
from pcs_sim.files.options import ReadOptions
from pcs_sim.files.tables.table import Table
from pcs_sim.files.tables.unused import Claim
from pcs_sim.values import Sweep

RUN_NAMES = ["voltage", "current"]
SAMPLED_ROWS = 40


@dataclass(frozen=True)
class LoggedRow:
    table: Table  # The curve's own points.
    names: Sequence[str]  # The headings of the row's single values.
    cells: Sequence[str]


def row_entries(
    rows: Iterable[LoggedRow],
    pairs: Sequence[Pair],
    options: ReadOptions,
    left_out: LeftOut,
    zone: tzinfo | None = None,
) -> list[Entry]:
    """A row that cannot be read is counted, and does not stop the rest."""
    entries, owners, refusal = [], [], None
    for count, row in enumerate(rows):
        table, metadata = row.table, row.table.metadata
        if count == 0:  # From here on, each reader counts the rows that it cannot use.
            left_out.claims.append(Claim(table.grid, table.grid.lines(table.rows[0])))
        facts = [(name, cell.strip()) for name, cell in zip(row.names, row.cells, strict=False)]
        for name, cell in facts:
            if meaning(name) and not is_missing(cell) and not metadata.state(name, cell):
                metadata.warnings += (f'"{cell[:30]}" under "{name}" is unclear and was not used.',)
        if not row.names and (unnamed := sum(map(is_number, row.cells))):
            left_out.add("stood beside a curve with no heading", unnamed, table.place, "number")
        stamp, time = stamp_of(row.names, row.cells, zone or metadata.zone)
        if stamp and not time:
            metadata.warnings += (NO_ZONE,)
        for pair in pairs:
            try:
                points = read_points(table, pair, options)
            except Unreadable as error:
                refusal = refusal or error
                left_out.add("could not be read", 1, str(error))
                continue
            if points.whole.sum() < FEWEST_POINTS:
                left_out.add(TOO_FEW, 1, table.place)
                continue
            sweep = Sweep("curve", points.voltage_v[points.whole], points.current_a[points.whole])
            name = " ".join(filter(None, (stamp, pair.name)))
            entry = curve_entry(name, sweep, points, metadata, table.grid, int(table.lines[0]))
            entries.append(replace(entry, time=time or entry.time))
            owners.append(tuple(c for n, c in facts if classify(n).role in ("string", "curve")))
    if not entries:
        raise refusal or Unreadable(f"no row holds a curve of {FEWEST_POINTS} points or more")
    # Where a logger serves several modules, the column that tells them apart is in the name.
    varying = [k for k, column in enumerate(zip(*owners, strict=False)) if len(set(column)) > 1]
    for k, owner in enumerate(owners if varying else ()):
        name = f"{owner[varying[-1]]} {entries[k].recording.name}".strip()
        entries[k] = replace(entries[k], recording=replace(entries[k].recording, name=name))
    return entries


def is_curve(voltages: Sequence[str], currents: Sequence[str], decimal: str | None) -> bool:
    """For runs with no headings: whether this way round they make a sweep."""
    if len(voltages) != len(currents):
        return False
    volts, amps = parse_cells(voltages, 1.0, decimal), parse_cells(currents, 1.0, decimal)
    whole = np.isfinite(volts) & np.isfinite(amps)
    volts, amps = volts[whole], amps[whole]
    is_orderly = whole.any() and all(
        np.abs(np.diff(v)).sum() < 4 * np.ptp(v) for v in (volts, amps)
    )
    return bool(is_orderly and looks_like_a_curve(volts, amps))


def spread(lines: Sequence[int]) -> Sequence[int]:
    """A sample from all over the file, since its first rows may be of the night."""
    return lines[:: len(lines) // SAMPLED_ROWS + 1]


def refuse_columns(options: ReadOptions) -> None:
    if options.columns:
        raise Unreadable(
            "this file's curves lie along its rows, so two columns would make up a curve that "
            "nobody measured; leave --columns out"
        )
