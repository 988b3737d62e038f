"""Light and temperature at any moment, as a function of the seed alone."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from drivers.sim.cells import Array
from drivers.sim.spec import DAY_S, SkySpec

STEP_S = 4.0
STEPS_PER_DAY = int(DAY_S / STEP_S)
HEATING_K_PER_W_M2 = 0.028
# (Period, weight): cloud banks pass in minutes, their ragged edges in seconds.
CLOUD_SCALES = ((1800.0, 0.7), (240.0, 0.25), (32.0, 0.03))


class Weather:
    """Time is in seconds from SkySpec.start. Any day can be asked for in any order."""

    def __init__(self, sky: SkySpec, seed: int) -> None:
        self._sky = sky
        self._seed = seed
        self._solar_start_s = sky.solar_start_s
        self._day = lru_cache(maxsize=3)(self._make_day)

    def at(self, time_s: float) -> tuple[float, float]:
        """Return the irradiance in W/m² and the modules' temperature in °C."""
        day, second = divmod(self._solar_start_s + time_s, DAY_S)
        irradiance, temperature = self._day(int(day))
        step, part = divmod(second / STEP_S, 1.0)
        k = int(step)
        return (
            float(irradiance[k] + part * (irradiance[k + 1] - irradiance[k])),
            float(temperature[k] + part * (temperature[k + 1] - temperature[k])),
        )

    def _make_day(self, day: int) -> tuple[Array, Array]:
        rng = np.random.default_rng([self._seed, 1, day % 2**32])
        second = np.linspace(0.0, DAY_S, STEPS_PER_DAY + 1)
        year_angle = 2 * math.pi * (day + 10) / 365.2422  # Zero at the December solstice.
        declination = math.radians(-23.44) * math.cos(year_angle)
        latitude = math.radians(self._sky.latitude_deg)
        sun = math.sin(latitude) * math.sin(declination) - math.cos(latitude) * math.cos(
            declination
        ) * np.cos(2 * math.pi * second / DAY_S)

        # The sky gives about 10 W/m² at sunset, and a tenth of that 3° later.
        diffuse = 110 * np.sqrt(np.maximum(sun, 0)) * np.tanh(np.maximum(sun, 0) * 6)
        twilight = 20 / (1 + np.exp(-np.maximum(sun, -0.5) * 55))
        height = np.maximum(sun, 1e-3)
        direct = 1250 * height * 0.72 ** (height**-0.678)  # After Meinel's air-mass law.

        cover = min(1.0, self._sky.cloudiness_ratio * 2 * rng.random())
        clouds = sum(
            weight * _smooth_noise(rng, second, period_s) for period_s, weight in CLOUD_SCALES
        )
        hidden = cover / (1 + np.exp(-4 * (clouds + 2 * cover - 1)))
        irradiance = direct * (1 - hidden) + (diffuse + twilight) * np.exp(
            cover * (0.35 * clouds - 0.3 * cover)
        )

        season_c = 15 - 11 * math.copysign(1, latitude) * math.cos(year_angle - 0.5)
        swing_c = 4 * (1.2 - cover) * np.cos(2 * math.pi * (second / DAY_S - 15 / 24))
        air_c = season_c + 3 * rng.standard_normal() + swing_c
        return irradiance, air_c + HEATING_K_PER_W_M2 * _lagging(irradiance, 420.0)


def _smooth_noise(rng: np.random.Generator, second: Array, period_s: float) -> Array:
    knots = rng.standard_normal(int(DAY_S / period_s) + 2)
    index = (second / period_s).astype(int)
    part = second / period_s - index
    return np.asarray(knots[index] + np.diff(knots)[index] * part * part * (3 - 2 * part))


def _lagging(values: Array, window_s: float) -> Array:
    """A trailing mean: glass and cells take minutes to warm."""
    count = int(window_s / STEP_S)
    total = np.cumsum(np.concatenate([np.full(count, values[0]), values]))
    return np.asarray((total[count:] - total[:-count]) / count)


@dataclass
class SteadyWeather:
    """A lamp on a bench."""

    irradiance_w_m2: float
    temperature_c: float

    def at(self, time_s: float) -> tuple[float, float]:
        return self.irradiance_w_m2, self.temperature_c
