"""What weather and years do to a sound string. The sizes are estimates for an ordinary roof.

Every draw here has a random stream of its own, so turning one effect down changes nothing else.
"""

import math
from dataclasses import dataclass

import numpy as np

from drivers.sim.cells import Array
from drivers.sim.spec import PlantSpec, Untidiness

MODULE_LIGHT_SD, STRING_LIGHT_SD = 0.02, 0.05
MODULE_WARMTH_SD_K, STRING_WARMTH_SD_K = 1.0, 1.5
# Unequal cells tilt the flat part in step with the light. Dirt and frames make them most
# unequal under a low sun: the spread is halved at this irradiance.
CELL_LIGHT_SD, CELL_LIGHT_HALVED_W_M2 = 0.03, 250.0
TIDY_RS_PER_K = 0.0025  # Ribbons and fingers follow copper; the silicon does not.
RS_PER_K, LEAKAGE_PER_K = (0.002, 0.005), (0.003, 0.01)
AGEING_PER_YEAR = np.array([-0.003, 0.03, 0.04, 0.005, -0.017])  # Iph, I01, I02, Rs and Rsh.
AGEING_PACE = (0.6, 1.4)
AGEING_MIX_SD = 0.1  # No two strings age in quite the same proportions.
WANDER_IN_10_S = 0.003
WANDER_PERIODS_S = (4.0, 9.0, 20.0, 45.0, 100.0)


@dataclass(frozen=True)
class Occasion:
    """When a string is seen. The default is a new string in even light, as in a flash test."""

    age_years: float = 0.0
    day: int | None = None  # Whose uneven light and warmth it has.


FLASH_TEST = Occasion()


@dataclass(frozen=True)
class Exposure:
    """One string's light and warmth. The arrays broadcast against its cells."""

    light_ratio: Array | float = 1.0
    string_k: float = 0.0
    modules_k: Array | float = 0.0  # About the string's mean.
    cell_sd: float = 0.0


class UntidyString:
    """One string's own pace of ageing and unevenness, and its site's temperature laws."""

    def __init__(self, sizes: Untidiness, seed: int, channel: int, branch: int) -> None:
        self._sizes = sizes
        self._stream = [seed, 11, channel, branch]
        site = np.random.default_rng([seed, 10])
        self.rs_per_k = TIDY_RS_PER_K + sizes.temperature_laws * (
            site.uniform(*RS_PER_K) - TIDY_RS_PER_K
        )
        self.leakage_per_k = sizes.temperature_laws * site.uniform(*LEAKAGE_PER_K)
        own = np.random.default_rng([*self._stream, 1])
        pace = own.uniform(*AGEING_PACE) * (1 + AGEING_MIX_SD * own.standard_normal(5))
        self._ageing_per_year = sizes.ageing * pace * AGEING_PER_YEAR

    def aged(self, years: float) -> Array:
        """Return what age has multiplied Iph, I01, I02, Rs and Rsh by."""
        return np.asarray(np.exp(self._ageing_per_year * years))

    def exposure(
        self, day: int | None, irradiance_w_m2: float, modules: int, shape: tuple[int, ...]
    ) -> Exposure:
        if day is None:
            return Exposure()
        sizes, rng = self._sizes, np.random.default_rng([*self._stream, 2, day % 2**32])
        string_light, string_warmth = _normal(rng, 2)
        light, warmth = np.repeat(_normal(rng, (2, modules)), shape[0] // modules, 1)
        light = sizes.uneven_light * (STRING_LIGHT_SD * string_light + MODULE_LIGHT_SD * light)
        warmth_k = sizes.uneven_warmth * (
            STRING_WARMTH_SD_K * string_warmth + MODULE_WARMTH_SD_K * warmth
        )
        cell_sd = sizes.flat_slope * CELL_LIGHT_SD / (1 + irradiance_w_m2 / CELL_LIGHT_HALVED_W_M2)
        cells = _normal(np.random.default_rng([*self._stream, 3]), shape)  # The same every day.
        return Exposure(
            light_ratio=np.exp(light[:, None, None] + cell_sd * cells),
            string_k=float(warmth_k.mean()),
            modules_k=(warmth_k - warmth_k.mean())[:, None, None],
            cell_sd=cell_sd,
        )


class Wander:
    """A bounded random walk that can be asked for at any time, in any order."""

    def __init__(
        self, in_10_s: float, periods_s: tuple[float, ...], rng: np.random.Generator
    ) -> None:
        """in_10_s is the root mean square of its change over ten seconds."""
        rates = 2 * math.pi / (np.array(periods_s) * rng.uniform(0.85, 1.15, len(periods_s)))
        heights = rates**-0.5
        heights *= in_10_s / math.sqrt(np.sum(2 * (heights * np.sin(5 * rates)) ** 2))
        phases = rng.uniform(0, 2 * math.pi, len(rates))
        self._waves = np.column_stack([heights, rates, phases]).tolist() if in_10_s else []

    def at(self, time_s: float) -> float:
        total = 0.0
        for height, rate, phase in self._waves:
            total += height * math.sin(rate * time_s + phase)
        return total


def light_wander(spec: PlantSpec) -> Wander:
    size = spec.untidiness.wandering_light * WANDER_IN_10_S
    return Wander(size, WANDER_PERIODS_S, np.random.default_rng([spec.seed, 12]))


def _normal(rng: np.random.Generator, shape: int | tuple[int, ...]) -> Array:
    return np.asarray(np.clip(rng.standard_normal(shape), -3, 3))
