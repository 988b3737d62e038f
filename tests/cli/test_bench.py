import io
import json
import re
import sys

import numpy as np
import pytest

from drivers.serial.calibration import two_points
from hal import Position, Sense
from pcs_sim.backends.rig import load_calibration
from pcs_sim.cli import calibrate
from pcs_sim.config.derive import control_settings
from pcs_sim.control import moves
from pcs_sim.control.selftest import self_test
from pcs_sim.errors import InputError
from pcs_sim.store.store import Store
from tests.conftest import ROOT
from tests.support import sites
from tests.support.processes import PCS_SIM, Process, emulated, wait_for, write_config
from tests.support.virtual import Virtual

QUICK = {**sites.QUICK, "rig": {"settle_s": 0.01}}


@pytest.mark.campaign
def test_bench_on_the_emulate_command_over_a_poor_cable(cli, tmp_path):
    # One pulse leaves 2 % of noise on Rs, so this takes the shipped six.
    config = sites.config("bench", **QUICK | {"flows": {"bypass_test": True}})
    path = write_config(tmp_path / "bench.toml", config)
    with Process(
        [*PCS_SIM, "emulate", "--config", path, "--corrupt", 2e-5, "--repeat", 0.02]
    ) as emulator:
        emulator.wait_to_say("emulated rig")
        status, out, err = cli(
            "bench",
            "--port",
            emulator.lines[0],
            "--config",
            path,
            "--yes",
            "--json",
            "--state",
            "s",
        )
        assert emulator.stop() == 0
    assert status == 0, err
    (result,) = json.loads(out)["results"]
    assert (result["verdict"], result["rs_ohm"]) == ("measured", pytest.approx(0.293, rel=0.05))
    with Store(tmp_path / "s") as store:  # The rig's slower samples must still allow a full pulse.
        sweeps = store.recording(store.latest()[0].turn).of("voltage")
    assert min(sweep.current_a.min() for sweep in sweeps) < -4
    assert (
        err.index("Keep clear")
        < err.index("Self-test  ok      Capacitor")
        < err.index("voltage flow")
        < err.index("is discharged")
    )
    assert "This site is simulated" in (tmp_path / "s" / "report.html").read_text(encoding="utf-8")
    assert not emulator.said("abused")
    offered = cli("bench", "--help")[1]
    assert [flag for flag in re.findall(r"\((--[\w-]+)", out + err) if flag not in offered] == []


@pytest.mark.parametrize("answer", ["no\n", "\n", ""])
def test_nothing_is_energised_without_a_yes(cli, monkeypatch, answer):
    monkeypatch.setattr(sys, "stdin", io.StringIO(answer))
    with emulated(sites.config("bench")) as (emulator, port):
        emulator.board.plant.move_sw3 = emulator.board.plant.fire = None
        status, _, err = cli("bench", "--port", port)
        assert emulator.board.plant.capacitor_v == 0
    assert status == 2
    assert "11 V and 7 A" in err


def test_no_rig_is_exit_3(cli):
    status, _, err = cli("bench", "--port", "nowhere", "--yes")
    assert (status, len(err.splitlines())) == (3, 1)


@pytest.mark.slow
def test_sigterm_during_a_bench_run_leaves_it_isolated_and_discharged(tmp_path):
    config = sites.config("bench", **QUICK)
    command = [
        *PCS_SIM,
        "bench",
        "--yes",
        "--state",
        tmp_path,
        "--config",
        write_config(tmp_path / "b.toml", config),
    ]
    with emulated(config) as (emulator, port), Process([*command, "--port", port]) as bench:
        bench.wait_to_say("voltage flow")
        assert bench.stop() == 130
        plant = emulator.board.plant
        assert (plant.sw3, plant.abuses) == (["c"], [])
        assert plant.capacitor_v < 2


@pytest.mark.parametrize(
    ("fault", "failed"),
    [
        (None, []),
        ({"kind": "dead_source"}, ["Source"]),
        ({"kind": "aged_capacitor", "capacitance_ratio": 0.4}, ["Capacitor"]),
        ({"kind": "dead_current_sensor"}, ["Current sensor"]),
        ({"kind": "cluster_joint", "string": "1"}, []),
    ],
)
@pytest.mark.parametrize("kind", ["sawtooth", "fixed"])
@pytest.mark.slow
def test_the_self_test_names_the_part(fault, failed, kind):
    virtual = Virtual(faults=[fault] if fault else [], source={"kind": kind})
    checks = list(self_test(virtual.hardware, control_settings(virtual.config)))
    assert [check.name for check in checks if check.passed is False] == failed
    assert len(checks) == 7
    assert not virtual.plant.abuses


def calibrated(monkeypatch, sensor_gain, capacitor_gain=None):
    """The person applies what is asked for and types it, while the sensors read it times a gain."""
    virtual, store = Virtual(), Store(None)
    board, applied = virtual.emulator.board, {}
    convert, settings = board.next_conversion, virtual.emulator.server.rig.settings

    def imperfect():
        voltage, current = convert()
        gain = capacitor_gain if board.plant.sw1 == "a" and capacitor_gain else sensor_gain
        return (
            round(gain * (voltage + applied.get("V", 0) / settings.volts_per_count)),
            round(sensor_gain * (current + applied.get("A", 0) / settings.amps_per_count["b"])),
        )

    board.next_conversion = imperfect

    def person(question):
        asked = re.search(r"about ([\d.]+) (V|A)", question)
        applied.clear()
        applied.update({asked[2]: float(asked[1])} if asked else {})
        virtual.port.sleep(40 if "test bus" in question else 1)
        return asked[1].replace(".", ",") if asked else "yes" * bool(capacitor_gain)

    monkeypatch.setattr(calibrate, "ask", person)
    calibrate.calibrate_sensors(virtual.rig, store)
    applied.clear()
    load_calibration(store, virtual.rig)
    return virtual


@pytest.mark.parametrize("capacitor_gain", [None, 0.97])
@pytest.mark.slow
def test_calibration_corrects_the_readings(monkeypatch, capacitor_gain):
    virtual = calibrated(monkeypatch, 1.04, capacitor_gain)
    hardware = virtual.hardware
    hardware.isolate()
    virtual.plant.capacitor_v = 20
    hardware.clock.sleep(0.02)
    assert moves.read_capacitor_v(hardware) == pytest.approx(20, rel=1e-3)
    hardware.set_sw1(Sense.STRING)
    assert abs(hardware.read().current_a) < 3e-4
    moves.connect(hardware, 0, Position.DISCHARGE)
    hardware.set_sw1(Sense.STRING)
    assert hardware.read().voltage_v == pytest.approx(
        virtual.plant.channels[0].curve(25, 20, ()).voc_v, rel=1e-3
    )


@pytest.mark.slow
def test_an_implausible_calibration_is_refused(monkeypatch):
    with pytest.raises(InputError, match=r"implausible.*Nothing was saved"):
        calibrated(monkeypatch, 1.11)


@pytest.mark.parametrize(
    ("read", "true", "said"),
    [
        ((0, -20), (0, 20), "reversed"),
        ((0, 1), (0, 1), "apart"),
        ((5, 25), (0, 20), "offset"),
        ((0, 0), (0, 20), "wiring"),
    ],
)
def test_two_points_names_the_likely_mistake(read, true, said):
    with pytest.raises(ValueError, match=said):
        two_points(read, true, 75)


@pytest.mark.slow
def test_pyvisa_runs_a_capture_from_the_protocol_page(tmp_path):
    page = (ROOT / "docs" / "protocol.md").read_text(encoding="utf-8")
    (tmp_path / "capture.py").write_text(re.search(r"```python\n(.*?)```", page, re.S)[1])
    with (
        emulated(sites.config("bench")) as (emulator, port),
        Process([sys.executable, tmp_path / "capture.py", port]) as visa,
    ):
        assert visa.popen.wait(60) == 0, visa.lines
        wait_for(lambda: len(visa.lines) == 501)
        assert not emulator.board.plant.abuses
    volts, amps = np.loadtxt(visa.lines[1:]).T
    assert visa.lines[0] == "pcs-sim,rig,EMULATED,1"
    assert (amps[0], volts[-1]) == pytest.approx((0.224, 32.3), rel=0.02)


@pytest.mark.campaign
def test_a_failed_self_test_shows_in_status_until_one_passes(cli, tmp_path):
    def bench(*faults):
        config = sites.config("bench", faults, **QUICK)
        path = write_config(tmp_path / "b.toml", config)
        with emulated(config) as (_, port):
            return cli("bench", "--port", port, "--config", path, "--yes", "--state", "s")

    assert bench({"kind": "dead_source"})[0] == 3
    status, out, _ = cli("status", "--state", "s", "--check")
    assert status == 1
    assert "The self-test failed: Source." in " ".join(out.split())
    status, out, err = bench({"kind": "cluster_joint", "string": "1"})
    assert (status, "FAILED" in err, "Open cluster" in out) == (0, False, True)
    assert json.loads(cli("status", "--state", "s", "--json")[1])["troubles"] == []


@pytest.mark.slow
def test_in_daylight_the_source_is_left_alone_and_a_look_is_taken():
    virtual = Virtual(light_w_m2=200, circuit={"discharge_cooling_w": 100})
    virtual.plant.fire = None
    checks = {c.name: c for c in self_test(virtual.hardware, control_settings(virtual.config))}
    assert not [check for check in checks.values() if check.passed is False]
    assert (checks["Source"].passed, "daylight" in checks["Source"].detail) == (None, True)
    store = Store(None)
    (first,), (second,) = virtual.diagnose(store), virtual.diagnose(store)
    assert first.measurement.daylight
    assert first.measurement.isc_a == pytest.approx(1.8, rel=0.02)
    assert (first.judgement.verdict, second.judgement.verdict) == ("measured", "healthy")
    assert not virtual.plant.abuses


@pytest.mark.slow
def test_light_that_gives_more_than_the_breaking_current_is_refused():
    virtual = Virtual(light_w_m2=260, circuit={"discharge_cooling_w": 100})
    assert (virtual.diagnose(), virtual.plant.abuses) == ([], [])
