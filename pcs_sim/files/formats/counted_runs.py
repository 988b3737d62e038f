"""A logger's rows that end in a count n, then n currents and n voltages, as NREL's do."""

from collections.abc import Iterator
from datetime import timedelta, timezone, tzinfo

from pcs_sim.errors import Unreadable
from pcs_sim.files.cells.headings import words_of
from pcs_sim.files.cells.numbers import is_missing, parse_one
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
from pcs_sim.files.grids.grid import NUMBERS, WORDS, Grid
from pcs_sim.files.options import ReadOptions
from pcs_sim.files.tables.search import facts_above
from pcs_sim.files.tables.table import across

FEWEST_COUNTED = 10
# The runs follow each other or alternate, and either may come first.
ORDERS = ((False, False), (False, True), (True, False), (True, True))


def read(grid: Grid, options: ReadOptions, left_out: LeftOut) -> list[Entry] | None:
    long = ((grid.kinds == NUMBERS) & (grid.widths > 2 * FEWEST_COUNTED)).nonzero()[0]
    samples = [_filled(grid.row(line)) for line in spread(long.tolist())]
    widest = max(samples, key=len, default=[])
    at = next((k for k in range(len(widest)) if _count(widest, k) >= FEWEST_COUNTED), None)
    if at is None or sum(_count(row, at) > 0 for row in samples) <= 0.6 * len(samples):
        return None
    refuse_columns(options)
    order = _order([row[at + 1 :] for row in samples if _count(row, at)], options)
    above = grid.lines(0, int(long[0])).tolist()
    headed = [k for k in above if grid.kinds[k] == WORDS and grid.widths[k] >= at]
    start = headed[-1] if headed else int(long[0]) - 1
    names = [name.strip() for name in grid.row(start)[:at]] if headed else []
    metadata = facts_above(grid, max(start, 0))

    def rows() -> Iterator[LoggedRow]:
        for line in grid.lines(start + 1).tolist():
            row = _filled(grid.row(line))
            if _count(row, at):
                columns = dict(enumerate(_runs(row[at + 1 :], *order)))
                yield LoggedRow(
                    across(grid, line, RUN_NAMES, columns, metadata.snapshot()), names, row[:at]
                )
            else:
                left_out.add("did not hold the points that it counts", 1, grid.where(line))

    return row_entries(rows(), [Pair(0, 1)], options, left_out, _zone(grid, start))


def _filled(row: list[str]) -> list[str]:
    while row and is_missing(row[-1]):
        row.pop()
    return row


def _count(row: list[str], at: int) -> int:
    """The number of points, if the cell at that place counts the pairs that follow it."""
    pairs, odd = divmod(len(row) - at - 1, 2)
    return pairs if pairs > 0 and not odd and parse_one(row[at]) == pairs else 0


def _runs(values: list[str], alternate: bool, currents_first: bool) -> list[list[str]]:
    half = len(values) // 2
    runs = [values[::2], values[1::2]] if alternate else [values[:half], values[half:]]
    return runs[::-1] if currents_first else runs


def _order(samples: list[list[str]], options: ReadOptions) -> tuple[bool, bool]:
    votes = {
        order: sum(is_curve(v, i, options.decimal) for v, i in (_runs(s, *order) for s in samples))
        for order in ORDERS
    }
    first, second = sorted(ORDERS, key=votes.__getitem__, reverse=True)[:2]
    if votes[first] <= 2 * votes[second]:
        raise Unreadable("each row counts its points, but which are the voltages is not clear")
    return first


def _zone(grid: Grid, start: int) -> tzinfo | None:
    """The site's row, above the headings, gives its standard time in hours from UTC."""
    for line in grid.lines(0, max(start - 1, 0)).tolist():
        for name, cell in zip(grid.row(line), grid.row(line + 1), strict=False):
            hours = parse_one(cell) if "timezone" in "".join(words_of(name)) else None
            if hours is not None and abs(hours) <= 14:
                return timezone(timedelta(hours=hours))
    return None
