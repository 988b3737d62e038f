"""The search for a grid's tables: under headings, beside them, or with none at all."""

import re
from collections.abc import Iterator
from functools import partial

import numpy as np

from pcs_sim.files.facts.metadata import Metadata
from pcs_sim.files.grids.grid import COMMENT, NUMBERS, WORDS, Grid
from pcs_sim.files.options import ReadOptions
from pcs_sim.files.tables.heading_rows import (
    names_in,
    numbers_in,
)
from pcs_sim.files.tables.in_columns import below, under_headings
from pcs_sim.files.tables.in_rows import FEWEST_IN_A_ROW, beside_headings
from pcs_sim.files.tables.table import Table, across

_STARTS_WITH_A_WORD = re.compile(r"\W*[^\W\d]{2}")  # "Area 2", but not "x1" or "-0.5".


def find_tables(grid: Grid, options: ReadOptions) -> Iterator[Table]:
    for finder in (partial(under_headings, options=options), beside_headings, _without_headings):
        tables = finder(grid)
        if first := next(tables, None):
            yield first
            yield from tables
            return


def facts_above(grid: Grid, end: int) -> Metadata:
    metadata = Metadata()
    for line in grid.lines(0, end, COMMENT).tolist():
        metadata.read_line(grid, line)
    return metadata.snapshot()


def _without_headings(grid: Grid) -> Iterator[Table]:
    """There may be headings all the same, which say nothing that we know."""
    numeric = grid.lines(least=NUMBERS)
    if len(numeric) < 2:
        return
    widths = grid.widths[numeric]
    if len(numeric) <= 3 and widths.min() >= FEWEST_IN_A_ROW:
        columns = {k: grid.row(line) for k, line in enumerate(numeric.tolist())}
        table = across(grid, int(numeric[0]), [], columns, facts_above(grid, int(numeric[0])))
        table.rows = numeric.tolist()
        yield table
        return
    start, names = int(numeric[0]), []
    if not _is_title(grid.row(numeric[-1])):  # Then a row of facts with two numbers is no point.
        start = next(line for line in map(int, numeric) if not _is_title(grid.row(line)))
    above = grid.lines(0, start).tolist()
    while above and numbers_in(row := grid.row(above[-1])) and not _is_title(row):
        start = above.pop()  # A first row with a slip in it.
    if above and grid.kinds[above[-1]] == WORDS and grid.widths[above[-1]] >= np.median(widths):
        row = names_in(grid, above[-1])
        names = [] if numbers_in(row) else row
    table = below(grid, start, len(grid), [], facts_above(grid, start))
    table.names = names
    yield table


def _is_title(row: list[str]) -> bool:
    """A row that starts with a word is a title or a fact."""
    return bool(_STARTS_WITH_A_WORD.match(row[0]))
