"""The sound string that a signature is applied to, and what a signature gives."""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pcs_sim.analysis.judge.model import Build
from pcs_sim.analysis.judge.sound import Sound
from pcs_sim.analysis.stc import GOOD_LIGHT
from pcs_sim.values import OPEN_JOINT_CLUSTERS, Array

CABLE_SHARE = 0.15  # Of a typical string's Rs.
BYPASS_DROP = 0.03  # Of a cluster's voltage.
# Added leakage, as the share of Isc that it would take at the string's voltage.
LEAKS = np.exp(np.arange(np.log(2e-5), np.log(30), 0.125))


@dataclass(frozen=True)
class Effect:
    """The first axis of each array runs over the sizes and variants of one fault."""

    size: Array  # In the signature's unit.
    ratio: Array  # The size as its floor in [diagnosis] measures it.
    weight: Array  # How common that size is; any scale.
    voltage_v: Array  # The change at each turn's points.
    flat_s: Array | float = 0.0
    light: Array | float = 0.0
    mildest_v: Array | None = None  # Where the same size may cost less in another place.
    plain_sizes: int | None = None  # The first so many are the fault's usual variant.

    @cached_property
    def log_prior(self) -> Array:
        return np.asarray(np.log(self.weight / self.weight.sum()))


class Subject:
    """The sound string that a signature is applied to."""

    def __init__(self, sound: Sound, build: Build, rs_ohm: float | None = None) -> None:
        """rs_ohm is the scale of the added resistances; by default the last turn's Rs."""
        self.sound, self.build = sound, build
        least_ohm = 0.1 * float(sound.state.scale_ohm[-1, 0])
        self.rs_ohm = rs_ohm or max(float(sound.rs_ohm[-1, 0]), least_ohm)
        self.leaky_v = sound.junction_with(LEAKS[:, None, None]) - sound.junction_v
        self.leak_s = LEAKS[:, None, None] * sound.state.rated_a / sound.state.scale_v
        # Where the diodes were not counted, a cluster's share of the string is a guess.
        guesses = [1.0] if build.diodes_known else [0.76, 0.87, 1.0, 1.15, 1.32]
        self.cluster_shares = np.minimum(np.array(guesses) / build.diodes, 0.75)
        state = sound.state
        cluster_v = float(state.scale_v[-1, 0]) / build.diodes
        self.is_lit = bool(sound.photocurrent_a[-1, 0] >= GOOD_LIGHT * state.rated_a[-1, 0])
        self.open_joint_ohm = OPEN_JOINT_CLUSTERS * cluster_v / float(state.rated_a[-1, 0])

    @property
    def bypassed_v(self) -> Array:
        """What the string loses when one cluster's diode carries the current."""
        sound = self.sound
        cells_v = sound.junction_v - (1 - CABLE_SHARE) * sound.rs_ohm * sound.current_a
        return np.asarray((cells_v + BYPASS_DROP * sound.junction_v) / self.build.diodes)

    def leaking(self, share: Array, leak: NDArray[np.intp], spread: Array) -> tuple[Array, Array]:
        """The change in voltage and flat slope if this share of the cells has a log-normal leak.

        leak indexes LEAKS. Using the mean cell instead of the spread would misname a shunt.
        """
        own_s, weights = (
            self.sound.leak_s,
            _log_normal_rows(tuple(leak.tolist()), tuple(spread.tolist())),
        )
        voltage_v = _mixed(weights, self.leaky_v)
        added_s = 1 / _mixed(weights, 1 / (own_s + self.leak_s)) - own_s
        share, sound_s = share[:, None, None], np.maximum(self.sound.flat_s, own_s)
        return share * voltage_v, 1 / (
            (1 - share) / sound_s + share / (sound_s + added_s)
        ) - sound_s

    def dusk_loss(self, voltage_v: Array) -> Array:
        """The most that is lost at any point of the last turn, as a share of its voltage."""
        lost: Array = (-voltage_v[:, -1] / np.maximum(self.sound.junction_v[-1], 1e-9)).max(axis=-1)
        return lost


def _mixed(weights: Array, by_leak: Array) -> Array:
    flat = weights @ by_leak.reshape(len(LEAKS), -1)
    return flat.reshape(len(weights), *by_leak.shape[1:])


@lru_cache(maxsize=32)
def _log_normal_rows(leak: tuple[int, ...], spread: tuple[float, ...]) -> Array:
    """For each median leak and spread, the share of the cells that has each of LEAKS."""
    distance = np.log(LEAKS[list(leak), None] / LEAKS) / np.maximum(spread, 1e-3)[:, None]
    weights = np.exp(-0.5 * distance**2)
    weights[weights < 1e-30] = 0.0  # Subnormal numbers make a product many times slower.
    return np.asarray(weights / weights.sum(axis=1, keepdims=True))


def geometric(first: float, last: float, count: int) -> Array:
    """np.geomspace without its overhead, which would be much of a signature's time."""
    return first * (last / first) ** (np.arange(count) / (count - 1))


def grid(*axes: ArrayLike) -> list[NDArray[Any]]:
    """Every combination of the axes' values, with the last axis running fastest."""
    arrays = [np.asarray(axis) for axis in axes]
    places = np.indices([len(array) for array in arrays])
    return [array[at.ravel()] for array, at in zip(arrays, places, strict=True)]
