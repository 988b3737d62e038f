"""The firmware's board layer, on the simulated plant instead of pins."""

from collections import deque

import numpy as np

from drivers.firmware.settings import (
    CONVERSION_US,
    DAC_TOP,
    FULL_SCALE_COUNTS,
    TICKS_MASK,
    Settings,
)
from drivers.sim.backend import SimClock, SimSwitches
from drivers.sim.faults import FaultKind
from drivers.sim.plant import Plant, Recording
from hal import Position, Ramp, Sense

CONVERSION_S = CONVERSION_US / 1e6
BLOCK = 20  # Conversions that the plant is advanced by at once, unless the source is moving.
UNTIL_TURNED_OFF_S = 3600.0  # Ending a pulse is the firmware's job.
NOISE_COUNTS = 8.0
OFFSET_COUNTS = (25, -40)
INVERTER_START_W_M2 = 12.0


class PlantBoard:
    def __init__(self, plant: Plant, settings: Settings, seed: int) -> None:
        self.plant = plant
        self._settings = settings
        self._clock = SimClock(plant)
        self._switches = SimSwitches(plant, self._clock)
        self._rng = np.random.default_rng([seed, 7])
        self._ahead: deque[tuple[int, int]] = deque()
        self._conversions = 0
        self._inverter_enabled = True
        self.voltage = self.current = 0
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
        closed = self._settings.normally_closed
        self.source_off()
        self.drive_sw1("a")
        self.drive_sw2(closed)
        for channel in range(self._settings.channels):
            self.drive_sw3(channel, "c")
        self._pass(self._settings.settle_ms / 1e3)
        for channel in range(self._settings.channels * closed):
            self.drive_sw3(channel, "o")
        self.enable_inverter(True)
        self.received.clear()
        self._pass(0.1)

    def _pass(self, duration_s: float) -> None:
        self._ahead.clear()
        self._clock.sleep(duration_s)
        self._conversions += round(duration_s / CONVERSION_S)

    def ticks_us(self) -> int:
        return (self._conversions * CONVERSION_US) & TICKS_MASK

    def convert(self) -> bool:
        skip, self.may_skip = self.may_skip, False
        if not self._ahead:
            self._advance(1 if self.plant.source_is_live else BLOCK, skip)
        self._conversions += 1
        self.voltage, self.current = self._ahead.popleft()
        return True

    def _advance(self, count: int, skip: bool) -> None:
        plant, start_s = self.plant, self.plant.time_s
        self._run_inverter()
        if count > 1 and not skip:
            plant.recording = Recording(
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
        modules = max(channel.modules for channel in plant.spec.channels)
        plant.inverter_v = 0.68 * modules * plant.spec.module.voc_v if running else None

    def source_on(self, code: int, limit_code: int) -> None:
        self._ahead.clear()
        voltage_v = code / DAC_TOP * self._settings.source_max_v
        limit_a = limit_code / DAC_TOP * self._settings.source_max_a
        self.plant.fire(Ramp(voltage_v, voltage_v, UNTIL_TURNED_OFF_S, limit_a))

    def set_source(self, code: int) -> None:
        self.plant.steer(code / DAC_TOP * self._settings.source_max_v, CONVERSION_S)

    def source_off(self) -> None:
        self.plant.source_off()

    def drive_sw1(self, position: str) -> None:
        self._switches.set_sw1(Sense(position))

    def drive_sw2(self, on: bool) -> None:
        if on != self.plant.sw2_on or "sw2" in self._clock.pending:
            self._switches.set_sw2(on)

    def drive_sw3(self, channel: int, position: str) -> None:
        if position != self.plant.sw3[channel] or channel in self._clock.pending:
            self._switches.set_sw3(channel, Position(position))

    def read_switches(self) -> tuple[str, bool, list[str]]:
        return str(self.plant.sw1), self.plant.sw2_on, [str(p) for p in self.plant.sw3]

    def enable_inverter(self, on: bool) -> None:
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
