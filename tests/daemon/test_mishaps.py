"""What the site can generate without may fail, but never in silence, and it mends by itself."""

import os
import resource
import socket
import subprocess
import time
from contextlib import ExitStack, contextmanager
from unittest.mock import Mock

import pytest

from pcs_sim.daemon import Daemon
from pcs_sim.health import Cause, site_health
from pcs_sim.store import Store, keys
from tests.conftest import program
from tests.support import sites, stores
from tests.support.outputs import get
from tests.support.processes import (
    PCS_SIM,
    Broker,
    Process,
    emulated,
    free_port,
    in_a_thread,
    wait_for,
    write_config,
)

pytestmark = pytest.mark.slow


@contextmanager
def running(folder, name="patent-bench", port=None, **tables):
    """Yield what the daemon knows of itself, once it has got going."""
    config, made = sites.config(name, **{"sim": {"speed_ratio": 600}, **tables}), []

    def run(stop):
        made.append(Daemon(config, folder, stop, port))
        made[0].run()

    with in_a_thread(run) as thread:
        wait_for(lambda: thread.done() or (made and made[0].live.state not in STARTING))
        yield made[0].live
        assert not thread.done()


STARTING = ("starting", "restoring")


def health(folder):
    with Store(folder) as store:
        return site_health(store)


def test_an_unplugged_rig_shows_without_waiting_for_the_next_poll(tmp_path):
    """tools/benchmarks times this. Here a poll is just far longer than the test's patience."""
    tables = {**sites.QUICK, "schedule": {"poll_s": 900}}
    with ExitStack() as cable:
        _, port = cable.enter_context(emulated(sites.config("bench", **tables), 800.0))
        with running(tmp_path, "bench", port, **tables):
            wait_for(lambda: health(tmp_path).state == "generating")
            assert health(tmp_path).ok
            cable.close()
            wait_for(lambda: health(tmp_path).headline == "The rig is lost", timeout_s=30)


def test_a_port_is_refused_for_the_simulated_plant(cli):
    status, _, err = cli("run", "--config", "demo", "--port", "/dev/null")
    assert (status, "--port needs" in err) == (2, True)


def test_the_page_comes_up_once_its_port_is_free(tmp_path, caplog):
    with socket.create_server(("127.0.0.1", 0)) as squatter:
        port = squatter.getsockname()[1]
        with running(tmp_path, web={"port": port}) as live:
            wait_for(lambda: Cause.WEB in live.causes)
            squatter.close()
            wait_for(lambda: not live.causes)
            assert "Patent bench" in get(port, "/")
    assert caplog.text.count("cannot listen") == 1


def test_the_page_is_served_without_the_extra_for_metrics(tmp_path, monkeypatch):
    monkeypatch.setattr("pcs_sim.daemon.web.find_spec", lambda _: None)
    with running(tmp_path, web={"port": (port := free_port())}) as live:
        wait_for(lambda: live.causes)
        assert ("pcs-sim[metrics]" in get(port, "/"), get(port, "/metrics")) == (True, 404)


@pytest.mark.parametrize(
    ("broker_has_tls", "keys", "said"),
    [
        (True, {}, "turn tls on"),
        (False, {"tls": True}, "turn tls off"),
        (True, {"tls": True}, "certificate that is not trusted"),
        (False, {"password_file": "no-such-file"}, "no-such-file"),
    ],
)
def test_mqtt_says_what_is_wrong_with_its_settings(tmp_path, caplog, broker_has_tls, keys, said):
    settings = ["allow_anonymous true"]
    if broker_has_tls:
        command = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -subj /CN=b"
        command += " -keyout key -out certificate"
        subprocess.run(
            [program("openssl"), *command.split()], cwd=tmp_path, check=True, capture_output=True
        )
        settings += [f"certfile {tmp_path}/certificate", f"keyfile {tmp_path}/key"]
    with Broker(tmp_path, *settings) as broker:
        mqtt = {"host": "127.0.0.1", "port": broker.port, "site_id": "roof", **keys}
        with running(tmp_path, mqtt=mqtt):
            trouble = wait_for(lambda: health(tmp_path).trouble(Cause.MQTT))
    assert said in trouble.detail
    assert said in caplog.text


def test_another_sites_store_costs_no_generation_and_can_be_adopted(tmp_path, cli):
    with stores.store_of(stores.site(simulated=True), tmp_path) as store:
        stores.add(store, "West", "healthy", baseline=True)
    before = (tmp_path / "site.sqlite").read_bytes()
    config = write_config(tmp_path / "site.toml", sites.config("patent-bench"))
    with running(tmp_path, sim={"speed_ratio": 1e5}) as live:
        wait_for(lambda: live.state == "generating")
        wait_for(lambda: live.state == "night")
        assert (tmp_path / "site.sqlite").read_bytes() == before
        assert cli("adopt", "--config", config, "--state", tmp_path)[0] == 0
        wait_for(lambda: health(tmp_path).strings[0].latest.turn.id > 1)
        assert [t.kind for t in health(tmp_path).troubles] == [Cause.BASELINE_NEEDED]


def test_a_latch_holds_even_in_a_store_that_is_refused(tmp_path):
    with stores.store_of(stores.site(simulated=True), tmp_path) as store:
        stores.add(store, "West", "healthy")
        store.put(keys.FAULT, "a contact is welded")
    with running(tmp_path) as live:
        assert (live.state, Cause.FOREIGN_STORE in live.causes) == ("fault", True)


@pytest.mark.parametrize("was_cleared", [True, False])
def test_a_rigs_trip_is_cleared_at_the_start_only_once_after_clear_fault(
    tmp_path, cli, monkeypatch, was_cleared
):
    clear_trip = Mock()
    monkeypatch.setattr("pcs_sim.backends.simulated.SimulatedDevice.clear_trip", clear_trip)
    with Store(tmp_path, create=True) as store:
        store.put(keys.FAULT, "the rig has tripped" if was_cleared else None)
    cli("clear-fault", "--state", tmp_path)
    for _ in range(2):
        with running(tmp_path):
            assert clear_trip.call_count == was_cleared


def test_a_flaw_in_the_bookkeeping_is_trouble_and_not_the_end(tmp_path, monkeypatch):
    monkeypatch.setattr("pcs_sim.daemon.keeper.take_over", Mock(side_effect=KeyError("oops")))
    with running(tmp_path, sim={"speed_ratio": 1e5}) as live:
        wait_for(lambda: live.state == "generating")
        assert "oops" in health(tmp_path).trouble(Cause.STORE).detail


@pytest.mark.campaign
@pytest.mark.skipif(not hasattr(resource, "prlimit"), reason="only Linux can limit another process")
def test_a_disk_that_fills_shows_in_status_until_there_is_room_again(tmp_path, cli):
    """A limit on the size of its files gives the daemon, and only the daemon, a full disk."""
    config = sites.config("patent-bench", flows={"pulses": 1}, sim={"speed_ratio": 1e9})
    command = ["run", "--config", write_config(tmp_path / "site.toml", config), "--state", tmp_path]
    with Process([*PCS_SIM, *command]) as daemon:
        daemon.wait_to_say("is healthy")
        unlimited = resource.prlimit(daemon.popen.pid, resource.RLIMIT_FSIZE)
        resource.prlimit(daemon.popen.pid, resource.RLIMIT_FSIZE, (8192, unlimited[1]))
        daemon.wait_to_say("generation goes on")
        time.sleep(0.5)  # Many simulated days.
        status, out, _ = cli("status", "--state", tmp_path, "--check")
        assert (status, "the disk is full" in out) == (1, True)
        resource.prlimit(daemon.popen.pid, resource.RLIMIT_FSIZE, unlimited)
        daemon.wait_to_say("works again")
        daemon.wait_to_say("is healthy", len(daemon.said("is healthy")) + 1)
        assert cli("status", "--state", tmp_path, "--check")[0] == 0
        assert daemon.stop() == 0
    assert not daemon.said("dusk")


@pytest.mark.parametrize(("verdict", "expected"), [("healthy", 0), ("fault", 1)])
def test_a_closed_pipe_leaves_the_exit_status_alone(tmp_path, verdict, expected):
    with stores.store_of(stores.site(), tmp_path) as store:
        stores.add(store, "West", verdict)
    reader, writer = os.pipe()
    os.close(reader)
    command = [*PCS_SIM, "status", "--check", "--state", tmp_path]
    done = subprocess.run(command, stdout=writer, stderr=subprocess.PIPE)
    os.close(writer)
    assert (done.returncode, done.stderr) == (expected, b"")
