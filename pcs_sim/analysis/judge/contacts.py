"""The signature of worn cell contacts: part of every cell hangs on a high resistance.

The parts lie in parallel, so their currents add at one voltage. A driven current takes the easy
path, which costs only nNkT/q·ln(1/(1 − worn share)) and a little Rs. The light's current must come
from everywhere, so the flat part tilts as if the cells leaked, while Voc stays.
"""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from pcs_sim.analysis.curve.keypoints import FLAT_SHARE
from pcs_sim.analysis.judge.sound import in_even_light
from pcs_sim.analysis.judge.subject import CABLE_SHARE, Effect, Subject, grid
from pcs_sim.values import Array

WORN_SHARES = np.geomspace(0.04, 0.9, 26)
# What a worn part would drop at its own share of Isc, as a share of a cell's voltage.
DROPS = 0.06 * 2.0 ** np.arange(12)
# Corrosion is uneven, so each variant spreads the worn area over a run of those levels.
RUNS = ((1, 5), (2, 6), (3, 7), (4, 8), (0, 6), (1, 7), (2, 8), (3, 9), (4, 12), (7, 12))
# Where it is widespread, the contacts that are left have suffered too: Rs grows by this many times
# the worn share.
RS_GROWTHS = np.array([0.0, 0.0, 0.0, 0.0, 1.0, 1.0, 1.0, 1.0, 0.5, 0.0])
SURPLUSES = np.geomspace(1e-5, 1, 56)  # Of the most that the sound part may have to carry.


def cell_contacts(subject: Subject) -> Effect:
    sound = subject.sound
    worn, variant = grid(WORN_SHARES, np.arange(len(RUNS)))
    most_a = 12 * np.maximum(sound.surplus_a.max(axis=1, keepdims=True), sound.photocurrent_a)
    surplus_a = most_a * SURPLUSES
    whole = replace(sound, state=in_even_light(sound.state), surplus_a=surplus_a)
    turns = [
        _one_turn(subject, turn, surplus_a[turn], whole.junction_v[turn], worn, variant)
        for turn in range(len(surplus_a))
    ]
    voltage_v, flat_s, light = (np.stack(part, axis=1) for part in zip(*turns, strict=True))
    return Effect(worn, worn, np.ones(len(worn)), voltage_v, flat_s, light)


def _one_turn(
    subject: Subject,
    turn: int,
    surplus_a: Array,
    junction_v: Array,
    worn: Array,
    variant: NDArray[np.intp],
) -> tuple[Array, Array, Array]:
    sound = subject.sound
    light_a, log_a = sound.photocurrent_a[turn].item(), np.log(surplus_a)
    rs_ohm = (1 - CABLE_SHARE) * max(sound.rs_ohm[turn].item(), 0.0)
    worn_ohm = DROPS[:, None] * (sound.state.scale_v[turn] / sound.state.rated_a[turn])

    def sound_v(at_a: Array) -> Array:
        return np.asarray(np.interp(np.log(at_a), log_a, junction_v) - rs_ohm * (light_a - at_a))

    # Each part's Iph − I, for a whole cell's area, at the voltages of the sound part.
    voltage_v = sound_v(surplus_a)
    parts_v = voltage_v - worn_ohm * (light_a - surplus_a)
    parts_a = np.array([np.interp(voltage_v, part_v, surplus_a) for part_v in parts_v])
    spread_a = np.array([parts_a[first:end].mean(axis=0) for first, end in RUNS])
    mixed_a = (1 - worn[:, None]) * surplus_a + worn[:, None] * spread_a[variant]

    # What the worn parts lose even at 0 V lowers Isc, from which the readings count their surplus.
    flat_v = np.array([0.0, FLAT_SHARE * sound.state.scale_v[turn].item()])
    added_a = _rows_at(flat_v, np.broadcast_to(voltage_v, mixed_a.shape), mixed_a - surplus_a)
    lost_a = np.clip(added_a[:, :1], 0.0, 0.9 * light_a)
    wanted_a = sound.surplus_a[turn] + lost_a
    lower_v = _rows_at(np.log(wanted_a), np.log(mixed_a), voltage_v - sound_v(mixed_a))
    change_v = lower_v + sound_v(wanted_a) - rs_ohm * lost_a - sound_v(sound.surplus_a[turn])
    change_v -= (RS_GROWTHS[variant] * worn)[:, None] * rs_ohm * sound.current_a[turn]
    flat_s = np.maximum(np.diff(added_a), 0.0) / flat_v[1]
    return change_v, flat_s, np.log1p(-lost_a / max(light_a, 1e-12))


def _rows_at(x: Array, known_x: Array, known_y: Array) -> Array:
    """np.interp for each row, in one call: the rows are laid end to end."""
    inside = np.clip(x, known_x[:, :1], known_x[:, -1:])
    offset = (np.ptp(known_x) + 1) * np.arange(len(known_x))[:, None]
    return np.asarray(np.interp(inside + offset, (known_x + offset).ravel(), known_y.ravel()))
