"""Daylight looks and snow on a running site, through the store and all that reads it."""

import json
from itertools import pairwise

import pytest

from pcs_sim.centre.ingest import ingest, site_folder
from pcs_sim.config import FaultTable
from pcs_sim.diagnoser import operations
from pcs_sim.messaging.message import decode_evening, encode_evening
from pcs_sim.store import Store
from tests.support import days, sites

pytestmark = pytest.mark.slow

CLEAR = {"cloudiness_ratio": 0.1}
SMALL = {
    "strings": [{"name": name, "modules": 3, "group": "south"} for name in "AB"],
    "circuit": {"capacitance_f": 0.006, "discharge_ohm": 60, "max_voltage_v": 200},
    "inverter": {"min_voltage_v": 30, "max_voltage_v": 190},
    "source": {"max_voltage_v": 33},
}


def site_with(*faults, store=None, daylight=True):
    flows = {"daylight": daylight, "pulses": 1}
    return sites.site("home-roof", faults, store=store, flows=flows, sim=CLEAR, **SMALL)


def found(health):
    return [(r.verdict, [str(finding.kind) for finding in r.findings]) for r in health.results]


@pytest.fixture(scope="module")
def cracked(tmp_path_factory):
    """A site whose look of day 93 has found cracks, and whose dusk has not."""
    folder = tmp_path_factory.mktemp("cracked")
    cracks = {"kind": "cracked_cells", "string": "B", "start_day": 91, "cells": 4}
    with Store(folder, create=True) as store:
        site = site_with(cracks, store=store)
        days.run_days(site, 0, 94)
        site.save()
        yield site, folder


def test_looks_come_at_commissioning_and_every_90_days_and_keep_their_own_baseline(cracked):
    site, _ = cracked
    assert days.look_days(site, "A") == [1, 2, 3, 93]
    for daylight in (False, True):
        turns = [site.store.result(k).turn for k in site.store.baseline_ids("A", daylight=daylight)]
        assert [turn.daylight for turn in turns] == [daylight] * 3


def test_every_output_shows_what_the_look_found(cracked, cli):
    _, folder = cracked
    status = json.loads(cli("status", "--state", folder, "--json")[1])
    _, result = status["results"]
    assert (result["verdict"], result["findings"][0]["kind"]) == ("suspect", "mismatch")
    assert (result["daylight"], result["rs_ohm"] > 0) == (False, True)
    assert (status["daylight_looks"], status["daylight_cost_wh"] > 0) == (4, True)
    assert ", daylight" in cli("history", "--state", folder)[1]
    cli("report", "--state", folder)
    page = (folder / "report.html").read_text(encoding="utf-8")
    assert "I-V curve by daylight" in page
    assert "4 daylight looks gave up" in page


def test_exported_looks_are_read_back_to_the_same_verdicts(cracked, cli, tmp_path):
    site, folder = cracked
    assert cli("export", "--state", folder, "--all", "-o", tmp_path / "all")[0] == 0
    results = json.loads(cli("analyze", tmp_path / "all", "--together", "--json")[1])["results"]
    results.sort(key=lambda result: result["time"])
    assert [r["daylight"] for r in results] == [s.turn.daylight for s in site.store.history()]
    last = {r["string"]: (r["verdict"], [f["kind"] for f in r["findings"]]) for r in results}
    assert [last["A"], last["B"]] == found(days.health(site))
    assert "# look: daylight" in cli("export", "--state", folder, "--daylight")[1]
    assert "# look" not in cli("export", "--state", folder)[1]


def test_a_centre_comes_to_the_sites_own_verdicts(cracked, tmp_path):
    site, _ = cracked
    for evening in site.store.evenings():
        ingest(tmp_path, "roof", *decode_evening(encode_evening(site.store, evening)[1]))
    with Store(site_folder(tmp_path, "roof")) as store:
        at_centre = days.site_health(store, now_s=site.hardware.clock.unix_time_s())
        assert len(store.baseline_ids("B", daylight=True)) == 3
    assert found(at_centre) == found(days.health(site))


def test_an_older_site_gets_its_daylight_baseline_from_the_first_sound_look():
    store = Store(None)
    older = site_with(store=store, daylight=False)
    days.run_days(older, 0, 3)
    older.save()
    assert days.look_days(older, "A") == []
    site = site_with({"kind": "snow", "string": "B", "modules": 1, "end_day": 202}, store=store)
    days.run_days(site, 200, 205)
    first = {n: store.result(store.baseline_ids(n, daylight=True)[0]).turn for n in "AB"}
    start_s = site.plant.spec.sky.start.timestamp()
    assert first["A"].unix_time_s < start_s + 202 * sites.DAY_S < first["B"].unix_time_s


def test_an_operator_accepts_both_lights_at_once():
    site = site_with({"kind": "cracked_cells", "string": "B", "cells": 4})
    assert found(days.run_days(site, 0, 2))[1] == ("suspect", ["mismatch"])
    operations.accept_baseline(site.store, "B")
    assert found(days.health(site))[1] == ("healthy", [])
    assert found(days.run_days(site, 2, 5))[1] == ("healthy", [])
    assert days.look_days(site, "B")[-1] > 1


def test_deep_snow_is_one_trouble_of_the_site_and_goes_with_the_thaw():
    site = site_with(daylight=False)
    days.run_days(site, 0, 3)
    site.simulated.inject(FaultTable(kind="snow", light_ratio=0.0002, start_day=3, end_day=8))
    health = days.run_days(site, 3, 8, always=True)
    assert [trouble.kind for trouble in health.troubles] == ["no_light"]
    assert health.headline == "No light: snow, or an open isolator"
    assert not any(result.findings for result in health.results)
    assert days.run_days(site, 8, 9).ok


def test_one_buried_string_is_found_and_cleared_at_the_first_dusk_after_the_thaw():
    site = site_with(
        {"kind": "snow", "string": "B", "light_ratio": 0, "end_day": 3}, daylight=False
    )
    assert found(days.run_days(site, 0, 3)) == [("healthy", []), ("fault", ["open_circuit"])]
    assert days.run_days(site, 3, 4).ok


def test_dusk_is_due_at_once_when_a_look_finds_a_cover_and_when_one_finds_it_gone():
    leaf = {"kind": "shaded_cell", "string": "B", "light_ratio": 0.6, "start_day": 91}
    site = site_with(leaf | {"end_day": 97})
    days.run_days(site, 0, 101)
    turns = [stored for stored in site.store.history() if stored.turn.string == "B"]
    looks = [stored for stored in turns if stored.turn.daylight]
    changes = [
        b for a, b in pairwise(looks) if bool(a.judgement.findings) != bool(b.judgement.findings)
    ]
    dusks_s = [stored.turn.unix_time_s for stored in turns if not stored.turn.daylight]
    assert len(changes) == 2
    for look in changes:
        assert any(0 < dusk_s - look.turn.unix_time_s < 1.5 * sites.DAY_S for dusk_s in dusks_s)
