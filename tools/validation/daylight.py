"""The daylight look and covers that pass, on random sites that run by their own schedule.

Usage: python -m tools.validation.daylight [cells|current|covers [FIRST_SEED [SITES [YEARS]]]]
"""

import os
import sys
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, field
from datetime import date
from functools import partial

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np

from pcs_sim.config import FaultTable, control_settings
from pcs_sim.simulation import SimulatedSite
from pcs_sim.store import Store, yearly_cost
from tests.support import days, sites
from tests.support.sites import DAY_S
from tests.support.truth import Truth
from tools.printing import table
from tools.validation.campaign import MODULES
from tools.validation.joints import array_tables
from tools.validation.tables import share

WITHIN_DAYS = 110
CLEARED_DAYS = 3
PERFORMANCE_RATIO = 0.8  # Of the rating, for the year's energy. The plant does better than this.


def random_site(rng, seed, strings, **sim):
    module = MODULES[rng.integers(len(MODULES))]
    tables = array_tables(rng, module, int(rng.integers(5, 13)), strings)
    tables["flows"] |= sites.DAYLIGHT
    tables["sim"] |= sim
    return SimulatedSite(sites.config("home-roof", **tables), seed, Store(None))


def inject(site, **keys):
    site.simulated.inject(FaultTable.model_validate(keys))


@dataclass
class Damage:
    seed: int
    kind: str
    found_days: int | None = None  # Until a finding first stood,
    visit_days: int | None = None  # and until it called for a visit.
    named: list = field(default_factory=list)
    cost_ratio: float = 0.0  # Of the true cost.
    accused: bool = False  # A sound neighbour was given a visit.


def run_damage(seed, kind):
    """The fault begins on a random day of the first quarter after commissioning."""
    rng = np.random.default_rng([seed, 81])
    site = random_site(rng, seed, 3 if kind == "low_current" else int(rng.integers(1, 4)))
    start, trial = int(rng.integers(10, 100)), Damage(seed, kind)
    size = (
        {"light_ratio": 0.88} if kind == "low_current" else {"area_ratio": rng.uniform(0.2, 0.35)}
    )
    inject(site, kind=kind, string="1", start_day=start, **size)
    for day in range(start + WITHIN_DAYS + 1):
        if not days.run_day(site, day) or day < start:
            continue
        faulty, *others = days.health(site).results
        trial.accused |= any(result.needs_visit for result in others)
        if not faulty.findings:
            trial.found_days = None
            continue
        trial.found_days = day - start if trial.found_days is None else trial.found_days
        trial.named = [str(finding.kind) for finding in faulty.findings]
        truth = Truth(site.plant, 0, site.hardware.clock.unix_time_s())
        true_ratio = 1 - truth.stc_curve().pmp_w / truth.stc_curve(faults=False).pmp_w
        trial.cost_ratio = sum(f.power_loss_ratio or 0.0 for f in faulty.findings) / true_ratio
        if faulty.needs_visit and trial.visit_days is None:
            trial.visit_days = day - start
        if faulty.needs_visit and site.store.recent("1", 1, daylight=True)[0].judgement.findings:
            break
    assert not site.plant.abuses, site.plant.abuses
    print(trial, file=sys.stderr, flush=True)
    return trial


def print_damage(trials, named_as):
    rows = []
    for kind, name in named_as.items():
        own = [trial for trial in trials if trial.kind == kind]
        found = [trial for trial in own if trial.found_days is not None]
        rows.append(
            [
                f"`{kind}`",
                share([trial in found for trial in own]),
                share([name in trial.named for trial in found]),
                share([trial.visit_days is not None for trial in own]),
                share([abs(trial.cost_ratio - 1) <= 1 / 3 for trial in found]),
                f"{np.median([trial.cost_ratio for trial in found]):.2f}",
                sum(trial.accused for trial in own),
            ]
        )
    headings = [f"Found in {WITHIN_DAYS} days", "Named", "Visit by then", "Cost within a third"]
    table(["Fault", *headings, "Median cost, of the truth", "Neighbours accused"], rows)


def covers_of_year(rng, first_day, names, modules):
    """Leaves in autumn and two or three snows in winter, as tables. The year starts in April."""
    leaf_day = first_day + int(rng.integers(190, 225))
    leaf = {"kind": "shaded_cell", "string": str(rng.choice(names)), "start_day": leaf_day}
    yield leaf | {
        "light_ratio": rng.uniform(0.2, 0.7),
        "end_day": leaf_day + int(rng.integers(3, 13)),
    }
    for month in rng.choice(3, int(rng.integers(2, 4)), replace=False):
        start = first_day + 250 + 32 * int(month) + int(rng.integers(5))
        snow, span = {"kind": "snow", "start_day": start}, int(rng.integers(4, 25))
        melting = {"light_ratio": rng.uniform(0.1, 0.4), "melt_days": span, "end_day": start + span}
        match rng.integers(4):
            case 0:
                yield snow | {"light_ratio": 0.0005, "end_day": start + min(span, 10)}
            case 1:
                yield snow | melting | {"string": str(rng.choice(names))}
            case 2:
                yield snow | melting | {"modules": int(rng.integers(1, modules))}
            case _:
                some = {"string": str(rng.choice(names)), "modules": int(rng.integers(1, modules))}
                yield snow | melting | some


def shade_at_dusk(site, rng):
    """For four months of the year a tree shades part of the first string, below 60 W/m²."""
    plant, channel = site.plant, site.plant.channels[0]
    shade = {"clusters": int(rng.integers(3, 10)), "light_ratio": rng.uniform(0.5, 0.8)}
    inject(site, kind="mismatch", string="1", **shade)
    tree, health = plant.spec.faults[-1], channel.health

    def shaded_health(time_s, *steps):
        is_cast = 40 <= time_s // DAY_S % 365 < 160 and plant.weather.at(time_s)[0] < 60
        return tuple(pair for pair in health(time_s, *steps) if is_cast or pair[0] != tree)

    channel.health = shaded_health


@dataclass
class Life:
    seed: int
    years: int
    visits: list = field(default_factory=list)  # The day and the kinds, once for each episode.
    clearing_days: list = field(default_factory=list)  # After each cover has gone.
    looks: list = field(default_factory=list)  # In each year,
    energy_ratios: list = field(default_factory=list)  # and the share of it that they gave up.


def run_life(seed, years):
    rng = np.random.default_rng([seed, 82])
    latitude_deg = float(rng.uniform(35, 50))
    site = random_site(
        rng, seed, int(rng.integers(2, 4)), start=date(2026, 4, 1), latitude_deg=latitude_deg
    )
    days.give_slow_inverter(site)
    shade_at_dusk(site, rng)
    names, life = [string.name for string in site.config.strings], Life(seed, years)
    rated_w = sum(channel.pmp_w for channel in control_settings(site.config).channels)
    had_visit, gone_on = False, None
    for first_day in range(0, 365 * years, 365):
        covers = list(covers_of_year(rng, first_day, names, site.config.strings[0].modules))
        for cover in covers:
            inject(site, **cover)
        light_wh_m2 = 0.0
        for day in range(first_day, first_day + 365):
            if day % 5 == 0:
                hours = (site.plant.weather.at(day * DAY_S + 3600 * k)[0] for k in range(24))
                light_wh_m2 += 5 * sum(hours)
            lying = [c for c in covers if c["start_day"] <= day < c["end_day"]]
            if any(cover["end_day"] == day for cover in covers):
                gone_on = None if days.health(site).ok else day
                life.clearing_days += [0] if gone_on is None else []
            if not days.run_day(site, day, always=any(c["light_ratio"] < 0.01 for c in lying)):
                continue
            health = days.health(site)
            visits = [f.kind.value for r in health.results if r.needs_visit for f in r.findings]
            if visits and not had_visit:
                life.visits.append((day, visits))
            had_visit = bool(visits)
            if gone_on is not None and (health.ok or lying):
                life.clearing_days.append(day + 1 - gone_on)
                gone_on = None
        looks, cost_wh = yearly_cost(site.store, site.hardware.clock.unix_time_s())
        life.looks.append(looks)
        life.energy_ratios.append(cost_wh / (PERFORMANCE_RATIO * rated_w * light_wh_m2 / 1000))
        print(life, file=sys.stderr, flush=True)
    assert not site.plant.abuses, site.plant.abuses
    return life


def print_lives(lives):
    clearing = [count for life in lives for count in life.clearing_days]
    looks = [count for life in lives for count in life.looks]
    ratios = [ratio for life in lives for ratio in life.energy_ratios]
    headings = [f"Cleared within {CLEARED_DAYS} days", "Looks a year: mean, most"]
    table(
        ["Sites", "Years of each", "Visits", *headings, "Energy given up: mean, worst year"],
        [
            [
                len(lives),
                lives[0].years,
                sum(len(life.visits) for life in lives),
                share([count <= CLEARED_DAYS for count in clearing]),
                f"{np.mean(looks):.0f}, {max(looks)}",
                f"{np.mean(ratios):.4%}, {max(ratios):.4%}",
            ]
        ],
    )


def main(part=None, first=0, count=None, years=20):
    parts = {
        "cells": {"cracked_cells": "mismatch", "cell_contacts": "cell_contacts"},
        "current": {"low_current": "low_current"},
    }
    with ProcessPoolExecutor() as pool:
        for name, named_as in parts.items():
            if part in (None, name):
                seeds = range(first, first + (count or 20))
                runs = [pool.map(partial(run_damage, kind=kind), seeds) for kind in named_as]
                print_damage([trial for run in runs for trial in run], named_as)
        if part in (None, "covers"):
            seeds = range(first, first + (count or 2))
            print_lives(list(pool.map(partial(run_life, years=years), seeds)))


if __name__ == "__main__":
    main(*sys.argv[1:2], *map(int, sys.argv[2:]))
