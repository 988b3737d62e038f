"""Curves that lie along rows, each of which starts with its label."""

from collections.abc import Iterator
from itertools import pairwise, takewhile

import numpy as np

from pcs_sim.files.cells.headings import ELECTRICAL, classify
from pcs_sim.files.cells.numbers import is_number
from pcs_sim.files.facts.metadata import Metadata
from pcs_sim.files.grids.grid import NUMBERS, Grid
from pcs_sim.files.grids.text import Lines
from pcs_sim.files.tables.heading_rows import (
    has_number,
    numbers_in,
)
from pcs_sim.files.tables.table import Table, across

FEWEST_IN_A_ROW = 5
SAMPLED_ROWS = 500
NEARBY_ROWS = 5


def beside_headings(grid: Grid) -> Iterator[Table]:
    """Each curve is a row of voltages and a row of currents."""
    metadata = Metadata()
    for group in _row_groups(grid, metadata):
        if set(ELECTRICAL) <= {classify(label).role for label in group}:
            lines, cells = zip(*group.values(), strict=True)
            table = across(grid, lines[0], list(group), dict(enumerate(cells)), metadata.snapshot())
            table.rows = list(lines)
            yield table


def _row_groups(grid: Grid, metadata: Metadata) -> Iterator[dict[str, tuple[int, list[str]]]]:
    """Yield rows that belong together: by its label, each one's line and values."""
    wide = np.flatnonzero(grid.widths > FEWEST_IN_A_ROW)[:SAMPLED_ROWS].tolist()
    if not any(classify(_label(grid.row(line))[0]).role in ELECTRICAL for line in wide):
        return
    group: dict[str, tuple[int, list[str]]] = {}
    for index in range(len(grid)):
        row = grid.row(index)
        is_long = grid.kinds[index] == NUMBERS and numbers_in(row) >= FEWEST_IN_A_ROW
        label, start = _label(row)
        role = classify(label).role if label and is_long else None
        if label in group or (not is_long and len(group) > 1):
            yield group
            group = {}
        if role in ELECTRICAL:
            group[label] = index, row[start : _end_of_run(grid, index, start)]
        elif not is_long and (grid.kinds[index] != NUMBERS or label):
            metadata.read_line(grid, index)
    if group:
        yield group


def _end_of_run(grid: Grid, line: int, start: int) -> int | None:
    """An empty cell is a missing value, unless what follows it is part of a table in columns."""
    filled = [k for k, cell in enumerate(grid.row(line)) if k >= start and cell.strip()]
    nearby = grid.lines(max(line - NEARBY_ROWS, 0), line + NEARBY_ROWS + 1, NUMBERS).tolist()
    for last, following in pairwise(filled):
        if following > last + 1:
            run = list(range(start, last + 1))
            for row in map(grid.row, nearby):
                if has_number(row, [following]) and not has_number(row, run):
                    return last + 1
    return None


def _label(row: list[str]) -> tuple[str, int]:
    """Return the words that a row starts with, and the place of its first number."""
    start = next((k for k, cell in enumerate(row[:6]) if is_number(cell)), 0)
    return " ".join(cell.strip() for cell in row[:start]).strip(), start


def without_curves_in_rows(grid: Grid, lines: Lines, wanted: list[int]) -> Lines:
    """A row of voltages over a row of currents is a curve of its own, and not two more points."""
    widths = grid.widths[lines]
    widening = (widths > FEWEST_IN_A_ROW) & (np.diff(widths, prepend=0) != 0)
    crossing = []
    for line in lines[widening][:SAMPLED_ROWS].tolist():
        pair = grid.lines(line, line + 2).tolist()
        if {_role_of_run(grid.row(k), wanted) for k in pair} == set(ELECTRICAL):
            crossing += pair
    return lines[~np.isin(lines, crossing)] if crossing else lines


def _role_of_run(row: list[str], wanted: list[int]) -> str | None:
    """Return what the label means that leads a long run of numbers through those columns."""
    for k, label in enumerate(row[: max(wanted, default=0)]):
        if not is_number(label) and (role := classify(label).role) in ELECTRICAL:
            count = len(list(takewhile(is_number, row[k + 1 :])))
            if count >= FEWEST_IN_A_ROW and any(k < column <= k + count for column in wanted):
                return role
    return None
