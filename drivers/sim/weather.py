"""Light and temperature at any moment, as a function of the seed alone."""

import math
from dataclasses import dataclass
from functools import cache, lru_cache
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from drivers.sim.cells import Array
from drivers.sim.spec import DAY_S, Facing, SkySpec

STEP_S = 4.0
SECONDS = np.linspace(0.0, DAY_S, int(DAY_S / STEP_S) + 1)
HOUR_COS, HOUR_SIN = np.cos(2 * math.pi * SECONDS / DAY_S), np.sin(2 * math.pi * SECONDS / DAY_S)
DAILY_SWING = np.cos(2 * math.pi * (SECONDS / DAY_S - 15 / 24))
HEATING_K_PER_W_M2 = 0.028
# (Period, weight): cloud banks pass in minutes, their ragged edges in seconds.
CLOUD_SCALES = ((1800.0, 0.7), (240.0, 0.25), (32.0, 0.03))
GLOW_RATIO = 0.6  # How much more of a clear twilight's sky a wall gets for facing the sun.
ALBEDO_RATIO = 0.2


class Sky(Protocol):
    def at(self, time_s: float) -> tuple[float, float]:
        """Return the irradiance in W/m² and the temperature in °C of modules that lie flat."""

    def on(self, facing: Facing, time_s: float) -> tuple[float, float]:
        """The same for modules that face this way."""


@dataclass(frozen=True)
class _DaysWeather:
    """Arrays over SECONDS. The light is that on level ground."""

    declination: float
    sun: Array  # The sine of its height.
    beam_w_m2: Array
    sky_w_m2: Array
    cover: float
    air_c: Array


class Weather:
    """Time is in seconds from SkySpec.start. Any day can be asked for in any order."""

    def __init__(self, sky: SkySpec, seed: int) -> None:
        self._sky = sky
        self._seed = seed
        self._solar_start_s = sky.solar_start_s
        self._day = lru_cache(maxsize=3)(self._make_day)
        self._plane = lru_cache(maxsize=32)(self._make_plane)

    def at(self, time_s: float) -> tuple[float, float]:
        return self.on(None, time_s)

    def on(self, facing: Facing | None, time_s: float) -> tuple[float, float]:
        day, second = divmod(self._solar_start_s + time_s, DAY_S)
        irradiance, temperature = self._plane(day, facing)
        k = int(second / STEP_S)
        part = second / STEP_S - k
        return (
            irradiance[k] + part * (irradiance[k + 1] - irradiance[k]),
            temperature[k] + part * (temperature[k + 1] - temperature[k]),
        )

    def _make_plane(
        self, number: float, facing: Facing | None
    ) -> tuple["memoryview[float]", "memoryview[float]"]:
        """Views, because they give up one number at a time much faster than arrays do."""
        day = self._day(int(number))
        light = day.beam_w_m2 + day.sky_w_m2 if facing is None else self._tilted(day, facing)
        temperature_c = day.air_c + HEATING_K_PER_W_M2 * _lagging(light, 420.0)
        return light.data, temperature_c.data  # type: ignore[return-value]

    def _tilted(self, day: _DaysWeather, facing: Facing) -> Array:
        """The beam by its angle, the sky that the plane sees, and light from the ground."""
        latitude, tilt, azimuth = np.radians(
            [self._sky.latitude_deg, facing.tilt_deg, facing.azimuth_deg]
        )
        across = math.cos(day.declination)
        east = across * HOUR_SIN
        north = (
            math.cos(latitude) * math.sin(day.declination) + math.sin(latitude) * across * HOUR_COS
        )
        towards = math.sin(tilt) * (east * math.sin(azimuth) + north * math.cos(azimuth))
        beam = np.maximum(math.cos(tilt) * day.sun + towards, 0) / np.maximum(day.sun, 1e-3)
        seen = (1 + math.cos(tilt)) / 2
        glow = 1 + GLOW_RATIO * (1 - day.cover) * towards
        ground = ALBEDO_RATIO * (1 - seen) * (day.beam_w_m2 + day.sky_w_m2)
        return np.asarray(day.beam_w_m2 * beam + day.sky_w_m2 * seen * glow + ground)

    def _make_day(self, day: int) -> _DaysWeather:
        rng = np.random.default_rng([self._seed, 1, day % 2**32])
        year_angle = 2 * math.pi * (day + 10) / 365.2422  # Zero at the December solstice.
        declination = math.radians(-23.44) * math.cos(year_angle)
        latitude = math.radians(self._sky.latitude_deg)
        sun = (
            math.sin(latitude) * math.sin(declination)
            - math.cos(latitude) * math.cos(declination) * HOUR_COS
        )

        direct, diffuse = (_mirrored(light) for light in _clear_sky(sun[: len(sun) // 2 + 1]))

        cover = min(1.0, self._sky.cloudiness_ratio * 2 * rng.random())
        clouds = sum(weight * _smooth_noise(rng, period_s) for period_s, weight in CLOUD_SCALES)
        hidden = cover / (1 + np.exp(-4 * (clouds + 2 * cover - 1)))
        sky_w_m2 = diffuse * np.exp(cover * (0.35 * clouds - 0.3 * cover))

        season_c = 15 - 11 * math.copysign(1, latitude) * math.cos(year_angle - 0.5)
        air_c = season_c + 3 * rng.standard_normal() + 4 * (1.2 - cover) * DAILY_SWING
        return _DaysWeather(declination, sun, direct * (1 - hidden), sky_w_m2, cover, air_c)


def _clear_sky(sun: Array) -> tuple[Array, Array]:
    """Return the beam and the sky's light on level ground. sun is the sine of its height."""
    # The sky gives about 10 W/m² at sunset, and a tenth of that 3° later.
    diffuse = 110 * np.sqrt(np.maximum(sun, 0)) * np.tanh(np.maximum(sun, 0) * 6)
    twilight = 20 / (1 + np.exp(-np.maximum(sun, -0.5) * 55))
    direct, up = np.zeros_like(sun), sun > 1e-3
    direct[up] = 1250 * sun[up] * 0.72 ** (sun[up] ** -0.678)  # After Meinel's air-mass law.
    return direct, diffuse + twilight


def _mirrored(morning: Array) -> Array:
    return np.concatenate([morning, morning[-2::-1]])


@cache
def _between_knots(period_s: float) -> tuple[NDArray[np.intp], Array]:
    index = (SECONDS / period_s).astype(np.intp)
    part = SECONDS / period_s - index
    return index, part * part * (3 - 2 * part)


def _smooth_noise(rng: np.random.Generator, period_s: float) -> Array:
    knots = rng.standard_normal(int(DAY_S / period_s) + 2)
    index, share = _between_knots(period_s)
    return np.asarray(knots[index] + np.diff(knots)[index] * share)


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

    def on(self, facing: Facing, time_s: float) -> tuple[float, float]:
        return self.at(time_s)
