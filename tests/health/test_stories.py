"""What an installer meets over the weeks, from the simulated roof to the verdict."""

import pytest

from pcs_sim.diagnoser import operations, reanalyse
from pcs_sim.health import Cause, site_health
from pcs_sim.store import Store
from tests.support import sites
from tests.support.processes import write_config

pytestmark = pytest.mark.slow

TABLES = {"flows": {"pulses": 1}, "schedule": {"periods": [{"every_days": 1}]}}


def evenings(store, days, name="West", modules=10, faults=(), **tables):
    strings = [{"name": name, "modules": modules}]
    faults = [{"kind": "series_resistance", "string": name, **fault} for fault in faults]
    simulation = sites.site("demo", faults, 0, store, strings=strings, **{**TABLES, **tables})
    found = [r.judgement.verdict for day in days for r in sites.run_evening(simulation, day)]
    simulation.save()
    return found


def test_a_renamed_string_keeps_its_fault_until_it_is_accepted_and_history_stays():
    store, joint = Store(None), [{"added_ohm": 1.0, "start_day": 1}]
    assert evenings(store, range(2), faults=joint) == ["healthy", "suspect"]
    assert evenings(store, [2], "West roof", faults=joint) == ["fault"]
    operations.accept_baseline(store, "West roof")
    assert site_health(store).ok
    assert evenings(store, [3], "West roof", faults=joint) == ["healthy"]
    list(reanalyse(store, store.evenings(), 1, None))
    verdicts = [stored.judgement.verdict for stored in store.history()]
    assert verdicts == ["healthy", "suspect", "fault", "healthy"]
    assert store.baseline_ids("West roof") == [3, 4]


def test_nine_modules_in_place_of_ten_ask_for_a_baseline_and_show_no_fault():
    store = Store(None)
    assert evenings(store, [0]) + evenings(store, [1, 2], modules=9) == ["healthy"] * 3
    assert [trouble.kind for trouble in site_health(store).troubles] == [Cause.BASELINE_NEEDED]
    operations.accept_baseline(store, "West")
    assert site_health(store).ok


@pytest.mark.parametrize("is_recorded", [True, pytest.param(False, marks=pytest.mark.campaign)])
def test_a_mended_intermittent_fault_ends_within_days(is_recorded):
    store, monthly = Store(None), {"schedule": {"periods": [{"every_days": 30}]}}
    joint = [{"added_ohm": 1.5, "start_day": day, "end_day": day + 1} for day in (1, 3)]
    assert evenings(store, range(4), faults=joint)[-1] == "intermittent"
    if is_recorded:
        operations.record_repair(store, "West", "")
    verdicts = evenings(store, range(4, 6 if is_recorded else 14), **monthly)
    assert verdicts[-1] == "healthy"
    assert len(verdicts) <= (2 if is_recorded else 8)


def test_a_report_left_in_the_folder_loses_its_banner_with_the_fault(cli, tmp_path):
    weld = {"kind": "welded_relay", "string": "1", "contact": "o"}
    path = write_config(tmp_path / "site.toml", sites.config("patent-bench", [weld]))
    assert cli("simulate", "--config", path, "--days", 1, "--state", tmp_path)[0] == 3
    assert "Generation is stopped" in (tmp_path / "report.html").read_text("utf-8")
    assert cli("clear-fault", "--state", tmp_path)[0] == 0
    assert "Generation is stopped" not in (tmp_path / "report.html").read_text("utf-8")
