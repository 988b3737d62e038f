"""pcs-sim safe, and the names of ports."""

import os

import pytest

from drivers.emulator.emulator import Cable
from hal import HalError, Position
from pcs_sim.backends.emulated import make_emulator, open_terminal
from pcs_sim.errors import InputError
from pcs_sim.store import Store, keys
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


@pytest.mark.parametrize(
    "text",
    [
        "[site]\nnmae = 'Barn'\n[rig]\nport = 'virtual'\n",
        "[rig]\nport = 'virtual'\nbaud = 'fast'\nsetle_s = 1\n",
        "[site]\nname = Barn\n[ rig ] # Ours.\nrest = \nport = 'virtual'\n[web]\nport = 80\n",
        "rig.port = 'virtual'\n[circuit\nport = 'other'",
    ],
)
def test_a_typo_in_the_configuration_does_not_keep_its_rig_live(cli, plugged, tmp_path, text):
    virtual = plugged()
    (tmp_path / "s.toml").write_text(text)
    status, _, err = cli("safe", "--isolate", "--config", "s.toml")
    assert (status, virtual.plant.sw3) == (0, ["c"])
    assert err.startswith("Safe:")
    assert "does not load" in err


@pytest.mark.parametrize(
    ("arguments", "expected", "cause"),
    [
        (["--config", "typo.toml"], 2, "did you mean port?"),
        (["--config", "absent.toml"], 2, "absent.toml"),
        (["--port", "absent"], 3, "no such port"),
        ([], 2, "no port is named"),
        (["--config", "demo"], 0, "simulated"),
        (["--config", "demo", "--lock-out"], 2, "no port is named"),
    ],
)
def test_safe_says_first_that_it_could_do_nothing(cli, tmp_path, arguments, expected, cause):
    (tmp_path / "typo.toml").write_text("[rig]\nprot = 'virtual'\n")
    status, _, err = cli("safe", *arguments)
    assert err.removeprefix("pcs-sim: ").startswith("Nothing was made safe: ")
    assert (status, cause in err) == (expected, True)


@pytest.mark.parametrize("normally_closed", [False, True])
def test_only_a_person_ends_a_lock_out(cli, plugged, tmp_path, normally_closed):
    virtual = plugged(rig={"normally_closed": normally_closed})
    config = write_config(tmp_path / "s.toml", virtual.config)
    status, _, err = cli("safe", "--lock-out", "--port", "virtual")
    assert (status, "locked out until" in err) == (0, True)
    moved, plant = [], virtual.plant
    plant.move_sw2 = plant.move_sw3 = lambda *move: moved.append(move)
    virtual.emulator.reset()
    with Store(tmp_path / "state", create=True) as store:
        store.put(keys.FAULT, "an old fault")
    cli("clear-fault", "--state", "state")
    for command in (["run", "--state", "state"], ["bench", "--yes"]):
        status, _, err = cli(*command, "--config", config)
        assert (status, "is locked out" in err) == (2, True)
    status, out, _ = cli("status", "--state", "state", "--check")
    assert (status, "is locked out" in " ".join(out.split())) == (1, True)
    assert "locked out until" in cli("safe", "--config", config)[2]
    # A host of an earlier release does not ask, so the rig itself must refuse.
    virtual.rig.close()
    for command in ("SYST:TRIP:CLE", "ROUT:OPEN FREE"):
        virtual.rig.link.ask(command)
    with pytest.raises(HalError, match="locked out"):
        virtual.rig.link.ask("ROUT:SW3 1,O")
    virtual.rig.go_to_rest()
    virtual.port.sleep(1)
    assert (moved, plant.sw2_on, plant.sw3) == ([], False, ["c"])

    del plant.move_sw2, plant.move_sw3
    assert cli("safe", "--clear-trip", "--config", config)[0] == 0
    assert plant.sw3 == ["o"]


@pytest.mark.parametrize("why", ["could not store it", "old firmware"])
def test_a_lock_out_that_would_not_last_is_a_failure(cli, plugged, monkeypatch, why):
    virtual = plugged()
    if why == "old firmware":
        monkeypatch.setattr("drivers.firmware.commands.REVISION", 2)
    else:
        virtual.emulator.flash.is_full = True
    status, _, err = cli("safe", "--lock-out", "--port", "virtual")
    assert (status, virtual.plant.sw3, why in err) == (3, ["c"], True)
    assert err.startswith("pcs-sim: NOT LOCKED OUT")


def test_safe_does_not_break_the_current_of_an_inverter_that_will_not_stop(cli, plugged):
    virtual = plugged("isolate", light_w_m2=900)
    virtual.emulator.board.has_stop_wire = False
    for command in ("ROUT:SW3 1,O", "ROUT:SW2 ON"):
        virtual.rig.link.ask(command)
    status, _, err = cli("safe", "--port", "virtual")
    assert (status, "inverter still draws" in err, virtual.plant.abuses) == (3, True, [])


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
