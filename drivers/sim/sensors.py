"""Sensors and their converter: gain error, offset, noise, quantisation and clipping."""

import math
from dataclasses import dataclass

import numpy as np

from drivers.sim.cells import Array

AVERAGED_CONVERSIONS = 100


@dataclass(frozen=True)
class Grade:
    bits: int
    noise_steps: float
    offset_steps: float
    gain_error: float
    rate_hz: float


GRADES = {
    "bench": Grade(bits=16, noise_steps=1.8, offset_steps=3.0, gain_error=0.001, rate_hz=32000),
    "inverter": Grade(bits=12, noise_steps=0.7, offset_steps=1.5, gain_error=0.01, rate_hz=16000),
}


class Sensor:
    """Reads from −full_scale to +full_scale. Its gain and offset are drawn once."""

    def __init__(self, grade: Grade, full_scale: float, rng: np.random.Generator) -> None:
        self.full_scale = full_scale
        self._step = 2 * full_scale / 2**grade.bits
        self._noise = grade.noise_steps * self._step
        self._offset = grade.offset_steps * self._step * rng.uniform(-1, 1)
        self.gain = 1 + grade.gain_error * rng.uniform(-1, 1)

    def convert(self, values: Array, rng: np.random.Generator) -> Array:
        noisy = self.gain * values + self._offset + self._noise * rng.standard_normal(values.shape)
        steps = np.round(noisy / self._step) * self._step
        return np.asarray(np.clip(steps, -self.full_scale, self.full_scale - self._step))

    def average(self, value: float, rng: np.random.Generator) -> float:
        """The mean of many conversions, in which the noise has smoothed the steps away."""
        sd = math.sqrt((self._noise**2 + self._step**2 / 12) / AVERAGED_CONVERSIONS)
        noisy = self.gain * value + self._offset + sd * rng.standard_normal()
        return min(max(noisy, -self.full_scale), self.full_scale - self._step)
