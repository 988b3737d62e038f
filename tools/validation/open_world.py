"""What the judge makes of faults that it does not know, and of those inside the cells.

Usage: python -m tools.validation.open_world [FIRST_SEED [SITES]]
"""

import os
import sys
from collections import defaultdict
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, replace

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np

from drivers.sim.untidy import Occasion
from pcs_sim.analysis import Case, judge_array, measure
from pcs_sim.analysis.judge.signatures import SIGNATURES
from pcs_sim.analysis.judge.subject import Effect
from pcs_sim.backends.simulated import SimulatedDevice
from pcs_sim.config import site_of
from pcs_sim.values import Baseline, Dated, Judgement, Kind, Recording, Sweep
from tests.support import sites
from tools.printing import table
from tools.validation import campaign
from tools.validation.tables import share

YEAR_S, START_S = 365.25 * 86400, 1.7e9
# For each of the plant's faults: the key that gives its size, and the span that is drawn from.
FAULTS = {
    "series_resistance": ("added_ohm", 1, 5),
    "corroded_contact": ("drop_v", 8, 25),
    "shunt": ("rsh_ratio", 0.005, 0.04),
    "pid": ("cell_rsh_ohm", 0.07, 0.3),
    "bypass_short": ("diodes", 1, 3),
    "cluster_joint": ("joint_ohm", 15, 100),
    "cracked_cells": ("area_ratio", 0.15, 0.35),
    "cell_contacts": ("area_ratio", 0.1, 0.5),
    "even_loss": ("loss_ratio", 0.04, 0.15),
    "low_current": ("light_ratio", 0.6, 0.95),
}


@contextmanager
def hidden(kind):
    """The judge no longer has this fault's signature."""

    def nothing(subject):
        none = np.zeros(0)
        return Effect(none, none, none, np.zeros((0, *subject.sound.current_a.shape)))

    known = dict(SIGNATURES)
    if kind in known:
        SIGNATURES[kind] = replace(known[kind], effect=nothing)
    try:
        yield
    finally:
        SIGNATURES.update(known)


@dataclass
class Lit:
    fault: str | None
    kind: str | None  # What it should be named.
    lost_ratio: float  # In that light.
    lost_stc_ratio: float
    pmp_stc_w: float
    known: Judgement
    unknown: Judgement  # With its signature hidden.

    @property
    def cost_ratio(self):
        return sum(finding.power_loss_ratio or 0.0 for finding in self.known.findings)


def lit_pair(seed, fault, suns=None, is_flash=False, uneven_light_ratio=0.3):
    """One string's curve in good light, against its own of some years before.

    Outdoors the irradiance is stated with an error of 2 %, and the temperature with one of 1.5 K.
    The light is by default more even than at dusk, as on a clear day with the sensor close by.
    """
    rng = np.random.default_rng([seed, 55])
    tables = campaign.random_tables(rng)
    tables["strings"] = [{"name": "1", "modules": int(rng.integers(6, 13))}]
    voc_v = tables["module"]["voc_v"] * tables["strings"][0]["modules"]
    tables["inverter"]["min_voltage_v"] = 0.3 * voc_v
    tables["inverter"]["max_voltage_v"] = tables["circuit"]["max_voltage_v"] = 1.5 * voc_v
    tables["circuit"].update(breaking_current_a=20, discharge_pulse_j=2e3)
    tables["sim"]["uneven_light_ratio"] = uneven_light_ratio
    faults = []
    if fault:
        key, low, high = FAULTS[fault]
        size = int(rng.integers(low, high)) if key == "diodes" else float(rng.uniform(low, high))
        faults = [{"kind": fault, "string": "1", key: size}]
    config = sites.config(faults=faults, **tables)
    hardware, info = SimulatedDevice(config, seed, None), site_of(config).strings[0].info
    channel, years = hardware.plant.channels[0], float(rng.uniform(0.2, 6))

    def taken(health, age_years, day):
        light_w_m2 = 1000 * (suns or rng.uniform(0.25, 1)) * rng.uniform(0.9, 1.1)
        cells_c, occasion = rng.uniform(15, 55), Occasion(age_years, day)
        stated = (light_w_m2 * rng.normal(1, 0.02), cells_c + rng.normal(0, 1.5))
        if is_flash:
            light_w_m2, cells_c, occasion = rng.normal(1000, 5), 25, Occasion(age_years)
            stated = (1000, 25)
        curve = channel.curve(light_w_m2, cells_c, health, occasion)
        voltage_v = np.linspace(0, curve.voc_v, 250)
        current_a = curve.current_at(voltage_v) + rng.normal(0, 5e-4 * info.isc_stc_a, 250)
        said = replace(info, irradiance_w_m2=stated[0], module_temperature_c=stated[1])
        measurement = measure(Recording("1", (Sweep("curve", voltage_v, current_a),), said))
        sound_w = channel.curve(light_w_m2, cells_c, (), occasion).pmp_w
        return measurement.measurement, 1 - curve.pmp_w / sound_w

    then, (now, lost_ratio) = taken((), 0.0, 1)[0], taken(channel.health(1.0), years, 2)
    case = Case(now, info, Baseline((Dated(then, START_S),)), START_S + years * YEAR_S)
    kind = next(iter(hardware.injected(0, hardware.backend.clock.unix_time_s())), None)
    with hidden(kind and Kind(kind)):
        (unknown,) = judge_array([case])
    faulty_w, sound_w = (
        channel.curve(1000, 25, health, Occasion(years)).pmp_w
        for health in (channel.health(1.0), ())
    )
    known = judge_array([case])[0]
    return Lit(fault, kind, lost_ratio, 1 - faulty_w / sound_w, faulty_w, known, unknown)


def lit_pairs(seed):
    return {
        "outdoors": [lit_pair(seed, fault) for fault in (None, *FAULTS)],
        "flash": [lit_pair(seed, fault, is_flash=True) for fault in (None, *FAULTS)],
        "cracks": [lit_pair(seed, "cracked_cells", suns=0.25)],
        "uneven": [lit_pair(seed, None, uneven_light_ratio=1.0)],
    }


def judged_blind(cases, truths):
    """Yield whether each string is faulty, and its findings, with one fault at a time hidden."""
    for kind in {Kind(truth.kind) for truth in truths if truth.kind} & set(SIGNATURES):
        with hidden(kind):
            for truth, judgement in zip(truths, judge_array(cases), strict=True):
                if truth.kind is None or (truth.kind == kind and truth.counts):
                    yield bool(truth.kind), [str(finding.kind) for finding in judgement.findings]


def dusk_site(seed):
    site, _, later = campaign.simulate_site(seed)
    firsts = [turns[0] for turns in later.values()]
    tonight = [pair for pair in firsts if pair[0].turn.evening == firsts[0][0].turn.evening]
    cases = [campaign.against_one(site.store, stored) for stored, _ in tonight]
    return list(judged_blind(cases, [truth for _, truth in tonight]))


def print_lit(pairs):
    rows = []
    for fault in (None, *FAULTS):
        row = [f"`{fault}`" if fault else "None: `healthy`"]
        for setting in ("flash", "outdoors"):
            own = [p for p in pairs[setting] if p.fault == fault]
            costly = [p for p in own if p.lost_ratio > 0.03 or not fault]
            row.append(
                share(
                    [
                        [f.kind for f in p.known.findings] == [p.kind]
                        if fault
                        else p.known.verdict == "healthy"
                        for p in costly
                    ]
                )
            )
            row.append(share([p.unknown.verdict != "healthy" for p in costly]) if fault else "")
        rows.append(row)
    headings = ["Named exactly", "Hidden: not `healthy`"]
    table(["Fault", *(f"{where}: {h}" for where in ("Flash", "Outdoors") for h in headings)], rows)
    uneven = [p.known.verdict == "healthy" for p in pairs["uneven"]]
    table(["Sound, outdoors in as uneven a light as dusk's: `healthy`"], [[share(uneven)]])
    cracks = pairs["cracks"]
    found = [any(f.kind == "mismatch" for f in p.known.findings) for p in cracks]
    costed = [abs(p.cost_ratio / p.lost_stc_ratio - 1) < 1 / 3 for p in cracks]
    stc = [abs(p.known.pmp_stc_w / p.pmp_stc_w - 1) < 0.07 for p in cracks if p.known.pmp_stc_w]
    table(
        ["Cracks at a quarter of full sun: found", "Cost within a third", "STC power within 7 %"],
        [[share(found), share(costed), f"{share(stc)}; the rest withheld"]],
    )


def main(first=0, count=30):
    pairs = defaultdict(list)
    with ProcessPoolExecutor() as pool:
        for site in pool.map(lit_pairs, range(first, first + count)):
            for setting, found in site.items():
                pairs[setting] += found
        print_lit(pairs)
        dusk = [one for site in pool.map(dusk_site, range(first, first + count)) for one in site]
    table(
        ["At dusk, hidden: found under any name", "As `unexplained`", "Sound neighbours accused"],
        [
            [
                share([bool(kinds) for is_faulty, kinds in dusk if is_faulty]),
                share(["unexplained" in kinds for is_faulty, kinds in dusk if is_faulty]),
                share([bool(kinds) for is_faulty, kinds in dusk if not is_faulty]),
            ]
        ],
    )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
