"""From gauges past their limits to findings: the evidence, the size and the cost in power."""

from dataclasses import dataclass, replace

from pcs_sim.analysis.stc import Diodes, shaded
from pcs_sim.values import Finding, Gauge, Kind, Measurement, StringInfo, resistance_ohm

CLEAR_STRENGTH = 1.5


@dataclass(frozen=True)
class Context:
    now: Measurement
    then: Measurement
    info: StringInfo
    diodes: int
    sound: Diodes | None  # The baseline at 25 °C, or as it was if its temperature is not known.
    leaky: Diodes | None  # Tonight's junctions, carried to the same temperature.


def wiring_finding(measurement: Measurement, rated_w: float | None) -> Finding:
    assert measurement.wiring is not None
    evidence = "The string gives no voltage and no current."
    if measurement.wiring is Kind.REVERSED_POLARITY:
        evidence = (
            "The string's voltage is negative: it, or the test leads, are the wrong way round."
        )
    return Finding(
        measurement.wiring,
        evidence,
        power_loss_ratio=1.0,
        power_loss_w=rated_w,
    )


def finding(kind: Kind, gauge: Gauge, context: Context) -> Finding:
    evidence, size, unit = _evidence(kind, gauge, context)
    loss_ratio, sound_w = _cost(kind, gauge, size, context)
    return Finding(
        kind=kind,
        evidence=evidence,
        size=size,
        size_unit=unit,
        power_loss_ratio=loss_ratio,
        power_loss_w=loss_ratio * sound_w if loss_ratio is not None and sound_w else None,
        confidence="likely" if gauge.strength >= CLEAR_STRENGTH else "possible",
    )


def _evidence(kind: Kind, gauge: Gauge, context: Context) -> tuple[str, float | None, str | None]:
    now, change = context.now, gauge.change
    match kind:
        case Kind.SERIES_RESISTANCE:
            assert now.rs_ohm is not None
            added_ohm = now.rs_ohm.value * change / (1 + change)
            return (
                f"Series resistance is {now.rs_ohm.value:.3g} Ω, {added_ohm:.2g} Ω ({change:.0%}) "
                f"above the baseline; the limit is {gauge.limit:.0%}.",
                added_ohm,
                "ohm added",
            )
        case Kind.SHUNT:
            rsh = resistance_ohm(now.shunt_s)
            value = f" (Rsh {rsh.value:,.0f} Ω)" if rsh else ""
            return (
                f"The cells leak {1 + change:.1f} times as much as at the baseline{value}; the "
                f"limit is {1 + gauge.limit:.1f} times.",
                1 + change,
                "times the leakage",
            )
        case Kind.PID:
            return (
                f"In dim light the voltage is {change:.1%} lower than its value at high current "
                f"predicts, so some cells leak heavily; the limit is {gauge.limit:.1%}.",
                change,
                "share of the dusk voltage",
            )
        case Kind.BYPASS_SHORT:
            count = max(1, round(change * context.diodes))
            about = "" if context.info.bypass_diodes else "about "
            return (
                f"The voltage is {change:.1%} low at every current, which temperature does not "
                f"explain: {count} of {about}{context.diodes} bypass diodes.",
                count,
                "diodes shorted",
            )
        case Kind.BYPASS_OPEN:
            assert now.bypass is not None
            return (
                f"Driven backwards, the string takes {now.bypass.reverse_v:.1f} V for "
                f"{now.bypass.current_a:.2g} A; sound diodes need about half a volt each.",
                None,
                None,
            )
        case Kind.MISMATCH if now.steps:
            count = len(now.steps or ())
            return (
                f"The curve has {count} step{'s' * (count != 1)}, "
                f"{now.step_depth_ratio:.0%} of Isc "
                "deep in all: some cells get less light than the rest.",
                now.step_depth_ratio,
                "depth of step, share of Isc",
            )
        case Kind.MISMATCH:
            return (
                f"The knee has lost {change:.1%} of its voltage while Voc has not: a few cells are "
                "shaded or cracked. The first stage of PID looks the same.",
                change,
                "share of the knee's voltage",
            )
    return (
        f"The string gives {change:.0%} less current than it should beside its neighbours.",
        change,
        "share of the current",
    )


def _cost(
    kind: Kind, gauge: Gauge, size: float | None, context: Context
) -> tuple[float | None, float | None]:
    """Apply this one fault to the baseline at STC. Return the share lost and the sound power."""
    sound, rated_a = context.sound, context.info.isc_stc_a
    if kind is Kind.BYPASS_OPEN:
        return 0.0, None if sound is None or not rated_a else sound.maximum_power_w(rated_a)
    if sound is None:
        return None, None
    # The voltage flow aims at Isc, so its peak stands in for a rating that is not known.
    isc_a = rated_a or sound.span_a[1]
    sound_w = sound.maximum_power_w(isc_a)
    left_w = sound_w * (1 - gauge.change)
    if kind is Kind.SERIES_RESISTANCE:
        left_w = replace(sound, rs_ohm=sound.rs_ohm + (size or 0.0)).maximum_power_w(isc_a)
    elif kind is Kind.SHUNT and context.now.shunt_s:
        left_w = replace(sound, shunt_s=context.now.shunt_s.value).maximum_power_w(isc_a)
    elif kind is Kind.MISMATCH and context.now.steps:
        voltage_v, current_a = shaded(*sound.lit(isc_a), context.now)
        left_w = float((voltage_v * current_a).max())
    elif kind is Kind.MISMATCH:
        return None, None  # How dark those cells are does not show at dusk.
    elif kind is Kind.PID and context.leaky:
        left_w = replace(context.leaky, rs_ohm=sound.rs_ohm).maximum_power_w(isc_a)
    return min(max(1 - left_w / sound_w, 0.0), 1.0), sound_w if rated_a else None
