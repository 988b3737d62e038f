"""The HAL's interfaces on top of the simulated plant."""

from collections.abc import Callable
from functools import partial

import numpy as np

from drivers.sim.faults import FaultKind
from drivers.sim.plant import Plant, Waveforms
from drivers.sim.sensors import AVERAGED_CONVERSIONS, GRADES, Noise, Sensor
from hal import (
    Backend,
    BackendLimits,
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

MAX_SAMPLES = 4096
TRAVEL_SHARE = 0.8  # Of the rated settle time.
THERMOMETER_SD_K, UNTIDY_THERMOMETER_SD_K = 0.7, 1.5


class SimClock:
    """Virtual time: it passes only in sleep(), and contacts arrive as it does."""

    def __init__(self, plant: Plant) -> None:
        self._plant = plant
        self._start_s = plant.spec.sky.start.timestamp()
        self.pending: dict[str | int, tuple[float, Callable[[], None]]] = {}

    def monotonic_s(self) -> float:
        return self._plant.time_s

    def unix_time_s(self) -> float:
        return self._start_s + self._plant.time_s

    def sleep(self, duration_s: float) -> None:
        until_s = self._plant.time_s + duration_s
        if self.pending:
            self._let_arrive(until_s)
        self._plant.advance(until_s)

    def _let_arrive(self, until_s: float) -> None:
        for switch, (due_s, arrive) in sorted(self.pending.items(), key=lambda item: item[1][0]):
            if due_s <= until_s:
                self._plant.advance(due_s)
                del self.pending[switch]
                arrive()


class SimSwitches:
    def __init__(self, plant: Plant, clock: SimClock) -> None:
        self._plant = plant
        self._clock = clock

    def set_sw1(self, sense: Sense) -> None:
        def arrive() -> None:
            wanted = sense is Sense.STRING
            if not self._jammed(None, "sw1", self._plant.sw1 is Sense.STRING, wanted):
                self._plant.sw1 = sense

        self._start("sw1", arrive)

    def set_sw2(self, on: bool) -> None:
        def arrive() -> None:
            if not self._jammed(None, "sw2", self._plant.sw2_on, on):
                self._plant.move_sw2(on)

        self._start("sw2", arrive)

    def set_sw3(self, channel: int, position: Position) -> None:
        if not 0 <= channel < len(self._plant.sw3):
            raise HalError(f"there is no channel {channel + 1}")
        if position is Position.REVERSE and not self._plant.spec.circuit.has_reverse:
            raise HalError("this hardware has no position r")
        self._start(channel, partial(self._arrive_sw3, channel, position))

    def open_all(self, hold: bool) -> None:
        self.set_sw2(False)
        for channel in range(len(self._plant.sw3)):
            self.set_sw3(channel, Position.NEUTRAL)

    def read(self) -> SwitchState:
        plant, moving = self._plant, self._clock.pending
        if not moving:
            return SwitchState(plant.sw1, plant.sw2_on, tuple(plant.sw3))
        return SwitchState(
            sw1=None if "sw1" in moving else plant.sw1,
            sw2_on=None if "sw2" in moving else plant.sw2_on,
            sw3=tuple(None if k in moving else p for k, p in enumerate(plant.sw3)),
        )

    def _start(self, switch: str | int, arrive: Callable[[], None]) -> None:
        travel_s = TRAVEL_SHARE * self._plant.spec.circuit.settle_s
        self._clock.pending[switch] = (self._plant.time_s + travel_s, arrive)

    def _arrive_sw3(self, channel: int, position: Position) -> None:
        if self._jammed(channel, self._plant.sw3[channel], True, False):
            return
        stuck = self._jammed(channel, position, False, True)
        self._plant.move_sw3(channel, Position.NEUTRAL if stuck else position)

    def _jammed(self, channel: int | None, contact: str, closed: bool, closing: bool) -> bool:
        kind = FaultKind.WELDED_RELAY if closed else FaultKind.STUCK_RELAY
        return closed != closing and any(
            (f.kind, f.channel, f.contact) == (kind, channel, contact)
            and f.progress(self._plant.time_s) > 0
            for f in self._plant.spec.faults
        )


class SimSampler:
    def __init__(self, plant: Plant, clock: SimClock) -> None:
        self._plant = plant
        self._clock = clock
        spec = plant.spec
        self._grade = GRADES[spec.sensor_grade]
        rng = np.random.default_rng([spec.seed, 3])
        self._voltage = Sensor(spec, "voltage", spec.circuit.max_voltage_v, rng)
        # The test bus has a range of its own: the array's would drown a dim string.
        ratings_a = [channel.rated_a for channel in plant.channels]
        self._current = {
            Sense.STRING: Sensor(spec, "current", 2 * max(ratings_a), rng),
            Sense.CAPACITOR: Sensor(spec, "current", 2 * sum(ratings_a), rng),
        }
        self._noise = Noise(np.random.default_rng([spec.seed, 4, int(plant.time_s)]))
        self._half_reading_s = AVERAGED_CONVERSIONS / self._grade.rate_hz / 2
        self._request: CaptureRequest | None = None

    def read(self) -> Reading:
        plant, half_s = self._plant, self._half_reading_s
        time_s = plant.time_s + half_s
        # Where nothing moves, the middle of the reading need not be stopped at.
        still = not self._clock.pending and plant.coast(time_s + half_s)
        if not still:
            self._clock.sleep(half_s)
        voltage_v, current_a = plant.sensed()
        if plant.spec.faults:
            alive_v, alive_a = self._alive()
            voltage_v, current_a = alive_v * voltage_v, alive_a * current_a
        if not still:
            self._clock.sleep(half_s)
        return Reading(
            self._voltage.average(voltage_v, time_s, self._noise),
            self._current[plant.sw1].average(current_a, time_s, self._noise),
        )

    def arm(self, request: CaptureRequest) -> None:
        if not 0 < request.samples <= MAX_SAMPLES or request.interval_s < 1 / self._grade.rate_hz:
            raise HalError("the capture is beyond the sampler's limits")
        self._request, self._plant.recording = request, None
        if not request.on_source:
            self.trigger()

    def trigger(self) -> None:
        plant = self._plant
        if self._request is not None and plant.recording is None:
            voltage_v, current_a = plant.sensed()
            end_s = plant.time_s + self._request.duration_s
            plant.recording = Waveforms(end_s, [plant.time_s], [voltage_v], [current_a])

    def fetch(self) -> Capture:
        request, recording = self._request, self._plant.recording
        if request is None or recording is None:
            raise HalError("no capture has been started")
        time_s = recording.time_s[0] + request.interval_s * np.arange(request.samples)
        if self._plant.time_s < time_s[-1]:
            raise HalError("the capture has not finished")
        self._request = self._plant.recording = None
        alive_v, alive_a = self._alive()
        voltage_v = alive_v * np.interp(time_s, recording.time_s, recording.voltage_v)
        current_a = alive_a * np.interp(time_s, recording.time_s, recording.current_a)
        return Capture(
            start_s=recording.time_s[0],
            interval_s=request.interval_s,
            voltage_v=self._voltage.convert(voltage_v, time_s, self._noise),
            current_a=self._current[self._plant.sw1].convert(current_a, time_s, self._noise),
        )

    def read_temperature_c(self) -> float | None:
        if not self._plant.spec.thermometer:
            return None
        true_c = self._plant.weather.at(self._plant.time_s)[1]
        # Its error is the roof's unevenness, which lasts all evening; noise would average out.
        day = int(self._plant.time_s // 86400)
        error = np.random.default_rng([self._plant.spec.seed, 5, day]).standard_normal()
        extra_k = UNTIDY_THERMOMETER_SD_K - THERMOMETER_SD_K
        sd_k = THERMOMETER_SD_K + self._plant.spec.untidiness.thermometer_error * extra_k
        return round(true_c + sd_k * float(error), 1)

    def resistance_gain(self, sense: Sense, time_s: float = 0.0) -> float:
        """What the two sensors' gain errors multiply every resistance by. For validation."""
        return self._voltage.gain(time_s) / self._current[sense].gain(time_s)

    def _alive(self) -> tuple[bool, bool]:
        return (
            not self._plant.fault_progress(FaultKind.DEAD_VOLTAGE_SENSOR),
            not self._plant.fault_progress(FaultKind.DEAD_CURRENT_SENSOR),
        )


class SimSource:
    def __init__(self, plant: Plant, sampler: SimSampler) -> None:
        self._plant = plant
        self._sampler = sampler

    def fire(self, ramp: Ramp) -> None:
        self._sampler.trigger()
        self._plant.fire(ramp)

    def off(self) -> None:
        self._plant.source_off()

    def is_live(self) -> bool:
        return self._plant.source_is_live


class SimInverter:
    def __init__(self, plant: Plant) -> None:
        self._plant = plant

    def run_at(self, voltage_v: float) -> None:
        self._plant.inverter_v = voltage_v

    def stop(self) -> None:
        self._plant.inverter_v = None

    def status(self) -> InverterStatus:
        return InverterStatus(self._plant.inverter_v is not None, self._plant.inverter_power_w)


def make_backend(plant: Plant) -> Backend:
    circuit, clock = plant.spec.circuit, SimClock(plant)
    sampler = SimSampler(plant, clock)
    return Backend(
        switches=SimSwitches(plant, clock),
        source=SimSource(plant, sampler),
        sampler=sampler,
        inverter=SimInverter(plant),
        clock=clock,
        limits=BackendLimits(
            channels=len(plant.channels),
            settle_s=circuit.settle_s,
            min_interval_s=1 / GRADES[plant.spec.sensor_grade].rate_hz,
            max_samples=MAX_SAMPLES,
            source_kind=circuit.source_kind,
            source_max_v=circuit.source_max_v,
            source_max_a=circuit.source_max_a,
            has_reverse=circuit.has_reverse,
        ),
    )
