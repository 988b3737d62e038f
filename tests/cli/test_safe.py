"""pcs-sim safe, and the names of ports."""

import os

import pytest

from drivers.emulator.emulator import Cable
from hal import Position
from pcs_sim.backends.emulated import make_emulator, open_terminal
from pcs_sim.errors import InputError
from tests.support import sites
from tests.support.processes import PCS_SIM, Process, write_config
from tests.support.virtual import Virtual


@pytest.fixture
def plugged(monkeypatch):
    """Put a rig that runs in virtual time on the port "virtual"."""

    def plug(rest="generate", **more):
        virtual = Virtual(rig={"rest": rest, "port": "virtual", **more.pop("rig", {})}, **more)
        virtual.port.sleep(3)
        ports = {"virtual": virtual.port}
        monkeypatch.setattr("pcs_sim.backends.rig.SerialPort", lambda name, _: ports[name])
        return virtual

    return plug


@pytest.mark.parametrize("settle_s", [0.001, 0.1])
@pytest.mark.parametrize(
    ("rest", "flags", "sw3"),
    [("isolate", [], "c"), ("generate", [], "o"), ("generate", ["--isolate"], "c")],
)
def test_safe_from_the_middle_of_a_test_tells_where_the_rig_stays(
    cli, plugged, rest, flags, sw3, settle_s
):
    virtual = plugged(rest, rig={"settle_s": settle_s})
    for typed in (b"SYST:MANUAL ON\nROUT:OPEN FREE\n", b"MEAS?\nROUT:SW3 1,b1\nROUT:SW"):
        virtual.emulator.write(typed)
        virtual.port.sleep(0.2)
    assert virtual.plant.sw3 == ["b1"]
    status, _, err = cli("safe", "--port", "virtual", *flags)
    virtual.port.sleep(1)
    assert (status, virtual.plant.sw3, virtual.plant.abuses) == (0, [sw3], [])
    assert err.startswith("Safe:")
    assert ("is isolated" in err) == (sw3 == "c")


def test_safe_acts_on_the_port_of_a_simulated_site(cli, plugged, tmp_path):
    virtual = plugged()
    assert virtual.plant.sw2_on
    path = write_config(tmp_path / "s.toml", virtual.config.model_copy(update={"backend": "sim"}))
    status, _, err = cli("safe", "--isolate", "--config", path)
    assert (status, "held open" in err, "WARNING" in err) == (0, True, False)
    virtual.emulator.reset()
    virtual.port.sleep(1)
    assert (virtual.plant.sw2_on, virtual.plant.sw3) == (False, ["c"])
    assert cli("safe", "--clear-trip", "--config", path)[0] == 0
    assert virtual.plant.sw3 == ["o"]


def test_safe_fails_on_a_named_port_that_is_not_there(cli, tmp_path):
    path = write_config(tmp_path / "s.toml", sites.config(rig={"port": str(tmp_path / "gone")}))
    assert cli("safe", "--isolate", "--config", path)[0] == 3
    status, _, err = cli("safe", "--config", "demo")
    assert (status, "no rig was touched" in err) == (0, True)


def test_a_broken_configuration_does_not_keep_a_named_rig_live(cli, plugged, tmp_path):
    virtual = plugged()
    (tmp_path / "s.toml").write_text("[rig")
    assert cli("safe", "--isolate", "--config", "s.toml", "--port", "virtual")[0] == 0
    assert virtual.plant.sw3 == ["c"]


def test_safe_warns_of_a_hold_that_was_not_stored(cli, plugged):
    plugged().emulator.flash.is_full = True
    status, _, err = cli("safe", "--isolate", "--port", "virtual")
    assert (status, "a reset or power cut would undo it" in err) == (0, True)


def test_safe_says_so_when_it_cannot_be(cli, plugged):
    virtual = plugged("isolate", faults=[{"kind": "welded_relay", "string": "1", "contact": "b2"}])
    virtual.plant.sw3[0] = Position.CHARGE
    status, _, err = cli("safe", "--port", "virtual")
    assert (status, "NOT SAFE" in err) == (3, True)


def test_a_trip_that_will_not_clear_is_a_failure(cli, plugged):
    virtual = plugged()
    virtual.emulator.board.emergency_stop = True
    status, _, err = cli("safe", "--clear-trip", "--port", "virtual")
    assert (status, "still pressed" in err) == (3, True)


@pytest.mark.slow
def test_the_emulator_keeps_a_name_even_after_it_was_killed(cli, tmp_path):
    port = tmp_path / "rig"
    for end in (Process.kill, Process.stop):
        with Process([*PCS_SIM, "emulate", "--port", port]) as emulator:
            emulator.wait_to_say("emulated rig")
            assert emulator.lines[0] == str(port)
            assert cli("safe", "--port", port)[0] == 0
            end(emulator)
    assert not port.is_symlink()


def test_the_emulator_takes_no_name_that_is_in_use(tmp_path):
    emulator = make_emulator(sites.config("bench"), Cable(), 0)
    (tmp_path / "notes").write_text("mine")
    (tmp_path / "link").symlink_to(tmp_path / "elsewhere")
    first = open_terminal(emulator, tmp_path / "rig")
    for name, said in (("notes", "exists"), ("link", "exists"), ("rig", "exists"), ("a/b", "made")):
        with pytest.raises(InputError, match=said):
            open_terminal(emulator, tmp_path / name)
    assert sorted(os.listdir(tmp_path)) == ["link", "notes", "rig"]
    first.close()
