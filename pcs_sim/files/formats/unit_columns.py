"""A source-measure unit's buffer, in which a column "Unit" says what the one before it holds."""

from pcs_sim.errors import Unreadable
from pcs_sim.files.cells.headings import ELECTRICAL
from pcs_sim.files.cells.units import Unit, unit_of
from pcs_sim.files.curves.entry import Entry, LeftOut
from pcs_sim.files.curves.from_table import table_entries
from pcs_sim.files.grids.grid import NUMBERS, Grid
from pcs_sim.files.options import ReadOptions
from pcs_sim.files.tables.in_columns import below
from pcs_sim.files.tables.search import facts_above

HEAD_LINES = 200


def read(grid: Grid, options: ReadOptions, left_out: LeftOut) -> list[Entry] | None:
    for start in grid.wordy(HEAD_LINES):
        names = [name.strip() for name in grid.row(start)]
        places = [k for k, name in enumerate(names) if k and _is_unit_heading(name)]
        lines = grid.lines(start + 1, None if places else 0, NUMBERS)
        if not len(lines) or lines[0] > start + 5:
            continue
        found: dict[int, Unit] = {}
        for k in places:
            written = {unit_of(cell) for cells in grid.cells(lines, k) for cell in set(cells)}
            units = [unit for unit in written if unit and unit.role in ELECTRICAL]
            if len(units) > 1:
                raise Unreadable(f'the unit of "{names[k - 1]}" changes from row to row')
            if units:
                found[k] = units[0]
        roles = {unit.role for unit in found.values()}
        if len(roles) == 1 and "reading" in map(str.lower, names) and not options.columns:
            raise Unreadable(
                f"this buffer holds only the {roles.pop()}; save it with its source values too"
            )
        if len(roles) < 2:
            continue
        headings = [f"{n} [{found[k + 1]}]" if k + 1 in found else n for k, n in enumerate(names)]
        table = below(grid, start + 1, len(grid), headings, facts_above(grid, start))
        return list(table_entries(table, options, left_out))
    return None


def _is_unit_heading(name: str) -> bool:
    return name.lower().split()[-1:] in (["unit"], ["units"], ["einheit"], ["unidad"])
