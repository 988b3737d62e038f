"""What physics says that each fault does to a sound string's readings, on a grid of sizes.

A new kind of fault is one function here, its line in SIGNATURES, and its words in
results/wording.py.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pcs_sim.analysis.judge.model import Build
from pcs_sim.analysis.judge.sound import Sound
from pcs_sim.values import OPEN_JOINT_CLUSTERS, Array, Floors, Kind

CABLE_SHARE = 0.15  # Of a typical string's Rs.
DIODES_PER_MODULE = 3
BYPASS_DROP = 0.03  # Of a cluster's voltage.
BREAKDOWNS_V = (44.0, 48.0, 52.0, 57.0, 63.0, 70.0, np.inf)  # Of diodes rated 40 to 50 V.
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
        voltage_v = np.empty((len(leak), *self.leaky_v.shape[1:]))
        added_s = np.empty((len(leak), *self.leak_s.shape[1:]))
        own_s = self.sound.leak_s
        for sd in np.unique(spread):
            weights = _log_normal(float(sd))[leak[spread == sd]]
            voltage_v[spread == sd] = np.tensordot(weights, self.leaky_v, 1)
            added_s[spread == sd] = 1 / np.tensordot(weights, 1 / (own_s + self.leak_s), 1) - own_s
        share, sound_s = share[:, None, None], np.maximum(self.sound.flat_s, own_s)
        return share * voltage_v, 1 / (
            (1 - share) / sound_s + share / (sound_s + added_s)
        ) - sound_s

    def dusk_loss(self, voltage_v: Array) -> Array:
        """The most that is lost at any point of the last turn, as a share of its voltage."""
        lost: Array = (-voltage_v[:, -1] / np.maximum(self.sound.junction_v[-1], 1e-9)).max(axis=-1)
        return lost


@cache
def _log_normal(sd: float) -> Array:
    weights = np.exp(-0.5 * (np.log(LEAKS[:, None] / LEAKS) / max(sd, 1e-3)) ** 2)
    return np.asarray(weights / weights.sum(axis=1, keepdims=True))


def _grid(*axes: ArrayLike) -> list[NDArray[Any]]:
    return [axis.ravel() for axis in np.meshgrid(*axes, indexing="ij")]


def _leaks(lowest: float, highest: float, stride: int = 1) -> NDArray[np.intp]:
    return np.nonzero((lowest <= LEAKS) & (highest >= LEAKS))[0][::stride]


def _usual(size: Array, lowest: float, highest: float) -> Array:
    return np.where((lowest <= size) & (size <= highest), 1.0, 0.25)


def series_resistance(subject: Subject) -> Effect:
    """The voltage falls by ΔR·I. Inside a module, the bypass diode limits that to one cluster's."""
    ratio = np.geomspace(0.02, 60, 165)
    added_ohm = ratio * subject.rs_ohm
    voltage_v = -added_ohm[:, None, None] * subject.sound.current_a
    weight = _usual(ratio, 0.05, 2) * np.where(added_ohm < subject.open_joint_ohm, 1.0, 1e-3)
    inside_v = np.maximum(voltage_v, -subject.bypassed_v)
    return Effect(added_ohm, ratio, weight, voltage_v, mildest_v=inside_v)


def open_cluster(subject: Subject) -> Effect:
    """A joint takes up to one cluster's voltage from a string that generates. Driven backwards it
    takes I·R, until the bypass diode breaks down.
    """
    sound, cluster_v = subject.sound, subject.bypassed_v
    joint_ohm, breakdown_v = _grid(subject.open_joint_ohm * np.geomspace(1, 80, 60), BREAKDOWNS_V)
    most_v = np.maximum(breakdown_v[:, None, None] - cluster_v, 0.0)
    voltage_v = np.clip(-joint_ohm[:, None, None] * sound.current_a, -cluster_v, most_v)
    return Effect(joint_ohm, np.ones(len(joint_ohm)), np.ones(len(joint_ohm)), voltage_v)


def shunt(subject: Subject) -> Effect:
    """Every cell leaks more, or a resistor lies across the string: the flat part tilts."""
    leak, spread = _grid(_leaks(1e-4, 0.6), [0.0, 0.55, 0.8, 1.0])
    voltage_v, flat_s = subject.leaking(np.ones(len(leak)), leak, spread)
    rise = flat_s[:, -1, 0] / np.maximum(subject.sound.flat_s, subject.sound.leak_s)[-1, 0]
    return Effect(1 + rise, rise, _usual(LEAKS[leak], 5e-4, 0.02), voltage_v, flat_s)


def pid(subject: Subject) -> Effect:
    """The cells of some modules leak heavily, which takes their voltage at low current."""
    modules = max(subject.build.diodes / DIODES_PER_MODULE, 1.0)
    counts = np.unique(np.round([1, 2, 3, 4, 5.4, 7, 9, 12, 16, 21, 28]))
    if not subject.build.diodes_known:
        counts = np.geomspace(0.85, 28, 18)
    count, leak, spread = _grid(counts[counts < 0.8 * modules], _leaks(0.006, 1.2, 2), [0.3, 0.7])
    voltage_v, flat_s = subject.leaking(count / modules, leak, spread)
    loss = subject.dusk_loss(voltage_v)
    weight = _usual(count, 0, 4) ** 2 * _usual(LEAKS[leak], 0.008, 0.2)
    return Effect(loss, loss, weight, voltage_v, flat_s)


def bypass_short(subject: Subject) -> Effect:
    """Whole clusters are gone at every current."""
    sound = subject.sound
    count, cluster = _grid(np.arange(1.0, min(subject.build.diodes, 19)), subject.cluster_shares)
    share = np.minimum(count * cluster, 0.9)
    cells_v = sound.junction_v - (1 - CABLE_SHARE) * sound.rs_ohm * sound.current_a
    lost = share[:, None, None]
    flat_s = sound.flat_s * lost / (1 - lost)
    return Effect(count, count, count**-2.0, -lost * cells_v, flat_s)


def bypass_leak(subject: Subject) -> Effect:
    """A resistor lies across one cluster. Its voltage is gone at dusk, and comes back at amps.

    With any less resistance it would not come back within the voltage flow, and is a short.
    """
    shares = subject.cluster_shares[: 5 * (subject.build.diodes > 1)]
    share, leak = _grid(shares, _leaks(0.02, 0.65))
    voltage_v, flat_s = subject.leaking(share, leak, 0 * share)
    leak_ohm = share / subject.leak_s[leak, -1, 0]
    return Effect(leak_ohm, 1 + 0 * share, _usual(leak_ohm, 2, 30) ** 2, voltage_v, flat_s)


def mismatch(subject: Subject) -> Effect:
    """A few cells get less light, and are driven backwards at the knee, with no step to show."""
    sound, build = subject.sound, subject.build
    # A reading is a mean over a span of current, so the edge of the shade is blurred to match.
    darkness = np.linspace(0.15, 0.95, 17)[:, None] * [0.86, 0.93, 1.0, 1.07, 1.16]
    lost_a = darkness[..., None, None] * sound.photocurrent_a
    short_a = np.maximum(lost_a - sound.surplus_a, 0.0)
    backward_v = short_a * sound.state.scale_v / (sound.leak * sound.state.rated_a)
    shaded_v = np.where(short_a > 0, -backward_v, sound.junction_with(0.0, lost_a))
    cells = np.array([1, 3, build.cells / build.diodes])[:, None, None, None, None]
    bypassed_v = -(1 + BYPASS_DROP) * sound.junction_v / build.diodes
    cluster_v = np.maximum((shaded_v - sound.junction_v) * cells / build.cells, bypassed_v)
    cluster_v = cluster_v.mean(axis=2).reshape(-1, *bypassed_v.shape)
    counts = np.array([count for count in (1.0, 2.0, 3.0, 5.0) if count <= build.diodes])
    count, shade = _grid(counts, np.arange(len(cluster_v)))
    voltage_v = count[:, None, None] * cluster_v[shade]
    loss = subject.dusk_loss(voltage_v)
    return Effect(loss, loss, 1 / count, voltage_v)


def low_current(subject: Subject) -> Effect:
    """The whole string gets less light than its neighbours."""
    light = -np.geomspace(0.06, 5, 80)
    lost, none_v = -np.expm1(light), np.zeros((len(light), *subject.sound.voltage_v.shape))
    return Effect(lost, lost, _usual(lost, 0.15, 0.6), none_v, light=light[:, None, None])


def fast_ageing(subject: Subject) -> Effect:
    """Normal ageing, but years more of it."""
    sound, years = subject.sound, np.geomspace(3, 60, 40)
    older = sound.state._replace(years=sound.state.years + years[:, None, None])
    aged = replace(sound, state=older)
    voltage_v = aged.voltage_v - sound.voltage_v
    loss = subject.dusk_loss(voltage_v)
    return Effect(years, loss, 1 + 0 * years, voltage_v, aged.flat_s - sound.flat_s)


@dataclass(frozen=True)
class Signature:
    effect: Callable[[Subject], Effect]
    unit: str
    evidence: str  # May use {size} and {ratio}.
    doubt: float  # How far a real fault may lie from its signature, as a share of it.
    floor: Callable[[Floors], float] = lambda _: 0.0  # The least ratio that is worth reporting.
    rarity: float = 0.0  # The logarithm of how much rarer it is than the common faults.
    combines: bool = False  # Whether it is tried beside each other fault.
    spreads: bool = False  # Whether one cause tends to give it to every string alike.
    takes_cells: bool = False  # Whether the power that it costs is that of cells put out of work.


SIGNATURES = {
    Kind.SERIES_RESISTANCE: Signature(
        series_resistance,
        "ohm added",
        "Series resistance is {size:.2g} Ω ({ratio:.0%}) above what the baseline, the warmth and "
        "the string's age explain.",
        doubt=0.012,
        floor=lambda floors: floors.rs_rise_ratio,
        combines=True,
    ),
    Kind.OPEN_CLUSTER: Signature(
        open_cluster,
        "ohm in the joint",
        "The knee is soft and the string resists the voltage flow, as if {size:.0f} Ω lay between "
        "the cells of one bypass diode.",
        doubt=0.05,
        rarity=1.0,
        takes_cells=True,
    ),
    Kind.SHUNT: Signature(
        shunt,
        "times the leakage",
        "The flat part of the curve is {size:.1f} times as steep as it should be in this light.",
        doubt=0.12,
        floor=lambda floors: floors.shunt_rise_ratio,
        spreads=True,
    ),
    Kind.PID: Signature(
        pid,
        "share of the dusk voltage",
        "In dim light up to {size:.1%} of the voltage is missing, and it comes back as the "
        "current rises, so the cells of some modules leak heavily.",
        doubt=0.07,
        floor=lambda floors: floors.voltage_loss_ratio,
        spreads=True,
        takes_cells=True,
    ),
    Kind.BYPASS_SHORT: Signature(
        bypass_short,
        "diodes shorted",
        "At every current the voltage of {size:.0f} bypass diode's cells is missing, which "
        "temperature does not explain.",
        doubt=0.015,
        combines=True,
        takes_cells=True,
    ),
    Kind.BYPASS_LEAK: Signature(
        bypass_leak,
        "ohm across the diode",
        "The voltage of one bypass diode's cells is missing in dim light and comes back at amps, "
        "as if {size:.2g} Ω lay across that diode.",
        doubt=0.06,
        takes_cells=True,
    ),
    Kind.MISMATCH: Signature(
        mismatch,
        "share of the knee's voltage",
        "The knee has lost {size:.1%} of its voltage while Voc has not: a few cells are shaded "
        "or cracked.",
        doubt=0.2,
        floor=lambda floors: 1.5 * floors.voltage_loss_ratio,
        rarity=2.0,
    ),
    Kind.LOW_CURRENT: Signature(
        low_current,
        "share of the current",
        "The string gives {size:.0%} less current than it should beside its neighbours.",
        doubt=0.03,
        floor=lambda floors: floors.current_loss_ratio,
        combines=True,
    ),
    Kind.FAST_AGEING: Signature(
        fast_ageing,
        "extra years of ageing",
        "The cells have aged by about {size:.0f} years more than is normal since the baseline.",
        doubt=0.1,
        floor=lambda floors: floors.voltage_loss_ratio,
        rarity=3.0,
        spreads=True,
    ),
}
