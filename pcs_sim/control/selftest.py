"""The bench's self-test: each relay, the sensors' zero, the capacitor and the source."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from hal import Interlock, Position, Ramp, Sense, SourceKind
from pcs_sim.control.generation import close_sw2_if_ready
from pcs_sim.control.moves import (
    BLOCKING_DIODE_V,
    connect,
    discharge,
    empty,
    read_capacitor_v,
    release,
    request,
    top_up,
)
from pcs_sim.control.settings import ChannelSettings, ControlSettings

MOST_ZERO_SHARE = 0.01  # Of Voc and of Isc.
CAPACITANCE_SHARES = (0.5, 1.25)
PULSE_SHARE = 0.05  # Of Voc.
PULSE_S = 0.004


@dataclass(frozen=True)
class Check:
    name: str
    passed: bool | None  # None: it could not be tried.
    detail: str


def self_test(hardware: Interlock, settings: ControlSettings) -> Iterator[Check]:
    """A relay that does not follow its coil raises SwitchFault. Ends isolated."""
    hardware.isolate()
    hardware.set_sw1(Sense.STRING)
    zero = hardware.capture(request(hardware, 0.1, 200))
    zero_v, zero_a, first = zero.voltage_v.mean(), zero.current_a.mean(), settings.channels[0]
    hardware.set_sw1(Sense.CAPACITOR)
    yield Check("SW1", True, "moves both ways")
    sound = (
        abs(zero_v) < MOST_ZERO_SHARE * first.voc_v and abs(zero_a) < MOST_ZERO_SHARE * first.isc_a
    )
    yield Check(
        "Sensor zero",
        bool(sound),
        f"{1e3 * zero_v:.0f} mV, {1e3 * zero_a:.1f} mA, noise {1e3 * zero.current_a.std():.1f} mA",
    )

    lit: tuple[int, float] | None = None
    for channel, string in enumerate(settings.channels):
        connect(hardware, channel, Position.DISCHARGE)
        hardware.set_sw1(Sense.STRING)
        voc_v = hardware.read().voltage_v
        empty(hardware, channel)
        if voc_v < 3 * hardware.limits.margin_v:
            yield Check(
                f"SW3 of {string.name}", None, f"only b1 tried: the string gives {voc_v:.1f} V"
            )
            continue
        tried = _cycle(hardware, channel)
        yield Check(f"SW3 of {string.name}", True, f"{tried} follow; Voc {voc_v:.1f} V")
        if lit is None:
            lit = (channel, voc_v)
            yield from _with_one_string(hardware, settings, channel, voc_v)
    if lit is None:
        yield Check(
            "SW2, capacitor and source", None, "no string gives the voltage to try them with"
        )


def _cycle(hardware: Interlock, channel: int) -> str:
    hardware.set_sw1(Sense.STRING)
    connect(hardware, channel, Position.CHARGE)
    dim = hardware.read().current_a < hardware.limits.breaking_current_a / 2.5
    positions = [Position.GENERATE, Position.DRIVE]
    positions += [Position.REVERSE] * (hardware.backend_limits.has_reverse and dim)
    for position in positions:
        connect(hardware, channel, position)
    release(hardware, channel)
    return ", ".join(["b1", "b2", *positions])


def _with_one_string(
    hardware: Interlock, settings: ControlSettings, channel: int, voc_v: float
) -> Iterator[Check]:
    limits, timeout_s = hardware.limits, settings.flows.max_charge_s
    top_up(hardware, channel, 0.98 * voc_v - BLOCKING_DIODE_V, timeout_s)
    if read_capacitor_v(hardware) < voc_v / 2:
        yield Check("Capacitor", False, "it does not charge; is there enough light?")
        return
    if close_sw2_if_ready(hardware) is None:
        yield Check("SW2", None, "the string's voltage is outside the inverter's window")
    else:
        hardware.set_sw2(False)
        yield Check("SW2", True, "closes and opens")

    connect(hardware, channel, Position.DISCHARGE)
    hardware.set_sw1(Sense.CAPACITOR)
    decay = hardware.capture(request(hardware, 0.5 * limits.discharge_tau_s, 200))
    empty(hardware, channel)
    time_s = decay.interval_s * np.arange(len(decay.voltage_v))
    rate = -np.polyfit(time_s, np.log(np.maximum(decay.voltage_v, 1e-3)), 1)[0]
    farads = 1 / (max(rate, 1e-9) * limits.discharge_ohm)
    share = farads / limits.capacitance_f
    sound = CAPACITANCE_SHARES[0] <= share <= CAPACITANCE_SHARES[1]
    yield Check(
        "Capacitor",
        bool(sound),
        f"{1e3 * farads:.3g} mF by its discharge, {share:.0%} of its rating",
    )
    if not sound:
        yield Check("Source", None, "it is tried through the capacitor")
        return
    top_up(hardware, channel, 0.98 * voc_v - BLOCKING_DIODE_V, timeout_s)
    yield _source(hardware, settings.channels[channel], channel, voc_v, timeout_s)


def _source(
    hardware: Interlock, string: ChannelSettings, channel: int, voc_v: float, timeout_s: float
) -> Check:
    limits, overdrive_v = hardware.limits, PULSE_SHARE * voc_v
    fixed = hardware.backend_limits.source_kind is SourceKind.FIXED
    if fixed:
        start_v = voc_v + 2 * overdrive_v - limits.source_max_v
        discharge(hardware, channel, max(start_v, limits.margin_v))
        top_up(hardware, channel, start_v, timeout_s)
    connect(hardware, channel, Position.DRIVE)
    capacitor_v = read_capacitor_v(hardware)
    wanted_v = (
        limits.source_max_v
        if fixed
        else min(voc_v + overdrive_v - capacitor_v, limits.source_max_v)
    )
    hardware.set_sw1(Sense.STRING)
    ramp = Ramp(wanted_v, wanted_v, PULSE_S, min(0.5 * string.isc_a, limits.source_max_a))
    pulse = hardware.pulse(ramp, request(hardware, PULSE_S, 32))
    release(hardware, channel)
    gave_v, peak_a = float(pulse.voltage_v.max()) - capacitor_v, -float(pulse.current_a.min())
    pushed = pulse.voltage_v.max() > voc_v + 0.4 * overdrive_v and peak_a > 0.002 * string.isc_a
    sound = pushed and abs(gave_v / wanted_v - 1) < 0.25
    return Check(
        "Source",
        bool(sound),
        f"asked for {wanted_v:.2f} V; the string saw {gave_v:.2f} V and {peak_a:.2f} A",
    )
