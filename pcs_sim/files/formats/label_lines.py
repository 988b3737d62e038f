"""Columns that are named above the data, one to a line: "Label1: Voltage [V]", as LOANA's are."""

import re

from pcs_sim.files.cells.headings import ELECTRICAL, classify
from pcs_sim.files.cells.numbers import is_number
from pcs_sim.files.curves.entry import Entry, LeftOut
from pcs_sim.files.curves.from_table import table_entries
from pcs_sim.files.grids.grid import NUMBERS, Grid
from pcs_sim.files.options import ReadOptions
from pcs_sim.files.tables.in_columns import below
from pcs_sim.files.tables.search import facts_above

HEAD_LINES = 2000
MOST_COLUMNS = 200
# "Label1: Voltage [V]", "# Column 2 = Current" or "Unit2: mA".
_LABEL = re.compile(
    r'[#"\s]*(label|col(?:umn)?|spalte|columna|unit|einheit)[ _]?(\d{1,3})["\s]*[:=\t,;](.*)', re.I
)
_CELL_END = re.compile(r"[\t,;\x1f]")  # In "Voltage;[V]".
_STARTS_AS_A_NUMBER = re.compile(r"\s*[-+.\d]")  # "-0.5 8.x".


def read(grid: Grid, options: ReadOptions, left_out: LeftOut) -> list[Entry] | None:
    labels, units, last = dict[int, str](), dict[int, str](), 0
    for line in grid.wordy(HEAD_LINES):
        if (match := _LABEL.fullmatch(grid.text.line(line))) and int(match[2]) < MOST_COLUMNS:
            parts = [part.strip(' "') for part in _CELL_END.split(match[3])]
            name, unit, *_ = [*filter(None, parts), "", ""]
            if match[1].lower() in ("unit", "einheit"):
                units[int(match[2])] = name
            else:
                labels[int(match[2])] = name
                units.setdefault(int(match[2]), unit)
            last = line
    first = 0 if 0 in labels else 1
    names = [
        labels.get(k, "") + (f" [{units[k].strip('()[]')}]" if units.get(k) else "")
        for k in range(first, max(labels, default=0) + 1)
    ]
    if not set(ELECTRICAL) <= {classify(name).role for name in names}:
        return None
    # More settings may follow the labels. The data are the first rows that start with a number.
    numeric = grid.lines(last + 1, last + HEAD_LINES, NUMBERS).tolist()
    start = next((k for k in numeric if is_number(grid.row(k)[0])), None)
    if start is None:
        return None
    while start - 1 > last and _STARTS_AS_A_NUMBER.match(grid.text.line(start - 1)):
        start -= 1  # A first row with a slip in it.
    table = below(grid, start, len(grid), names, facts_above(grid, start))
    return list(table_entries(table, options, left_out))
