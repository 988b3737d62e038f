"""Which rows are headings, what they name, and how far down their tables go."""

from collections.abc import Iterable, Sequence

import numpy as np

from pcs_sim.files.cells.headings import ELECTRICAL, classify, spaced_names
from pcs_sim.files.cells.numbers import is_number
from pcs_sim.files.cells.units import unit_of
from pcs_sim.files.grids.grid import NUMBERS, Grid
from pcs_sim.files.options import ReadOptions

MOST_MIXED = 2000  # Rows with numbers that are tried as headings.


def heading_lines(grid: Grid, options: ReadOptions) -> list[int]:
    found = {k for k in grid.wordy() if _is_heading(names_in(grid, k), options)}
    mixed = np.flatnonzero(grid.names_both & (grid.kinds == NUMBERS))[:MOST_MIXED].tolist()
    found.update(k for k in mixed if _heads_numbers(grid, k))

    def gives_units(line: int) -> bool:
        """A row such as "V, A" would do for a heading, but here it belongs to the one above."""
        row, above = names_in(grid, line), electrical(names_in(grid, line - 1))
        own = electrical(row)
        return bool(own) and all(k in above and unit_of(row[k]) for k in own)

    return [k for k in sorted(found) if k - 1 not in found or not gives_units(k)]


def _is_heading(row: list[str], options: ReadOptions) -> bool:
    texts = [cell.strip() for cell in row if cell.strip() and not is_number(cell)]
    if len(texts) < 2:
        return False
    if options.columns and {c.casefold() for c in options.columns} <= {t.casefold() for t in texts}:
        return True
    return set(ELECTRICAL) <= {classify(text).role for text in texts}


def _heads_numbers(grid: Grid, line: int) -> bool:
    """For a heading that has numbers beside it, such as a summary's or another curve's."""
    row = grid.row(line)
    wanted = electrical(row)
    # In "Voltage, 30, Current, 8" they are labels.
    if all(has_number(row, [k + 1]) for k in wanted):
        return False
    # A string may well be called "V", and a segment is called "current".
    rows = map(grid.row, grid.lines(line + 1, line + 6).tolist())
    return any(sum(map(is_number, under(below, wanted))) >= 2 for below in rows)


def names_in(grid: Grid, line: int) -> list[str]:
    names = [name.strip() for name in grid.row(line)]
    if grid.delimiter != " ":
        return names
    body = grid.lines(line + 1, line + 4, NUMBERS)
    if not len(body) or len(names) <= (width := grid.widths[body].max()):
        return names
    # Words that cannot be matched to the columns would name the wrong ones.
    return spaced_names(grid.text.line(line), int(width)) or []


def column_names(grid: Grid, line: int) -> list[str]:
    """A number among the headings names no column, and nor does its label or its unit."""
    names = names_in(grid, line)
    rows = (
        [grid.row(k) for k in grid.lines(line + 1, line + 6).tolist()] if numbers_in(names) else []
    )
    blanked = set()
    for k in (k for k, name in enumerate(names) if rows and is_number(name)):
        blanked.add(k)
        blanked.update(n for n in (k - 1, k + 1) if not any(has_number(row, [n]) for row in rows))
    return ["" if k in blanked else name for k, name in enumerate(names)]


def table_end(grid: Grid, names: list[str], later: Iterable[int]) -> int:
    """A table ends at the next heading over its own columns, and runs past one beside them."""
    wanted = electrical(names)
    for line in later:
        if not wanted or grid.delimiter == " ":
            return line
        if not all(map(is_number, under(grid.row(line), wanted))):
            return line
    return len(grid)


def electrical(names: list[str]) -> list[int]:
    return [k for k, name in enumerate(names) if classify(name).role in ELECTRICAL]


def under(row: list[str], wanted: list[int]) -> list[str]:
    return [row[k] for k in wanted if k < len(row) and row[k].strip()]


def has_number(row: list[str], wanted: list[int]) -> bool:
    return any(is_number(row[k]) for k in wanted if k < len(row))


def numbers_in(row: Sequence[str]) -> int:
    return sum(map(is_number, row[:60]))
