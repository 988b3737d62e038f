"""A pair of columns in volts and amps, with a note on whatever was assumed or left out."""

from dataclasses import dataclass

import numpy as np

from pcs_sim.analysis import padding
from pcs_sim.errors import Unreadable
from pcs_sim.files.cells.headings import Heading
from pcs_sim.files.cells.numbers import NUMBER, is_missing, tidy
from pcs_sim.files.cells.units import SQUARES_CM2, Unit, unit_of
from pcs_sim.files.curves.columns import Pair
from pcs_sim.files.curves.entry import LeftOut
from pcs_sim.files.facts.metadata import Metadata
from pcs_sim.files.options import ReadOptions
from pcs_sim.files.tables.table import Table
from pcs_sim.values import Array, Mask

MOST_VOLTS, MOST_AMPS = 2500.0, 1000.0
MOST_CELL_V = 3.5  # A triple junction's, or a tandem's driven forward.
MOST_STRING_A = 25.0
MOST_A_CM2 = 0.1  # No cell makes this in one sun, and a sweep past Voc seldom ten times it.
OVERFLOW = 1e25  # Instruments write 9.9e37, which may have been scaled since.
SIDE_ROWS, MOST_SAMPLED = 40, 2000


@dataclass(frozen=True)
class Points:
    voltage_v: Array
    current_a: Array
    whole: Mask  # The rows that hold both.
    columns: tuple[str, str]  # How the voltage and the current were read.
    notes: tuple[str, ...]
    left_out: tuple[str, ...]


def read_points(table: Table, pair: Pair, options: ReadOptions, is_alone: bool = True) -> Points:
    """is_alone says that no other curve lies beside this one, and may use the rows below it."""
    _check_width(table)
    given = [unit_of(text) for text in options.units or ("", "")]
    volts = given[0] or _written_unit(table, pair.voltage, "voltage")
    amps = given[1] or _written_unit(table, pair.current, "current")
    whys = [" (--units)" if options.units else "" if u else " (assumed)" for u in (volts, amps)]
    voltage_v = table.values(pair.voltage, options.decimal, volts.scale if volts else 1.0)
    current_a = table.values(pair.current, options.decimal, amps.scale if amps else 1.0)
    left_out, notes = LeftOut(), [pair.note] if pair.note else []
    whole = _whole_rows(table, pair, np.isfinite(voltage_v), np.isfinite(current_a))
    unused = ~whole if is_alone else ~whole[: np.flatnonzero(whole).max(initial=0)]
    if unused.any():
        where = table.where(int(np.argmax(unused)))
        left_out.add("lacked a voltage or a current", int(unused.sum()), where, _noun(table))

    heading = _heading(table, pair.current)
    if not amps and whole.any():
        amps, note = _assumed_unit(table, pair, options, voltage_v, current_a, whole)
        current_a *= amps.scale
        notes += [note] if note else []
    elif amps and heading.is_density and options.area_cm2 and not amps.per_square:
        amps = Unit("current", amps.prefix, heading.unit.per_square if heading.unit else "cm")
    if amps and amps.per_square:
        area_cm2, note = _area_cm2(table, pair, options)
        current_a *= (area_cm2 or 1.0) / SQUARES_CM2[amps.per_square]
        notes += [f"The current is a density, in {amps}. {_AREA_WORDS[bool(area_cm2)]}", note]
    elif options.area_cm2:
        notes.append("The current is not a density, so it was not multiplied by --area.")

    whole = _without_wild(table, voltage_v, current_a, whole, left_out)
    columns = (
        _described(table, pair.voltage, volts or Unit("voltage"), whys[0]),
        _described(table, pair.current, amps or Unit("current"), whys[1]),
    )
    return Points(
        voltage_v, current_a, whole, columns, tuple(filter(None, notes)), left_out.notes()
    )


_AREA_WORDS = {
    True: "It was multiplied by the area.",
    False: "With no area, the results are for one square centimetre; give it with --area.",
}


def _without_wild(
    table: Table, voltage_v: Array, current_a: Array, whole: Mask, left_out: LeftOut
) -> Mask:
    for values, most, unit in ((voltage_v, MOST_VOLTS, "V"), (current_a, MOST_AMPS, "A")):
        wild = whole & ((values > most) | (values < -most))
        # A few wild values are an instrument's code for overflow. Many are in another unit.
        coded = wild
        if wild.any():
            coded = (np.abs(values) >= OVERFLOW) | (np.abs(values) == 9999)
            coded |= padding(voltage_v, current_a)
        if (wild & ~coded).sum() > max(1, 0.02 * whole.sum()):
            raise Unreadable(
                f"values up to {np.abs(values[wild]).max():.3g} cannot be in {unit}; "
                "give the units with --units, for example --units mV,mA"
            )
        if wild.any():
            where = table.where(int(np.argmax(wild)))
            left_out.add("held an impossible value", int(wild.sum()), where, _noun(table))
            whole = whole & ~wild
    return whole


def _noun(table: Table) -> str:
    return "row" if table.held is None else "point"


def _heading(table: Table, index: int) -> Heading:
    return table.headings[index] if index < len(table.headings) else Heading(None)


def _described(table: Table, index: int, unit: Unit, why: str) -> str:
    name = "".join(f' "{name}"' for name in table.names[index : index + 1] if name)
    place = f"column {index + 1}{name}" if table.held is None or not name else name.strip()
    return f"{place}, in {unit}{why}"


def _unit_in_cell(table: Table, index: int) -> bool:
    match = NUMBER.fullmatch(tidy(table.cell(0, index))) if len(table.lines) else None
    return bool(match and match["prefix"] is not None)


def _written_unit(table: Table, index: int, role: str) -> Unit | None:
    heading = _heading(table, index)
    if heading.strange_unit:
        raise Unreadable(
            f'"{table.names[index]}" is in {heading.strange_unit}, not in volts or amps; '
            "convert it, or say how to read it with --units"
        )
    if heading.unit and heading.unit.role != role:
        raise Unreadable(
            f'"{table.names[index]}" is in {heading.unit}; to read it as the {role} all the same, '
            "give --units"
        )
    above = next((unit for unit in reversed(table.metadata.units) if unit.role == role), None)
    return heading.unit or above or (Unit(role) if _unit_in_cell(table, index) else None)


def _whole_rows(table: Table, pair: Pair, has_v: Mask, has_a: Mask) -> Mask:
    for index, lacks in ((pair.voltage, has_a & ~has_v), (pair.current, has_v & ~has_a)):
        at = 0
        for cells in table.cells(index) if lacks.any() else ():
            for k in np.flatnonzero(lacks[at : at + len(cells)]).tolist():
                if not is_missing(cells[k]):
                    raise Unreadable(f'{table.where(at + k)}: "{cells[k][:30]}" is not a number')
            at += len(cells)
    return has_v & has_a


def _assumed_unit(
    table: Table, pair: Pair, options: ReadOptions, voltage_v: Array, current: Array, whole: Mask
) -> tuple[Unit, str]:
    """Choose a unit for a current that has none, and say so unless only amps make sense."""
    usable = whole & (np.abs(current) < OVERFLOW) & (np.abs(voltage_v) < OVERFLOW)
    usable &= ~padding(voltage_v, current)
    every = len(usable) // MOST_SAMPLED + 1
    volts, sizes = (
        np.abs(v[usable if usable.any() else whole][::every]) for v in (voltage_v, current)
    )
    at_zero, peak = float(sizes[np.argmin(volts)]), float(np.quantile(sizes, 0.97))
    is_lit = at_zero > 0.05 * peak
    size = at_zero if is_lit else 0.1 * peak
    is_cell = np.quantile(volts, 0.97) < MOST_CELL_V
    if _heading(table, pair.current).is_density:
        # A dark curve may stay small in any unit. The lit one beside it has the same.
        for k in () if is_lit else table.with_role("current")[:4]:
            if k != pair.current and table.headings[k].is_density and not table.headings[k].unit:
                beside = np.nan_to_num(np.abs(table.values(k, options.decimal)))
                size = max(size, float(np.median(beside)))
        unit = Unit("current", "m" if size > MOST_A_CM2 else "", "cm")
        unit = Unit("current", "", "m") if is_lit and size > 1000 * MOST_A_CM2 else unit
        return unit, (
            f"The current density has no unit, and {unit} was assumed from its size; "
            "if that is wrong, give it with --units, for example --units V,mA/cm2."
        )
    area_cm2 = _area_cm2(table, pair, options)[0] if is_cell else None
    if area_cm2 and MOST_A_CM2 < size / area_cm2 < 1000 * MOST_A_CM2:
        return Unit("current", "m"), (
            f"The current has no unit. In amps it would be {size / area_cm2:.3g} A/cm² on "
            f"{area_cm2:g} cm², so mA was assumed; if that is wrong, give it with --units."
        )
    if is_cell or size > MOST_STRING_A:
        return Unit("current"), (
            "The current has no unit, and amps were assumed; if that is wrong, give it with "
            "--units, for example --units V,mA or --units V,mA/cm2."
        )
    return Unit("current"), ""


def _area_cm2(table: Table, pair: Pair, options: ReadOptions) -> tuple[float | None, str]:
    if options.area_cm2:
        return options.area_cm2, f"area_cm2 = {options.area_cm2:g} was given with --area."
    beside = Metadata()
    # Results often stand in spare columns beside their curve, with the label on either side.
    end = next((k for k in table.with_role("voltage") if k > pair.current), None)
    for line in table.lines[: SIDE_ROWS if table.held is None else 0].tolist():
        cells = table.grid.row(line)[max(pair.voltage, pair.current) + 1 : end]
        for k, label in enumerate(cells):
            sides = [c for c in (*cells[k + 1 : k + 2], *cells[max(k - 1, 0) : k]) if c.strip()]
            beside.state(label, "".join(sides[:1]))
    for k, name in enumerate(table.names if table.held is None and len(table.lines) else ()):
        beside.state(name, table.cell(0, k))
    return beside.over(table.metadata).value("area_cm2")


def _check_width(table: Table) -> None:
    width, grid = len(table.names), table.grid
    if grid.delimiter != "," or not width or table.held is not None:
        return
    for line in table.lines[grid.widths[table.lines] > width][:1000].tolist():
        row = [cell.strip() for cell in grid.row(line)]
        start = next(k for k, cell in enumerate(row) if cell)
        # What follows an empty cell is a remark beside the table.
        end = row.index("", start) if "" in row[start:] else len(row)
        if any(cell.isdecimal() for cell in row[width:end]):
            raise Unreadable(
                f"{grid.where(line)} has more values than there are headings. If the commas "
                "are also decimal marks, save the file with semicolons between the columns"
            )
