"""The general reader, for a file that is in no format that we know by its signature."""

from itertools import chain

from pcs_sim.analysis import FEWEST_POINTS
from pcs_sim.errors import Unreadable
from pcs_sim.files.cells.numbers import is_number
from pcs_sim.files.curves.entry import Entry, LeftOut
from pcs_sim.files.curves.from_table import table_entries
from pcs_sim.files.facts.metadata import Metadata
from pcs_sim.files.facts.statements import meaning
from pcs_sim.files.grids.grid import COMMENT, NUMBERS, WORDS, Grid
from pcs_sim.files.options import ReadOptions
from pcs_sim.files.tables.search import find_tables
from pcs_sim.files.tables.table import Table

MOST_FACT_ROWS = 500


def guess(
    grids: list[Grid], options: ReadOptions, left_out: LeftOut, only_named: bool = False
) -> list[Entry]:
    """only_named is for the sheets that are left beside those in a known format."""
    sheets = [(grid, find_tables(grid, options)) for grid in grids]
    firsts = [(first, rest) for _, rest in sheets if (first := next(rest, None))]
    if not firsts and not only_named:
        raise Unreadable("no table of voltage and current was found")
    # Beside a table with headings, a sheet of other numbers is a summary and not a curve.
    named = [(t, rest) for t, rest in firsts if t.is_labelled or _is_asked_for(t, options)]
    if only_named and not named:
        return []
    wanted = named or [(t, rest) for t, rest in firsts if _is_mostly_numbers(t.grid)] or firsts
    others = [grid for grid in grids if not any(grid is table.grid for table, _ in wanted)]
    entries = []
    for first, rest in wanted:
        elsewhere = _facts_on(others, first.grid.sheet)
        with left_out.sheet_may_fail(first.grid):
            found: list[Entry] = []
            for table in chain([first], rest):
                table.metadata = table.metadata.over(elsewhere)
                found += table_entries(table, options, left_out)
            entries += found
    if not (entries or only_named or left_out.refusals):
        raise Unreadable(_why_nothing(table))
    return entries


def _is_asked_for(table: Table, options: ReadOptions) -> bool:
    names = {name.casefold() for name in table.names}
    return bool(options.columns and {name.casefold() for name in options.columns} <= names)


def _is_mostly_numbers(grid: Grid) -> bool:
    numeric = len(grid.lines(least=NUMBERS))
    return numeric >= FEWEST_POINTS and all(
        is_number(grid.row(line)[0]) for line in grid.lines(least=NUMBERS)[-3:].tolist()
    )


def _facts_on(grids: list[Grid], sheet: str) -> Metadata:
    """Facts stand beside their labels, or under them: in one row, or in one for each sheet."""
    metadata = Metadata()
    for grid in grids:
        labels: list[str] = []
        lines = grid.lines(least=COMMENT)[:MOST_FACT_ROWS].tolist()
        for line, after in zip(lines, [*lines[1:], None], strict=False):
            row = [cell.strip() for cell in grid.row(line)]
            if grid.kinds[line] == WORDS and not any(map(is_number, row)):
                labels = row if any(map(meaning, row)) and after == line + 1 else []
            elif labels and not any(map(meaning, row)):
                is_only = grid.row(line - 1) == labels and after != line + 1
                for label, cell in (
                    zip(labels, row, strict=False) if sheet in row or is_only else ()
                ):
                    metadata.state(label, cell)
            metadata.read_line(grid, line)
    return metadata


def _why_nothing(table: Table) -> str:
    lines = table.lines[:1].tolist() if len(table.lines) >= FEWEST_POINTS else table.unread
    if not lines:
        return f"there are fewer than {FEWEST_POINTS} points"
    sample = " | ".join(table.grid.row(lines[0])[:6])[:60]
    return (
        f"no curve has {FEWEST_POINTS} rows that hold both a voltage and a current; "
        f'{table.grid.where(lines[0])} is "{sample}"'
    )
