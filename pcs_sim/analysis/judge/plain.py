"""Faults that a recording shows outright, with no need of a model."""

from pcs_sim.analysis.judge.case import Case
from pcs_sim.analysis.stc import Diodes, shaded
from pcs_sim.values import Finding, Floors, Gauge, Kind, Measurement

OPEN_DIODE_V = 3.0
CLEAR_STRENGTH = 1.5
WIRING = {
    Kind.OPEN_CIRCUIT: "The string gives no voltage and no current.",
    Kind.REVERSED_POLARITY: (
        "The string's voltage is negative: it, or the test leads, are the wrong way round."
    ),
}


def wiring_finding(kind: Kind, rated_w: float | None) -> Finding:
    return Finding(kind, WIRING[kind], power_loss_ratio=1.0, power_loss_w=rated_w)


def step_gauge(case: Case, floors: Floors) -> Gauge:
    """A shadow that was there at commissioning is no news."""
    assert case.baseline is not None
    usual = max(turn.measurement.step_depth_ratio for turn in case.baseline.turns)
    return Gauge(case.measurement.step_depth_ratio - usual, 0.01, floors.step_depth_ratio)


def step_finding(case: Case, gauge: Gauge, sound: Diodes | None) -> Finding:
    now, rated_a = case.measurement, case.info.isc_stc_a
    count, depth, ratio, watts = len(now.steps or ()), now.step_depth_ratio, None, None
    if sound:
        isc_a = rated_a or sound.span_a[1]
        voltage_v, current_a = shaded(*sound.lit(isc_a), now)
        sound_w = sound.maximum_power_w(isc_a)
        ratio = max(1 - float((voltage_v * current_a).max()) / sound_w, 0.0)
        watts = ratio * sound_w if rated_a else None
    return Finding(
        Kind.MISMATCH,
        f"The curve has {count} step{'s' * (count != 1)}, {depth:.0%} of Isc deep in all: "
        "some cells get less light than the rest.",
        size=depth,
        size_unit="depth of step, share of Isc",
        power_loss_ratio=ratio,
        power_loss_w=watts,
        confidence="likely" if gauge.strength >= CLEAR_STRENGTH else "possible",
        size_range=(max(depth - 0.05, 0.0), min(depth + 0.05, 1.0)),
        # The shade may be gone by day, or be as it is now.
        power_loss_range_w=None if watts is None else (0.0, 1.15 * watts),
    )


def bypass_gauge(now: Measurement, then: Measurement) -> Gauge | None:
    """Leaky cells can carry the test current past an open diode, but only at several volts."""
    if now.bypass is None:
        return None
    if not now.bypass.conducts:
        return Gauge(2 * OPEN_DIODE_V, 0.0, OPEN_DIODE_V)
    if then.bypass is None or not then.bypass.conducts:
        return Gauge(0.0, 0.0, OPEN_DIODE_V)
    added_ohm = now.rs_ohm.value - then.rs_ohm.value if now.rs_ohm and then.rs_ohm else 0.0
    added_ohm = max(added_ohm, 0.0)  # A leak can make Rs read far too low.
    extra_v = now.bypass.reverse_v - then.bypass.reverse_v - added_ohm * now.bypass.current_a
    return Gauge(extra_v, 0.0, OPEN_DIODE_V + 0.25 * then.bypass.reverse_v)


def bypass_finding(case: Case, gauge: Gauge) -> Finding:
    bypass = case.measurement.bypass
    assert bypass is not None
    return Finding(
        Kind.BYPASS_OPEN,
        f"Driven backwards, the string takes {bypass.reverse_v:.1f} V for "
        f"{bypass.current_a:.2g} A; sound diodes need about half a volt each.",
        power_loss_ratio=0.0,
        power_loss_w=0.0 if case.info.isc_stc_a else None,
        confidence="likely" if gauge.strength >= CLEAR_STRENGTH else "possible",
    )
