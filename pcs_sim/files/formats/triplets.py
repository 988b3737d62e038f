"""Three rows for each curve: a summary, its voltages and its currents.

In Sandia's files the first line starts with the number of cells, the second counts the curves and
their points, and a summary is Isc, Imp, Vmp, Voc, irradiance, temperature and effective irradiance.
"""

from collections.abc import Iterator

import numpy as np

from pcs_sim.errors import Unreadable
from pcs_sim.files.cells.headings import classify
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
from pcs_sim.files.grids.text import Lines
from pcs_sim.files.options import ReadOptions
from pcs_sim.files.tables.search import facts_above
from pcs_sim.files.tables.table import across

FEWEST_IN_A_ROW = 10
SANDIA_SUMMARY = ["Isc", "Imp", "Vmp", "Voc", "irradiance", "cell temperature", "effective"]


def read(grid: Grid, options: ReadOptions, left_out: LeftOut) -> list[Entry] | None:
    # Sandia's own rows all hold numbers, so a title among them is not taken for a summary.
    lines = grid.lines(least=NUMBERS)
    starts = _starts(grid, lines)
    cells = _sandia_cells(grid, lines, starts[0]) if starts else None
    if cells is None:
        lines = grid.lines()
        starts = _starts(grid, lines)
        if len(starts) < 2:
            return None
    samples = [(grid.row(lines[k + 1]), grid.row(lines[k + 2])) for k in spread(starts)]
    if all(classify(a[0]).role for a, _ in samples):
        return None  # Rows that start with a label are the general reader's.
    refuse_columns(options)
    metadata = facts_above(grid, int(lines[starts[0]]))
    if cells is None:
        names, order = _headings(grid, lines, starts[0]), _order(samples, options)
    else:
        names, order = SANDIA_SUMMARY, (1, 2)
        metadata.state("number of cells", cells)
    if stray := _stray_lines(grid, lines, starts):
        left_out.add("belonged to no whole triplet", len(stray), grid.where(stray[0]))

    def rows() -> Iterator[LoggedRow]:
        for k in starts:
            columns = {place: grid.row(lines[k + down]) for place, down in enumerate(order)}
            table = across(grid, int(lines[k]), RUN_NAMES, columns, metadata.snapshot())
            yield LoggedRow(table, names, grid.row(lines[k]))

    return row_entries(rows(), [Pair(0, 1)], options, left_out)


def _starts(grid: Grid, lines: Lines) -> list[int]:
    """Return each summary's place among those lines, or none unless most are in triplets."""
    if len(lines) < 3 or grid.widths.max() < FEWEST_IN_A_ROW:
        return []
    widths, numeric = grid.widths[lines], grid.kinds[lines] == NUMBERS
    paired = (widths[1:-1] == widths[2:]) & (widths[2:] >= FEWEST_IN_A_ROW) & numeric[1:-1]
    ends = np.append(widths[3:] != widths[2:-1], True)
    starts: list[int] = np.flatnonzero(paired & ends & (widths[:-2] < widths[2:])).tolist()
    return starts if starts and 3 * len(starts) >= 0.7 * (len(lines) - starts[0]) else []


def _sandia_cells(grid: Grid, lines: Lines, start: int) -> str | None:
    """Return the number of cells, if Sandia's two lines stand above the first summary."""
    if start < 2 or grid.widths[lines[start]] != len(SANDIA_SUMMARY):
        return None
    module, counts = (grid.row(k)[: grid.widths[k]] for k in lines[start - 2 : start].tolist())
    is_sandia = len(module) >= 3 and all(cell.strip().isdecimal() for cell in (module[0], *counts))
    return module[0] if is_sandia else None


def _headings(grid: Grid, lines: Lines, start: int) -> list[str]:
    if start == 0 or grid.kinds[above := lines[start - 1]] != WORDS:
        return []
    return [name.strip() for name in grid.row(above)[: grid.widths[above]]]


def _stray_lines(grid: Grid, lines: Lines, starts: list[int]) -> list[int]:
    """Return the rows that are in no triplet, from the first long row or summary on."""
    long = np.flatnonzero((grid.kinds == NUMBERS) & (grid.widths >= FEWEST_IN_A_ROW))
    body = grid.lines(int(min(lines[starts[0]], long[0])))
    return list(map(int, np.setdiff1d(body, lines[np.add.outer(starts, np.arange(3))])))


def _order(samples: list[tuple[list[str], list[str]]], options: ReadOptions) -> tuple[int, int]:
    """Return how many rows below the summary the voltages and the currents are."""
    ahead = sum(is_curve(a, b, options.decimal) for a, b in samples)
    behind = sum(is_curve(b, a, options.decimal) for a, b in samples)
    if max(ahead, behind) <= 2 * min(ahead, behind):
        raise Unreadable(
            "the curves are in pairs of rows, but which are the voltages is not clear; "
            'start those rows with a cell "V" and the others with "I"'
        )
    return (1, 2) if ahead > behind else (2, 1)
