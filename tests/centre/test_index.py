"""The index behind the fleet's page, and what a centre makes of a site's status."""

import json
import shutil
import sqlite3

import pytest

from pcs_sim.centre import index
from pcs_sim.centre.fleet import write_reports
from pcs_sim.centre.ingest import note_status
from pcs_sim.diagnoser import operations
from pcs_sim.health import Cause
from pcs_sim.messaging import Malformed, decode_status
from pcs_sim.store import Store
from pcs_sim.values import Kind
from tests.support.stores import DAY_S, START_S, add, site, store_of

LOSS = {"a": 0.0, "b": 0.001, "c": 0.05}


@pytest.fixture
def root(tmp_path):
    for name, ratio in LOSS.items():
        with store_of(site(), tmp_path / "sites" / name) as store:
            found = ("fault", Kind.SHUNT) if ratio else ("healthy",)
            add(store, "West", *found, power_loss_ratio=ratio, power_loss_w=3000 * ratio)
    return tmp_path


@pytest.fixture
def opened(monkeypatch):
    names = []
    monkeypatch.setattr(index, "Store", lambda folder: names.append(folder.name) or Store(folder))
    return names


def test_only_the_stores_that_have_changed_are_opened(root, opened):
    first = index.summaries(root, START_S)
    assert (index.summaries(root, START_S), opened) == (first, ["a", "b", "c"])
    with Store(root / "sites" / "c") as store:
        operations.accept_baseline(store, "West")
    shutil.rmtree(root / "sites" / "a")
    again = index.summaries(root, START_S)
    assert ([(s.id, len(s.found)) for s in again], opened[3:]) == ([("b", 1), ("c", 0)], ["c"])


def test_a_site_falls_silent_with_no_change_to_its_store(root):
    for days, is_silent in ((37.9, False), (38.1, True)):
        assert write_reports(root, START_S + days * DAY_S)[0].is_silent is is_silent
        assert ("gone silent" in (root / "sites/a/report.html").read_text("utf-8")) is is_silent


@pytest.mark.parametrize("spoil", ["bytes", "version", "row"])
def test_an_index_that_is_of_no_use_is_made_again(root, spoil):
    found = [site.found for site in index.summaries(root, START_S)]
    if spoil == "bytes":
        (root / "index.sqlite").write_bytes(b"\xa5" * 9000)
    else:
        connection = sqlite3.connect(root / "index.sqlite", isolation_level=None)
        connection.execute(
            "UPDATE sites SET summary = '{'" if spoil == "row" else "PRAGMA user_version = 99"
        )
        connection.close()
    assert [site.found for site in index.summaries(root, START_S)] == found


def test_a_finding_to_watch_is_no_visit_and_one_damaged_store_spoils_no_other(root, cli):
    (root / "sites/a/site.sqlite").write_bytes(b"\xa5" * 9000)
    found = json.loads(cli("centre", "report", "--state", root, "--json")[1])
    listed = [[row["site"] for row in found[key]] for key in ("results", "watched", "troubles")]
    assert listed == [["c"], ["b"], ["a"]]
    assert "Strings that need a visit: 1" in (root / "fleet.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("status", "kinds"),
    [
        ({"fault": "welded", "overdue": ["West"], "alarms": []}, [Cause.STOPPED, Cause.OVERDUE]),
        ({"troubles": [{"kind": "of a later release", "detail": "<b>"}]}, [Cause.OTHER]),
        ({"troubles": []}, []),
    ],
)
def test_the_status_of_an_older_or_a_newer_site_is_understood(root, status, kinds):
    note_status(root, "a", decode_status(json.dumps({"site": "Roof", **status}).encode()))
    assert [trouble.kind for trouble in write_reports(root, START_S)[0].troubles] == kinds


@pytest.mark.parametrize("payload", [b"[]", b"{", b'{"site": "a", "troubles": [7]}', b"\xff"])
def test_a_malformed_status_is_refused(payload):
    with pytest.raises(Malformed):
        decode_status(payload)


@pytest.mark.parametrize("sends_evenings", [True, False])
def test_a_site_that_was_never_measured_shows_if_it_is_one_of_ours(tmp_path, sends_evenings):
    late = {"kind": "overdue", "detail": "It has been too dark.", "strings": ["West"]}
    status = {"site": "North", "centre": sends_evenings, "troubles": [late]}
    note_status(tmp_path, "north", decode_status(json.dumps(status).encode()))
    write_reports(tmp_path, START_S)
    assert ("too dark" in (tmp_path / "fleet.html").read_text("utf-8")) is sends_evenings
