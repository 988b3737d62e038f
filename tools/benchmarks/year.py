"""A simulated year of the home roof, with its store and its verdicts."""

import time

from pcs_sim.config import load_config
from pcs_sim.simulation import SimulatedSite
from pcs_sim.store import Store

HEADINGS = ["Site", "Days", "Turns", "Exported", "Processor time"]
DAYS = 365


def rows(folder):
    with Store(folder / "year", create=True) as store:
        start_s = time.process_time()
        site = SimulatedSite(load_config("home-roof"), 0, store)
        site.run(DAYS)
        spent_s = time.process_time() - start_s
        exported_kwh = site.plant.exported_j / 3.6e6
        yield [
            "home-roof",
            DAYS,
            store.last_turn_id(),
            f"{exported_kwh:.0f} kWh",
            f"{spent_s:.1f} s",
        ]
