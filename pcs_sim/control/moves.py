"""Small sequences that the flows share. Each waits for what the interlock will ask of it."""

import math

from hal import CaptureRequest, Denied, HalError, Interlock, Position, Sense

POLL_S = 0.02
QUIET_TIMEOUT_S = 10.0
BLOCKING_DIODE_V = 0.8
STALL_S = 0.5
TOP_UPS = 3
NEAR_ENOUGH = 0.97


def request(hardware: Interlock, duration_s: float, samples: int) -> CaptureRequest:
    """Return the capture nearest to this one that the sampler can take."""
    limits = hardware.backend_limits
    wanted_s = duration_s / min(samples, limits.max_samples)
    interval_s = math.ceil(wanted_s / limits.min_interval_s - 1e-9) * limits.min_interval_s
    return CaptureRequest(max(8, int(duration_s / interval_s)), interval_s)


def release(hardware: Interlock, channel: int) -> None:
    """Go to c. If the light has come back, the capacitor has to fill first."""
    deadline_s = hardware.clock.monotonic_s() + QUIET_TIMEOUT_S
    while True:
        try:
            hardware.set_sw3(channel, Position.NEUTRAL)
        except Denied:
            if hardware.clock.monotonic_s() > deadline_s or not hardware.is_ready:
                raise
            hardware.clock.sleep(POLL_S)
        else:
            return


def connect(hardware: Interlock, channel: int, position: Position) -> None:
    if hardware.state.sw3[channel] is position:
        return
    release(hardware, channel)
    if position is Position.DISCHARGE:
        read_capacitor_v(hardware)
        while (wait_s := hardware.cooling_wait_s()) > 0:
            hardware.clock.sleep(min(wait_s + 0.2, 1.0))
        hardware.clock.sleep(POLL_S)
    hardware.set_sw3(channel, position)


def read_capacitor_v(hardware: Interlock) -> float:
    hardware.set_sw1(Sense.CAPACITOR)
    return hardware.read().voltage_v


def discharge(hardware: Interlock, channel: int, to_v: float) -> None:
    """Lower the capacitor to to_v or less, through the resistor, and end in c."""
    limits, clock = hardware.limits, hardware.clock
    if hardware.state.sw3[channel] is not Position.DISCHARGE:
        release(hardware, channel)
    if _is_below(hardware, to_v):
        release(hardware, channel)
        return
    connect(hardware, channel, Position.DISCHARGE)
    needed_s = limits.discharge_tau_s * math.log(limits.max_voltage_v / to_v)
    deadline_s = clock.monotonic_s() + 2 * needed_s + 1
    while not _is_below(hardware, to_v):
        if clock.monotonic_s() > deadline_s:
            raise HalError("the capacitor does not discharge; check the discharge resistor")
        clock.sleep(POLL_S)
    release(hardware, channel)


def empty(hardware: Interlock, channel: int) -> None:
    discharge(hardware, channel, 0.8 * hardware.limits.margin_v)


def _is_below(hardware: Interlock, voltage_v: float) -> bool:
    # The bound keeps the resistor on for long enough even if the sensor has died.
    bound_v = max(voltage_v, hardware.limits.margin_v)
    return read_capacitor_v(hardware) <= voltage_v and hardware.capacitor_bound_v() <= bound_v


def top_up(hardware: Interlock, channel: int, to_v: float, timeout_s: float) -> None:
    """Let the string raise the capacitor to about to_v through its blocking diode; end in c."""
    deadline_s = hardware.clock.monotonic_s() + timeout_s
    if read_capacitor_v(hardware) >= to_v:
        return
    for _ in range(TOP_UPS):
        connect(hardware, channel, Position.GENERATE)
        was_rising = _await_charge(hardware, to_v, deadline_s)
        release(hardware, channel)
        if not was_rising or read_capacitor_v(hardware) >= NEAR_ENOUGH * to_v:
            return


def _await_charge(hardware: Interlock, to_v: float, deadline_s: float) -> bool:
    """Wait until it is time to open the contact. False if the charge stalled short of to_v."""
    clock = hardware.clock
    last_v = mark_v = read_capacitor_v(hardware)
    last_s = mark_s = clock.monotonic_s()
    reading_s = math.inf
    while last_v < to_v:
        clock.sleep(POLL_S)
        asked_s = clock.monotonic_s()
        now_v, now_s = read_capacitor_v(hardware), clock.monotonic_s()
        reading_s = min(reading_s, now_s - asked_s)  # The least, since one poll may come late.
        if now_v > last_v:
            # The charge goes on while the contact is checked, by two readings, and opened.
            left_s = (to_v - now_v) * (now_s - last_s) / (now_v - last_v)
            left_s -= hardware.backend_limits.settle_s + 2 * reading_s
            if left_s < POLL_S + reading_s:
                clock.sleep(max(left_s, 0.0))
                break
        last_v, last_s = now_v, now_s
        if now_s - mark_s > STALL_S:
            if now_v - mark_v < 0.001 * to_v or now_s > deadline_s:
                return False
            mark_v, mark_s = now_v, now_s
    return True
