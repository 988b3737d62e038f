"""pcs_sim.Simulation, as a script uses it."""

from datetime import date, timedelta

import pytest

import pcs_sim
from tests.support.scripts import site_file


@pytest.fixture
def sim(tmp_path):
    with pcs_sim.Simulation(site_file(tmp_path), seed=1) as made:
        yield made
    assert not made.abuse


@pytest.mark.slow
def test_a_fault_is_found_after_its_injection_and_gone_after_its_repair(sim):
    assert [result.verdict for result in sim.run(days=3)] == ["healthy", "healthy"]
    sim.inject("series_resistance", string="2", added_ohm=0.3)
    sound, broken = sim.run(days=1)
    assert ([f.kind for f in broken.findings], sound.findings) == (["series_resistance"], ())
    assert broken.rs_ohm - sound.rs_ohm == pytest.approx(0.3, abs=0.04)
    sim.repair(string="2")
    mended = sim.run(days=1)[1]
    assert (mended.verdict, mended.rs_ohm) == ("healthy", pytest.approx(sound.rs_ohm, abs=0.04))


def test_it_stops_on_entering_a_state_and_a_fault_takes_hold_at_that_instant(sim):
    sim.run_until("voltage_flow", string="2")
    assert (sim.state, sim.switches.sw2_on, sim.switches.is_isolated) == (
        "voltage_flow",
        False,
        True,
    )
    assert sim.trace[-1].data["string"] == "2"
    assert 17 <= sim.time.hour < 19
    sim.inject("series_resistance", string="2", added_ohm=0.3)
    sim.run_until("night")
    sound, broken = sim.results
    assert broken.rs_ohm - sound.rs_ohm == pytest.approx(0.3, abs=0.04)


def test_a_relay_welds_in_the_middle_of_the_voltage_flow_and_is_mended(sim):
    sim.run_until("voltage_flow")
    sim.inject("welded_relay", string="1", contact="a", after_s=0.1)
    sim.run_until("fault")
    assert sim.switches.sw3 == ("a", "c")
    assert "welded" in sim.fault
    assert 'SW3 of string "1" on channel 1' in sim.fault
    assert ["welded" in e.data["cause"] for e in sim.trace if e.kind == "latch"] == [True]
    with pytest.raises(TimeoutError, match="latched"):
        sim.run_until("generating")
    sim.repair("welded_relay")
    sim.run(seconds=3600)
    assert sim.state == "fault"
    sim.clear_fault()
    sim.run_until("generating")
    assert (sim.fault, sim.switches.sw3, sim.switches.sw2_on) == (None, ("o", "o"), True)


def test_a_requested_diagnosis_comes_at_the_next_dusk(tmp_path):
    file = site_file(tmp_path, strings=1, schedule={"periods": [{"every_days": 30}]})
    with pcs_sim.Simulation(file) as sim:
        (before,) = sim.run(days=4)
        assert sim.run(days=1)[0].time == before.time
        sim.request_diagnosis()
        assert sim.run(days=1)[0].time.startswith("2026-04-06")


@pytest.mark.slow
def test_a_state_that_never_comes_raises(tmp_path):
    dark = {"periods": [{"every_days": 1}], "dwell_s": 3600, "poll_s": 900}
    with pcs_sim.Simulation(site_file(tmp_path, strings=1, schedule=dark)) as sim:
        with pytest.raises(TimeoutError, match="bypass_flow in 9 simulated days"):
            sim.run_until("bypass_flow")
        assert sim.time.day == 10


def test_short_runs_do_not_drift(sim):
    start = sim.time
    for _ in range(40):
        sim.run(seconds=400)
    assert timedelta(0) <= sim.time - start - timedelta(seconds=16000) <= timedelta(seconds=301)


def test_a_state_folder_goes_on_with_its_site_its_faults_and_its_latch(tmp_path):
    with pcs_sim.Simulation(site_file(tmp_path), state=tmp_path / "s") as sim:
        with pytest.raises(pcs_sim.InputError):
            pcs_sim.Simulation(state=tmp_path / "s")
        sim.inject("dead_current_sensor")
        sim.run_until("fault")
        sim.write_report(tmp_path / "out" / "r.html")
    assert "current sensor is dead" in (tmp_path / "out" / "r.html").read_text(encoding="utf-8")
    with pytest.raises(pcs_sim.InputError, match="closed"):
        sim.run(days=1)
    with pcs_sim.Simulation(state=tmp_path / "s") as again:
        assert (again.time, again.fault) == (sim.time, sim.fault)
        again.repair("dead_current_sensor")


def test_a_state_folder_is_not_taken_back_to_before_its_sites_first_day(tmp_path):
    pcs_sim.Simulation(site_file(tmp_path), state=tmp_path).close()
    with pytest.raises(pcs_sim.InputError, match="is 2027-01-01"):
        pcs_sim.Simulation(site_file(tmp_path, sim={"start": date(2027, 1, 1)}), state=tmp_path)


def test_closing_in_mid_turn_puts_the_array_back(sim):
    sim.run_until("current_flow")
    sim.close()
    assert sim.switches.is_connected


@pytest.mark.parametrize(
    ("call", "said"),
    [
        (lambda sim: sim.inject("gremlins"), "kind"),
        (lambda sim: sim.inject("shunt"), "needs a string"),
        (lambda sim: sim.inject("shunt", string="9"), "9"),
        (lambda sim: sim.inject("shunt", string="1", added_ohm=1), "does not apply"),
        (lambda sim: sim.inject("shunt", string="1", rsh_ration=0.5), "rsh_ration"),
        (lambda sim: sim.inject("dead_source", after_s=-1), "after_s"),
        (lambda sim: sim.repair(string="1"), "no fault to repair"),
        (lambda sim: sim.repair(string=1), "no string 1"),
        (lambda sim: sim.run(days=float("nan")), "days"),
        (lambda sim: sim.run(days="1"), "days"),
        (lambda sim: sim.run_until("lunch"), "voltage_flow"),
        (lambda sim: sim.run_until("night", string="1"), "no string's turn"),
        (lambda _: pcs_sim.Simulation("none.toml"), "no such file"),
        (lambda _: pcs_sim.Simulation(seed=-1), "seed"),
        (lambda _: pcs_sim.Simulation(trace="a.txt"), ".vcd or .jsonl"),
    ],
)
def test_bad_input_names_its_cause(sim, call, said):
    with pytest.raises(pcs_sim.InputError, match=said):
        call(sim)


@pytest.mark.slow
def test_simulate_tells_what_happened_when(cli, tmp_path):
    faults = [
        {"kind": "series_resistance", "string": "2", "added_ohm": 0.3, "start_day": 3},
        {"kind": "bypass_open", "string": "1", "start_day": 3.5, "end_day": 4.9},
        {"kind": "dead_current_sensor", "start_day": 5.1},
    ]
    status, out, _ = cli("simulate", "--config", site_file(tmp_path, faults), "--days", 7)
    story = [line.split(None, 3)[1::2] for line in out.splitlines() if line.startswith("Day ")]
    assert story[0][1].startswith("Commissioned: every string")
    for day, words in (
        ("3", "String 2: series resistance begins"),
        ("3", "String 2: series resistance is found"),
        ("4", "String 1: bypass open has not been found"),
        ("5", "Hardware: dead current sensor begins"),
        ("5", "current sensor is dead"),
    ):
        assert any(when == day and words in text for when, text in story), (words, story)
    assert status == 3
