"""The blocks of numbers that no reader used. They are counted, so that none is lost in silence."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise

import numpy as np

from pcs_sim.analysis import FEWEST_POINTS
from pcs_sim.files.cells.numbers import is_number
from pcs_sim.files.grids.grid import ALL_DIGITS_ALIKE, BLANK, NUMBERS, Grid
from pcs_sim.files.grids.text import Lines, split

FEWEST_NUMBERS = 2 * FEWEST_POINTS  # Fewer cannot be a curve, and are facts or a summary.


@dataclass(frozen=True)
class Claim:
    """Cells that became points, or that a note already accounts for."""

    grid: Grid
    lines: Lines
    columns: Collection[int] | None = None  # None for whole rows.


@dataclass
class UnusedBlock:
    place: str
    numbers: int = 0
    rows: int = 0


def unused_blocks(grid: Grid, claims: list[Claim]) -> list[UnusedBlock]:
    """A block goes on over blank rows, and ends at a row that has no free numbers."""
    blocks, last = list[UnusedBlock](), 0
    for line, free in _free_rows(grid, [claim for claim in claims if claim.grid is grid]):
        if not blocks or (line > last + 1 and (grid.kinds[last + 1 : line] != BLANK).any()):
            blocks.append(UnusedBlock(f"{grid.where(line)}, column {free[0] + 1}"))
        blocks[-1].numbers += len(free)
        blocks[-1].rows += 1
        last = line
    return [block for block in blocks if block.rows > 1 and block.numbers >= FEWEST_NUMBERS]


def _free_rows(grid: Grid, claims: list[Claim]) -> Iterator[tuple[int, list[int]]]:
    """Yield each row that has numbers outside every claim, with their columns."""
    is_open = grid.kinds == NUMBERS
    taken, places = [frozenset[int]()], np.zeros(len(grid), np.int32)  # Each row's place in taken.
    for claim in claims:
        if claim.columns is None:
            is_open[claim.lines] = False
            continue
        # Most tables fill their rows, and need no closer look.
        filled = next(k for k in range(len(claim.columns) + 1) if k not in claim.columns)
        is_open[claim.lines] &= grid.widths[claim.lines] > filled + 1
        lines = claim.lines[is_open[claim.lines]]
        for place in np.unique(places[lines]).tolist():
            places[lines[places[lines] == place]] = len(taken)
            taken.append(taken[place].union(claim.columns))
    for line in map(int, np.flatnonzero(is_open)):
        shape = grid.text.line(line).translate(ALL_DIGITS_ALIKE)
        if free := _free_numbers(shape, grid.delimiter, taken[places[line]]):
            yield line, free


@lru_cache(maxsize=256)
def _free_numbers(line: str, delimiter: str, taken: frozenset[int]) -> list[int]:
    """A list of facts has a label between its numbers, so only neighbours make a block."""
    row = split(line, delimiter)
    free = [k for k, cell in enumerate(row) if k not in taken and is_number(cell)]
    between = (row[a + 1 : b] for a, b in pairwise(free))
    if any(all(is_number(cell) or not cell.strip() for cell in cells) for cells in between):
        return free
    return []
