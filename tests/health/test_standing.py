"""What stands on a string after each run of evenings, and why a string is late."""

import json
from unittest.mock import Mock

import pytest

from pcs_sim.diagnoser import StoreDiagnoser, operations, take_over
from pcs_sim.errors import InputError
from pcs_sim.health import Cause, Live, site_health
from pcs_sim.store import keys
from pcs_sim.values import Kind
from tests.support.stores import DAY_S, START_S, add, site, store_of, string

RS, SHUNT = Kind.SERIES_RESISTANCE, Kind.SHUNT
STEPS = {
    "sound": lambda store: add(store, "West", "healthy"),
    "joint": lambda store: add(store, "West", "fault", RS),
    "leak": lambda store: add(store, "West", "fault", SHUNT),
    "leak-without-rs": lambda store: add(store, "West", "suspect", SHUNT, rs_ohm=None),
    "cloud": lambda store: add(store, "West", "inconclusive", rs_ohm=None),
    "failure": lambda store: add(store, "West", "inconclusive", failure="a relay stuck"),
    "repair": lambda store: operations.record_repair(store, "West", ""),
    "accept": lambda store: operations.accept_baseline(store, "West"),
}


def after(steps, folder=None):
    store = store_of(site(), folder)
    for step in steps.split():
        STEPS[step](store)
    return store


@pytest.mark.parametrize(
    ("steps", "verdict", "kinds", "ok"),
    [
        ("sound cloud", "inconclusive", [], True),
        ("sound cloud cloud", "inconclusive", [], False),
        ("sound failure", "inconclusive", [], False),
        ("sound cloud cloud sound", "healthy", [], True),
        ("joint cloud", "fault", [RS], False),
        ("joint" + " cloud" * 40, "fault", [RS], False),
        ("joint cloud sound", "healthy", [], True),
        ("joint leak", "fault", [SHUNT], False),
        ("joint leak-without-rs cloud leak-without-rs", "fault", [SHUNT, RS], False),
        ("joint sound leak-without-rs", "suspect", [SHUNT], False),
        ("joint repair", "fault", [RS], False),
        ("joint repair cloud", "fault", [RS], False),
        ("joint repair leak-without-rs", "suspect", [SHUNT], False),
        ("joint accept", "healthy", [], True),
        ("joint accept cloud", "inconclusive", [], True),
        ("joint accept joint", "fault", [RS], False),
    ],
)
def test_a_finding_stands_until_a_measurement_or_an_operator_clears_it(steps, verdict, kinds, ok):
    health = site_health(after(steps))
    (result,) = health.results
    assert (result.verdict, [f.kind for f in result.findings], health.ok) == (verdict, kinds, ok)


def test_history_stays_as_it_was_and_shows_what_was_done(cli, tmp_path):
    with after("sound joint", tmp_path):
        before = json.loads(cli("history", "--state", tmp_path, "--json")[1])["results"]
        for _ in range(2):
            assert "counts as sound" in cli("baseline", "accept", "West", "--state", tmp_path)[2]
        assert cli("repair", "West", "--note", "new plug", "--state", tmp_path)[0] == 0
        assert cli("repair", "West", "East", "--state", tmp_path)[0] == 2
    now = json.loads(cli("history", "--state", tmp_path, "--json")[1])
    assert now["results"] == before
    assert [(e["kind"], e["detail"]) for e in now["events"]] == [
        ("accepted", ""),
        ("repaired", "new plug"),
    ]
    assert "An operator accepted" in cli("history", "--state", tmp_path)[1]


def test_a_measurement_from_before_a_repair_cannot_become_the_baseline():
    with pytest.raises(InputError, match="not been measured since it was repaired"):
        after("joint repair accept")


@pytest.mark.parametrize(
    ("verdict", "repaired", "is_due"),
    [
        ("healthy", False, False),
        ("fault", False, False),
        ("fault", True, True),
        ("intermittent", False, True),
    ],
)
def test_a_string_in_doubt_or_just_repaired_is_due_at_once(verdict, repaired, is_due):
    store = store_of(site())
    add(store, "West", verdict)
    if repaired:
        STEPS["repair"](store)
    assert StoreDiagnoser(store, store.site, 1).standings()["West"].repeat is is_due


def test_a_string_is_due_every_evening_until_three_make_its_baseline():
    store, due = store_of(site()), []
    for _ in range(3):
        add(store, "West", "healthy", baseline=True)
        due.append(StoreDiagnoser(store, store.site, 1).standings()["West"].repeat)
    assert due == [True, True, False]


@pytest.mark.parametrize(
    ("steps", "meta", "live", "why"),
    [
        ("", {keys.MISSED: "too_dark"}, None, "too dark"),
        ("sound", {keys.MISSED: "outside_window"}, None, "outside the window"),
        ("sound", {keys.MISSED: "too_dark", keys.FAULT: "welded"}, None, "latched fault"),
        ("sound", {keys.DAEMON: {"stopped_s": 1, "rests_generating": True}}, None, "not running"),
        ("sound", {keys.MISSED: "too_dark"}, {Cause.STORE: "full"}, "could not be stored"),
        ("sound failure", {}, None, "A relay stuck"),
    ],
)
def test_an_overdue_string_comes_with_the_true_reason(steps, meta, live, why):
    store, daemon = after(steps), Live()
    for key, value in {keys.FIRST_RUN: START_S, **meta}.items():
        store.put(key, value)
    daemon.causes = live
    allowed_days = 37 if steps else 7
    early, late = (
        site_health(store, live and daemon, START_S + (allowed_days + more) * DAY_S)
        for more in (-0.1, 0.1)
    )
    assert (early.overdue, late.overdue) == ([], ["West"])
    assert why in late.trouble(Cause.OVERDUE).detail
    assert steps or why in early.notices[0]


def test_a_string_that_is_added_to_an_old_site_is_not_overdue_at_once():
    store, now_s = after("sound"), START_S + 20 * DAY_S
    store.put(keys.FIRST_RUN, START_S)
    take_over(store, site(string("West"), string("East")), now_s)
    assert [site_health(store, now_s=now_s + k * DAY_S).overdue for k in (6, 8)] == [[], ["East"]]


def test_a_stopped_daemon_stops_generation_if_the_rig_rests_isolated():
    store = after("sound")
    store.put(keys.DAEMON, {"stopped_s": START_S, "rests_generating": False})
    assert site_health(store).headline == "Generation is stopped"


def test_a_full_disk_shows_with_no_daemon_to_tell_of_it(cli, tmp_path, monkeypatch):
    with after("sound", tmp_path):
        assert cli("status", "--state", tmp_path, "--check")[0] == 0
    monkeypatch.setattr("shutil.disk_usage", lambda _: Mock(total=10**9, free=4096))
    status, out, _ = cli("status", "--state", tmp_path, "--check")
    assert (status, "the disk is full" in out) == (1, True)


def test_the_table_and_the_report_go_by_urgency_and_give_ranges(cli, tmp_path):
    with store_of(site(*map(string, "ABCD")), tmp_path) as store:
        add(store, "A", "healthy")
        add(store, "B", "fault", SHUNT, power_loss_ratio=0.001, power_loss_w=3.0)
        add(store, "C", "fault", SHUNT, power_loss_ratio=0.05, power_loss_w=160.0)
        ranges = {"size_range": (0.413, 0.587), "power_loss_range_w": (41.3, 58.7)}
        ranges |= {"size_unit": "ohm added", "runner_up": Kind.BYPASS_LEAK}
        add(store, "D", "fault", RS, power_loss_ratio=0.015, power_loss_w=50.0, **ranges)
    table = cli("status", "--state", tmp_path)[1]
    cells = [line.split("│") for line in table.splitlines() if line.startswith("│")]
    assert [(row[1].strip(), row[3].strip()) for row in cells[1:] if row[1].strip()] == [
        ("D", "Now"),
        ("C", "Next visit"),
        ("B", "Watch"),
        ("A", ""),
    ]
    cli("report", "--state", tmp_path)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert sorted("ABCD", key=lambda name: page.index(f"String {name}")) == list("DCBA")
    for text in (" ".join(" ".join(row[4] for row in cells).split()) + table, page):
        for words in ("2 of 4 strings need a visit", "0.41 to 0.59 Ω added", "41 to 59 W"):
            assert words in text
        for words in ("Leaking bypass diode", "3,300 ± 50", "takes an estimated 0.5% of the"):
            assert words in text
