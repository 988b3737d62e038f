"""Three rows for each curve: a summary, its voltages and its currents.

In Sandia's files the first line starts with the number of cells, the second counts the curves and
their points, and a summary is Isc, Imp, Vmp, Voc, irradiance, temperature and effective irradiance.
"""

from collections.abc import Iterator

import numpy as np

from pcs_sim.files.columns import Pair
from pcs_sim.files.entry import Entry, LeftOut
from pcs_sim.files.finding import facts_above
from pcs_sim.files.formats.logger import (
    RUN_NAMES,
    Row,
    is_curve,
    refuse_columns,
    row_entries,
    spread,
)
from pcs_sim.files.grid import NUMBERS, WORDS, Grid
from pcs_sim.files.headings import classify
from pcs_sim.files.options import ReadOptions, Unreadable
from pcs_sim.files.table import across

FEWEST_IN_A_ROW = 10
SANDIA_SUMMARY = ["Isc", "Imp", "Vmp", "Voc", "irradiance", "cell temperature", "effective"]


def read(grid: Grid, options: ReadOptions, left_out: LeftOut) -> list[Entry] | None:
    lines = grid.lines()
    if len(lines) < 3 or grid.widths.max() < FEWEST_IN_A_ROW:
        return None
    widths, numeric = grid.widths[lines], grid.kinds[lines] == NUMBERS
    paired = (widths[1:-1] == widths[2:]) & (widths[2:] >= FEWEST_IN_A_ROW) & numeric[1:-1]
    ends = np.append(widths[3:] != widths[2:-1], True)
    starts = np.flatnonzero(paired & ends & (widths[:-2] < widths[2:])).tolist()
    if not starts or 3 * len(starts) < 0.7 * (len(lines) - starts[0]):
        return None
    head = [grid.row(line)[: grid.widths[line]] for line in lines[: starts[0]][-2:].tolist()]
    is_sandia = (
        [len(row) >= least for row, least in zip(head, (3, 2), strict=False)] == [True, True]
        and all(cell.strip().isdecimal() for cell in (head[0][0], *head[1]))
        and widths[starts[0]] == len(SANDIA_SUMMARY)
    )
    samples = [(grid.row(lines[k + 1]), grid.row(lines[k + 2])) for k in spread(starts)]
    if not (is_sandia or len(starts) > 1) or all(classify(a[0]).role for a, _ in samples):
        return None  # Rows that start with a label are the general reader's.
    refuse_columns(options)
    first = int(lines[starts[0]])
    metadata, order = facts_above(grid, first), (1, 2) if is_sandia else _order(samples, options)
    if is_sandia:
        names = SANDIA_SUMMARY
        metadata.state("number of cells", head[0][0])
    else:
        is_headed = starts[0] and grid.kinds[lines[starts[0] - 1]] == WORDS
        names = [name.strip() for name in head[-1]] if is_headed else []
    earliest = min(starts[0], int(np.argmax(numeric & (widths >= FEWEST_IN_A_ROW))))
    stray = np.setdiff1d(np.arange(earliest, len(lines)), np.add.outer(starts, np.arange(3)))
    if len(stray):
        left_out.add("belonged to no whole triplet", len(stray), grid.where(int(lines[stray[0]])))

    def rows() -> Iterator[Row]:
        for k in starts:
            columns = {place: grid.row(lines[k + down]) for place, down in enumerate(order)}
            table = across(grid, int(lines[k]), RUN_NAMES, columns, metadata.snapshot())
            yield Row(table, names, grid.row(lines[k]))

    return row_entries(rows(), [Pair(0, 1)], options, left_out)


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
