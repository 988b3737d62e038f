"""The sweep: check the terminals, climb the curve, and come back down the same way.

The way down meets the same currents with a warmer module, which is how its warming shows.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from hal import Denied, HalError
from hal.instrument import InstrumentKind, Point
from hal.instrument_gate import LEAST_ISC_RATIO, InstrumentGate

Progress = Callable[[str, float], None]  # What is being done, and the share that is done.

PROBE_ISC_RATIO = 0.02
LEAST_COUNTS = 12  # A smaller current limit is lost in the error of a supply's meter.
# A reversed module's bypass diodes hold the probe's current below this share of Voc.
REVERSED_VOC_RATIO = 0.12
SHORTED_V = 0.15
SURE_ISC_RATIO = 0.5
# A supply is stepped by voltage along the flat part, in shares of Voc, and by current from the knee
# on, in shares of the highest. It takes a second or two a point, so its pace decides how many.
FLAT = np.linspace(0.04, 0.43, 7).tolist()
KNEE_RATIO, STEEP_RATIO = 0.01, 0.045
STEEP_TIME_S, FEWEST_STEEP, MOST_STEEP = 30.0, 13, 42
# A source meter takes lists, of up to 100 voltages.
SCOUTING_POINTS, EVEN_VOLTAGES, EVEN_CURRENTS = 24, 22, 28
TOP_RATIO = 0.96  # Warming raises the current, which should stay off its limit.
DRIVEN_VOC_RATIO = 1.25
LEAST_GROWTH = 1.002
LEADS_V = 3.0
LEADS = (0.2, 0.6, 1.0)


@dataclass(frozen=True)
class Legs:
    """The points in the order of their taking."""

    up: tuple[Point, ...]
    down: tuple[Point, ...] = ()
    before: tuple[Point, ...] = ()  # No part of the curve, but they warmed the module too.
    notes: tuple[str, ...] = ()


def take_points(gate: InstrumentGate, progress: Progress) -> Legs:
    progress("Reading the terminals", 0.0)
    own_v = gate.arm() or 0.0
    match gate.model.kind:
        case InstrumentKind.SUPPLY:
            return _by_steps(gate, progress)
        case InstrumentKind.SOURCE_METER:
            return _by_lists(gate, own_v, progress)
        case InstrumentKind.TRACER:
            return _traced(gate, progress)


def measure_leads(gate: InstrumentGate, progress: Progress) -> float:
    """Return the resistance of leads that are clipped to each other."""
    progress("Measuring the leads", 0.0)
    gate.arm()
    # Too little voltage to drive a module, should one be there after all.
    most_v = min(LEADS_V, gate.limits.voltage_v)
    points = []
    for share in LEADS:
        points += gate.measure([most_v], share * gate.limits.current_a)
        if not points[-1].limited:
            break
    currents_a, voltages_v = [-p.current_a for p in points], [p.voltage_v for p in points]
    if len(points) > 1:
        leads_ohm, offset_v = np.polyfit(currents_a, voltages_v, 1)
        if abs(offset_v) < SHORTED_V:  # More than that is a diode's.
            return max(float(leads_ohm), 0.0)
    raise Denied("the leads are not shorted: clip their far ends to each other, without the module")


def _by_steps(gate: InstrumentGate, progress: Progress) -> Legs:
    most_a = gate.limits.current_a
    least_a = min(LEAST_COUNTS * gate.model.step_a, most_a)
    up: list[Point] = []
    for k, share in enumerate(FLAT):
        progress("The flat part", 0.2 * k / len(FLAT))
        up += gate.measure([min(share * gate.module.voc_v, gate.safe_v)], _probe_a(gate))
        _check_polarity(gate, up[-1])
        if up[-1].limited:  # A badly shunted module.
            break
    pace_s = float(np.median([point.held_s for point in up]))
    count = round(min(max(STEEP_TIME_S / pace_s, FEWEST_STEEP), MOST_STEEP))
    shares = (np.linspace(STEEP_RATIO**0.5, 1, round(2 / 3 * count)) ** 2).tolist()
    for k, share in enumerate([KNEE_RATIO, *shares]):
        level_a = max(share * most_a, least_a)
        if level_a > gate.model.step_a - up[-1].current_a:
            progress("Climbing", 0.2 + 0.8 * k / count)
            up.append(_drive(gate, level_a))
            if not up[-1].limited:
                break
    top_a = -up[-1].current_a
    _check_top(gate, top_a)
    # A supply cannot pull its output down, so the way down keeps to currents at which the module
    # does that at once. If the climb ended early, it also fills in what was skipped.
    levels_a = [share * most_a for share in shares[-2:0:-2] if share * most_a < top_a]
    if top_a < 0.5 * most_a:
        levels_a += (top_a * np.linspace(0.9, 0.2, count // 3)).tolist()
    down: list[Point] = []
    for k, level_a in enumerate(sorted(levels_a, reverse=True)):
        progress("Coming down", 0.75 + 0.25 * k / len(levels_a))
        down.append(_drive(gate, max(level_a, least_a)))
    if top_a >= SURE_ISC_RATIO * gate.module.isc_a:
        return Legs(tuple(up), tuple(down))
    limit = f"current limit of {most_a:.3g} A" if up[-1].limited else _voltage_limit(gate)
    note = (
        f"The sweep was held at its {limit}, with {top_a / gate.module.isc_a:.0%} of the module's "
        "Isc flowing, so Rs is less sure."
    )
    return Legs(tuple(up), tuple(down), notes=(note,))


def _by_lists(gate: InstrumentGate, own_v: float, progress: Progress) -> Legs:
    most_a = gate.limits.current_a
    progress("Checking the polarity", 0.1)
    probed = gate.measure([min(max(own_v, 0.4 * gate.module.voc_v), gate.safe_v)], _probe_a(gate))
    _check_polarity(gate, probed[0])
    progress("Finding the knee", 0.2)
    if gate.safe_v < gate.limits.voltage_v:
        _drive(gate, most_a)
    most_v = gate.safe_v
    scouted = gate.measure(np.linspace(0, most_v, SCOUTING_POINTS).tolist(), most_a)
    _check_light(gate, scouted)
    voltage_v = np.maximum.accumulate([point.voltage_v for point in scouted])
    current_a = np.minimum.accumulate([point.current_a for point in scouted])
    # A lit module with an open cluster generates, and shows the fault only by taking nothing back.
    is_driven = most_v > DRIVEN_VOC_RATIO * own_v
    _check_top(gate, -current_a[-1] if is_driven else current_a[0] - current_a[-1])
    # The voltage is nearly straight in the logarithm of the current that the cells take.
    taken_a = current_a[0] - current_a + 1e-6 * most_a
    wanted_a = TOP_RATIO * taken_a[-1] * np.linspace(0, 1, EVEN_CURRENTS + 1)[1:] ** 1.5
    steep_v = np.interp(np.log(wanted_a), np.log(taken_a), voltage_v)
    even_v = np.linspace(0, steep_v[0], EVEN_VOLTAGES, endpoint=False)
    rising_v = np.clip(np.concatenate([even_v, steep_v]), 0, most_v).tolist()
    progress("Sweeping up and down", 0.4)
    points = gate.measure(rising_v + rising_v[::-1], most_a)
    _check_light(gate, points)
    if sum(point.limited for point in points) > 0.2 * len(points):
        raise HalError(
            f"the sweep was held at its current limit of {most_a:.3g} A for much of the way; "
            "look for a loose connection"
        )
    return Legs(tuple(points[: len(rising_v)]), tuple(points[len(rising_v) :]), tuple(scouted))


def _traced(gate: InstrumentGate, progress: Progress) -> Legs:
    progress("Tracing", 0.5)
    points = gate.measure([], gate.limits.current_a)
    if any(point.limited for point in points):
        raise HalError(
            f"the sweep was held at the limit of the {gate.model.name}'s meters "
            f"({gate.limits.current_a:.3g} A); try again in weaker light"
        )
    return Legs(tuple(points))


def _drive(gate: InstrumentGate, current_a: float) -> Point:
    """Raise the voltage until this current flows, as far as the bypass diodes allow."""
    while True:
        voltage_v = gate.safe_v
        (point,) = gate.measure([voltage_v], current_a)
        if point.limited or gate.safe_v < LEAST_GROWTH * voltage_v:
            return point


def _voltage_limit(gate: InstrumentGate) -> str:
    if gate.safe_v < gate.limits.voltage_v:
        return f"limit of {gate.safe_v:.3g} V, which protects the bypass diodes"
    return f"limit of {gate.safe_v:.3g} V"


def _probe_a(gate: InstrumentGate) -> float:
    wanted_a = max(PROBE_ISC_RATIO * gate.module.isc_a, LEAST_COUNTS * gate.model.step_a)
    return min(wanted_a, gate.limits.current_a)


def _check_polarity(gate: InstrumentGate, point: Point) -> None:
    module_v = point.voltage_v + gate.module.leads_ohm * point.current_a
    if not point.limited or point.current_a > 0:
        return
    if module_v < min(SHORTED_V, REVERSED_VOC_RATIO * gate.module.voc_v):
        raise Denied(
            "the sweep is held at its current limit with next to no voltage: the leads are "
            "shorted, or the module is lit and reversed in polarity"
        )
    if module_v < REVERSED_VOC_RATIO * gate.module.voc_v:
        raise Denied(
            f"reversed polarity: the current reaches its limit at only {module_v:.2g} V, as it "
            "does through bypass diodes; connect plus to plus"
        )


def _check_light(gate: InstrumentGate, points: list[Point]) -> None:
    if any(point.limited and point.current_a > 0 for point in points):
        raise Denied(
            f"the sweep is held at its current limit: the module makes more than the "
            f"{gate.limits.current_a:.3g} A that the {gate.model.name} may take; shade it"
        )


def _check_top(gate: InstrumentGate, top_a: float) -> None:
    model, limits = gate.model, gate.limits
    if top_a < PROBE_ISC_RATIO * limits.current_a:
        raise HalError(
            f"next to no current flows, even at the {_voltage_limit(gate)}: look for an open "
            "circuit, an open cluster inside the module, a blocking diode, an optimizer or "
            "reversed polarity, and check --module"
        )
    at_its_end = any(gate.safe_v == corner.voltage_v for corner in model.corners)
    is_weak = top_a < 0.75 * LEAST_ISC_RATIO * gate.module.isc_a
    if model.kind is InstrumentKind.SUPPLY and at_its_end and is_weak:
        raise HalError(
            f"the {model.name} is too weak for this module: the sweep was held at its voltage "
            f"limit of {limits.voltage_v:.3g} V, with only {top_a:.2g} A flowing"
        )
