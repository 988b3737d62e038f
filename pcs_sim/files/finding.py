"""Finding the tables in a grid: under headings, beside them, or with none at all."""

import re
from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from itertools import zip_longest

import numpy as np

from pcs_sim.files.grid import COMMENT, NUMBERS, WORDS, Grid
from pcs_sim.files.headings import ELECTRICAL, classify, spaced_names
from pcs_sim.files.metadata import Metadata
from pcs_sim.files.numbers import is_number
from pcs_sim.files.options import ReadOptions
from pcs_sim.files.table import Table, across
from pcs_sim.files.text import Lines
from pcs_sim.files.units import unit_of

FEWEST_ROWS = 3
FEWEST_IN_A_ROW = 5
SAMPLED_ROWS = 500
MOST_MIXED = 2000  # Rows with numbers that are tried as headings.
_SWITCHED_OFF = re.compile(
    r'["\s]*#[^:=]*\d[^:=]*[,;\s|\x1f][-+"\s]*[\d.,]+\S*\s*'
)  # A row made a comment.
_TOTAL = re.compile(r"(grand )?(total|sum|summe|average|avg|mean|合計|平均)s?\b.*", re.I)


def below(grid: Grid, start: int, end: int, names: list[str], metadata: Metadata) -> Table:
    """The table in that span of rows, whose columns have those names."""
    lines = grid.lines(start, end)
    wanted = _wanted(names)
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
        if end < len(grid) and (line > before + 1 or not _has_number(grid.row(line), wanted)):
            break
        unread.append(line)
    # A row that is empty under these headings belongs to whatever stands beside them.
    unread = [line for line in unread if not wanted or _under(grid.row(line), wanted)]
    comments = (np.flatnonzero(grid.kinds[start:end] == COMMENT) + start).tolist()
    unread += [line for line in comments if _SWITCHED_OFF.fullmatch(grid.text.line(line))]
    return Table(grid, names, lines[first:last], metadata, unread=sorted(unread))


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


def _numbers_in(row: Sequence[str]) -> int:
    return sum(map(is_number, row[:60]))


def _has_number(row: list[str], wanted: list[int]) -> bool:
    return any(is_number(row[k]) for k in wanted if k < len(row))


def _under(row: list[str], wanted: list[int]) -> list[str]:
    return [row[k] for k in wanted if k < len(row) and row[k].strip()]


def _is_units(row: list[str], wanted: list[int]) -> bool:
    """Whether the units have a row of their own, whatever stands beside it."""
    cells = _under(row, wanted) or [cell for cell in row if cell.strip()]
    units = [unit_of(cell) is not None for cell in cells]
    return sum(units) >= 2 or all(units)


def _starts_data(row: list[str], wanted: list[int]) -> bool:
    if not wanted:
        return _numbers_in(row) >= 2
    return _has_number(row, wanted[:1]) or sum(map(is_number, _under(row, wanted))) >= 2


def _is_data(grid: Grid, lines: Lines, at: int, wanted: list[int]) -> bool:
    row = grid.row(lines[at])
    # A string may be called Total, but then the row above is too.
    if _TOTAL.fullmatch(row[0].strip()) and row[0] != grid.row(lines[at - 1])[0]:
        return False
    if not wanted:
        return bool(grid.kinds[lines[at]] == NUMBERS)
    # Of curves side by side any may be the longest. A half-filled last row is reported later.
    return _has_number(row, wanted[:1]) or sum(_has_number(row, [k]) for k in wanted) >= 2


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
    wanted = _wanted(row)
    # In "Voltage, 30, Current, 8" they are labels.
    if all(_has_number(row, [k + 1]) for k in wanted):
        return False
    # A string may well be called "V", and a segment is called "current".
    rows = map(grid.row, grid.lines(line + 1, line + 6).tolist())
    return any(sum(map(is_number, _under(below, wanted))) >= 2 for below in rows)


def _wanted(names: list[str]) -> list[int]:
    return [k for k, name in enumerate(names) if classify(name).role in ELECTRICAL]


def _end(grid: Grid, names: list[str], later: Iterable[int]) -> int:
    """A table ends at the next heading over its own columns, and runs past one beside them."""
    wanted = _wanted(names)
    for line in later:
        if not wanted or grid.delimiter == " ":
            return line
        if not all(map(is_number, _under(grid.row(line), wanted))):
            return line
    return len(grid)


def _heading_lines(grid: Grid, options: ReadOptions) -> list[int]:
    found = {k for k in grid.wordy() if _is_heading(_names(grid, k), options)}
    mixed = np.flatnonzero(grid.names_both & (grid.kinds == NUMBERS))[:MOST_MIXED].tolist()
    found.update(k for k in mixed if _heads_numbers(grid, k))

    def gives_units(line: int) -> bool:
        """A row such as "V, A" would do for a heading, but here it belongs to the one above."""
        row, above = _names(grid, line), _wanted(_names(grid, line - 1))
        own = _wanted(row)
        return bool(own) and all(k in above and unit_of(row[k]) for k in own)

    return [k for k in sorted(found) if k - 1 not in found or not gives_units(k)]


def _under_headings(grid: Grid, options: ReadOptions) -> Iterator[Table]:
    starts = _heading_lines(grid, options)
    metadata, read_to, pages = Metadata(), 0, list[Table]()
    for place, start in enumerate(starts):
        names = _without_facts(grid, start)
        end = _end(grid, names, (starts[k] for k in range(place + 1, len(starts))))
        table = below(grid, start + 1, end, names, metadata)
        first = int(table.lines[0]) if len(table.lines) else start
        between = [k for k in grid.lines(read_to, first, COMMENT).tolist() if k != start]
        is_page = (  # A heading repeated at the top of each page.
            bool(pages)
            and pages[0].names == table.names
            and not any(_numbers_in(grid.row(k)) or ":" in grid.row(k)[0] for k in between)
        )
        if len(table.lines) < FEWEST_ROWS and len(starts) > 1 and not is_page:
            continue  # A summary above the curve.
        for k in between:
            metadata.read_line(grid, k)
        if _numbers_in(grid.row(start)):  # A fact may stand beside the headings.
            metadata.read_line(grid, start)
        read_to = max(read_to, int(table.lines[-1]) + 1 if len(table.lines) else end)
        if not is_page:
            yield from _joined(pages)
            pages, table.metadata = [], metadata.snapshot()
            table.titles = grid.row(start - 1) if start - 1 in between else []
        pages.append(table)
    yield from _joined(pages)


def _names(grid: Grid, line: int) -> list[str]:
    names = [name.strip() for name in grid.row(line)]
    if grid.delimiter != " ":
        return names
    body = grid.lines(line + 1, line + 4, NUMBERS)
    if not len(body) or len(names) <= (width := grid.widths[body].max()):
        return names
    # Words that cannot be matched to the columns would name the wrong ones.
    return spaced_names(grid.text.line(line), int(width)) or []


def _without_facts(grid: Grid, line: int) -> list[str]:
    """A number among the headings names no column, and nor does its label or its unit."""
    names = _names(grid, line)
    rows = (
        [grid.row(k) for k in grid.lines(line + 1, line + 6).tolist()] if _numbers_in(names) else []
    )
    blanked = set()
    for k in (k for k, name in enumerate(names) if rows and is_number(name)):
        blanked.add(k)
        blanked.update(n for n in (k - 1, k + 1) if not any(_has_number(row, [n]) for row in rows))
    return ["" if k in blanked else name for k, name in enumerate(names)]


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
        is_long = grid.kinds[index] == NUMBERS and _numbers_in(row) >= FEWEST_IN_A_ROW
        label, start = _label(row)
        role = classify(label).role if label and is_long else None
        if label in group or (not is_long and len(group) > 1):
            yield group
            group = {}
        if role in ELECTRICAL:
            group[label] = index, row[start:]
        elif not is_long and (grid.kinds[index] != NUMBERS or label):
            metadata.read_line(grid, index)
    if group:
        yield group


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
    while above and _numbers_in(row := grid.row(above[-1])) and not _is_title(row):
        start = above.pop()  # A first row with a slip in it.
    if above and grid.kinds[above[-1]] == WORDS and grid.widths[above[-1]] >= np.median(widths):
        row = _names(grid, above[-1])
        names = [] if _numbers_in(row) else row
    table = below(grid, start, len(grid), [], facts_above(grid, start))
    table.names = names
    yield table


def _is_title(row: list[str]) -> bool:
    """A row that starts with a word is a title or a fact."""
    return bool(re.match(r"\W*[^\W\d]{2}", row[0]))
