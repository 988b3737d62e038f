"""A logger's table whose cells hold whole lists: "[0, 1.2, 2.4]" or "0;1.2;2.4".

One cell may also hold both, as pairs: "[(0, 9), (1.2, 8.9)]" or "V*I#0*9#1.2*8.9".
"""

import re
from collections.abc import Iterator
from itertools import islice

from pcs_sim.analysis import FEWEST_POINTS
from pcs_sim.errors import Unreadable
from pcs_sim.files.cells.numbers import is_missing, is_number
from pcs_sim.files.curves.columns import choose_pairs
from pcs_sim.files.curves.entry import Entry, LeftOut
from pcs_sim.files.formats.logger import LoggedRow, row_entries
from pcs_sim.files.grids.grid import Grid
from pcs_sim.files.grids.text import split
from pcs_sim.files.options import ReadOptions
from pcs_sim.files.tables.search import facts_above
from pcs_sim.files.tables.table import across

HEAD_RECORDS = 40
MOST_WRAPPED_LINES = 2000
# All but the numbers and commas of "array([1, 2])" or "c(1, 2)".
_WRAPPING = re.compile(r"np\.float\d+|array|\bc(?=\()|[\[\](){}']")
_BARE_LIST = re.compile(r"\[(?:[^\[\]]|\[[^\[\]]*\])*\]")  # "[1, 2]" or "[[0, 9], [1, 8]]".
# The start of "[(0, 9), (1.2, 8.9)]" or of "V*I#0*9#1.2*8.9".
_PAIRS = re.compile(r"\s*(\[\s*[(\[][^,)\]]+,[^,)\]]+[)\]]|[^*#]{1,24}\*[^*#]{1,24}#)")
_PAIR = re.compile(r"([-+.\d][\w.+-]*)\s*[*,]\s*([-+.\d][\w.+-]*)")  # "1.2, 8.9" or "1.2*8.9".
_SEVERAL = re.compile(r"\d\W+[-+.\d]*\d\W+[-+.\d]")  # "0;1;2".
_SPACED = re.compile(r"[^,\s]\s+[^,\s]")  # "1.2 2.4", but not "1.2, 2.4".
_STARTS_AS_A_WORD = re.compile(r"\W*[^\W\d]")  # "[V]", but not "[0, 1.2]".


def read(grid: Grid, options: ReadOptions, left_out: LeftOut) -> list[Entry] | None:
    # A list of five numbers is long, and the guess at the delimiter may be the list's own.
    longest = grid.text.line(grid.text.longest())
    if len(longest) < 8 * FEWEST_POINTS:
        return None
    head = list(islice(_records(grid, 0), HEAD_RECORDS))
    for delimiter in (grid.delimiter,) if grid.sheet else ",;\t|":
        if found := _heading(head, longest, delimiter):
            return _read(grid, delimiter, *found, options, left_out)
    return None


def _records(grid: Grid, line: int) -> Iterator[tuple[int, str]]:
    """NumPy prints a long list on several lines, inside one pair of quotes."""
    while line < len(grid):
        parts = [grid.text.line(line)]
        if parts[0].count('"') % 2 and '"[' in parts[0]:
            is_open = True
            while is_open and line + len(parts) < len(grid) and len(parts) < MOST_WRAPPED_LINES:
                parts.append(grid.text.line(line + len(parts)))
                is_open ^= bool(parts[-1].count('"') % 2)
                if parts[-1][:1] not in " ]":  # A row that was cut short must not take the next.
                    parts.pop()
                    break
        if grid.kinds[line]:
            yield line, " ".join(parts)
        line += len(parts)


def _cells(record: str, delimiter: str) -> list[str]:
    if delimiter == "," and '"' not in record:
        record = _BARE_LIST.sub(lambda match: f'"{match[0]}"', record)
    cells = split(record, delimiter)
    # A cell of pairs becomes two lists, at the end of the row.
    for k in [k for k, cell in enumerate(cells) if _PAIRS.match(cell)][:1]:
        pairs, cells[k] = _PAIR.findall(cells[k]), ""
        cells += [";".join(side) for side in zip(*pairs, strict=True)]
    return cells


def _items(cell: str) -> list[str]:
    text = _WRAPPING.sub("", cell).strip(" ;,|")
    mark = next((m for m in ";|" if m in text), None)
    is_spaced = mark is None and _SPACED.search(text)
    return text.split(None if is_spaced else mark or ",") if text else []


def _is_list(cell: str) -> bool:
    items = _items(cell[:400]) if _SEVERAL.search(cell) else []
    good = sum(is_number(item.strip()) or is_missing(item) for item in items)
    return len(items) >= FEWEST_POINTS and good >= 0.8 * len(items)


def _heading(
    head: list[tuple[int, str]], longest: str, delimiter: str
) -> tuple[int, list[str], dict[int, list[str]]] | None:
    """Return the heading's line and names, and the lists of one row as a sample."""
    rows = [(line, _cells(record, delimiter)) for line, record in head if delimiter in record]
    samples = [_cells(longest, delimiter)] if longest.count('"') % 2 == 0 else []
    for cells in samples + sorted((r for _, r in rows), key=lambda r: -sum(map(len, r)))[:1]:
        held = [k for k, cell in enumerate(cells[:500]) if _is_list(cell)]
        for line, names in reversed(rows) if len(held) >= 2 else ():
            if held == [len(names), len(names) + 1] and _is_name(names, len(names) - 1):
                names = [*names, "first of each pair", "second of each pair"]
            if len(names) >= len(cells) - 1 and all(_is_name(names, k) for k in held):
                return line, [n.strip() for n in names], {k: _items(cells[k]) for k in held}
    return None


def _is_name(names: list[str], index: int) -> bool:
    name = "".join(names[index : index + 1])
    return bool(_STARTS_AS_A_WORD.match(name)) and not is_missing(name) and not _is_list(name)


def _read(
    grid: Grid,
    delimiter: str,
    start: int,
    names: list[str],
    sample: dict[int, list[str]],
    options: ReadOptions,
    left_out: LeftOut,
) -> list[Entry]:
    above = facts_above(grid, start)
    pairs = choose_pairs(across(grid, start, names, sample, above), options)
    wanted = {k for pair in pairs for k in (pair.voltage, pair.current)}
    if single := sorted(wanted - sample.keys()):
        lists = ",".join(str(k + 1) for k in sample)
        raise Unreadable(
            f"each row holds a whole curve, as lists in columns {lists}; "
            f"column {single[0] + 1} holds single values, which make no curve"
        )
    facts = ["" if k in sample else name for k, name in enumerate(names)]

    def rows() -> Iterator[LoggedRow]:
        for line, record in _records(grid, start + 1):
            cells = _cells(record, delimiter)
            columns = {k: _items("".join(cells[k : k + 1])) for k in wanted}
            if any(len(columns[p.voltage]) != len(columns[p.current]) for p in pairs):
                left_out.add("had more voltages than currents, or fewer,", 1, grid.where(line))
            else:
                singles = ["" if k in sample else cell for k, cell in enumerate(cells)]
                yield LoggedRow(
                    across(grid, line, names, columns, above.snapshot()), facts, singles
                )

    return row_entries(rows(), pairs, options, left_out)
