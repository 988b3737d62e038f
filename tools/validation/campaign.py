"""Random sites through the whole controller: commissioning, then one evening with faults."""

import math
from dataclasses import dataclass
from datetime import date, timedelta

import numpy as np

from drivers.sim.backend import SimSampler
from hal import Sense
from pcs_sim.backends.plant import plant_spec
from pcs_sim.backends.simulated import make_plant
from pcs_sim.diagnoser.evenings import public_result
from pcs_sim.simulation import SimulatedSite
from pcs_sim.store.store import Store
from pcs_sim.values.measurement import resistance_ohm
from tests.support import sites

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
    "series_resistance": (0.02, 1.0, 0.2),  # Rise of Rs.
    "shunt": (0.15, 6.0, 1.0),  # Rise of 1/Rsh.
    "pid": (0.002, 0.12, 0.02),  # Power lost at STC.
    "bypass_short": (1 / 60, 0.2, 0.0),  # Share of the diodes.
    "bypass_open": (1, 1, 0.0),
    "mismatch": (0.08, 0.8, 0.3),  # Light lost by a third of the string or less.
    "low_current": (0.05, 0.6, 0.2),  # Light lost.
    "open_circuit": (1, 1, 0.0),
    "reversed_polarity": (1, 1, 0.0),
}
WEIGHTS = np.array([4, 4, 3, 3, 1, 3, 2, 0.5, 0.5])
FAULTY_SHARE = 0.4
COMMISSIONING_DAYS = 4


@dataclass
class Trial:
    seed: int
    string: str
    technology: str
    sensors: str
    thermometer: bool
    strings: int
    kind: str | None
    size: float
    verdict: str
    found: list
    turn_s: float
    rs_error: float | None = None
    rs_z: float | None = None
    rsh_z: float | None = None
    power_error: float | None = None
    detail: str = ""

    @property
    def counts(self):
        """Healthy, or a fault of at least the size that the targets name."""
        return self.kind is None or self.size >= SIZES[self.kind][2]


def random_tables(rng, reference):
    module = MODULES[rng.integers(len(MODULES))]
    modules, count = int(rng.integers(6, 21)), int(rng.choice([1, 2, 3, 4, 4, 6, 8]))
    if reference:
        module, modules, count = MODULES[0], 10, 4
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
            "shunt_law": str(rng.choice(["constant", "rises-in-dim-light"])),
        },
    }


def random_fault(rng, tables, plant, channel):
    """Return the kind, its size and its table, or None where the site cannot show it."""
    kind = str(rng.choice(list(SIZES), p=WEIGHTS / WEIGHTS.sum()))
    low, high, _ = SIZES[kind]
    size = math.exp(rng.uniform(math.log(low), math.log(high)))
    modules, count = tables["strings"][0]["modules"], len(tables["strings"])
    keys = {}
    if kind == "series_resistance":
        keys = {"added_ohm": size * plant.channels[channel].rs_ohm(15, ())}
    elif kind == "shunt":
        keys = {"rsh_ratio": 1 / (1 + size)}
    elif kind == "pid":  # Its size is known only once the cells are.
        cell_ohm = math.exp(rng.uniform(math.log(2), math.log(60))) / tables["module"]["isc_a"]
        keys = {"modules": int(rng.integers(1, modules // 3 + 1)), "cell_rsh_ohm": cell_ohm}
    elif kind == "bypass_short":
        keys = {"diodes": int(rng.choice([1, 1, 1, 2]))}
        size = keys["diodes"] / (3 * modules)
    elif kind == "mismatch":
        keys = {"light_ratio": 1 - size, "clusters": int(rng.integers(2, modules + 1))}
    elif kind == "low_current":
        keys = {"light_ratio": 1 - size}
    if (kind == "bypass_open" and not tables["flows"]["bypass_test"]) or (
        kind in ("low_current", "open_circuit", "reversed_polarity") and count < 3
    ):
        return None
    return kind, size, {"kind": kind, "string": str(channel + 1), **keys}


def run_reference_site(seed):
    """The independent evenings' kind of array: four strings of ten 60-cell modules, and 2 mF."""
    return run_site(seed, reference=True)


def run_site(seed, reference=False):
    rng = np.random.default_rng([seed, 99])
    tables = random_tables(rng, reference)
    if reference:
        tables["circuit"]["capacitance_f"] = 2e-3
        tables["sim"]["shunt_law"] = "constant"
    day = int(rng.integers(20, 200))
    tables["schedule"] = {"periods": [{"every_days": 10}]}
    count = len(tables["strings"])
    plant = make_plant(sites.config(**tables), seed)
    chosen = [k for k in range(count) if rng.random() < FAULTY_SHARE][: max(1, count // 2)]
    faults = {k: fault for k in chosen if (fault := random_fault(rng, tables, plant, k))}
    config = sites.config(faults=[{**f[2], "start_day": 10} for f in faults.values()], **tables)
    simulation = SimulatedSite(config, seed, Store(None))
    for evening in range(COMMISSIONING_DAYS):
        if not all(simulation.store.baselines(str(k + 1)) for k in range(count)):
            sites.run_evening(simulation, evening)
    results = {}
    for evening in range(day, day + 3):  # Strings that did not fit one evening's light.
        if len(results) < count:
            results = {
                **{r.turn.string: r for r in sites.run_evening(simulation, evening)},
                **results,
            }
    assert not simulation.plant.abuses, (seed, simulation.plant.abuses)
    assert not simulation.store.alarms(1), (seed, simulation.store.alarms(1))
    assert len(results) == count, (seed, "some strings never had a turn")
    return [
        _trial(seed, config, simulation, results[str(k + 1)], k, faults.get(k))
        for k in range(count)
    ]


def _trial(seed, config, simulation, stored, index, fault):
    plant, now, judgement = simulation.plant, stored.measurement, stored.judgement
    channel = plant.channels[index]
    time_s = stored.turn.unix_time_s - plant_spec(config, seed).sky.start.timestamp()
    (light_w_m2, temperature_c), health = plant.weather.at(time_s + 5), channel.health(time_s)
    kind, size = fault[:2] if fault else (None, 0.0)

    def power_w(state):
        curve = channel.curve(1000, 25, state)
        return float((curve.voltage_v * curve.current_a).max())

    true_w = power_w(health)
    if kind == "pid":
        size = 1 - true_w / power_w(())
    sweeps = simulation.store.recording(stored.turn).sweeps
    trial = Trial(
        seed,
        stored.turn.string,
        config.module.technology,
        config.sim.sensors,
        config.sim.thermometer,
        len(config.strings),
        kind,
        size,
        str(judgement.verdict),
        [str(f.kind) for f in judgement.findings],
        float(sweeps[-1].time_s[-1] - sweeps[0].time_s[0]),
        detail=f"{now.problem or ''} {judgement.baseline} "
        + " ".join(
            f"{k}={g.change:.3f}/{g.limit:.3f}"
            for k, g in judgement.gauges.items()
            if g.strength > 0.5
        ),
    )
    if now.problem or now.wiring:
        return trial
    # The stated uncertainties leave out the sensors' calibration, so the test of them does too.
    gain = SimSampler(plant, None).resistance_gain(Sense.STRING)
    if public_result(simulation.store.site, stored).rs_ohm:
        true_ohm = channel.rs_ohm(temperature_c, health)
        trial.rs_error = now.rs_ohm.value / true_ohm - 1
        trial.rs_z = (now.rs_ohm.value - gain * true_ohm) / now.rs_ohm.sd
    if (rsh := resistance_ohm(now.shunt_s)) and not now.steps:
        flat_v = np.linspace(0.03, 0.55, 50) * now.voc_v
        slope_s = np.polyfit(
            flat_v, channel.curve(light_w_m2, temperature_c, health).current_at(flat_v), 1
        )[0]
        trial.rsh_z = (rsh.value + gain / slope_s) / rsh.sd
    if judgement.pmp_stc_w:
        trial.power_error = judgement.pmp_stc_w / true_w - 1
    return trial
