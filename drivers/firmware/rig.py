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
FILTER_US = 1000  # The converter's readings trail a step by about three conversions.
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
        self.capture = capture.SampleBuffer(board.state, counts)
        self.resting = self._moved_us = 0
        self._settle_us = 1000 * settings.settle_ms + FILTER_US
        self._has_moved = self._inverter_is_stopped = False
        self._charged_v = 0.0
        self.state[loop.MOST_VOLTAGE] = int(settings.max_voltage_v / settings.volts_per_count)
        self._most_amps = {
            k: int(settings.trip_current_a / v) for k, v in settings.amps_per_count.items()
        }
        self._drive_sw1("a")
        failure = board.set_up()
        if settings.normally_closed:  # Their latches have kept them as they were.
            _, sw2, sw3 = board.read_switches()
            self._drive_sw2(sw2)
            for channel, position in enumerate(sw3):
                self._drive_sw3(channel, "o" if position == "o" else "c")
        if failure:
            self.stop(failure)
        self._convert()
        self._kept_us = self.state[NOW_US]
        board.release_latches(not memory.bar())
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
        if self._has_moved:
            self._date_move()
        if (state[NOW_US] - self._kept_us) & TICKS_MASK >= HOUSEKEEPING_US:
            self.keep_time()
            # With time to spare, because here a relay that is late trips the rig.
            if self.resting and self._since_move_us() >= self._settle_us + HOUSEKEEPING_US:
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
        if self._has_moved:
            self._date_move()
        return cause

    def _date_move(self) -> None:
        """The rig knows the time only by its conversions, so a move counts from the next one."""
        self._moved_us, self._has_moved = self.state[NOW_US], False

    def _since_move_us(self) -> int:
        return 0 if self._has_moved else (self.state[NOW_US] - self._moved_us) & TICKS_MASK

    def _settle(self) -> None:
        """Wait out the last move. Until then a reading may be of the circuit as it was."""
        while self._since_move_us() < self._settle_us and not self._convert():
            pass
        self._limit_current()

    def _limit_current(self) -> None:
        """Only a test has a limit: the array's current by day is the inverter's business."""
        if self.rules.under_test < 0:
            most = FULL_SCALE_COUNTS
        elif self._since_move_us() < self._settle_us:  # SW1 may still be on the other shunt.
            most = max(self._most_amps["a"], self._most_amps["b"])
        else:
            most = self._most_amps[self.rules.sw1]
        self.state[loop.MOST_CURRENT] = most

    def keep_time(self) -> None:
        """Let everything age up to the latest conversion. A capture puts this off."""
        elapsed_ms = ((self.state[NOW_US] - self._kept_us) & TICKS_MASK) // 1000
        self._kept_us = (self._kept_us + 1000 * elapsed_ms) & TICKS_MASK
        self.rules.age(elapsed_ms)
        self.capture.age_ms = min(self.capture.age_ms + elapsed_ms, TICKS_MASK)
        self._limit_current()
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
        failure = board.set_up()
        if failure:
            self.stop(failure)
            raise Refusal(TRIPPED, failure)
        self.state[loop.WAS_BAD] = 0
        memory.keep("", memory.hold)
        board.release_latches(not memory.bar())

    def lock_out(self, on: bool) -> None:
        """Unlike a hold, this is not ended by anything that a host does in its daily work."""
        memory = self.memory
        if on:
            self.open_all()
            self.board.release_latches(False)
        memory.keep(memory.trip, memory.hold, on)
        self.board.release_latches(not memory.bar())

    def source_off(self) -> None:
        self.state[loop.PULSE_US] = 0
        self.board.source_off()

    def open_all(self) -> None:
        self.source_off()
        self.capture.abandon()
        self._drive_inverter(False)
        self.resting = 0
        self._drive_sw2(False)
        for channel in range(self.settings.channels):
            self._drive_sw3(channel, "c")
        if self.board.read_sw1() != self.rules.sw1:
            self._drive_sw1("a")  # One that stays in a must not keep the array from generating.

    def go_to_rest(self) -> None:
        self.keep_time()
        self.source_off()
        self.capture.abandon()
        connected = self.rules.sw3.count("o") == self.settings.channels
        self.resting = CHARGING if connected and self._may_generate() else ISOLATING
        if self.resting == ISOLATING:
            self._charged_v = self._voltage_v()
            self._drive_inverter(False)

    def _may_generate(self) -> bool:
        return self.settings.rest_generating and not self.memory.hold and not self.memory.trip

    def _next_towards_rest(self) -> None:
        rules, settings = self.rules, self.settings
        if self.resting == ISOLATING:
            if self._may_open_all():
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
            self._drive_inverter(True)
            self.resting = 0
        elif 1.03 * settings.inverter_min_v <= self._voltage_v() <= settings.inverter_max_v:
            self._drive_sw2(True)  # In the dark this waits for the dawn.

    def _may_open_all(self) -> bool:
        """Wait for the current to fall. Only a test whose current will not is an emergency."""
        rules = self.rules
        if rules.is_isolated():
            return True
        if rules.under_test < 0 and rules.sw1 != "a":
            self._drive_sw1("a")
            return False
        if self._current_a() <= self.settings.breaking_current_a:
            return True
        if self._voltage_v() > self._charged_v + self.settings.margin_v:
            self._charged_v = self._voltage_v()  # A charge ends by itself, so the wait starts anew.
            self._note_move()
        waited_us = self._since_move_us() - self._settle_us
        return rules.under_test >= 0 and waited_us >= 1000 * QUIET_WAIT_MS

    def follows_commands(self) -> bool:
        rules = self.rules
        return self.board.read_switches() == (rules.sw1, rules.sw2, rules.sw3)

    def _voltage_v(self) -> float:
        return self.state[loop.VOLTAGE] * self.settings.volts_per_count

    def _current_a(self) -> float:
        return abs(self.state[loop.CURRENT]) * self.settings.amps_per_count[self.rules.sw1]

    def inverter_is_drawing(self) -> bool:
        """The rig only senses someone else's inverter, and cannot with SW1 in b."""
        idle = self.rules.sw1 == "a" and self._current_a() <= self.settings.inverter_idle_a
        return self.rules.sw2 and not idle

    def measure(self) -> "tuple[float, float]":
        state, settings = self.state, self.settings
        self._settle()
        voltage = current = 0
        for _ in range(READING_CONVERSIONS):
            cause = self._convert()
            if cause in NO_READING:
                raise Refusal(TRIPPED, CAUSES[cause])
            voltage += state[loop.VOLTAGE]
            current += state[loop.CURRENT]
        voltage_v = voltage * settings.volts_per_count / READING_CONVERSIONS
        current_a = current * settings.amps_per_count[self.rules.sw1] / READING_CONVERSIONS
        if self.follows_commands() and not self.memory.trip:  # Or it may be of something else.
            self.rules.observe(voltage_v, current_a)
        return voltage_v, current_a

    def _measure_circuit(self) -> "tuple[float, float]":
        """With no string under test, SW1 in b sees nothing, so it goes to a and back."""
        before = self.rules.sw1
        if self.rules.under_test < 0:
            self.set_sw1("a")
        reading = self.measure()
        is_true = self.board.read_sw1() == self.rules.sw1
        self.set_sw1(before)
        require(is_true, "SW1 has not followed its coil")
        return reading

    def set_sw1(self, position: str) -> None:
        self._take_over(False)
        if position != self.rules.sw1:
            self._drive_sw1(position)

    def set_sw2(self, on: bool) -> None:
        if on != self.rules.sw2:
            self._take_over(on)
            if on:
                voltage_v = self._measure_circuit()[0]
                self._require_permission()  # It may have tripped meanwhile.
                self.rules.check_sw2_closing(voltage_v)
            else:
                self.rules.check_opening(self._measure_circuit()[1])
            self._drive_sw2(on)

    def set_sw3(self, channel: int, position: str) -> None:
        if position != self.rules.sw3[channel]:
            self._take_over(position != "c")
            if position != "c":
                self.rules.check_sw3_closing(channel, position)
            elif self.rules.sw3[channel] != "b1":
                self.rules.check_opening(self._measure_circuit()[1])
            self._drive_sw3(channel, position)

    def set_inverter(self, on: bool) -> None:
        require(not on or self.rules.sw2, "the inverter cannot run with SW2 off")
        if on == self._inverter_is_stopped:
            if on:
                self._take_over(True)
            self._drive_inverter(on)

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
        ends_a_test = self.resting == ISOLATING and self.rules.under_test >= 0
        if energises:
            self._settle()  # Break before make.
            self._require_permission()
            require(not ends_a_test, "the rig is on its way to rest")
            require(self.follows_commands(), "a relay has not followed its coil")
        if not ends_a_test:
            self.resting = 0

    def _require_permission(self) -> None:
        bar = self.memory.bar()
        require(not bar, bar, TRIPPED)

    def _drive_inverter(self, on: bool) -> None:
        self._inverter_is_stopped = not on
        self.board.enable_inverter(on)
        self._note_move()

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
        self._has_moved = True
        self._limit_current()
