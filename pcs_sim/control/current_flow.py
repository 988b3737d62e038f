"""The string charges the empty capacitor, which traces its curve from Isc to Voc [0061]."""

from dataclasses import dataclass

import numpy as np

from hal import Capture, Interlock, Position, Sense, SensorFault
from pcs_sim.control.moves import connect, empty, release, request

LOOK_SHARE = 0.15  # Of Voc: far enough for an average, short of any bend.
LOOK_SAMPLES = 400
LONGEST_LOOK_S = 3.0
CHARGE_SAMPLES = 2000
TAIL_ALLOWANCE = 1.3  # The last tenth of the voltage takes a third of the time.
FINISHED_SHARE = 0.04  # Of Isc.


@dataclass(frozen=True)
class Look:
    capture: Capture
    isc_a: float
    slope_v_s: float


def look_at_isc(hardware: Interlock, channel: int, voc_v: float, zero_a: float) -> Look:
    """Record the first stretch of a charge. Several looks tell how the light is fading."""
    _start_charge(hardware, channel)
    isc_a = max(hardware.read().current_a - zero_a, 1e-6)
    duration_s = LOOK_SHARE * voc_v * hardware.limits.capacitance_f / isc_a
    capture = hardware.capture(request(hardware, min(duration_s, LONGEST_LOOK_S), LOOK_SAMPLES))
    release(hardware, channel)
    _check_sensors(hardware, capture, zero_a)
    time_s = capture.interval_s * np.arange(len(capture.voltage_v))
    slope_v_s = float(np.polyfit(time_s, capture.voltage_v, 1)[0])
    # In bright light the capacitor is full before the capture starts, so keep the reading.
    return Look(capture, max(float(capture.current_a.mean()) - zero_a, 0.9 * isc_a), slope_v_s)


def trace_charge(
    hardware: Interlock, channel: int, voc_v: float, zero_a: float, look: Look, timeout_s: float
) -> list[Capture]:
    """Record a whole charge. A step in the curve slows it, and then takes further captures."""
    _start_charge(hardware, channel)
    # The measured slope, unlike the rated capacitance, still holds when the capacitor has aged.
    duration_s = min(TAIL_ALLOWANCE * voc_v / max(look.slope_v_s, 1e-6), timeout_s)
    captures = [hardware.capture(request(hardware, duration_s, CHARGE_SAMPLES))]
    spent_s = duration_s
    while spent_s < timeout_s and not _is_full(captures[-1], zero_a, look.isc_a):
        captures.append(hardware.capture(request(hardware, duration_s / 5, CHARGE_SAMPLES // 5)))
        spent_s += duration_s / 5
    release(hardware, channel)
    for capture in captures:
        _check_sensors(hardware, capture, zero_a)
    return captures


def _start_charge(hardware: Interlock, channel: int) -> None:
    empty(hardware, channel)
    hardware.set_sw1(Sense.STRING)
    connect(hardware, channel, Position.CHARGE)


def _is_full(capture: Capture, zero_a: float, isc_a: float) -> bool:
    return float(capture.current_a[-60:].mean()) - zero_a < FINISHED_SHARE * isc_a


def _check_sensors(hardware: Interlock, capture: Capture, zero_a: float) -> None:
    """Charge and voltage must agree to within what an aged capacitor can explain."""
    capacitance_f, margin_v = hardware.limits.capacitance_f, hardware.limits.margin_v
    counted_v = float((capture.current_a - zero_a).sum()) * capture.interval_s / capacitance_f
    rise_v = float(capture.voltage_v[-4:].mean() - capture.voltage_v[:4].mean())
    if counted_v > 2 * margin_v and rise_v < 0.1 * counted_v:
        raise SensorFault("the voltage sensor is dead: the charge raises no voltage")
    if rise_v > 2 * margin_v and counted_v < 0.1 * rise_v:
        raise SensorFault("the current sensor is dead: the capacitor fills with no current")
