"""Putting the array back on the capacitor, and checking the sensors against each other."""

from itertools import pairwise

from hal import HalError, Interlock, Position, Reading, Sense, SensorFault
from pcs_sim.control.moves import POLL_S, read_capacitor_v, release, request
from pcs_sim.control.settings import ControlSettings

WATCH_S = 8.0
WHOLE_CYCLES_S, ZERO_SAMPLES = 0.1, 100  # Of the mains, at 50 Hz and at 60 Hz.
NOTICEABLE_RATIO = 0.002  # Of the array's Isc: well above the noise, and below any usable light.
WINDOW_INSET_RATIO = 0.03  # Keeps a reading's noise from flickering across the window's edge.


def connect_array(hardware: Interlock, settings: ControlSettings) -> float:
    """Close every SW3 on o, from isolation. Return the zero of the array's current sensor.

    The capacitor's filling is a test of the sensors: charge must raise the voltage, and a rise
    needs charge. In the dark, or with a full capacitor, it proves nothing either way.
    """
    clock = hardware.clock
    hardware.set_sw1(Sense.CAPACITOR)
    zero_a, hum_a = _zero_and_hum_a(hardware)
    seen: list[tuple[float, Reading]] = []

    def look() -> None:
        reading = hardware.read()
        seen.append((clock.monotonic_s(), Reading(reading.voltage_v, reading.current_a - zero_a)))

    for channel in range(len(settings.channels)):
        hardware.set_sw3(channel, Position.GENERATE)
        look()
    enough_v = (1 + 2 * WINDOW_INSET_RATIO) * hardware.limits.inverter_min_v
    while seen[-1][1].voltage_v < enough_v and seen[-1][0] - seen[0][0] < WATCH_S:
        clock.sleep(5 * POLL_S)
        look()
    # A reading is too short to average mains hum away, so hum must not pass for a current.
    floor_a = max(NOTICEABLE_RATIO * settings.array_isc_a, 2 * hum_a)
    _check_sensors(hardware, seen, floor_a)
    return zero_a


def _zero_and_hum_a(hardware: Interlock) -> tuple[float, float]:
    try:
        zero = hardware.capture(request(hardware, WHOLE_CYCLES_S, ZERO_SAMPLES)).current_a
    except HalError:  # Generation must not depend on a sampler's being fit for a diagnosis.
        return hardware.read().current_a, 0.0
    return float(zero.mean()), float(zero.std())


def _check_sensors(hardware: Interlock, seen: list[tuple[float, Reading]], floor_a: float) -> None:
    capacitance_f, margin_v = hardware.limits.capacitance_f, hardware.limits.margin_v
    top_v = max(reading.voltage_v for _, reading in seen)
    charge_c, implied_a = 0.0, 0.0
    for (early_s, early), (late_s, late) in pairwise(seen):
        if early.current_a > floor_a:
            charge_c += early.current_a * (late_s - early_s)
        rise_v = late.voltage_v - early.voltage_v
        if rise_v > margin_v / 2 and late.voltage_v < top_v - margin_v:
            implied_a = max(implied_a, capacitance_f * rise_v / (late_s - early_s))
    if top_v < margin_v and charge_c > 3 * capacitance_f * margin_v:
        raise SensorFault("the voltage sensor is dead: current flows in but no voltage appears")
    if implied_a > 6 * floor_a and max(reading.current_a for _, reading in seen) < floor_a:
        raise SensorFault("the current sensor is dead: the voltage rises but no current shows")


def close_sw2_if_ready(hardware: Interlock) -> float | None:
    """Return the capacitor's voltage if the inverter can use it; SW2 is then on."""
    limits, voltage_v = hardware.limits, read_capacitor_v(hardware)
    low_v = (1 + WINDOW_INSET_RATIO) * limits.inverter_min_v
    if not low_v <= voltage_v <= (1 - WINDOW_INSET_RATIO / 3) * limits.inverter_max_v:
        return None
    if not hardware.state.sw2_on:
        hardware.set_sw2(True)
    return voltage_v


def disconnect_array(hardware: Interlock) -> bool:
    """Stop exporting and open every contact in good order; False if the inverter will not stop."""
    hardware.stop_inverter()
    hardware.clock.sleep(5 * POLL_S)
    if hardware.inverter_status().running:
        return False
    hardware.set_sw2(False)
    for channel in range(hardware.backend_limits.channels):
        release(hardware, channel)
    return True
