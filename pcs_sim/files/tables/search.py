"""Finding the tables in a grid: under headings, beside them, or with none at all."""

import re
from collections.abc import Iterator
from functools import partial
from itertools import pairwise, takewhile, zip_longest

import numpy as np

from pcs_sim.files.cells.headings import ELECTRICAL, classify
from pcs_sim.files.cells.numbers import is_number
from pcs_sim.files.cells.units import unit_of
from pcs_sim.files.facts.metadata import Metadata
from pcs_sim.files.grids.grid import COMMENT, NUMBERS, WORDS, Grid
from pcs_sim.files.grids.text import Lines
from pcs_sim.files.options import ReadOptions
from pcs_sim.files.tables.heading_rows import (
    column_names,
    electrical,
    has_number,
    heading_lines,
    names_in,
    numbers_in,
    table_end,
    under,
)
from pcs_sim.files.tables.table import Table, across

FEWEST_ROWS = 3
FEWEST_IN_A_ROW = 5
SAMPLED_ROWS = 500
NEARBY_ROWS = 5
_SWITCHED_OFF = re.compile(
    r'["\s]*#[^:=]*\d[^:=]*[,;\s|\x1f][-+"\s]*[\d.,]+\S*\s*'
)  # A row made a comment.
_TOTAL = re.compile(r"(grand )?(total|sum|summe|average|avg|mean|合計|平均)s?\b.*", re.I)


def below(grid: Grid, start: int, end: int, names: list[str], metadata: Metadata) -> Table:
    """The table in that span of rows, whose columns have those names."""
    wanted = electrical(names)
    lines = _without_curves_in_rows(grid, grid.lines(start, end), wanted)
    first, last, unread = 0, len(lines), []
    while first < last and not _starts_data(row := grid.row(lines[first]), wanted):
        if _is_units(row, wanted):
            names = [
                f"{name} [{unit.strip(' ()[]')}]" if unit.strip() and not is_number(unit) else name
                for name, unit in zip_longest(names, row, fillvalue="")
            ]
        else:
            unread.append(int(lines[first]))
        first += 1
    # Below the table there may be totals, or the next table's title.
    while last > first and not _is_data(grid, lines, last - 1, wanted):
        last -= 1
    for before, line in zip(
        lines[max(last - 1, 0) :].tolist(), lines[last:].tolist(), strict=False
    ):
        if end < len(grid) and (line > before + 1 or not has_number(grid.row(line), wanted)):
            break
        unread.append(line)
    # A row that is empty under these headings belongs to whatever stands beside them.
    unread = [line for line in unread if not wanted or under(grid.row(line), wanted)]
    comments = (np.flatnonzero(grid.kinds[start:end] == COMMENT) + start).tolist()
    unread += [line for line in comments if _SWITCHED_OFF.fullmatch(grid.text.line(line))]
    return Table(grid, names, lines[first:last], metadata, unread=sorted(unread))


def _without_curves_in_rows(grid: Grid, lines: Lines, wanted: list[int]) -> Lines:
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


def facts_above(grid: Grid, end: int) -> Metadata:
    metadata = Metadata()
    for line in grid.lines(0, end, COMMENT).tolist():
        metadata.read_line(grid, line)
    return metadata.snapshot()


def find_tables(grid: Grid, options: ReadOptions) -> Iterator[Table]:
    for finder in (partial(_under_headings, options=options), _beside_headings, _without_headings):
        tables = finder(grid)
        if first := next(tables, None):
            yield first
            yield from tables
            return


def _is_units(row: list[str], wanted: list[int]) -> bool:
    """Whether the units have a row of their own, whatever stands beside it."""
    cells = under(row, wanted) or [cell for cell in row if cell.strip()]
    units = [unit_of(cell) is not None for cell in cells]
    return sum(units) >= 2 or all(units)


def _starts_data(row: list[str], wanted: list[int]) -> bool:
    if not wanted:
        return numbers_in(row) >= 2
    return has_number(row, wanted[:1]) or sum(map(is_number, under(row, wanted))) >= 2


def _is_data(grid: Grid, lines: Lines, at: int, wanted: list[int]) -> bool:
    row = grid.row(lines[at])
    # A string may be called Total, but then the row above is too.
    if _TOTAL.fullmatch(row[0].strip()) and row[0] != grid.row(lines[at - 1])[0]:
        return False
    if not wanted:
        return bool(grid.kinds[lines[at]] == NUMBERS)
    # Of curves side by side any may be the longest. A half-filled last row is reported later.
    return has_number(row, wanted[:1]) or sum(has_number(row, [k]) for k in wanted) >= 2


def _under_headings(grid: Grid, options: ReadOptions) -> Iterator[Table]:
    starts = heading_lines(grid, options)
    metadata, read_to, pages = Metadata(), 0, list[Table]()
    for place, start in enumerate(starts):
        names = column_names(grid, start)
        end = table_end(grid, names, (starts[k] for k in range(place + 1, len(starts))))
        table = below(grid, start + 1, end, names, metadata)
        first = int(table.lines[0]) if len(table.lines) else start
        between = [k for k in grid.lines(read_to, first, COMMENT).tolist() if k != start]
        is_page = (  # A heading repeated at the top of each page.
            bool(pages)
            and pages[0].names == table.names
            and not any(numbers_in(grid.row(k)) or ":" in grid.row(k)[0] for k in between)
        )
        if len(table.lines) < FEWEST_ROWS and len(starts) > 1 and not is_page:
            continue  # A summary above the curve.
        for k in between:
            metadata.read_line(grid, k)
        if numbers_in(grid.row(start)):  # A fact may stand beside the headings.
            metadata.read_line(grid, start)
        read_to = max(read_to, int(table.lines[-1]) + 1 if len(table.lines) else end)
        if not is_page:
            yield from _joined(pages)
            pages, table.metadata = [], metadata.snapshot()
            table.titles = grid.row(start - 1) if start - 1 in between else []
        pages.append(table)
    yield from _joined(pages)


def _joined(pages: list[Table]) -> Iterator[Table]:
    if len(pages) > 1:
        pages[0].lines = np.concatenate([page.lines for page in pages])
        pages[0].unread = [line for page in pages for line in page.unread]
    yield from pages[:1]


def _beside_headings(grid: Grid) -> Iterator[Table]:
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
    return bool(re.match(r"\W*[^\W\d]{2}", row[0]))
