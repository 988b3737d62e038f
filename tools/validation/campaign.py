"""Random untidy sites through the whole controller: commissioned, aged, and then given faults."""

import math
from dataclasses import dataclass
from datetime import date, timedelta

import numpy as np

from pcs_sim.analysis import BASELINE_EVENINGS, Case, judge_array
from pcs_sim.backends.simulated import make_plant
from pcs_sim.results import Result, make_result
from pcs_sim.simulation import SimulatedSite
from pcs_sim.store import Store, keys
from pcs_sim.values import Baseline, Dated
from tests.support import sites
from tests.support.truth import Truth

SHEET = ("technology", "cells", "half_cut", "isc_a", "voc_v", "imp_a", "vmp_v")
MODULES = [
    dict(zip(SHEET, values, strict=True))
    for values in (
        ("multi", 60, False, 9.0, 38.0, 8.45, 31.0),
        ("multi", 72, False, 9.3, 45.6, 8.75, 37.1),
        ("mono", 60, True, 10.6, 40.8, 10.02, 33.9),
        ("topcon", 54, True, 14.0, 38.9, 13.3, 32.4),
        ("hjt", 60, True, 10.9, 44.4, 10.35, 37.4),
    )
]
# For each kind: the span that sizes are drawn from, and the least that counts for the targets.
SIZES = {
    "series_resistance": (0.04, 1.0, 0.2),  # Rise of Rs.
    "shunt": (0.7, 15.0, 1.0),  # Drawn as the rise of the cells' leakage; counted as that of 1/Rsh.
    "pid": (3.6, 72, 0.02),  # Drawn as a cell's Rsh times its Isc; counted as the power lost.
    "bypass_short": (1, 1, 0.0),  # Share of the diodes.
    "bypass_leak": (2, 30, 0.0),  # Ohms.
    "bypass_open": (1, 1, 0.0),
    "mismatch": (0.1, 0.8, 0.3),  # Light lost by a third of the string or less.
    "low_current": (0.1, 0.6, 0.2),  # Light lost.
    "open_circuit": (1, 1, 0.0),
    "reversed_polarity": (1, 1, 0.0),
}
WEIGHTS = np.array([4, 4, 4, 3, 3, 1, 3, 2, 0.5, 0.5])
FAULTY_SHARE = 0.45
MOST_EVENINGS = 9  # To give every string three turns.


@dataclass
class Truths:
    kind: str | None
    size: float
    rs_ohm: float
    rsh_ohm: float | None
    gain: float  # The sensors', on a resistance.
    pmp_stc_w: float
    lost_w: float

    @property
    def counts(self):
        """Sound, or a fault of at least the size that the targets name."""
        return self.kind is None or self.size >= SIZES[self.kind][2]


@dataclass
class Trial:
    seed: int
    sensors: str
    strings: int
    evenings: int  # So many against so many.
    truth: Truths
    result: Result

    @property
    def found(self):
        return [str(finding.kind) for finding in self.result.findings]

    @property
    def is_right(self):
        return self.found == [self.truth.kind] * bool(self.truth.kind)


def random_tables(rng):
    module = MODULES[rng.integers(len(MODULES))]
    modules, count = int(rng.integers(6, 21)), int(rng.choice([1, 1, 2, 2, 3, 3, 4, 4, 8]))
    voc_v, isc_a = module["voc_v"] * modules, module["isc_a"]
    top_v = math.ceil(1.5 * voc_v)
    return {
        "module": module,
        "strings": [
            {"name": str(k + 1), "modules": modules, "cable_m": float(rng.uniform(15, 120))}
            for k in range(count)
        ],
        "circuit": {
            "capacitance_f": float(rng.choice([1e-3, 1.5e-3, 2e-3])),
            "max_voltage_v": top_v,
            "breaking_current_a": max(top_v / 140, 3),
            "discharge_pulse_j": 2e-3 * top_v**2,
            "discharge_cooling_w": 100,
        },
        "source": {
            "max_voltage_v": 11 * modules,
            "max_current_a": 1.5 * isc_a,
            "max_energy_j": 200,
        },
        "inverter": {"min_voltage_v": 0.3 * voc_v, "max_voltage_v": 1.3 * voc_v},
        "flows": {
            "order": str(rng.choice(["voltage-first", "current-first"])),
            "bypass_test": bool(rng.random() < 0.5),
        },
        "sim": {
            "start": date(2026, 1, 1) + timedelta(int(rng.integers(365))),
            "latitude_deg": float(rng.uniform(25, 52)),
            "cloudiness_ratio": float(rng.uniform(0.1, 0.6)),
            "sensors": str(rng.choice(["bench", "inverter"])),
            "thermometer": bool(rng.random() < 0.5),
            **sites.UNTIDY,
            "shunt_law": str(rng.choice(["constant", "rises-in-dim-light"])),
        },
    }


def random_fault(rng, tables, plant, channel):
    """Return the kind, its size and its table, or None where the site cannot show it."""
    kind = str(rng.choice(list(SIZES), p=WEIGHTS / WEIGHTS.sum()))
    low, high, _ = SIZES[kind]
    size = math.exp(rng.uniform(math.log(low), math.log(high)))
    modules, count = tables["strings"][0]["modules"], len(tables["strings"])
    table = {}
    if kind == "series_resistance":
        table = {"added_ohm": size * plant.channels[channel].rs_ohm(15, ())}
    elif kind == "shunt":
        table = {"rsh_ratio": 1 / (1 + size)}
    elif kind == "pid":
        hit = int(rng.integers(1, min(modules // 3, 4) + 1))
        table = {"modules": hit, "cell_rsh_ohm": size / tables["module"]["isc_a"]}
    elif kind == "bypass_short":
        table = {"diodes": int(rng.choice([1, 1, 1, 2]))}
        size = table["diodes"] / (3 * modules)
    elif kind == "bypass_leak":
        table = {"leak_ohm": size}
    elif kind == "mismatch":
        table = {"light_ratio": 1 - size, "clusters": int(rng.integers(2, modules + 1))}
    elif kind == "low_current":
        table = {"light_ratio": 1 - size}
    if (kind == "bypass_open" and not tables["flows"]["bypass_test"]) or (
        kind in ("low_current", "open_circuit", "reversed_polarity") and count < 3
    ):
        return None
    return kind, size, {"kind": kind, "string": str(channel + 1), **table}


def simulate_site(seed, ageing_ratio=1.0):
    """Return the site, and each string's later results with the truth at each of them."""
    rng = np.random.default_rng([seed, 99])
    tables = random_tables(rng)
    tables["sim"]["ageing_ratio"] = ageing_ratio
    day, count = int(rng.uniform(1, 12) * 365), len(tables["strings"])
    plant = make_plant(sites.config(**tables), seed)
    chosen = [k for k in range(count) if rng.random() < FAULTY_SHARE][: max(1, count // 2)]
    faults = {k: fault for k in chosen if (fault := random_fault(rng, tables, plant, k))}
    config = sites.config(faults=[{**f[2], "start_day": 100} for f in faults.values()], **tables)
    site = SimulatedSite(config, seed, store := Store(None))
    names = [string.name for string in config.strings]
    for evening in range(MOST_EVENINGS):
        if any(len(store.baselines(name)) < BASELINE_EVENINGS for name in names):
            sites.run_evening(site, evening)
    later = {name: [] for name in names}
    for evening in range(day, day + MOST_EVENINGS):
        if any(len(turns) < BASELINE_EVENINGS for turns in later.values()):
            store.put(keys.DIAGNOSE_AFTER, store.last_turn_id())
            results = sites.run_evening(site, evening)
            for stored in results:
                k = names.index(stored.turn.string)
                truths = _truths(site.plant, k, stored, faults.get(k), results[0].turn.unix_time_s)
                later[stored.turn.string].append((stored, truths))
    assert not site.plant.abuses, (seed, site.plant.abuses)
    assert all(later.values()), (seed, "some strings never had a turn")
    return site, config, later


def run_site(seed, ageing_ratio=1.0):
    site, config, later = simulate_site(seed, ageing_ratio)
    store, trials = site.store, []

    def add(evenings, stored, truths, judgement):
        result = make_result(None, stored.turn.string, None, stored.measurement, judgement)
        trials.append(Trial(seed, config.sim.sensors, len(later), evenings, truths, result))

    for turns in later.values():
        stored, truths = turns[:BASELINE_EVENINGS][-1]
        add(BASELINE_EVENINGS, stored, truths, stored.judgement)
    # One against one: each string's first later turn, against its first baseline alone.
    firsts = [turns[0] for turns in later.values()]
    for evening in {stored.turn.evening for stored, _ in firsts}:
        tonight = [pair for pair in firsts if pair[0].turn.evening == evening]
        cases = [against_one(store, stored) for stored, _ in tonight]
        for pair, judgement in zip(tonight, judge_array(cases), strict=True):
            add(1, *pair, judgement)
    return trials


def sound_years(seed, years=20):
    """The verdicts of a sound site that is diagnosed on its own schedule."""
    tables = random_tables(np.random.default_rng([seed, 99]))
    site, verdicts, day = SimulatedSite(sites.config(**tables), seed, Store(None)), [], 0
    while day < 365 * years:
        results = sites.run_evening(site, day)
        verdicts += [str(stored.judgement.verdict) for stored in results]
        # The evening after a turn shows whether any string is to be repeated.
        day += 1 if results else 29 if day < 3650 else 9
    return verdicts


def against_one(store, stored):
    firsts = [store.result(turn_id) for turn_id in store.baseline_ids(stored.turn.string)[:1]]
    turns = tuple(Dated(r.measurement, r.turn.unix_time_s, r.turn.evening) for r in firsts)
    turn = stored.turn
    return Case(stored.measurement, turn.info, Baseline(turns) if turns else None, turn.unix_time_s)


def _truths(plant, index, stored, fault, evening_s):
    # The flat part's slope fades with the light, so the truth is that of the same moment.
    now = stored.measurement
    truth = Truth(
        plant, index, evening_s + now.light.time_s if now.light else stored.turn.unix_time_s
    )
    kind, size = fault[:2] if fault else (None, 0.0)
    pmp_w, sound_w = (truth.stc_curve(faults=faults).pmp_w for faults in (True, False))

    def slope_s(curve):
        flat_v = np.linspace(0.03, 0.55, 50) * curve.voc_v
        return -np.polyfit(flat_v, curve.current_at(flat_v), 1)[0]

    rsh_ohm = 1 / slope_s(truth.curve()) if now.voc_v and not (now.steps or now.wiring) else None
    if kind == "pid":
        size = 1 - pmp_w / sound_w
    elif kind == "shunt":
        channel, time_s = plant.channels[index], plant.time_s
        sound = channel.curve(truth.light_w_m2, truth.temperature_c, (), channel.occasion(time_s))
        size = slope_s(truth.curve()) / slope_s(sound) - 1
    return Truths(
        kind, size, truth.rs_ohm(), rsh_ohm, truth.resistance_gain(), pmp_w, sound_w - pmp_w
    )
