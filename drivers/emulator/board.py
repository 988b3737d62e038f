"""The firmware's board layer, on the simulated plant instead of pins."""

from array import array
from collections import deque

import numpy as np

from drivers.emulator import registers
from drivers.firmware import loop
from drivers.firmware.board import PINS, loop_state
from drivers.firmware.loop import CONVERSION_US
from drivers.firmware.settings import DAC_TOP, FULL_SCALE_COUNTS, Settings
from drivers.sim.backend import SimClock, SimSwitches
from drivers.sim.faults import FaultKind
from drivers.sim.plant import Plant, Waveforms
from drivers.sim.sensors import Disturbance
from hal import Position, Ramp, Sense

CONVERSION_S = CONVERSION_US / 1e6
BLOCK = 20  # Conversions that the plant is advanced by at once, unless the source is moving.
UNTIL_TURNED_OFF_S = 3600.0  # Ending a pulse is the firmware's job.
NOISE_COUNTS = 8.0
OFFSET_COUNTS = (25, -40)
INVERTER_START_W_M2 = 12.0
BOOT_S = 0.15


class PlantBoard:
    def __init__(self, plant: Plant, settings: Settings, seed: int) -> None:
        self.plant = plant
        self._settings = settings
        self._clock = SimClock(plant)
        self._switches = SimSwitches(plant, self._clock)
        self._rng = np.random.default_rng([seed, 7])
        self._on_voltage = Disturbance(
            plant.spec, "voltage", NOISE_COUNTS * settings.volts_per_count
        )
        self._on_current = {
            sense: Disturbance(plant.spec, "current", NOISE_COUNTS * settings.amps_per_count[sense])
            for sense in Sense
        }
        self._ahead: deque[tuple[int, int]] = deque()
        self._conversions = 0
        self._inverter_enabled = True
        self._counts = (0, 0)
        self._is_unread = self._released = self._enabled = False
        self._limit_a = 0.0
        self._adc, self._dac = registers.Spi(), registers.Spi()
        self._sio = registers.Block(self._read_pins, self._write_pins)
        self._timer = registers.Block(self._read_timer)
        self._wanted_sw3 = ["c"] * settings.channels
        self._wanted_sw2 = False
        self.state = loop_state(PINS, registers.SET, registers.CLEAR)
        self.converter_was_reset = False
        self.has_latches = True  # What docs/rig.md asks of normally closed contacts.
        self.may_skip = False  # Set while the firmware has no use for every conversion.
        self.has_stop_wire = True
        self.emergency_stop = False
        self.received: deque[int] = deque()
        self.sent = bytearray()

    @property
    def time_s(self) -> float:
        return self._conversions * CONVERSION_S

    def power_cycle(self) -> None:
        """Every coil drops, and whatever was on its way in is lost."""
        self.source_off()
        self.state = loop_state(PINS, registers.SET, registers.CLEAR)
        self._released = False
        self.drive_sw1("a")
        closed = self._settings.normally_closed
        self.drive_sw2(closed)
        for channel in range(self._settings.channels):
            self.drive_sw3(channel, "o" if closed else "c")
        self.enable_inverter(True)
        self.received.clear()
        self._pass(BOOT_S)

    def _pass(self, duration_s: float) -> None:
        self._ahead.clear()
        self._clock.sleep(duration_s)
        self._conversions += round(duration_s / CONVERSION_S)

    def set_up(self) -> str:
        self.converter_was_reset = False
        return ""

    def convert(self, counts: "array[int]", conversions: int) -> int:
        return loop.convert(
            self.state, self._sio, self._adc, self._dac, self._timer, counts, conversions
        )

    def _read_timer(self) -> int:
        return self._conversions * CONVERSION_US

    def _read_pins(self) -> int:
        """Time passes while the firmware waits for a conversion."""
        pins = registers.STOP * self.emergency_stop
        if self._is_unread:
            return pins
        self._counts, self._is_unread = self.next_conversion(), True
        return pins | registers.READY

    def _write_pins(self, word: int, mask: int) -> None:
        high = word == registers.SET
        if mask == registers.ADC_SELECT and not high:
            frame = registers.converter_frame(*self._counts, self.converter_was_reset)
            self._adc.coming, self._is_unread = iter(frame), False
        elif mask == registers.DAC_SELECT and high:
            self.plant.steer(self._source_v(), CONVERSION_S)
        elif mask == registers.ENABLE and high and not self._enabled:
            self._ahead.clear()
            self._enabled, voltage_v = True, self._source_v()
            self.plant.fire(Ramp(voltage_v, voltage_v, UNTIL_TURNED_OFF_S, self._limit_a))
        elif mask == registers.ENABLE and not high:
            self.source_off()

    def _source_v(self) -> float:
        return (self._dac.last_word & DAC_TOP) / DAC_TOP * self._settings.source_max_v

    def next_conversion(self) -> tuple[int, int]:
        skip, self.may_skip = self.may_skip, False
        if not self._ahead:
            self._advance(1 if self.plant.source_is_live else BLOCK, skip)
        self._conversions += 1
        return self._ahead.popleft()

    def _advance(self, count: int, skip: bool) -> None:
        plant, start_s = self.plant, self.plant.time_s
        self._run_inverter()
        if count > 1 and not skip:
            plant.recording = Waveforms(
                start_s + 1, [start_s], *([value] for value in plant.sensed())
            )
        self._clock.sleep(count * CONVERSION_S)
        values = np.array(plant.sensed())[:, None]
        if recording := plant.recording:
            times_s = start_s + CONVERSION_S * np.arange(1, count + 1)
            values = np.array(
                [
                    np.interp(times_s, recording.time_s, v)
                    for v in (recording.voltage_v, recording.current_a)
                ]
            )
            plant.recording = None
        self._conversions += count - values.shape[1]
        # The plant's time runs ahead of the board's, and the hum must keep its phase by the latter.
        ticks_s = self.time_s + CONVERSION_S * np.arange(1, values.shape[1] + 1)
        values[0] = self._on_voltage.sampled(values[0], ticks_s)
        values[1] = self._on_current[plant.sw1].sampled(values[1], ticks_s)
        scales = (self._settings.volts_per_count, self._settings.amps_per_count[plant.sw1])
        dead = [
            plant.fault_progress(k) > 0
            for k in (FaultKind.DEAD_VOLTAGE_SENSOR, FaultKind.DEAD_CURRENT_SENSOR)
        ]
        counts = values * np.array(
            [[(not gone) / scale] for gone, scale in zip(dead, scales, strict=True)]
        )
        counts += np.array(OFFSET_COUNTS)[:, None] + NOISE_COUNTS * self._rng.standard_normal(
            counts.shape
        )
        self._ahead.extend(
            zip(
                *np.clip(counts, -FULL_SCALE_COUNTS, FULL_SCALE_COUNTS - 1).astype(int).tolist(),
                strict=True,
            )
        )

    def _run_inverter(self) -> None:
        """A third party's inverter: it holds about the best voltage, and gives up in dim light."""
        plant = self.plant
        lit = plant.sw2_on and plant.weather.at(plant.time_s)[0] > INVERTER_START_W_M2
        running = lit and (self._inverter_enabled or not self.has_stop_wire)
        voc_v = max(channel.modules * channel.module.voc_v for channel in plant.spec.channels)
        plant.inverter_v = 0.68 * voc_v if running else None

    def limit_source(self, code: int) -> None:
        self._limit_a = code / DAC_TOP * self._settings.source_max_a

    def source_off(self) -> None:
        self._enabled = False
        self.plant.source_off()

    def release_latches(self, on: bool) -> None:
        self._released = on
        self.drive_sw2(self._wanted_sw2)
        for channel, position in enumerate(self._wanted_sw3):
            self.drive_sw3(channel, position)

    def _is_latched(self) -> bool:
        return self._settings.normally_closed and self.has_latches and not self._released

    def _catch_up(self) -> None:
        """The plant runs a block ahead, and a move must not be followed by readings before it."""
        self._conversions += len(self._ahead)
        self._ahead.clear()

    def drive_sw1(self, position: str) -> None:
        self._catch_up()
        self._switches.set_sw1(Sense(position))

    def drive_sw2(self, on: bool) -> None:
        self._catch_up()
        self._wanted_sw2 = on
        on = on and (self.plant.sw2_on or not self._is_latched())
        if on != self.plant.sw2_on or "sw2" in self._clock.pending:
            self._switches.set_sw2(on)

    def drive_sw3(self, channel: int, position: str) -> None:
        self._catch_up()
        self._wanted_sw3[channel] = position
        if position == "o" and self.plant.sw3[channel] != "o" and self._is_latched():
            position = "c"
        if position != self.plant.sw3[channel] or channel in self._clock.pending:
            self._switches.set_sw3(channel, Position(position))

    def read_switches(self) -> tuple[str, bool, list[str]]:
        return self.read_sw1(), self.plant.sw2_on, [str(p) for p in self.plant.sw3]

    def read_sw1(self) -> str:
        return str(self.plant.sw1)

    def enable_inverter(self, on: bool) -> None:
        self._catch_up()
        self._inverter_enabled = on

    def stop_pressed(self) -> bool:
        return self.emergency_stop

    def feed_watchdog(self) -> None:
        pass  # The emulated processor cannot hang.

    def read_byte(self) -> int:
        return self.received.popleft() if self.received else -1

    def write(self, data: bytes) -> None:
        self.sent += data

    def serial_number(self) -> str:
        return "EMULATED"

    def random_number(self) -> int:
        return int(self._rng.integers(1 << 24))
