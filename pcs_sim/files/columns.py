"""Which of a table's columns are voltage and current, and their values in volts and amps."""

from dataclasses import dataclass
from itertools import permutations

import numpy as np

from pcs_sim.files.headings import TRANSLATED, unit_of
from pcs_sim.files.numbers import MISSING, parse_column, tidy
from pcs_sim.files.options import ReadOptions, Unreadable
from pcs_sim.files.tables import Table
from pcs_sim.values import Array, Mask

MOST_VOLTS, MOST_AMPS = 2500.0, 1000.0
MOST_UNNAMED_COLUMNS = 8
CLEAR_LEAD = 0.03
SETTLE = "name them with --columns VOLTAGE,CURRENT (headings, or numbers from 1)"


@dataclass(frozen=True)
class Pair:
    voltage: int
    current: int
    name: str = ""
    note: str = ""


def choose_pairs(table: Table, options: ReadOptions) -> list[Pair]:
    if options.columns:
        voltage, current = (_find(table, name) for name in options.columns)
        return [Pair(voltage, current)]
    if not table.names:
        return [_by_shape(table, options)]

    def measured(role: str) -> list[int]:
        found = table.with_role(role)
        return [k for k in found if not TRANSLATED.intersection(table.headings[k].rest)] or found

    volts, amps = measured("voltage"), measured("current")
    if len(volts) == len(amps) == 1:
        return [Pair(volts[0], amps[0])]
    if len(volts) == 1:
        return [Pair(volts[0], k, table.names[k]) for k in amps]
    rests = [[table.headings[k].rest for k in found] for found in (volts, amps)]
    if (
        len(volts) == len(amps)
        and len(set(rests[0])) == len(volts)
        and set(rests[0]) == set(rests[1])
    ):
        return [
            Pair(v, amps[rests[1].index(rest)], " ".join(rest))
            for v, rest in zip(volts, rests[0], strict=True)
        ]
    if len(volts) == len(amps) and rests[0] == rests[1]:
        return [Pair(v, a) for v, a in zip(volts, amps, strict=True)]
    listed = ", ".join(f'"{table.names[k]}"' for k in sorted(volts + amps)[:6])
    raise Unreadable(f"which of {listed} belong together is ambiguous; {SETTLE}")


def _find(table: Table, name: str) -> int:
    names = [heading.casefold() for heading in table.names]
    if name.strip().casefold() in names:
        return names.index(name.strip().casefold())
    if name.strip().isdecimal() and 1 <= int(name) <= max(map(len, table.rows), default=0):
        return int(name) - 1
    known = ", ".join(table.names[:12]) or "none; use numbers from 1"
    raise Unreadable(f'there is no column "{name}" (headings: {known})')


def _by_shape(table: Table, options: ReadOptions) -> Pair:
    """With no headings: a solar cell's maximum lies nearer to its Isc than to its Voc."""
    width = max(map(len, table.rows))
    parsed = {k: parse_column(table.column(k), 1.0, options.decimal) for k in range(min(width, 50))}
    columns = {
        k: v
        for k, v in parsed.items()
        if np.isfinite(v).mean() > 0.8 and np.nanmax(v) > np.nanmin(v)
    }
    if not 2 <= len(columns) <= MOST_UNNAMED_COLUMNS:
        raise Unreadable(f"no headings for voltage and current were found; {SETTLE}")
    whole = np.all([np.isfinite(values) for values in columns.values()], axis=0)
    columns = {k: values[whole] for k, values in columns.items()}
    pairs = list(permutations(columns, 2))
    if (
        len(columns) > 2
    ):  # Only a column of power can single two out: time is as straight as voltage.
        pairs = [
            (a, b)
            for a, b in pairs
            if any(
                _is_product(columns[a], columns[b], columns[c]) for c in columns if c not in (a, b)
            )
        ]
    leads = {(a, b): _current_lead(columns[a], columns[b]) for a, b in pairs}
    clear = [pair for pair, lead in leads.items() if lead > CLEAR_LEAD]
    if len(clear) != 1:
        raise Unreadable(
            f"there are no headings, and which column is voltage is ambiguous; {SETTLE}"
        )
    voltage, current = clear[0]
    note = f"With no headings, column {voltage + 1} was read as volts and {current + 1} as amps."
    return Pair(voltage, current, note=note)


def _is_product(a: Array, b: Array, c: Array) -> bool:
    return bool(len(c) and np.abs(np.abs(a * b) - np.abs(c)).max() < 0.02 * np.abs(c).max())


def _current_lead(voltage_v: Array, current_a: Array) -> float:
    """How much flatter the flat end is than the steep end is steep, both on a scale of 1."""
    if len(voltage_v) < 5 or voltage_v.max() < -2 * voltage_v.min():
        return -1.0
    order = np.argsort(voltage_v)
    volts, amps = voltage_v[order], current_a[order]
    amps = amps if np.median(amps[:3]) > np.median(amps[-3:]) else -amps
    x, y = (
        (volts - volts[0]) / max(np.ptp(volts), 1e-300),
        (amps - amps.min()) / max(np.ptp(amps), 1e-300),
    )
    best = int(np.argmax(x * y))
    return float(y[best] - x[best]) if x[best] * y[best] > 0.35 else -1.0


def read_pair(
    table: Table, pair: Pair, options: ReadOptions
) -> tuple[Array, Array, Mask, list[str]]:
    """Return volts, amps, the rows that hold both, and notes."""
    _check_width(table)
    voltage_v, current_a = (
        read_column(table, index, options, options.units[k] if options.units else None)
        for k, index in enumerate((pair.voltage, pair.current))
    )
    has_v, has_a = np.isfinite(voltage_v), np.isfinite(current_a)
    whole, notes = has_v & has_a, [pair.note] if pair.note else []
    for k in np.nonzero(has_v != has_a)[0]:
        row, index = table.rows[k], pair.current if has_v[k] else pair.voltage
        cell = row[index] if index < len(row) else ""
        if tidy(cell).lower() not in MISSING:
            raise Unreadable(f'{table.grid.where(table.lines[k])}: "{cell[:30]}" is not a number')
    if halves := int((has_v != has_a)[: np.nonzero(whole)[0].max(initial=0)].sum()):
        notes.append(f"{halves} row{'s' * (halves > 1)} with a missing value took no part.")
    for values, most, unit in ((voltage_v, MOST_VOLTS, "V"), (current_a, MOST_AMPS, "A")):
        # One wild value is an instrument's code for overflow, which the analysis will drop.
        if whole.any() and np.abs(values[whole]).max() > most:
            wild = whole & (np.abs(values) > most)
            if wild.sum() > max(1, 0.02 * whole.sum()):
                raise Unreadable(
                    f"values up to {np.abs(values[whole]).max():.3g} cannot be in {unit}; "
                    "give the units with --units, for example --units mV,mA"
                )
            whole &= ~wild
            notes.append(
                f"{table.grid.where(table.lines[int(np.argmax(wild))])}: "
                "an impossible value took no part."
            )
    return voltage_v, current_a, whole, notes


def read_column(table: Table, index: int, options: ReadOptions, unit: str | None = None) -> Array:
    heading = table.headings[index] if index < len(table.headings) else None
    given = unit_of(unit) if unit else None
    if heading and heading.strange_unit and not given:
        raise Unreadable(
            f'"{table.names[index]}" is in {heading.strange_unit}, not in volts or amps; '
            "convert it, or say how to read it with --units"
        )
    scale = given[1] if given else (heading.scale if heading else None) or 1.0
    return parse_column(table.column(index), scale, options.decimal)


def _check_width(table: Table) -> None:
    width = len(table.names)
    if table.grid.delimiter != "," or not width or max(map(len, table.rows), default=0) <= width:
        return
    for line, row in zip(table.lines, table.rows, strict=True):
        if any(cell.strip().isdecimal() for cell in row[width:]):
            raise Unreadable(
                f"{table.grid.where(line)} has more values than there are headings. If the commas "
                "are also decimal marks, save the file with semicolons between the columns"
            )
