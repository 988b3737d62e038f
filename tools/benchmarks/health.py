"""How soon trouble shows, and the centre's page for a large fleet."""

import json
import os
import shutil
import time
from contextlib import ExitStack

from pcs_sim.centre.fleet import write_fleet_page
from pcs_sim.centre.ingest import ingest
from pcs_sim.messaging import decode_evening, encode_evening
from pcs_sim.store import FILE_NAME, Store
from tests.support import sites
from tests.support.outputs import get, home_assistant
from tests.support.processes import (
    PCS_SIM,
    Broker,
    Process,
    emulated,
    free_port,
    listener,
    wait_for,
    write_config,
)

SITES, STRINGS = 25_000, 4
FAULTY_EVERY, CHANGED_EVERY = 20, 100  # Sites.
LOST = "The rig is lost"


def _centre(root, broker):
    command = ["centre", "--state", root, "--broker", "127.0.0.1", "--port", broker.port]
    return Process([*PCS_SIM, *command])


def unplugged_rows(folder):
    """From pulling the emulated rig's cable, by day and with the default poll, to each output."""
    (folder := folder / "unplugged").mkdir()
    state, page, port = folder / "state", folder / "centre" / "fleet.html", free_port()
    with ExitStack() as stack, ExitStack() as cable:
        broker = stack.enter_context(Broker(folder))
        client = stack.enter_context(listener(broker.port, "#"))
        stack.enter_context(_centre(page.parent, broker))
        _, rig = cable.enter_context(emulated(sites.config("bench"), light_w_m2=800.0))
        mqtt = {"host": "127.0.0.1", "port": broker.port, "site_id": "roof"}
        mqtt |= {"home_assistant": True, "centre": True}
        config = sites.config("bench", rig={"port": rig}, web={"port": port}, mqtt=mqtt)
        path = write_config(folder / "site.toml", config)
        stack.enter_context(Process([*PCS_SIM, "run", "--config", path, "--state", state]))
        wait_for(lambda: any(b'"generating"' in payload for _, payload in client.heard))
        wait_for(lambda: page.exists() and "roof" in page.read_text(encoding="utf-8"))
        start_s = time.monotonic()
        cable.close()
        shows = {
            "`status` and the page": lambda: LOST in get(port, "/status.json"),
            "Home Assistant": lambda: home_assistant(dict(client.heard))["problem"] == "ON",
            "The centre's page": lambda: LOST in page.read_text(encoding="utf-8"),
        }
        for output, is_shown in shows.items():
            wait_for(is_shown, output)
            yield [output, f"{time.monotonic() - start_s:.1f} s"]


def fleet_rows(folder):
    """The sites are links to two simulated ones, of which one has a bad joint."""
    root, messages = folder / "fleet", _two_sites(folder)
    for k in range(SITES):
        (site := root / "sites" / f"site-{k}").mkdir(parents=True)
        os.link(folder / "sites" / f"{int(k % FAULTY_EVERY == 0)}" / FILE_NAME, site / FILE_NAME)
    now_s = json.loads(messages[-1])["turns"][0]["unix_time_s"]

    def page(work):
        start_s, start_cpu_s = time.monotonic(), time.process_time()
        found = write_fleet_page(root, now_s)
        assert sum(site.strings for site in found) == SITES * STRINGS
        assert sum(len(site.visits) for site in found) == SITES // FAULTY_EVERY
        cpu_s = time.process_time() - start_cpu_s
        return [work, f"{time.monotonic() - start_s:.1f} s", f"{cpu_s:.1f} s"]

    yield page("The page, making the index from nothing")
    yield page("The page, no site changed")
    for k in range(0, SITES, CHANGED_EVERY):
        path = root / "sites" / f"site-{k}" / FILE_NAME
        os.replace(shutil.copy(path, root / "copy"), path)
    yield page(f"The page, {SITES // CHANGED_EVERY} sites changed")
    yield ["Slowest receipt while every report is being written", _receipt(root, messages), ""]


def _two_sites(folder):
    for faulty in (0, 1):
        faults = [{"kind": "series_resistance", "string": "1", "added_ohm": 2, "start_day": 1}]
        simulation = sites.site(faults=faults * faulty, store=Store(None))
        for day in range(3):
            sites.run_evening(simulation, day)
        store = simulation.store
        messages = [encode_evening(store, evening)[1] for evening in store.evenings()]
        for message in messages:
            ingest(folder, str(faulty), *decode_evening(message))
    return messages


def _receipt(root, messages):
    with (
        Broker(root) as broker,
        _centre(root, broker) as centre,
        listener(broker.port, "pcs-sim/+/receipt") as client,
    ):
        centre.wait_to_say("connected to the broker")
        time.sleep(5)
        waits_s = []
        for count, message in enumerate(messages, 1):
            start_s = time.monotonic()
            client.publish("pcs-sim/new/evening", message, 1)
            wait_for(lambda count=count: len(client.heard) >= count)
            waits_s.append(time.monotonic() - start_s)
        assert not (root / "sites" / "site-9999" / "report.html").exists()
    return f"{max(waits_s):.1f} s"
