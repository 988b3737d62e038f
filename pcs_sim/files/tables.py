"""Finding the tables in a grid: under headings, beside them, or with none at all."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import zip_longest

from pcs_sim.files.grid import Grid
from pcs_sim.files.headings import Heading, classify, unit_of
from pcs_sim.files.metadata import Metadata
from pcs_sim.files.numbers import is_number
from pcs_sim.files.options import ReadOptions

FEWEST_ROWS = 3
ELECTRICAL = ("voltage", "current")
NUMERIC_START = frozenset("0123456789-+.")


@dataclass
class Table:
    grid: Grid
    names: list[str]  # Empty where there is no heading.
    headings: list[Heading]
    lines: list[int]
    rows: list[list[str]]
    metadata: Metadata
    first_unread: int | None = None  # The first line below the heading, if none there is data.

    def column(self, index: int) -> list[str]:
        return [row[index] if index < len(row) else "" for row in self.rows]

    def with_role(self, role: str) -> list[int]:
        found = [k for k, heading in enumerate(self.headings) if heading.role == role]
        named = [k for k in found if not self.headings[k].by_unit_alone]
        return named or found


def find_tables(grid: Grid, options: ReadOptions) -> list[Table]:
    return _under_headings(grid, options) or _beside_headings(grid) or _without_headings(grid)


def _numbers_in(row: list[str]) -> int:
    return sum(map(is_number, row[:60]))


def _is_heading(row: list[str], options: ReadOptions) -> bool:
    texts = [cell for cell in row if cell and cell[0] not in NUMERIC_START]
    if len(texts) < 2:
        return False
    if options.columns and {c.casefold() for c in options.columns} <= {
        t.strip().casefold() for t in texts
    }:
        return True
    roles = {classify(text).role for text in texts}
    # A string may well be called "V", and a segment is called "current"; a heading has no numbers.
    return {"voltage", "current"} <= roles and _numbers_in(row) < 2


def _under_headings(grid: Grid, options: ReadOptions) -> list[Table]:
    rows, metadata, tables = grid.rows, Metadata(), list[Table]()
    starts = [k for k, row in enumerate(rows) if _is_heading(row, options)]
    read_to = 0
    for start, end in zip(starts, [*starts[1:], len(rows)], strict=False):
        names, first, last = [name.strip() for name in rows[start]], start + 1, end
        wanted = [k for k, name in enumerate(names) if classify(name).role in ELECTRICAL]
        while first < end and not _starts_data(rows[first], wanted):
            names = _with_units(names, rows[first])
            first += 1
        headings = [classify(name) for name in names]
        # Below the table there may be totals, or the next table's title.
        while last > first and not _is_data(rows[last - 1], wanted):
            last -= 1
        lines = [
            k
            for k in range(first, last)
            if (len(rows[k]) > 1 and rows[k][0][:1] != "#") or _is_data(rows[k], wanted)
        ]
        if len(lines) < FEWEST_ROWS and len(starts) > 1:
            continue
        between = [k for k in (*range(read_to, start), *range(start + 1, first)) if any(rows[k])]
        for k in between:
            metadata.read_row(rows[k], grid.delimiter, grid.where(k))
        read_to = last
        unread = None if lines else next((k for k in range(start + 1, end) if any(rows[k])), None)
        if (
            tables
            and tables[-1].names == names
            and all(_numbers_in(rows[k]) == 0 and ":" not in rows[k][0] for k in between)
        ):
            tables[-1].lines += lines  # A heading repeated at the top of each page.
            tables[-1].rows += [rows[k] for k in lines]
        else:
            tables.append(
                Table(
                    grid,
                    names,
                    headings,
                    lines,
                    [rows[k] for k in lines],
                    metadata.snapshot(),
                    unread,
                )
            )
    return tables


def _starts_data(row: list[str], wanted: list[int]) -> bool:
    return _numbers_in(row) >= 2 or (bool(wanted) and any(map(is_number, row[wanted[0] :][:1])))


def _is_data(row: list[str], wanted: list[int]) -> bool:
    if row and row[0].strip().lower().startswith(("total", "sum", "average", "mean", "合計")):
        return False
    # A half-filled or mistyped last row is still data, so that it is reported and not dropped.
    return any(map(is_number, row[wanted[0] :][:1])) if wanted else _numbers_in(row) >= 2


def _with_units(names: list[str], row: list[str]) -> list[str]:
    """Units often have a row of their own."""
    if sum(unit_of(cell) is not None for cell in row) < 2:
        return names
    return [
        f"{name} [{unit.strip(' ()[]')}]" if unit.strip() else name
        for name, unit in zip_longest(names, row, fillvalue="")
    ]


def _beside_headings(grid: Grid) -> list[Table]:
    """Each curve is a row of voltages and a row of currents."""
    metadata, tables = Metadata(), []
    for group in _row_groups(grid, metadata):
        names = [label for _, label, _ in group]
        points = [
            list(point) for point in zip_longest(*(cells for _, _, cells in group), fillvalue="")
        ]
        headings = [classify(name) for name in names]
        if {"voltage", "current"} <= {heading.role for heading in headings}:
            tables.append(
                Table(
                    grid, names, headings, [group[0][0]] * len(points), points, metadata.snapshot()
                )
            )
    return tables


def _row_groups(grid: Grid, metadata: Metadata) -> Iterator[list[tuple[int, str, list[str]]]]:
    group: list[tuple[int, str, list[str]]] = []
    for index, row in enumerate(grid.rows):
        start = next((k for k, cell in enumerate(row[:6]) if is_number(cell)), 0)
        label = " ".join(cell.strip() for cell in row[:start]).strip()
        role = classify(label).role if label and _numbers_in(row) >= 5 else None
        repeats = role is not None and any(label == other for _, other, _ in group)
        if group and (repeats or (role is None and _numbers_in(row) < 5 and len(group) > 1)):
            yield group
            group = []
        if role in ELECTRICAL:
            group.append((index, label, row[start:]))
        elif _numbers_in(row) < 5:
            metadata.read_row(row, grid.delimiter, grid.where(index))
    if group:
        yield group


def _without_headings(grid: Grid) -> list[Table]:
    rows, metadata = grid.rows, Metadata()
    lines = [
        k
        for k, row in enumerate(rows)
        if len(row) > 1 and row[0][:1] != "#" and _numbers_in(row) >= 2
    ]
    if len(lines) < 2:
        return []
    for k in range(lines[0]):
        metadata.read_row(rows[k], grid.delimiter, grid.where(k))
    lines = [k for k in range(lines[0], lines[-1] + 1) if any(rows[k]) and rows[k][0][:1] != "#"]
    data = [rows[k] for k in lines]
    if len(data) <= 3 and min(map(len, data)) >= 5:
        data = [list(point) for point in zip_longest(*data, fillvalue="")]
        lines = [lines[0]] * len(data)
    return [Table(grid, [], [], lines, data, metadata.snapshot())]
