"""An HT Instruments tracer's workbook: curves in rows on one sheet, and a block of facts for each,
in the same order, on others. OPC, the operating conditions, marks what was measured.
"""

import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise
from unicodedata import normalize

import numpy as np

from pcs_sim.files.cells.numbers import parse_one
from pcs_sim.files.curves.columns import choose_pairs
from pcs_sim.files.curves.entry import Entry, LeftOut
from pcs_sim.files.curves.from_table import table_entries
from pcs_sim.files.curves.points import read_points
from pcs_sim.files.grids.grid import Grid
from pcs_sim.files.options import ReadOptions
from pcs_sim.files.tables.search import find_tables
from pcs_sim.files.tables.table import Table
from pcs_sim.files.tables.unused import Claim

SAME_POWER = 0.03
# "Número de prueba" or "Test number".
_TEST = re.compile(
    r"^(n.mero|number|nr|no|n)\W* .*(prueba|prova|test|mess)|^(test|mess\w*)\W*n", re.I
)
_POWER = re.compile("^pmax ?@ ?opc", re.I)  # "Pmax@OPC [W]".
# "Number of modules" or "Anzahl Module".
_MODULES = re.compile(r"^(n.mero|number|nr|no|n|anzahl)\W* (\w+ )?m.dul\w+$", re.I)
_VOLTAGE_ROW = re.compile(rb"(?im)^\x1f*v ?opc")  # A row that starts with "VOpc".


def read(grids: list[Grid], options: ReadOptions, left_out: LeftOut) -> list[Entry] | None:
    sheets = [grid for grid in grids if grid.sheet and b"@OPC" in grid.text.data]
    samples = [g for g in grids if g.sheet and _VOLTAGE_ROW.search(g.text.data)]
    if not sheets or not samples:
        return None
    fullest = max(sheets, key=lambda grid: len(grid.lines()))
    blocks, entries = list(_blocks(fullest)), list[Entry]()
    left_out.claims += [Claim(grid, grid.lines()) for grid in sheets]
    tables = [table for grid in samples for table in find_tables(grid, options)]
    for k, table in enumerate(tables):
        lines, facts = blocks[k] if len(blocks) == len(tables) else ([], {})
        test = ""
        if _agrees(table, facts, options):
            test = _find(facts, _TEST)
            for line in lines:
                table.metadata.read_line(fullest, line)
            table.metadata.state("modules", _find(facts, _MODULES))
        else:
            table.metadata.warnings += (f'No facts on the sheet "{fullest.sheet}" fit this curve.',)
        for entry in table_entries(table, options, left_out):
            name = f"{test} {entry.recording.name}".strip()
            entries.append(replace(entry, recording=replace(entry.recording, name=name)))
    return entries


def _blocks(grid: Grid) -> Iterator[tuple[list[int], dict[str, str]]]:
    """Yield each block's rows, and its values by their labels. A block ends with its power."""
    lines, facts = list[int](), dict[str, str]()
    for line in grid.lines().tolist():
        row = [normalize("NFKC", cell.strip()) for cell in grid.row(line) if cell.strip()]
        lines.append(line)
        facts.update(pairwise(row))
        if any(map(_POWER.search, row)):
            yield lines, facts
            lines, facts = [], {}


def _find(facts: dict[str, str], pattern: re.Pattern[str]) -> str:
    return next((value for label, value in facts.items() if pattern.search(label)), "")


def _agrees(table: Table, facts: dict[str, str], options: ReadOptions) -> bool:
    """The tracer's own maximum of power, of the string or of one module, vouches for the order."""
    stated_w = parse_one(_find(facts, _POWER))
    modules = parse_one(_find(facts, _MODULES)) or 1
    points = read_points(table, choose_pairs(table, options)[0], options)
    found_w = float(np.max(points.voltage_v * points.current_a, where=points.whole, initial=0))
    return stated_w is not None and any(
        abs(found_w - count * stated_w) <= SAME_POWER * found_w + count for count in (1, modules)
    )
