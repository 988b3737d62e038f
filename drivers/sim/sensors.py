"""Sensors and their converter: gain error, offset, noise, quantisation and clipping, and
the mains hum and drift that a site adds.
"""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from drivers.sim.cells import Array
from drivers.sim.spec import DAY_S, PlantSpec
from drivers.sim.untidy import Wander

AVERAGED_CONVERSIONS = 100
# A long string's cable picks up more, so below this rating of the bus the hum shrinks with it.
HUM_V, HUM_BUS_V = 0.3, 400.0
HUM_OVER_NOISE = 2.0  # In the current.
MAINS_SD_HZ = 0.05
CREEP_OVER_NOISE = 0.2  # Of the zero, in ten seconds.
CREEP_PERIODS_S = (45.0, 120.0)


@dataclass(frozen=True)
class Grade:
    bits: int
    noise_steps: float
    offset_steps: float
    gain_error: float
    gain_drift: float  # The standard deviation between evenings.
    rate_hz: float


GRADES = {
    "bench": Grade(
        bits=16,
        noise_steps=1.8,
        offset_steps=3.0,
        gain_error=0.001,
        gain_drift=0.0005,
        rate_hz=32000,
    ),
    "inverter": Grade(
        bits=12, noise_steps=0.7, offset_steps=1.5, gain_error=0.01, gain_drift=0.005, rate_hz=16000
    ),
}


class Noise:
    """A generator's normal draws in their own order, fetched in bulk: one at a time is slow."""

    def __init__(self, rng: np.random.Generator) -> None:
        self._rng = rng
        self._ahead: list[float] = []  # The next is the last.

    def one(self) -> float:
        if not self._ahead:
            self._ahead = self._rng.standard_normal(256)[::-1].tolist()
        return self._ahead.pop()

    def many(self, count: int) -> Array:
        held = [self._ahead.pop() for _ in range(min(count, len(self._ahead)))]
        return np.concatenate([held, self._rng.standard_normal(count - len(held))])


class Disturbance:
    """Mains hum, a gain that moves from day to day and a zero that creeps, at one sensor."""

    def __init__(
        self, spec: PlantSpec, quantity: Literal["voltage", "current"], noise: float
    ) -> None:
        """noise is the standard deviation of one conversion, in volts or amps."""
        self._sky, self._seed, sizes = spec.sky, spec.seed, spec.untidiness
        self._stream = [spec.seed, 13, int(quantity == "voltage")]
        hum_v = HUM_V * min(1.0, spec.circuit.max_voltage_v / HUM_BUS_V)
        self._hum = sizes.hum * (hum_v if quantity == "voltage" else HUM_OVER_NOISE * noise)
        self._gain_sd = sizes.sensor_drift * GRADES[spec.sensor_grade].gain_drift
        creep = sizes.sensor_drift * CREEP_OVER_NOISE * noise
        self._creep = Wander(creep, CREEP_PERIODS_S, np.random.default_rng(self._stream))
        self._nominal_hz = float(np.random.default_rng([spec.seed, 14]).choice([50, 60]))
        self._is_felt = bool(sizes.hum or sizes.sensor_drift)
        self._reading_s = AVERAGED_CONVERSIONS / GRADES[spec.sensor_grade].rate_hz
        self._from_s = self._second = math.inf
        self._crept = 0.0

    def _turn_to(self, time_s: float) -> None:
        """Draw that day's gain, and its hum's angular frequency and phase."""
        if self._from_s <= time_s < self._from_s + DAY_S:
            return
        day = self._sky.day(time_s)
        self._from_s = day * DAY_S - self._sky.solar_start_s
        grid = np.random.default_rng([self._seed, 14, 1, day % 2**32])
        own = np.random.default_rng([*self._stream, 1, day % 2**32])
        self._gain = 1 + self._gain_sd * min(max(own.standard_normal(), -3), 3)
        self._rate = 2 * math.pi * (self._nominal_hz + MAINS_SD_HZ * grid.standard_normal())
        self._phase = own.uniform(0, 2 * math.pi)
        half_angle = self._rate * self._reading_s / 2
        self._averaged_hum = self._hum * math.sin(half_angle) / half_angle

    def gain(self, time_s: float) -> float:
        self._turn_to(time_s)
        return self._gain

    def sampled(self, values: Array, time_s: Array) -> Array:
        """Return what the sensor's input makes of the true values at those rising times."""
        if not self._is_felt:
            return values
        self._turn_to(float(time_s[0]))
        seconds = range(math.floor(time_s[0]), math.floor(time_s[-1]) + 2)
        creep = np.interp(time_s, seconds, [self._creep.at(second) for second in seconds])
        hum = self._hum * np.sin(self._rate * time_s + self._phase)
        return np.asarray(self._gain * values + creep + hum)

    def averaged(self, value: float, time_s: float) -> float:
        """The same for one reading, which is centred on time_s."""
        if not self._is_felt:
            return value
        if time_s // 1 != self._second:  # The zero creeps too slowly to work it out more often.
            self._second = time_s // 1
            self._crept = self._creep.at(self._second)
            self._turn_to(time_s)
        hum = self._averaged_hum * math.sin(self._rate * time_s + self._phase)
        return self._gain * value + self._crept + hum


class Sensor:
    """Reads from −full_scale to +full_scale. Its gain and offset are drawn once."""

    def __init__(
        self,
        spec: PlantSpec,
        quantity: Literal["voltage", "current"],
        full_scale: float,
        rng: np.random.Generator,
    ) -> None:
        grade = GRADES[spec.sensor_grade]
        self.full_scale = full_scale
        self._step = 2 * full_scale / 2**grade.bits
        self._noise = grade.noise_steps * self._step
        self._offset = grade.offset_steps * self._step * rng.uniform(-1, 1)
        self._gain = 1 + grade.gain_error * rng.uniform(-1, 1)
        self._disturbance = Disturbance(spec, quantity, self._noise)
        self._reading_sd = math.sqrt((self._noise**2 + self._step**2 / 12) / AVERAGED_CONVERSIONS)

    def gain(self, time_s: float) -> float:
        return self._gain * self._disturbance.gain(time_s)

    def convert(self, values: Array, time_s: Array, noise: Noise) -> Array:
        values = self._disturbance.sampled(values, time_s)
        noisy = self._gain * values + self._offset + self._noise * noise.many(len(values))
        steps = np.round(noisy / self._step) * self._step
        return np.asarray(np.clip(steps, -self.full_scale, self.full_scale - self._step))

    def average(self, value: float, time_s: float, noise: Noise) -> float:
        """The mean of many conversions, in which the noise has smoothed the steps away."""
        value = self._disturbance.averaged(value, time_s)
        noisy: float = self._gain * value + self._offset + self._reading_sd * noise.one()
        if -self.full_scale <= noisy <= self.full_scale - self._step:
            return noisy
        return min(max(noisy, -self.full_scale), self.full_scale - self._step)
