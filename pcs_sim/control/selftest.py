"""The bench's self-test: each relay, the sensors' zero, the capacitor and the source."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from hal import Interlock, Position, Sense, SensorFault
from pcs_sim.control.current_flow import look_at_isc
from pcs_sim.control.generation import close_sw2_if_ready
from pcs_sim.control.moves import (
    BLOCKING_DIODE_V,
    connect,
    empty,
    read_capacitor_v,
    release,
    request,
    top_up,
)
from pcs_sim.control.settings import ControlSettings
from pcs_sim.control.twilight import is_daylight
from pcs_sim.control.voltage_flow import SourceUnusable, VoltageFlow

MOST_ZERO_SHARE = 0.01  # Of Voc and of Isc.
CAPACITANCE_SHARES = (0.5, 1.25)
SOURCE_TOLERANCE = 0.25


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
        voc_v = _read_voc_v(hardware, channel)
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
            sensor, isc_a = _current_sensor(hardware, channel, voc_v, float(zero_a))
            yield sensor
            is_bright = is_daylight(settings.schedule, isc_a / string.isc_a)
            yield from _with_one_string(hardware, settings, channel, voc_v, is_bright)
    if lit is None:
        yield Check(
            "SW2, capacitor and source", None, "no string gives the voltage to try them with"
        )


def _cycle(hardware: Interlock, channel: int) -> str:
    hardware.set_sw1(Sense.STRING)
    connect(hardware, channel, Position.CHARGE)
    dim = hardware.read().current_a < hardware.limits.breaking_current_a / 2.5
    positions = [Position.GENERATE, Position.DRIVE]
    if hardware.backend_limits.has_reverse and dim:
        positions.append(Position.REVERSE)
    for position in positions:
        connect(hardware, channel, position)
    release(hardware, channel)
    return ", ".join(["b1", "b2", *positions])


def _current_sensor(
    hardware: Interlock, channel: int, voc_v: float, zero_a: float
) -> tuple[Check, float]:
    """The source's check cannot show a dead one, since a string may block the current.

    Isc comes with it.
    """
    try:
        look = look_at_isc(hardware, channel, voc_v, zero_a)
    except SensorFault as error:
        return Check("Current sensor", False, str(error)), 0.0
    return Check("Current sensor", True, f"Isc {look.isc_a:.3f} A"), look.isc_a


def _with_one_string(
    hardware: Interlock, settings: ControlSettings, channel: int, voc_v: float, is_bright: bool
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
    elif is_bright:
        yield Check("Source", None, "it is not used in daylight")
    else:
        yield _source(hardware, settings, channel)


def _read_voc_v(hardware: Interlock, channel: int) -> float:
    connect(hardware, channel, Position.DISCHARGE)
    hardware.set_sw1(Sense.STRING)
    return hardware.read().voltage_v


def _source(hardware: Interlock, settings: ControlSettings, channel: int) -> Check:
    """The source is judged by its voltage. How much current that drives is up to the string."""
    voc_v = _read_voc_v(hardware, channel)
    flow = VoltageFlow(hardware, channel, settings.channels[channel], settings.flows, voc_v)
    try:
        probe = flow.first_probe()
    except SourceUnusable as error:
        return Check("Source", None, str(error))
    finally:
        release(hardware, channel)
    gave_v = probe.source_v + probe.reached_v - probe.overdrive_v
    pushed = probe.reached_v > 0.4 * probe.overdrive_v
    return Check(
        "Source",
        pushed and abs(gave_v / probe.source_v - 1) < SOURCE_TOLERANCE,
        f"asked for {probe.source_v:.2f} V; the string saw {gave_v:.2f} V and {probe.peak_a:.2f} A",
    )
