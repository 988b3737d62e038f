"""The CSV that a Solmetric PV Analyzer exports: settings and a model's figures above the curve."""

import re
from dataclasses import replace
from datetime import datetime, timedelta, timezone

from pcs_sim.files.cells.numbers import is_number
from pcs_sim.files.curves.entry import Entry, LeftOut
from pcs_sim.files.curves.from_table import table_entries
from pcs_sim.files.facts.statements import stated
from pcs_sim.files.grids.grid import Grid
from pcs_sim.files.options import ReadOptions
from pcs_sim.files.tables.search import find_tables
from pcs_sim.files.tables.unused import Claim

HEAD_LINES = 120
_CELL_TEMPERATURE = re.compile("cell temperature used", re.I)  # "Cell Temperature used in model".
_DATE = re.compile(r"(\d+)([-/.])(\d+)\2(\d+)")  # "4/1/2026" or "2026-04-01".
# "1:00:00 PM (GMT-7)" or "13:00 UTC+5:30".
_CLOCK = re.compile(
    r"(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d))?\s*(?P<half>[AP]M)?\s*"
    r"\(?(?:GMT|UTC)\s*(?:(?P<sign>[-+−])\s*(?P<hours>\d\d?)(?::?(?P<minutes>\d\d))?)?\)?",
    re.I,
)


def read(grid: Grid, options: ReadOptions, left_out: LeftOut) -> list[Entry] | None:
    said = dict[str, tuple[str, str]]()
    for line in grid.wordy(HEAD_LINES):
        label, value = _setting(grid.row(line))
        said.setdefault(" ".join(label.lower().split()).rstrip(":"), (label, value))
    if "array location" not in said or not {"project file", "iv measurements"} & said.keys():
        return None

    def find(pattern: str) -> tuple[str, str]:
        return next((pair for key, pair in said.items() if re.search(pattern, key)), ("", ""))

    # "Measurement Date" or "Date of Measurement".
    date, clock = (find(rf"^(measurement {w}|{w} of measurement)")[1] for w in ("date", "time"))
    time, entries = _time(date, clock), list[Entry]()
    for table in find_tables(grid, options):
        # Its thermocouples sit on the back sheet. The model's value is that of the cells.
        label, value = find(f"^{_CELL_TEMPERATURE.pattern}")
        if cells := stated(label.replace("model", ""), value):
            table.metadata.add(replace(cells, label=label, is_specific=True))
        if date and not time:
            table.metadata.warnings += (f'"{date} {clock}" does not say surely when that was.',)
        entries += table_entries(table, options, left_out)
    # The tracer's own figures and its model's stand among the settings, and are no points.
    left_out.claims.append(Claim(grid, grid.lines(0, max(grid.wordy(HEAD_LINES)))))
    name = said["array location"][1]
    return [replace(e, recording=replace(e.recording, name=name), time=time) for e in entries]


def _setting(row: list[str]) -> tuple[str, str]:
    """Return a row's label and value. If the columns were turned round, the label comes last."""
    cells = [cell.strip() for cell in row]
    filled = [cell for cell in cells if cell]
    if len(filled) > 1 and is_number(filled[-2]) and _CELL_TEMPERATURE.match(filled[-1]):
        return filled[-1], filled[-2]
    label, value, *_ = [*cells, ""]
    return label, value


def _time(date: str, clock: str) -> str | None:
    """The date is in the computer's own order. With slashes and AM or PM, the month is first."""
    day, hour = _DATE.match(date), _CLOCK.fullmatch(clock)
    if day is None or hour is None:
        return None
    a, b, c = int(day[1]), int(day[3]), int(day[4])
    if a > 31:
        order = (a, b, c)
    elif a > 12 or a == b or day[2] == ".":
        order = (c, b, a)
    elif b > 12 or hour["half"]:
        order = (c, a, b)
    else:
        return None
    hours = int(hour["hour"])
    if hour["half"]:
        hours = hours % 12 + (12 if hour["half"].upper() == "PM" else 0)
    offset = timedelta(hours=int(hour["hours"] or 0), minutes=int(hour["minutes"] or 0))
    try:
        return datetime(
            order[0] + 2000 if order[0] < 100 else order[0],
            *order[1:],
            hours,
            int(hour["minute"]),
            int(hour["second"] or 0),
            tzinfo=timezone(offset if hour["sign"] == "+" else -offset),
        ).isoformat()
    except (ValueError, OverflowError):
        return None
