"""A second look at a table's columns, now by their values: the headings may have misled."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise, permutations

import numpy as np

from pcs_sim.analysis import FEWEST_POINTS, padding
from pcs_sim.errors import Unreadable
from pcs_sim.files.cells.headings import ELECTRICAL
from pcs_sim.files.curves.columns import SETTLE, Pair, looks_like_a_curve
from pcs_sim.files.curves.points import Points, read_points
from pcs_sim.files.facts.statements import meaning
from pcs_sim.files.options import ReadOptions
from pcs_sim.files.tables.table import Table
from pcs_sim.values import Array

MOST_COLUMNS = 20
SAMPLED_POINTS = 300
STRETCHES = 12
MOST_DETOUR = 1.3  # How much further than its span a sweep's current may travel.
ROUGHEST = 0.6  # From point to point, in standard deviations. Pure noise has 1.13.


def read_pairs(table: Table, pairs: list[Pair], options: ReadOptions) -> list[tuple[Pair, Points]]:
    """Return the pairs that hold curves, with notes on the columns that were passed over."""
    read = [(pair, read_points(table, pair, options, len(pairs) == 1)) for pair in pairs]
    if options.columns or table.width <= 2:
        return read
    live = [(pair, points) for pair, points in read if not _is_constant(points)]
    notes = []
    if not live and (other := _instead(table, pairs, options)):
        live = [(other, read_points(table, other, options))]
    elif len(live) == 1 and _is_rough(live[0][1]):
        notes += [
            f"{_listed(table, other.voltage, other.current)} look more like a curve; to read them, "
            f"give --columns {other.voltage + 1},{other.current + 1}."
            for other in _curves(table, pairs, options)[:2]
        ]
    if not live:  # A dead string is a measurement too.
        return read
    notes += [
        f"{_listed(table, pair.voltage, pair.current)} took no part, since one never changes."
        for pair, points in read
        if _is_constant(points)
    ]
    used = {k for pair in (*pairs, live[0][0]) for k in (pair.voltage, pair.current)}
    if left := _unread(table, used, options):
        notes.append(f"{_listed(table, *left)} took no part; --columns can name a pair of them.")
    return [(pair, replace(found, left_out=(*found.left_out, *notes))) for pair, found in live]


def _instead(table: Table, pairs: list[Pair], options: ReadOptions) -> Pair | None:
    others = _curves(table, pairs, options)
    sure = [p for p in others if (_role(table, p.voltage), _role(table, p.current)) == ELECTRICAL]
    if len(sure) == 1:
        listed = _listed(table, sure[0].voltage, sure[0].current)
        return replace(sure[0], note=f"{listed} were read, since only they make a curve.")
    if others:
        pair = (sure or others)[0]
        raise Unreadable(
            f"one of the columns {pairs[0].voltage + 1} and {pairs[0].current + 1} never changes, "
            f"so they are no curve; if {pair.voltage + 1} and {pair.current + 1} are one, {SETTLE}"
        )
    return None


def _is_constant(points: Points) -> bool:
    return bool(points.whole.sum() >= FEWEST_POINTS) and any(
        values.min(where=points.whole, initial=np.inf)
        == values.max(where=points.whole, initial=-np.inf)
        for values in (points.voltage_v, points.current_a)
    )


def _is_rough(points: Points) -> bool:
    every = len(points.whole) // SAMPLED_POINTS + 1
    volts, amps = (v[::every][points.whole[::every]] for v in (points.voltage_v, points.current_a))
    amps = amps[np.argsort(volts)]
    return len(amps) > FEWEST_POINTS and bool(np.abs(np.diff(amps)).mean() > ROUGHEST * amps.std())


def _sampled(table: Table, columns: Sequence[int], options: ReadOptions) -> dict[int, Array]:
    if table.held is None:
        every = len(table.lines) // SAMPLED_POINTS + 1
        table = Table(table.grid, table.names, table.lines[::every], table.metadata)
    sampled = {}
    for k in columns[:MOST_COLUMNS]:
        values = table.values(k, options.decimal)
        if len(np.unique(values[np.isfinite(values)])) >= FEWEST_POINTS:
            sampled[k] = values
    return sampled


def _curves(table: Table, tried: list[Pair], options: ReadOptions) -> list[Pair]:
    """The other pairs that have a sweep's shape, unless their headings rule them out."""
    possible = [
        k for k in table.held or range(table.width) if _role(table, k) in (*ELECTRICAL, None)
    ]
    columns, known = _sampled(table, possible, options), {(p.voltage, p.current) for p in tried}
    return [
        Pair(a, b)
        for a, b in permutations(columns, 2)
        if _role(table, a) != "current" and _role(table, b) != "voltage"
        if (a, b) not in known and _is_sweep(columns[a], columns[b])
    ]


def _is_sweep(voltage_v: Array, current_a: Array) -> bool:
    kept = np.isfinite(voltage_v) & np.isfinite(current_a) & ~padding(voltage_v, current_a)
    volts, amps = voltage_v[kept], current_a[kept]
    if len(np.unique(volts)) < FEWEST_POINTS or not looks_like_a_curve(volts, amps):
        return False
    stretches = np.array_split(amps[np.argsort(volts)], min(STRETCHES, len(amps)))
    levels = np.array([np.median(stretch) for stretch in stretches])
    is_steady = np.abs(np.diff(levels)).sum() <= MOST_DETOUR * np.ptp(levels)
    return bool(is_steady and np.ptp(levels) > 0.3 * np.ptp(amps))


def _unread(table: Table, used: set[int], options: ReadOptions) -> list[int]:
    """The columns that are left and may be a curve too, such as a Suns-Voc or a translated one."""
    left = [k for k, name in enumerate(table.names) if name and k not in used and not meaning(name)]
    electrical = [k for k in left if _role(table, k) in ELECTRICAL]
    unknown = [k for k in left if _role(table, k) is None]
    found: set[int] = set()
    if len({_role(table, k) for k in electrical}) == 2:
        electrical = list(_sampled(table, electrical, options))
        if len({_role(table, k) for k in electrical}) == 2:
            found.update(electrical)
    columns = _sampled(table, unknown, options) if len(unknown) > 1 else {}
    for a, b in pairwise(columns):
        if _is_sweep(columns[a], columns[b]) or _is_sweep(columns[b], columns[a]):
            found.update((a, b))
    return sorted(found)


def _role(table: Table, index: int) -> str | None:
    if index >= len(table.headings):
        return None
    heading = table.headings[index]
    return heading.unit.role if heading.unit else heading.role


def _listed(table: Table, *columns: int) -> str:
    names = [
        f'"{table.names[k]}"' if "".join(table.names[k : k + 1]) else str(k + 1) for k in columns
    ]
    return f"The columns {', '.join(names[:-1])} and {names[-1]}"
