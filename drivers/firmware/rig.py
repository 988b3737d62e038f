"""The rig itself: outputs, the pulse, trips, and the way to its rest position."""

from . import capture, loop
from .loop import NOW_US, SAMPLES, TICKS_MASK
from .protocol import TRIPPED, Refusal, require
from .rules import Rules
from .settings import DAC_TOP, FULL_SCALE_COUNTS, Settings

TYPE_CHECKING = False
if TYPE_CHECKING:
    from array import array

    from .board import Board
    from .memory import Memory
    from .thermometer import Thermometer

HOUSEKEEPING_US = 10000
READING_CONVERSIONS = 16
QUIET_WAIT_MS = 100
ISOLATING, CONNECTING, CHARGING = 1, 2, 3  # The stages on the way to rest.
CAUSES = {
    loop.STOPPED: "emergency stop",
    loop.SILENT: "the converter does not answer",
    loop.CORRUPT: "the converter's readings fail their CRC",
    loop.WAS_RESET: "the converter was reset",
    loop.OVER_VOLTAGE: "over-voltage",
    loop.OVER_CURRENT: "over-current",
}
NO_READING = (loop.SILENT, loop.CORRUPT, loop.WAS_RESET)


class Rig:
    def __init__(
        self,
        board: "Board",
        settings: Settings,
        counts: "array[int]",
        memory: "Memory",
        thermometer: "Thermometer | None" = None,
    ) -> None:
        self.board = board
        self.settings = settings
        self.memory = memory
        self.thermometer = thermometer
        self.state = board.state
        self.rules = Rules(settings)
        self.capture = capture.Capture(board.state, counts)
        self.resting = self._settling_ms = self._waited_ms = 0
        self._has_moved = False
        self.state[loop.MOST_VOLTAGE] = int(settings.max_voltage_v / settings.volts_per_count)
        self._most_amps = {
            k: int(settings.trip_current_a / v) for k, v in settings.amps_per_count.items()
        }
        self._drive_sw1("a")
        trouble = board.set_up()
        if settings.normally_closed:  # Their latches have kept them as they were.
            _, sw2, sw3 = board.read_switches()
            self._drive_sw2(sw2)
            for channel, position in enumerate(sw3):
                self._drive_sw3(channel, "o" if position == "o" else "c")
        if trouble:
            self.stop(trouble)
        self._convert()
        self._kept_us = self.state[NOW_US]
        board.release_latches(not memory.trip)
        self.go_to_rest()

    def poll(self, in_capture: int) -> bool:
        """Handle a whole pulse, or so many conversions of a capture, or else one.

        True while a capture runs: the caller must then be back within 0.4 ms, or it misses some.
        """
        board, state = self.board, self.state
        board.feed_watchdog()
        cause = board.convert(self.capture.counts, in_capture if state[SAMPLES] else 1)
        if cause:
            self.stop(CAUSES[cause])
        if state[SAMPLES] and self.resting != ISOLATING:
            return True
        if (state[NOW_US] - self._kept_us) & TICKS_MASK >= HOUSEKEEPING_US:
            self.keep_time()
            if self.resting and not self._settling_ms:
                self._next_towards_rest()
            if self.thermometer and self._is_at_leisure():
                self.thermometer.attend()
        return False

    def _is_at_leisure(self) -> bool:
        busy = self.capture.state in (capture.ARMED, capture.RUNNING)
        return not busy and self.rules.under_test < 0

    def _convert(self) -> int:
        cause = self.board.convert(self.capture.counts, 1)
        if cause:
            self.stop(CAUSES[cause])
        return cause

    def keep_time(self) -> None:
        """Let everything age up to the latest conversion. A capture puts this off."""
        elapsed_ms = ((self.state[NOW_US] - self._kept_us) & TICKS_MASK) // 1000
        self._kept_us = (self._kept_us + 1000 * elapsed_ms) & TICKS_MASK
        self.rules.age(elapsed_ms)
        self.capture.age_ms = min(self.capture.age_ms + elapsed_ms, TICKS_MASK)
        if self._has_moved:  # Most of that time may have come before the move.
            self._has_moved = False
        elif self._settling_ms:
            self._settling_ms = max(0, self._settling_ms - elapsed_ms)
        elif self.resting == ISOLATING:
            self._waited_ms += elapsed_ms
        if self.thermometer:
            self.thermometer.age(elapsed_ms)

    def stop(self, cause: str) -> None:
        """Open everything now, and keep it open until a person clears the trip."""
        memory = self.memory
        self.capture.abandon()  # Even if tripped already: with no conversions it would never end.
        if not memory.trip:
            self.open_all()
            self.board.release_latches(False)
            self.board.feed_watchdog()
            memory.keep(cause, memory.hold)

    def clear_trip(self) -> None:
        """A chip that was reset has lost its settings, so all are set up again."""
        board, memory = self.board, self.memory
        require(not board.stop_pressed(), "the emergency stop is still pressed", TRIPPED)
        if self.rules.under_test >= 0:
            return  # A trip would have ended the test.
        self.capture.abandon()
        trouble = board.set_up()
        if trouble:
            self.stop(trouble)
            raise Refusal(TRIPPED, trouble)
        self.state[loop.WAS_BAD] = 0
        memory.keep("", memory.hold)
        board.release_latches(True)

    def source_off(self) -> None:
        self.state[loop.PULSE_US] = 0
        self.board.source_off()

    def open_all(self) -> None:
        self.source_off()
        self.capture.abandon()
        self.board.enable_inverter(False)
        self.resting = 0
        self._drive_sw2(False)
        for channel in range(self.settings.channels):
            self._drive_sw3(channel, "c")

    def go_to_rest(self) -> None:
        self.keep_time()
        self.source_off()
        self.capture.abandon()
        self._waited_ms = 0
        connected = self.rules.sw3.count("o") == self.settings.channels
        self.resting = CHARGING if connected and self._may_generate() else ISOLATING
        if self.resting == ISOLATING:
            self.board.enable_inverter(False)

    def _may_generate(self) -> bool:
        return self.settings.rest_generating and not self.memory.hold and not self.memory.trip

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
            voltage_v = self.state[loop.VOLTAGE] * settings.volts_per_count
            if 1.03 * settings.inverter_min_v <= voltage_v <= settings.inverter_max_v:
                self._drive_sw2(True)

    def follows_commands(self) -> bool:
        rules = self.rules
        return self.board.read_switches() == (rules.sw1, rules.sw2, rules.sw3)

    def _current_a(self) -> float:
        return abs(self.state[loop.CURRENT]) * self.settings.amps_per_count[self.rules.sw1]

    def inverter_is_drawing(self) -> bool:
        """The rig only senses someone else's inverter, and cannot with SW1 in b."""
        idle = self.rules.sw1 == "a" and self._current_a() <= self.settings.inverter_idle_a
        return self.rules.sw2 and not idle

    def measure(self) -> "tuple[float, float]":
        state, settings = self.state, self.settings
        voltage = current = 0
        for _ in range(READING_CONVERSIONS):
            cause = self._convert()
            if cause in NO_READING:
                raise Refusal(TRIPPED, CAUSES[cause])
            voltage += state[loop.VOLTAGE]
            current += state[loop.CURRENT]
        voltage_v = voltage * settings.volts_per_count / READING_CONVERSIONS
        if self.follows_commands():  # Or it is a reading of something else.
            self.rules.observe(voltage_v)
        return voltage_v, current * settings.amps_per_count[self.rules.sw1] / READING_CONVERSIONS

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
        """The pulse itself is the next poll's, once the reply has been written."""
        settings, state = self.settings, self.state
        self._take_over(True)
        self.rules.check_pulse(start_v, end_v, duration_s, limit_a)
        self.board.limit_source(int(limit_a / settings.source_max_a * DAC_TOP))
        start_code = int(start_v / settings.source_max_v * DAC_TOP)
        state[loop.START_CODE] = start_code
        state[loop.RISE_CODE] = int(end_v / settings.source_max_v * DAC_TOP) - start_code
        state[loop.PULSE_US] = round(duration_s * 1e6)
        if self.capture.state == capture.ARMED:
            self.capture.start()

    def _take_over(self, energises: bool) -> None:
        if energises:
            require(not self.memory.trip, self.memory.trip, TRIPPED)
            require(self.resting != ISOLATING, "the rig is on its way to rest")
            # Break before make: a contact that has not yet let go fails this too.
            require(self.follows_commands(), "a relay has not followed its coil")
        if self.resting != ISOLATING:
            self.resting = 0

    def _drive_sw1(self, position: str) -> None:
        self.capture.abandon()
        self.rules.sw1 = position
        self.board.drive_sw1(position)
        self._note_move()

    def _drive_sw2(self, on: bool) -> None:
        self.rules.sw2 = on
        self.board.drive_sw2(on)
        self._note_move()

    def _drive_sw3(self, channel: int, position: str) -> None:
        self.rules.moved(channel, position)
        self.board.drive_sw3(channel, position)
        self._note_move()

    def _note_move(self) -> None:
        rules = self.rules
        self._settling_ms, self._has_moved = self.settings.settle_ms + 10, True
        # Only a test has a current limit: the array's current by day is the inverter's business.
        most = self._most_amps[rules.sw1] if rules.under_test >= 0 else FULL_SCALE_COUNTS
        self.state[loop.MOST_CURRENT] = most
