"""Rows of numbers with no labels, in turn: voltages, currents, and perhaps powers."""

from collections.abc import Iterator

from pcs_sim.files.cells.numbers import is_number
from pcs_sim.files.curves.columns import Pair
from pcs_sim.files.curves.entry import Entry, LeftOut
from pcs_sim.files.formats.logger import (
    RUN_NAMES,
    LoggedRow,
    is_curve,
    refuse_columns,
    row_entries,
    spread,
)
from pcs_sim.files.grids.grid import NUMBERS, Grid
from pcs_sim.files.options import ReadOptions
from pcs_sim.files.tables.search import facts_above
from pcs_sim.files.tables.table import across

FEWEST_IN_A_ROW = 10
# The rows of one curve, and which of them are its voltages and its currents.
PATTERNS = ((2, 0, 1), (2, 1, 0), (3, 0, 1), (3, 1, 0))


def read(grid: Grid, options: ReadOptions, left_out: LeftOut) -> list[Entry] | None:
    numeric = grid.lines(least=NUMBERS)
    if len(numeric) < 4 or grid.widths[numeric].min() < FEWEST_IN_A_ROW:
        return None
    lines = numeric.tolist()
    if not is_number(grid.row(lines[0])[0]):
        return None

    def share(period: int, voltage: int, current: int) -> float:
        starts = spread(range(0, len(lines) - period + 1, period))
        rows = ((grid.row(lines[k + voltage]), grid.row(lines[k + current])) for k in starts)
        return sum(is_curve(v, i, options.decimal) for v, i in rows) / len(starts)

    shares = {pattern: share(*pattern) for pattern in PATTERNS if len(lines) % pattern[0] == 0}
    fitting = [pattern for pattern, found in shares.items() if found > 0.6]
    if len(fitting) != 1:
        return None
    refuse_columns(options)
    (period, *places), above = fitting[0], facts_above(grid, lines[0])

    def rows() -> Iterator[LoggedRow]:
        for k in range(0, len(lines), period):
            held = {role: grid.row(lines[k + down]) for role, down in enumerate(places)}
            yield LoggedRow(across(grid, lines[k], RUN_NAMES, held, above.snapshot()), [], [])

    if words := sorted(set(grid.lines(lines[0]).tolist()) - set(lines)):
        left_out.add("held no point", len(words), grid.where(words[0]))
    return row_entries(rows(), [Pair(0, 1)], options, left_out)
