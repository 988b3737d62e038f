"""Simulated sites for tests, and a way to skip straight to their dusks."""

import tomllib
from datetime import time

from pcs_sim.config.checks import conflicts
from pcs_sim.config.load import shipped_text
from pcs_sim.config.schema import Config
from pcs_sim.control.machine import TURN_STATES, State
from pcs_sim.simulation import SimulatedSite
from pcs_sim.store.store import Store

DAY_S = 86400.0
DAYLIGHT = {"daylight": True}
UNTIDY = {"untidiness_ratio": 1}


def config(name="demo", faults=(), **tables):
    """A shipped configuration without its faults, and with these keys changed.

    It is tidy unless the test passes sim=UNTIDY, or an untidiness_ratio of its own. It has no
    daylight look unless the test passes flows=DAYLIGHT.
    """
    raw = tomllib.loads(shipped_text(name))
    raw.setdefault("sim", {})["faults"] = list(faults)
    raw["sim"]["untidiness_ratio"] = 0
    raw.setdefault("flows", {})["daylight"] = False
    for table, values in tables.items():
        raw[table] = {**raw.get(table, {}), **values} if isinstance(values, dict) else values
    made = Config.model_validate(raw)
    assert not list(conflicts(made))
    return made


def strings(count, modules=10):
    return [{"name": str(k + 1), "modules": modules} for k in range(count)]


def site(name="demo", faults=(), seed=0, store=None, **tables):
    return SimulatedSite(config(name, faults, **tables), seed, store or Store(None))


def time_of_light(plant, day, light_w_m2):
    """The last moment of that day with this much light."""
    time_s = (day + 1) * DAY_S
    while plant.weather.at(time_s)[0] < light_w_m2 and time_s > day * DAY_S:
        time_s -= 20
    return time_s


def skip_to_dusk(simulation, day, light_w_m2=42):
    """Let the plant sit idle until then. The controller takes over from where it finds it."""
    controller, plant = simulation.controller, simulation.plant
    if controller.state is State.RESTORING:
        plant.advance(time_of_light(plant, day, light_w_m2) - 60)
        controller.step()
    plant.advance(time_of_light(plant, day, light_w_m2))


def run_evening(simulation, day):
    """Return the results that this dusk added."""
    controller, plant, store = simulation.controller, simulation.plant, simulation.store
    before = store.last_turn_id()
    skip_to_dusk(simulation, day)
    end_s = time_of_light(plant, day, 2)
    controller.run(lambda: plant.time_s < end_s or controller.state in TURN_STATES)
    return [store.result(k + 1) for k in range(before, store.last_turn_id())]


# A bench with a small capacitor, so that a turn takes about three seconds of real time.
QUICK = {
    "circuit": {"capacitance_f": 0.002, "discharge_cooling_w": 100},
    "flows": {"pulses": 1, "bypass_test": True},
    "rig": {"settle_s": 0.01, "rest": "generate"},
    "schedule": {"dwell_s": 0, "poll_s": 0.2, "dusk_after": time(0)},
}
