"""A store with made-up results, for tests of what is done with results once they exist."""

from dataclasses import replace

from pcs_sim.store import Store
from pcs_sim.values import (
    Finding,
    Judgement,
    Measurement,
    Recording,
    Site,
    SiteString,
    StringInfo,
    Value,
    Verdict,
)

START_S, DAY_S = 1_780_000_000.0, 86400.0
STC = {"pmp_stc_w": 3300.0, "pmp_stc_sd_w": 50.0, "ageing_per_year": 0.005}


def string(name, modules=10, cable_ohm=0.1):
    info = StringInfo(cells=60 * modules, isc_stc_a=10.0, voc_stc_v=40.0 * modules)
    return SiteString(name, info, cable_ohm, modules, 1)


def site(*strings, **changes):
    return replace(Site("Roof", "Asia/Tokyo", strings or (string("West"),)), **changes)


def store_of(described, folder=None):
    store = Store(folder, create=True)
    store.set_site(described)
    return store


def add(store, name, verdict, *kinds, rs_ohm=2.0, baseline=False, failure=None, **finding):
    """One more turn, a day after the last."""
    time_s = START_S + DAY_S * store.last_turn_id()
    turn = store.add_turn(Recording(name, (), store.site.string(name).info, failure), time_s, None)
    measurement = Measurement(rs_ohm=rs_ohm and Value(rs_ohm, 0.01))
    findings = tuple(Finding(kind, "So it looks.", **finding) for kind in kinds)
    store.add_result(turn, measurement, Judgement(Verdict(verdict), findings, **STC))
    if baseline:
        store.add_baseline(turn.id, "commissioning")
    return turn
