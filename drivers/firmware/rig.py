"""The rig itself: outputs, the pulse, trips, and the way to its rest position."""

import gc

from . import capture
from .protocol import TRIPPED, Refusal, require
from .rules import Rules
from .settings import CONVERSION_US, DAC_TOP, TICKS_MASK, Settings

TYPE_CHECKING = False
if TYPE_CHECKING:
    from .board import Board

HOUSEKEEPING_US = 10000
READING_CONVERSIONS = 16
TRIP_CONVERSIONS = 2  # In a row: one alone may be a contact's bounce.
EDGE = 1500 // 16
QUIET_WAIT_MS = 100
ISOLATING, CONNECTING, CHARGING = 1, 2, 3  # The stages on the way to rest.


class Rig:
    def __init__(self, board: "Board", settings: Settings) -> None:
        self.board = board
        self.settings = settings
        self.rules = Rules(settings)
        self.capture = capture.Capture()
        self.trip = ""
        self.hold_open = False
        self.pulsing = False
        self.resting = 0
        self._settling_ms = self._waited_ms = self._over = 0
        self._pulse_at = self._pulse_span = self._start_code = self._rise_code = 0
        self._last_us = self._kept_us = board.ticks_us()
        self._most_volts = int(settings.max_voltage_v / settings.volts_per_count)
        self._most_amps = {
            k: int(settings.trip_current_a / v) for k, v in settings.amps_per_count.items()
        }
        if settings.normally_closed:  # With no coil driven, that is where the contacts are.
            self.rules.sw2, self.rules.sw3 = True, ["o"] * settings.channels
        self._settling_ms = settings.settle_ms
        self.go_to_rest()

    def poll(self) -> int:
        """Wait for one conversion and act on it. Return the milliseconds of housekeeping done."""
        board = self.board
        self._convert()
        elapsed_us = (board.ticks_us() - self._kept_us) & TICKS_MASK
        if self.pulsing or elapsed_us < HOUSEKEEPING_US:
            return 0
        elapsed_ms = elapsed_us // 1000
        self._kept_us = (self._kept_us + 1000 * elapsed_ms) & TICKS_MASK
        self._housekeep(elapsed_ms)
        return elapsed_ms

    def _convert(self) -> None:
        board = self.board
        if not board.convert():
            self.stop("the converter does not answer")
            return
        now_us = board.ticks_us()
        gap_us, self._last_us = (now_us - self._last_us) & TICKS_MASK, now_us
        testing = self.rules.under_test >= 0
        if board.stop_pressed():
            self.stop("emergency stop")
        elif abs(board.voltage) > self._most_volts or (
            testing and abs(board.current) > self._most_amps[self.rules.sw1]
        ):
            self._over += 1
            if self._over >= TRIP_CONVERSIONS:
                self.stop(
                    "over-voltage" if abs(board.voltage) > self._most_volts else "over-current"
                )
        else:
            self._over = 0
        if self.pulsing:
            at = ((now_us - self._pulse_at) & TICKS_MASK) >> 4
            if at >= self._pulse_span:
                self.source_off()
            else:
                board.set_source(self._code(at))
        if self.capture.state == capture.RUNNING:
            made = max(1, (gap_us + CONVERSION_US // 4) // CONVERSION_US)
            self.capture.add(made, board.voltage, board.current)

    def _code(self, at: int) -> int:
        """at is in units of 16 µs. The edge takes a few conversions, so that they can show it."""
        code = self._start_code + self._rise_code * at // self._pulse_span
        return code * min(at + CONVERSION_US // 16, EDGE) // EDGE

    def _housekeep(self, elapsed_ms: int) -> None:
        rules, board = self.rules, self.board
        board.feed_watchdog()
        rules.age(elapsed_ms)
        self.capture.age_ms = min(self.capture.age_ms + elapsed_ms, TICKS_MASK)
        self._settling_ms = max(0, self._settling_ms - elapsed_ms)
        if self.resting and not self._settling_ms:
            self._waited_ms = min(self._waited_ms + elapsed_ms, TICKS_MASK)
            self._next_towards_rest()

    def stop(self, cause: str) -> None:
        """Open everything now, and keep it open until a person clears the trip."""
        if not self.trip:
            self.trip = cause
            self.open_all()

    def clear_trip(self) -> None:
        require(not self.board.stop_pressed(), "the emergency stop is still pressed", TRIPPED)
        self.trip, self._over = "", 0

    def source_off(self) -> None:
        self.board.source_off()
        self.pulsing = False

    def open_all(self) -> None:
        self.source_off()
        self.capture.abandon()
        self.board.enable_inverter(False)
        self.resting = 0
        self._drive_sw2(False)
        for channel in range(self.settings.channels):
            self._drive_sw3(channel, "c")

    def go_to_rest(self) -> None:
        self.source_off()
        self.capture.abandon()
        self._waited_ms = 0
        connected = self.rules.sw3.count("o") == self.settings.channels
        self.resting = CHARGING if connected and self._may_generate() else ISOLATING
        if self.resting == ISOLATING:
            self.board.enable_inverter(False)

    def _may_generate(self) -> bool:
        return self.settings.rest_generating and not self.hold_open and not self.trip

    def _next_towards_rest(self) -> None:
        rules, settings = self.rules, self.settings
        if self.resting == ISOLATING:
            if self._current_a() > settings.breaking_current_a and self._waited_ms < QUIET_WAIT_MS:
                return
            self.open_all()
            self.resting = CONNECTING
        elif not self.follows_commands():
            self.stop("a relay does not follow its coil")
        elif not self._may_generate():
            self.resting = 0
        elif self.resting == CONNECTING:
            for channel in range(settings.channels):
                self._drive_sw3(channel, "o")
            self.resting = CHARGING
        elif rules.sw1 != "a":
            self._drive_sw1("a")
        elif rules.sw2:
            self.board.enable_inverter(True)
            self.resting = 0
        else:  # In the dark this waits for the dawn.
            voltage_v = self.board.voltage * settings.volts_per_count
            if 1.03 * settings.inverter_min_v <= voltage_v <= settings.inverter_max_v:
                self._drive_sw2(True)

    def follows_commands(self) -> bool:
        rules = self.rules
        return self.board.read_switches() == (rules.sw1, rules.sw2, rules.sw3)

    def _current_a(self) -> float:
        return abs(self.board.current) * self.settings.amps_per_count[self.rules.sw1]

    def inverter_is_drawing(self) -> bool:
        """The rig only senses someone else's inverter, and cannot with SW1 in b."""
        idle = self.rules.sw1 == "a" and self._current_a() <= self.settings.inverter_idle_a
        return self.rules.sw2 and not idle

    def measure(self) -> "tuple[float, float]":
        voltage = current = 0
        for _ in range(READING_CONVERSIONS):
            self._convert()
            voltage += self.board.voltage
            current += self.board.current
        require(not self.trip.startswith("the converter"), self.trip, TRIPPED)
        voltage_v = voltage * self.settings.volts_per_count / READING_CONVERSIONS
        if self.follows_commands():  # Or it is a reading of something else.
            self.rules.observe(voltage_v)
        return voltage_v, current * self.settings.amps_per_count[
            self.rules.sw1
        ] / READING_CONVERSIONS

    def set_sw1(self, position: str) -> None:
        self._take_over(False)
        if position != self.rules.sw1:
            self._drive_sw1(position)

    def set_sw2(self, on: bool) -> None:
        if on != self.rules.sw2:
            self._take_over(on)
            if on:
                self.rules.check_sw2_closing()
            else:
                self.rules.check_opening(self._current_a())
            self._drive_sw2(on)

    def set_sw3(self, channel: int, position: str) -> None:
        if position != self.rules.sw3[channel]:
            self._take_over(position != "c")
            if position != "c":
                self.rules.check_sw3_closing(channel, position)
            elif self.rules.sw3[channel] != "b1":
                self.rules.check_opening(self._current_a())
            self._drive_sw3(channel, position)

    def fire(self, start_v: float, end_v: float, duration_s: float, limit_a: float) -> None:
        settings = self.settings
        self._take_over(True)
        self.rules.check_pulse(start_v, end_v, duration_s, limit_a)
        self._start_code = int(start_v / settings.source_max_v * DAC_TOP)
        self._rise_code = int(end_v / settings.source_max_v * DAC_TOP) - self._start_code
        self._pulse_span = max(1, int(duration_s * 1e6) >> 4)
        gc.collect()
        self._convert()  # So that the pulse starts in step with the converter.
        require(not self.trip, self.trip, TRIPPED)
        if self.capture.state == capture.ARMED:
            self.capture.start()
            self.capture.add(1, self.board.voltage, self.board.current)
        self._pulse_at, self.pulsing = self.board.ticks_us(), True
        self.board.source_on(self._code(0), int(limit_a / settings.source_max_a * DAC_TOP))

    def _take_over(self, energises: bool) -> None:
        if energises:
            if self.trip:
                raise Refusal(TRIPPED, self.trip)
            require(self.resting != ISOLATING, "the rig is on its way to rest")
            # Break before make: a contact that has not yet let go fails this too.
            require(self.follows_commands(), "a relay has not followed its coil")
        if self.resting != ISOLATING:
            self.resting = 0

    def _drive_sw1(self, position: str) -> None:
        self.capture.abandon()
        self.rules.sw1, self._settling_ms = position, self.settings.settle_ms + 10
        self.board.drive_sw1(position)

    def _drive_sw2(self, on: bool) -> None:
        self.rules.sw2, self._settling_ms = on, self.settings.settle_ms + 10
        self.board.drive_sw2(on)

    def _drive_sw3(self, channel: int, position: str) -> None:
        self.rules.moved(channel, position)
        self._settling_ms = self.settings.settle_ms + 10
        self.board.drive_sw3(channel, position)
