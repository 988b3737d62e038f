"""The HAL's interfaces on top of the link."""

import math
import time
from contextlib import suppress
from typing import TYPE_CHECKING

from drivers.firmware.capture import DONE, RUNNING
from drivers.firmware.commands import MOST_FETCHED
from drivers.firmware.loop import MISSED, TICKS_MASK
from drivers.serial import replies
from drivers.serial.calibration import Calibration
from drivers.serial.link import PING_AFTER_S, Link
from drivers.serial.port import Port
from hal import (
    Backend,
    Capture,
    CaptureRequest,
    HalError,
    InverterStatus,
    Position,
    Ramp,
    Reading,
    Sense,
    SwitchState,
)

if TYPE_CHECKING:  # `pcs-sim safe` takes no samples, so it does not wait for NumPy.
    import numpy as np

FINISH_S = 0.25  # A capture starts a little after we ask for it, and so ends a little late.
MOST_MISSED_SHARE = 0.1
LONGEST_GAP_S = 0.03
WRAP_S = (TICKS_MASK + 1) / 1e6
MOST_CLOCK_ERROR_S = 0.1


class SerialRig:
    """Opening it only asks questions; nothing moves."""

    def __init__(self, port: Port, calibration: Calibration | None = None) -> None:
        self.link = Link(port)
        self.calibration = calibration or Calibration()
        try:
            self.facts = replies.facts(self.link.ask("SYST:LIM?"))
        except BaseException:
            self.link.close()
            raise
        self.sense: Sense | None = None
        self.backend = Backend(
            _Switches(self),
            _Source(self.link),
            _Sampler(self),
            _Inverter(self.link),
            _Clock(self.link),
            self.facts.limits,
        )

    def trip(self) -> str | None:
        cause = self.link.ask("SYST:TRIP?")
        return None if cause == "NONE" else cause

    def hold(self) -> tuple[bool | None, bool]:
        """Whether it is held open, if it can say; and whether a reset would leave that so."""
        if self.facts.revision < 2:
            return None, False
        return replies.hold(self.link.ask("SYST:HOLD?"))

    @property
    def can_lock_out(self) -> bool:
        return self.facts.revision >= 3

    def is_locked_out(self) -> bool:
        return self.can_lock_out and replies.on_off(self.link.ask("SYST:LOCK?"))

    def lock_out(self, on: bool) -> None:
        self.link.ask(f"SYST:LOCK {'ON' if on else 'OFF'}")

    def clear_trip(self) -> None:
        self.link.ask("SYST:TRIP:CLE")

    def go_to_rest(self) -> None:
        self.link.ask("*RST")
        self.link.close()

    def close(self) -> None:
        with suppress(HalError):
            self.link.close()


class _Switches:
    def __init__(self, rig: SerialRig) -> None:
        self._rig, self._link = rig, rig.link

    def set_sw1(self, sense: Sense) -> None:
        self._rig.sense = sense
        self._link.ask(f"ROUT:SW1 {sense}")

    def set_sw2(self, on: bool) -> None:
        self._link.ask(f"ROUT:SW2 {'ON' if on else 'OFF'}")

    def set_sw3(self, channel: int, position: Position) -> None:
        self._link.ask(f"ROUT:SW3 {channel + 1},{position}")

    def open_all(self, hold: bool) -> None:
        self._link.ask(f"ROUT:OPEN {'HOLD' if hold else 'FREE'}")

    def read(self) -> SwitchState:
        state = replies.switches(self._link.ask("ROUT:STAT?"))
        self._rig.sense = state.sw1
        return state


class _Source:
    def __init__(self, link: Link) -> None:
        self._link = link

    def fire(self, ramp: Ramp) -> None:
        link = self._link
        values = (ramp.start_v, ramp.end_v, ramp.duration_s, ramp.current_limit_a)
        try:
            link.ask("SOUR:RAMP " + ",".join(f"{value:.6g}" for value in values))
        finally:
            link.busy_until_s = link.port.monotonic_s() + min(ramp.duration_s, 1.0)

    def off(self) -> None:
        self._link.ask("SOUR:OFF")

    def is_live(self) -> bool:
        return replies.on_off(self._link.ask("SOUR:STAT?"))


class _Sampler:
    def __init__(self, rig: SerialRig) -> None:
        self._rig, self._link = rig, rig.link
        self._armed: tuple[CaptureRequest, int, int] | None = None
        self._offset_s: float | None = None  # Our clock less the rig's.

    def read(self) -> Reading:
        voltage_v, current_a = replies.reading(self._link.ask("MEAS?"))
        return Reading(*self._rig.calibration.corrected(self._rig.sense, voltage_v, current_a))

    def arm(self, request: CaptureRequest) -> None:
        self._armed = None
        averaged = round(request.interval_s / self._rig.facts.limits.min_interval_s)
        self._link.ask(
            f"INIT {request.samples},{averaged},{'SOUR' if request.on_source else 'NOW'}"
        )
        self._armed = (request, averaged, self._link.sessions)
        if self._rig.facts.revision >= 2 and not request.on_source:
            self._link.quiet_until_s = self._link.port.monotonic_s() + request.duration_s

    def fetch(self) -> Capture:
        if self._armed is None:
            raise HalError("no capture has been started")
        (request, averaged, session), link, facts = self._armed, self._link, self._rig.facts
        deadline_s = link.port.monotonic_s() + FINISH_S
        while (progress := replies.progress(link.ask("TRAC:STAT?"))).state == RUNNING:
            if link.port.monotonic_s() > deadline_s:
                raise HalError("the capture has not finished")
            link.port.sleep(0.005)
        start_s, self._armed = link.port.monotonic_s() - progress.age_s, None
        if (progress.state, progress.samples, link.sessions) != (DONE, request.samples, session):
            raise HalError("the capture was interrupted, or never started, and is discarded")
        data = b""
        while len(data) < 8 * request.samples:
            number, start, more = replies.block(link.ask(f"FETC? {len(data) // 8},{MOST_FETCHED}"))
            if (number, start) != (progress.number, len(data) // 8):
                raise HalError("the rig sent part of another capture")
            data += more
        interval_s = averaged * facts.limits.min_interval_s
        if facts.revision >= 2:
            start_s = self._by_rigs_clock(start_s, replies.seconds(link.ask("TRAC:TIME?")))
        start_s += (interval_s - facts.limits.min_interval_s) / 2  # A sample is a mean.
        counts = _bridged(data, request.samples, interval_s)
        voltage_v, current_a = self._rig.calibration.corrected(
            progress.sense,
            counts[0] * facts.volts_per_count,
            counts[1] * facts.amps_per_count[progress.sense],
        )
        return Capture(start_s, interval_s, voltage_v, current_a)

    def _by_rigs_clock(self, about_s: float, rigs_s: float) -> float:
        """The link's jitter would hide the phase of mains hum from one capture to the next."""
        if self._offset_s is not None:
            error_s = math.remainder(about_s - rigs_s - self._offset_s, WRAP_S)
            if abs(error_s) < MOST_CLOCK_ERROR_S:
                return about_s - error_s
        self._offset_s = about_s - rigs_s  # The rig was reset, or the clocks have drifted apart.
        return about_s

    def read_temperature_c(self) -> float | None:
        if not self._rig.facts.has_thermometer:
            return None
        return replies.temperature_c(self._link.ask("MEAS:TEMP?"))


def _bridged(data: bytes, samples: int, interval_s: float) -> "list[np.ndarray]":
    """Answering a line can cost the rig a few samples; draw a line across such a gap."""
    import numpy as np

    counts = np.frombuffer(data, "<i4").reshape(-1, 2)[:samples]
    taken = np.nonzero(counts[:, 0] != MISSED)[0]
    longest = int(np.diff(taken, prepend=-1, append=len(counts)).max()) - 1
    if len(taken) < (1 - MOST_MISSED_SHARE) * len(counts) or longest * interval_s > LONGEST_GAP_S:
        raise HalError("the rig missed too many samples, so the capture is discarded")
    return [np.interp(np.arange(len(counts)), taken, counts[taken, k]) for k in (0, 1)]


class _Inverter:
    """Someone else's: it tracks by itself, and at most has a contact that stops it [0069]."""

    def __init__(self, link: Link) -> None:
        self._link = link

    def run_at(self, voltage_v: float) -> None:
        self._link.ask("INV ON")

    def stop(self) -> None:
        self._link.ask("INV OFF")

    def status(self) -> InverterStatus:
        return InverterStatus(replies.on_off(self._link.ask("INV:STAT?")), None)


class _Clock:
    """The keep-alive goes out from sleep() and not from a thread, so a hung host falls silent."""

    def __init__(self, link: Link) -> None:
        self._link, self._port = link, link.port

    def monotonic_s(self) -> float:
        return self._port.monotonic_s()

    def unix_time_s(self) -> float:
        return time.time()

    def sleep(self, duration_s: float) -> None:
        until_s = self._port.monotonic_s() + duration_s
        while (left_s := until_s - self._port.monotonic_s()) > 0:
            self._port.sleep(min(left_s, PING_AFTER_S / 2 + 0.01))
            self._link.keep_alive()
            self._link.raise_interruption()
