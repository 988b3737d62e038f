"""The firmware alone between a careless host and the plant, which records every abuse."""

import random
from collections import Counter

import pytest

from drivers.emulator.emulator import Cable
from drivers.firmware import protocol
from hal import Denied
from pcs_sim.backends.emulated import make_emulator
from tests.support import sites
from tests.support.virtual import Virtual

ONE_MODULE = {"strings": sites.strings(2, modules=1), "flows": {"bypass_test": True}}
WEAK_SECOND = [{"kind": "bypass_short", "string": "2"}]
SITES = {
    "bench": sites.config("bench", WEAK_SECOND, **ONE_MODULE),
    "roof": sites.config("demo", WEAK_SECOND, flows={"bypass_test": True}),
    "strong source": sites.config(
        "bench",
        [{"kind": "reversed_polarity", "string": "2"}],
        source={"max_voltage_v": 45, "max_current_a": 25, "max_energy_j": 200},
        circuit={"max_voltage_v": 80, "discharge_ohm": 40},
        rig={"rest": "generate"},
        **ONE_MODULE,
    ),
    "many strings": sites.config(
        "bench",
        strings=sites.strings(8, modules=1),
        source={"kind": "bipolar"},
        rig={"rest": "generate", "settle_s": 0.01},
    ),
}
LIGHTS_W_M2 = [0.01, 5, 25, 90, 250, 500, 1100]


class Careless:
    """A host with no interlock. It keeps the link's rules, and none of the circuit's."""

    def __init__(self, site, light_w_m2):
        self.emulator = make_emulator(SITES[site], Cable(), 0, light_w_m2)
        self.plant, self.settle_s = self.emulator.board.plant, SITES[site].rig.settle_s
        self.wait(1)
        self.emulator.read()

    def wait(self, duration_s):
        self.emulator.run_until(self.emulator.board.time_s + duration_s)

    def _exchange(self, line):
        self.emulator.write(line)
        self.emulator.run_until(self.emulator.board.time_s + 1, or_reply=True)
        return self.emulator.read().strip()

    def say(self, command):
        session, number = map(int, self._exchange(b"SYST:SESS?\n").split(b","))
        for text in ("SYST:PING?", command):
            number += 1
            reply = self._exchange(protocol.frame(session, number, text))
        return protocol.unframe(reply)[2]

    def do(self, *commands):
        for command in commands:
            assert not self.say(command).startswith("ERR"), command
            self.wait(self.settle_s)

    def empty(self):
        """From isolation, read string 1's Voc and empty the capacitor."""
        self.do("ROUT:SW1 A", "MEAS?", "ROUT:SW3 1,B1", "ROUT:SW1 B", "MEAS?", "ROUT:SW1 A")
        while float(self.say("MEAS?").split(",")[0]) > 0.5:
            self.wait(0.2)
        self.do("ROUT:SW3 1,C", "MEAS?")

    def isolate(self):
        self.do("INV OFF", "ROUT:OPEN FREE")


def phrase(rng, rig):
    """One command, or a few that lead somewhere: single ones would seldom get as far as a pulse."""
    channel = rng.choice([1, 1, 1, 2])
    sw3 = f"ROUT:SW3 {channel},"
    volts = [rng.choice([0, 0.3, 0.75, rng.random(), 1]) * rig.source_max_v for _ in range(2)]
    pulse = (
        f"SOUR:RAMP {max(volts):.4f},{rng.choice(volts):.4f},{rng.choice([0.003, 0.02, 0.06])},"
        f"{rng.choice([0.2, 0.55, 1]) * rig.source_max_a:.4f}"
    )
    every = range(1, rig.channels + 1)
    isolate = ["INV OFF", "ROUT:SW2 OFF", *(f"ROUT:SW3 {k},C" for k in every)]
    ready = ["ROUT:SW1 A", "MEAS?"]
    voc = [*isolate, *ready, sw3 + "B1", "ROUT:SW1 B", "MEAS?"]
    charge = [*voc, *[0.5, "SYST:PING?"] * 3, sw3 + "C", *ready, "ROUT:SW1 B", sw3 + "B2"]
    generate = [*(f"ROUT:SW3 {k},O" for k in every), *ready, "ROUT:SW2 ON", "INV ON"]
    return rng.choice(
        [
            [sw3 + rng.choice(["O", "A", "B1", "B2", "R"])],
            [sw3 + "C"],
            [sw3 + "O", sw3 + "C"],
            ["ROUT:SW1 " + rng.choice("AB")],
            ["ROUT:SW1 B", rng.choice([sw3 + "C", "ROUT:SW2 OFF", "*RST"])],
            ["ROUT:SW2 " + rng.choice(["ON", "OFF"])],
            ["INV OFF", *rng.sample(["INV ON", rng.choice([sw3 + "C", "ROUT:SW2 OFF"])], 2)],
            [rng.choice(["MEAS?", "SOUR:OFF", "SYST:TRIP:CLE", "INIT 40,4,NOW", "INIT 9,1,SOUR"])],
            [rng.choice(["*RST", 1.0])],
            [pulse],
            generate,
            [*isolate, *generate],
            [*voc, sw3 + "C", *ready, sw3 + "A", pulse, pulse],
            [*charge, rng.choice(["ROUT:SW1 A", "*RST", sw3 + "C"])],
            [*charge, "MEAS?", 0.3, sw3 + "C", *ready, sw3 + "R", pulse],
        ]
    )


def rampage(site, seed, phrases):
    """Return how often each kind of command was obeyed."""
    rng = random.Random(f"{site} {seed}")
    host = Careless(site, LIGHTS_W_M2[seed % len(LIGHTS_W_M2)])
    host.emulator.board.has_stop_wire = rng.random() < 0.8
    rig, said, obeyed = host.emulator.server.rig, [], Counter()
    for _ in range(phrases):
        haste = rng.choice([0, 0.3, 1])
        for step in phrase(rng, rig.settings):
            if isinstance(step, float):  # Seconds of silence.
                said.append(step)
                host.wait(step)
            elif rng.random() > 0.03:
                said.append((step, host.say(step)))
                if said[-1][1] == "OK":
                    obeyed[step.split(",")[1] if "SW3" in step else step.split()[0]] += 1
                share = rng.choice([0, rng.random()]) if rng.random() < haste else 1
                host.wait(share * host.settle_s)
            # A trip opens contacts under load, so the host must not be able to cause one either.
            assert (host.plant.abuses, rig.memory.trip) == ([], ""), said[-12:]
    host.wait(1.5)
    assert host.plant.abuses == [], said[-12:]
    assert not any(position.is_test for position in host.plant.sw3)
    return obeyed


@pytest.mark.parametrize("site", SITES)
@pytest.mark.slow
def test_no_commands_abuse_the_plant(site):
    assert rampage(site, LIGHTS_W_M2.index(1100), 12)


@pytest.mark.parametrize("site", SITES)
@pytest.mark.campaign
def test_no_commands_in_any_light_abuse_the_plant(site):
    obeyed = sum((rampage(site, seed, 25) for seed in range(2 * len(LIGHTS_W_M2))), Counter())
    reached = {"O", "A", "B1", "B2", "C", "ROUT:SW2", "SOUR:RAMP"}
    if SITES[site].flows.bypass_test:
        reached.add("R")
    assert {kind for kind in reached if obeyed[kind] < 3} == set()


@pytest.mark.parametrize("opening", ["ROUT:SW2 OFF", "ROUT:SW3 1,C"])
@pytest.mark.parametrize("sw1", ["A", "B"])
def test_nothing_opens_in_full_sun_wherever_sw1_is(sw1, opening):
    host = Careless("roof", 1000)
    host.do(f"ROUT:SW1 {sw1}")
    assert "too much current" in host.say(opening)
    host.wait(0.1)
    assert host.say("ROUT:STAT?").startswith(f"{sw1},ON,O,O")
    host.do("INV OFF", opening)
    assert host.plant.abuses == []


@pytest.mark.parametrize(("light_w_m2", "allowed"), [(100, True), (150, False), (1000, False)])
def test_r_closes_only_on_an_isc_that_it_can_break(light_w_m2, allowed):
    host = Careless("bench", light_w_m2)
    host.empty()
    host.do("ROUT:SW1 B", "ROUT:SW3 1,B2", "MEAS?")
    host.wait(0.5)
    host.do("ROUT:SW3 1,C", "ROUT:SW1 A", "MEAS?")
    assert ("small Isc" not in host.say("ROUT:SW3 1,R")) == allowed
    host.wait(1.2)
    assert (host.plant.sw3, host.plant.abuses) == (["c", "c"], [])


def test_the_way_to_rest_lets_a_bright_charge_finish():
    host = Careless("bench", 235)
    host.empty()
    host.do("ROUT:SW3 1,B2", "*RST")
    host.wait(0.4)
    assert (host.plant.sw3, host.plant.abuses) == (["c", "c"], [])


def test_the_way_to_rest_waits_for_an_inverter_that_will_not_stop():
    host = Careless("bench", 1000)
    host.emulator.board.has_stop_wire = False
    host.do("ROUT:SW3 1,O", "ROUT:SW3 2,O", "ROUT:SW2 ON", "ROUT:SW1 B", "*RST")
    host.wait(2)
    assert (host.plant.sw2_on, host.plant.sw3) == (True, ["o", "o"])
    host.plant.weather.irradiance_w_m2 = 25
    host.wait(1.5)
    assert (host.plant.sw2_on, host.plant.sw3, host.plant.abuses) == (False, ["c", "c"], [])


def test_sw1_on_its_way_to_the_arrays_shunt_is_no_over_current():
    host = Careless("many strings", 400)
    host.isolate()
    host.empty()
    host.do("ROUT:SW1 B", "ROUT:SW3 1,B2", "ROUT:SW1 A")
    assert (host.say("SYST:TRIP?"), host.plant.abuses) == ("NONE", [])


def test_an_sw1_that_stays_in_a_fails_the_turn_but_not_generation():
    site = Virtual(faults=[{"kind": "stuck_relay", "contact": "sw1"}], **sites.QUICK)
    list(site.controller().diagnose_now())
    assert "SW1" in site.store.latest()[0].turn.failure
    assert (site.hardware.latched, site.plant.sw3, site.plant.sw2_on) == (None, ["o"], True)


def test_a_rig_that_cannot_see_the_arrays_current_opens_nothing():
    site = Virtual("demo", [{"kind": "welded_relay", "contact": "sw1"}], 1000)
    site.port.sleep(1)
    site.rig.link.ask("ROUT:SW1 B")
    site.port.sleep(0.1)
    with pytest.raises(Denied, match="SW1 has not followed"):
        site.rig.link.ask("ROUT:SW2 OFF")
    site.port.sleep(0.1)
    assert (site.plant.sw2_on, site.plant.abuses) == (True, [])


def test_a_hurried_reading_is_of_the_circuit_as_it_will_be():
    host = Careless("roof", 1000)
    assert host.say("ROUT:SW1 B") == "OK"
    assert [float(value) for value in host.say("MEAS?").split(",")] == pytest.approx(
        [0, 0], abs=0.1
    )
