"""What a 1500 V bus and the bypass diodes cost a long string in the precision of Rs.

Usage: python -m tools.validation.capped_pulse
"""

import numpy as np

from drivers.sim.weather import SteadyWeather
from pcs_sim.config import fitted_text, parse_config
from pcs_sim.simulation import SimulatedSite
from pcs_sim.store import Store
from tests.support import sites
from tests.support.truth import Truth
from tools.printing import table

MODULE = {
    "technology": "topcon",
    "cells": 72,
    "half_cut": True,
    "isc_a": 14.37,
    "voc_v": 51.47,
    "imp_a": 13.62,
    "vmp_v": 42.59,
}
HEADINGS = [
    "Modules",
    "Cells",
    "Bus",
    "Diodes",
    "Peak current",
    "Gave Rs",
    "Stated uncertainty",
    "Error (RMS)",
]
SEEDS, TURNS = 20, 4


def turn(modules, temperature_c, bus_v, diode_v, seed):
    """The first turn after the baseline's."""
    fitted = parse_config(fitted_text(MODULE, modules, 1), "fitted")
    tables = fitted.model_dump(include={"module", "strings", "circuit", "source", "inverter"})
    tables["circuit"].update(max_voltage_v=bus_v, discharge_ohm=500, discharge_pulse_j=4000)
    tables["module"]["bypass_diode_v"] = diode_v
    config = sites.config("home-roof", sim=sites.UNTIDY, **tables)
    site = SimulatedSite(config, seed, Store(None))
    site.plant.weather = SteadyWeather(25, temperature_c)
    for _ in range(TURNS):
        list(site.controller.diagnose_now())
    assert not site.plant.abuses
    (stored,) = site.store.latest()
    sweeps, found = site.store.recording(stored.turn).sweeps, stored.measurement.rs_ohm
    truth = Truth(site.plant, 0, stored.turn.unix_time_s)
    true_ohm = truth.rs_ohm() * truth.resistance_gain()
    peak_a = -min(sweep.current_a.min() for sweep in sweeps)
    return (peak_a, found.sd / true_ohm, found.value / true_ohm - 1) if found else (peak_a,)


def rows():
    for modules, temperature_c, bus_v, diode_v in (
        (24, -15, 2000, 1000),
        (24, -15, 1500, 1000),
        (26, -15, 1500, 1000),
        (16, 20, 1500, 40),
        (24, 20, 1500, 60),
        (24, 20, 1500, 45),
        (24, 20, 1500, 40),
        (24, -15, 1500, 40),
        (26, -15, 1500, 40),
    ):
        turns = [turn(modules, temperature_c, bus_v, diode_v, seed) for seed in range(SEEDS)]
        row = [
            modules,
            f"{temperature_c} °C",
            f"{bus_v} V",
            f"{diode_v} V",
            f"{np.mean([t[0] for t in turns]):.1f} A",
        ]
        measured = np.array([t[1:] for t in turns if t[1:]])
        shares = np.sqrt(np.mean(measured**2, axis=0))
        yield [*row, f"{len(measured)} of {SEEDS}", *(f"{share:.1%}" for share in shares)]


if __name__ == "__main__":
    table(HEADINGS, rows())
