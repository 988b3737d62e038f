"""A logger's table with a column for each point: V1 to V100, and I1 to I100."""

import re
from collections.abc import Iterator

from pcs_sim.files.cells.headings import ELECTRICAL, classify
from pcs_sim.files.curves.columns import Pair
from pcs_sim.files.curves.entry import Entry, LeftOut
from pcs_sim.files.formats.logger import LoggedRow, is_curve, refuse_columns, row_entries, spread
from pcs_sim.files.grids.grid import NUMBERS, Grid
from pcs_sim.files.options import ReadOptions
from pcs_sim.files.tables.search import facts_above
from pcs_sim.files.tables.table import across

FEWEST_NUMBERED = 10
HEAD_LINES = 200
_NUMBERING = re.compile(r"[_ ]?\d+")  # The "_12" of "V_12".


def read(grid: Grid, options: ReadOptions, left_out: LeftOut) -> list[Entry] | None:
    start = next((k for k in grid.wordy(HEAD_LINES) if grid.widths[k] >= 2 * FEWEST_NUMBERED), None)
    if start is None:
        return None
    names = [name.strip() for name in grid.row(start)]
    families: dict[str, list[int]] = {}
    for k, name in enumerate(names):
        families.setdefault(_NUMBERING.sub("", name, count=1), []).append(k)
    runs = {classify(n).role: (n, ks) for n, ks in families.items() if len(ks) >= FEWEST_NUMBERED}
    if not all(role in runs for role in ELECTRICAL):
        return None
    (voltage, volts), (current, amps) = (runs[role] for role in ELECTRICAL)

    def columns(row: list[str]) -> list[list[str]]:
        row = row + [""] * (len(names) - len(row))
        return [[row[k] for k in volts], [row[k] for k in amps]]

    # Many curves side by side have the same headings. There no row is a sweep.
    samples = [columns(grid.row(k)) for k in spread(grid.lines(start + 1, least=NUMBERS).tolist())]
    if sum(is_curve(v, i, options.decimal) for v, i in samples) <= 0.2 * len(samples):
        return None
    refuse_columns(options)
    above, points = facts_above(grid, start), {*volts, *amps}
    singles = [k for k in range(len(names)) if k not in points]

    def rows() -> Iterator[LoggedRow]:
        for line in grid.lines(start + 1).tolist():
            row = grid.row(line)
            held = dict(enumerate(columns(row)))
            table = across(grid, line, [voltage, current], held, above.snapshot())
            yield LoggedRow(
                table, [names[k] for k in singles], [row[k] for k in singles if k < len(row)]
            )

    return row_entries(rows(), [Pair(0, 1)], options, left_out)
