"""What Home Assistant shows while strings are reordered, removed or renamed."""

import json
from contextlib import closing, contextmanager, suppress

import pytest
from jinja2 import Environment, StrictUndefined

from pcs_sim.config import MqttTable
from pcs_sim.daemon import publisher
from pcs_sim.daemon.discovery import BIRTH_TOPIC, discovery, slug
from pcs_sim.health import Live
from pcs_sim.store import Store, keys
from pcs_sim.values import Kind
from tests.support import stores
from tests.support.processes import Broker, listener, wait_for

pytestmark = pytest.mark.slow
CONFIG = "homeassistant/device/pcs-sim-roof/config"
ODD = "W'e\"st\\ {{ 7*7 }} {% 屋根 🌞"
TEMPLATES = Environment(undefined=StrictUndefined)


class HomeAssistant:
    """Its rules, as seen in the real core: an entity outlives a restart, and only one that has
    been discovered since the last start can be removed. A template that fails raises here.
    """

    def __init__(self):
        self.entities, self.discovered, self.held, self.shown = set(), {}, {}, {}

    def restart(self):
        self.discovered = {}
        self.hear(CONFIG, self.held[CONFIG])

    def hear(self, topic, payload):
        self.held[topic] = payload
        for key, part in json.loads(payload)["components"].items() if topic == CONFIG else ():
            if "state_topic" in part:
                self.entities.add(key)
                self.discovered[key] = part
            elif self.discovered.pop(key, None):
                self.entities.remove(key)
        for key, part in self.discovered.items():
            if topic in (CONFIG, part["state_topic"]) and part["state_topic"] in self.held:
                given = {"value": self.held[part["state_topic"]].decode()}
                with suppress(ValueError):
                    given["value_json"] = json.loads(given["value"])
                state = TEMPLATES.from_string(part["value_template"]).render(given)
                self.shown.setdefault(key, []).append(state)


@pytest.fixture
def roof(tmp_path, monkeypatch):
    """East has a fault. Yields a way to run the publisher with other strings, and its hearer."""
    monkeypatch.setattr(publisher, "DISCOVERY_S", 0.01)
    folder = tmp_path / "state"
    with stores.store_of(stores.site(*map(stores.string, ("East", ODD, "Shed"))), folder) as store:
        stores.add(store, "East", "fault", Kind.SERIES_RESISTANCE, rs_ohm=2.123456789)
        stores.add(store, ODD, "healthy", rs_ohm=None)
        stores.add(store, "Shed", "healthy")
    with Broker(tmp_path) as broker, listener(broker.port, "#") as client:
        mqtt = MqttTable(host="127.0.0.1", port=broker.port, site_id="roof", home_assistant=True)

        @contextmanager
        def running(*names):
            with Store(folder) as store:
                store.set_site(stores.site(*map(stores.string, names)))
            client.heard.clear()
            with closing(publisher.Publisher(mqtt, folder, Live())):
                wait_for(lambda: any(t.endswith("/East") for t, _ in list(client.heard)))
                yield
            wait_for(lambda: ("pcs-sim/roof/availability", b"offline") in client.heard)

        yield running, client


def removals(client):
    parts = (json.loads(p)["components"].values() for t, p in list(client.heard) if t == CONFIG)
    return sum(any("state_topic" not in part for part in each) for each in parts)


def play(client, home):
    for topic, payload in client.heard:
        home.hear(topic, payload)


def test_no_healthy_string_shows_a_fault_while_the_strings_change(roof):
    (running, client), home = roof, HomeAssistant()
    for names in (("East", ODD, "Shed"), (ODD, "Shed", "East"), ("East", "Shed")):
        with running(*names):
            wait_for(lambda: ODD in names or removals(client))  # noqa: B023
        topics = [topic for topic, _ in client.heard]
        assert topics.index(CONFIG) < topics.index("pcs-sim/roof/status")
        play(client, home)
    assert set(home.shown["East_verdict"]) == {"fault"}
    assert set(home.shown["Shed_verdict"]) == {"healthy"}
    assert set(home.shown["Shed_problem"]) == {"OFF"}
    assert set(home.shown[f"{slug(ODD)}_verdict"]) == {"healthy", "None"}
    assert set(home.shown[f"{slug(ODD)}_problem"]) == {"OFF", "None"}
    assert set(home.shown["East_rs_ohm"]) == {"2.1235"}
    assert len(home.entities) == 15


def test_a_string_renamed_while_home_assistant_is_down_leaves_no_entity(roof, tmp_path):
    (running, client), home = roof, HomeAssistant()
    with running("East", ODD, "Shed"):
        pass
    play(client, home)
    with running("East", ODD, "Barn"):
        wait_for(lambda: removals(client) == 1)
        home.held[CONFIG] = next(payload for topic, payload in client.heard if topic == CONFIG)
        client.heard.clear()
        home.restart()
        assert "Shed_verdict" in home.entities
        client.publish(BIRTH_TOPIC, "online")
        with Store(tmp_path / "state") as store:
            wait_for(lambda: store.get(keys.WITHDRAWN) == ["Shed"])
    play(client, home)
    _, wanted = discovery(MqttTable(host="x", site_id="roof"), "Roof", ["East", ODD, "Barn"])
    assert home.entities == wanted["components"].keys()


def test_a_broker_that_refuses_the_discovery_still_gets_the_status(tmp_path):
    (tmp_path / "acl").write_text("topic readwrite pcs-sim/#\n")
    with stores.store_of(stores.site(), tmp_path / "state") as store:
        stores.add(store, "West", "healthy")
    with (
        Broker(tmp_path, "allow_anonymous true", f"acl_file {tmp_path}/acl") as broker,
        listener(broker.port, "pcs-sim/#") as client,
    ):
        mqtt = MqttTable(host="127.0.0.1", port=broker.port, site_id="roof", home_assistant=True)
        live = Live()
        with closing(publisher.Publisher(mqtt, tmp_path / "state", live)):
            wait_for(lambda: any(t.endswith("/status") for t, _ in list(client.heard)))
            wait_for(lambda: f"refuses {CONFIG}" in " ".join(live.causes.values()))
