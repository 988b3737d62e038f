"""The trace's events and files. Dumps are read back through GTKWave's own converters."""

import json
import re
import subprocess
from collections import defaultdict
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import pytest

import pcs_sim
from hal import Denied, Event, Position, Sense
from hal.tracing import TracedInterlock
from pcs_sim.config import control_settings, safety_limits
from pcs_sim.control import TURN_STATES, Controller, State
from pcs_sim.daemon import Daemon
from pcs_sim.store import Store
from pcs_sim.trace import FlightRecorder, Ring, write_trace
from tests.conftest import program
from tests.support import sites
from tests.support.processes import emulated, in_a_thread, wait_for
from tests.support.rigs import Bench
from tests.support.scripts import site_file


def read_dump(path):
    """Each signal's changes as (seconds, value), as GTKWave understands the file."""
    fst = Path(path).with_suffix(".fst")
    subprocess.run([program("vcd2fst"), path, fst], check=True, capture_output=True)
    text = subprocess.run([program("fst2vcd"), fst], check=True, capture_output=True).stdout
    head, _, body = text.decode().partition("$enddefinitions")
    assert re.findall(r"\$scope module (\S+)", head) == ["pcs"]
    assert re.search(r"\$timescale\s+1us", head)
    names = dict(re.findall(r"\$var \w+ \d+ (\S+) (\S+)", head))
    signals, now_s = defaultdict(list), 0.0
    for line in body.splitlines()[1:]:
        if line[0] == "#":
            now_s = int(line[1:]) / 1e6
        elif line[0] in "rs":
            value, code = line[1:].rsplit(" ", 1)
            signals[names[code]].append((now_s, float(value) if line[0] == "r" else value))
        elif line[0] != "$":
            signals[names[line[1:]]].append((now_s, line[0]))
    return dict(signals)


def at(changes, time_s):
    return [value for when_s, value in changes if when_s <= time_s][-1]


def check_pulses(dump):
    """The safety rules and the physics, as a reader of the waveforms would check them."""
    pulses = [(a, b) for (a, on), (b, _) in pairwise(dump["source"]) if on == "1"]
    assert len(pulses) > 3
    for start_s, end_s in pulses:
        closed = [n for n in dump if re.fullmatch(r"sw3_\d_(o|a|b.|r)", n)]
        (position,) = [name for name in closed if at(dump[name], start_s) == "1"]
        assert position[-1] in "ar"
        assert (at(dump["sw1"], start_s), at(dump["sw2"], start_s)) == ("1", "0")
        assert at(dump["source_v"], start_s) > at(dump["source_v"], end_s) == 0
    peak_s, peak_a = min(dump["current_a"], key=lambda change: change[1])
    assert peak_a < -3
    assert any(start_s - 0.02 <= peak_s <= end_s + 0.02 for start_s, end_s in pulses)


@pytest.mark.slow
def test_gtkwave_reads_a_simulated_day(cli, tmp_path):
    command = ("simulate", "--config", site_file(tmp_path), "--days", 1, "--json")
    assert cli(*command, "--trace", "out/day.vcd")[:2] == cli(*command)[:2]
    dump = read_dump(tmp_path / "out" / "day.vcd")
    check_pulses(dump)
    states = " ".join(state for _, state in dump["state"])
    assert states.count("prepare voltage_flow current_flow second_look diagnose") == 2
    asked_s = next(time_s for time_s, place in dump["sw3_2_command"] if place == "b1")
    arrived_s = next(time_s for time_s, level in dump["sw3_2_b1"] if level == "1")
    assert arrived_s - asked_s == pytest.approx(0.025, abs=1e-3)
    assert 17 < asked_s / 3600 < 19


@pytest.mark.campaign
def test_the_bench_is_traced_and_watched_through_the_serial_driver(cli, tmp_path):
    with emulated(sites.config("bench")) as (_, port):
        status, _, err = cli("bench", "--port", port, "--yes", "--trace", "b.vcd", "--watch")
    assert status == 0, err
    check_pulses(read_dump(tmp_path / "b.vcd"))
    assert "voltage_flow  string 1" in err


def test_json_lines_hold_what_the_script_sees(tmp_path):
    with pcs_sim.Simulation(site_file(tmp_path), trace=tmp_path / "t.jsonl") as sim:
        sim.run_until("current_flow")
    text = (tmp_path / "t.jsonl").read_text(encoding="utf-8")
    lines = [json.loads(line, parse_constant=pytest.fail) for line in text.splitlines()]
    assert [line["kind"] for line in lines] == [event.kind for event in sim.trace]
    assert [line["time_s"] for line in lines] == sorted(line["time_s"] for line in lines)
    for line, event in zip(lines, sim.trace, strict=True):
        if event.kind == "capture":
            assert line["current_a"] == pytest.approx(event.data["current_a"], abs=1e-6)
    kinds = {"state", "command", "confirmation", "pulse", "reading", "capture", "inverter"}
    assert {line["kind"] for line in lines} >= kinds


def test_odd_names_and_samples_leave_both_files_readable(tmp_path):
    name = 'a "b" \\ $end 屋根'
    events = [
        Event(5.0, "state", {"state": "prepare", "string": name, "cause": "two\nlines"}),
        Event(6.0, "reading", {"voltage_v": float("nan"), "current_a": 1.5}),
        Event(7.0, "confirmation", {"switch": "sw3_1", "position": "a"}),
        Event(8.0, "confirmation", {"switch": "sw3_1", "position": None}),
    ]
    for file in ("t.vcd", "t.jsonl"):
        write_trace(tmp_path / file, 1, events)
    dump = read_dump(tmp_path / "t.vcd")
    assert (dump["current_a"][-1], dump["sw3_1_a"][-2:]) == ((1, 1.5), [(2, "1"), (3, "x")])
    state, reading = map(json.loads, (tmp_path / "t.jsonl").read_text().splitlines()[:2])
    assert (state["string"], reading["voltage_v"]) == (name, None)


def test_a_refusal_is_told_once_with_its_reason():
    bench, events = Bench(), []
    hardware = TracedInterlock(bench.backend, safety_limits(bench.config), [events.append])
    hardware.isolate()
    with pytest.raises(Denied) as refused:
        hardware.set_sw3(0, Position.DRIVE)
    told = [(e.kind, e.data) for e in events if e.kind in ("refusal", "failure")]
    assert told == [("refusal", {"request": "set_sw3", "reason": str(refused.value)})]


def test_a_listener_that_fails_is_dropped_and_the_move_goes_on(caplog):
    bench = Bench()
    hardware = TracedInterlock(bench.backend, safety_limits(bench.config), [lambda _: 1 / 0])
    hardware.isolate()
    hardware.set_sw1(Sense.STRING)
    assert (bench.plant.sw1, len(caplog.records)) == (Sense.STRING, 1)


@pytest.mark.parametrize("name", ["full.vcd", "full.jsonl"])
def test_a_full_disk_costs_the_trace_but_not_the_results(cli, tmp_path, name):
    if not Path("/dev/full").exists():
        pytest.skip("this system has no /dev/full")
    (tmp_path / name).symlink_to("/dev/full")
    file = site_file(tmp_path, strings=1)
    status, out, err = cli("simulate", "--config", file, "--days", 1, "--trace", name)
    assert (status, "healthy" in out) == (2, True)
    assert "the trace is cut short: No space" in err


def test_a_bad_name_is_refused_before_anything_is_made(cli, tmp_path):
    status, _, err = cli("simulate", "--trace", "notes.txt", "--state", "s")
    assert (status, list(tmp_path.iterdir())) == (2, [])
    assert "must end in .vcd or .jsonl" in err


@pytest.mark.parametrize("bound", [{"span_s": 9}, {"most": 10}])
def test_the_ring_is_bounded_and_begins_with_how_things_stood(bound):
    ring = Ring(**bound)
    ring(Event(0, "state", {"state": "night", "unix_time_s": 1000}))
    for position in ("off", "on"):
        ring(Event(0, "confirmation", {"switch": "sw2", "position": position}))
    for time_s in range(100):
        ring(Event(time_s, "reading", {}))
    state, switch, *readings = ring.events()
    assert state == Event(90, "state", {"state": "night", "unix_time_s": 1090})
    assert (switch.data["position"], [e.time_s for e in readings]) == ("on", [*range(90, 100)])


def record(folder, store, faults=(), latched=None):
    """One dusk, wired as in the daemon."""
    bench = Bench(faults, strings=sites.strings(1, modules=1))
    recorder = FlightRecorder(bench.backend, safety_limits(bench.config), folder)
    if latched:
        recorder.interlock.latch(latched)
    settings, end_s = control_settings(bench.config), bench.plant.time_s + 140
    settings = replace(settings, schedule=replace(settings.schedule, dwell_s=0))
    controller = Controller(
        recorder.interlock, settings, bench.diagnoser, on_state=recorder.on_state
    )
    while bench.plant.time_s < end_s and controller.state is not State.FAULT:
        controller.step()
        if controller.state not in TURN_STATES and recorder.has_news:
            recorder.save(store)
    return store.get("trace")


@pytest.mark.parametrize(("kind", "last"), [("welded_relay", "fault"), ("stuck_relay", "night")])
def test_the_last_minutes_are_saved_when_a_turn_fails_or_a_fault_latches(tmp_path, kind, last):
    saved = record(tmp_path, Store(None), [{"kind": kind, "string": "1", "contact": "a"}])
    dump = read_dump(tmp_path / saved)
    assert [state for _, state in dump["state"][-3:]] == ["voltage_flow", "restoring", last]
    assert any("reads" in reason for _, reason in dump["failure"])


@pytest.mark.slow
def test_the_daemon_saves_its_trace_and_status_names_it(cli, tmp_path):
    weld = {"kind": "welded_relay", "string": "1", "contact": "a"}
    config = sites.config("patent-bench", [weld], sim={"speed_ratio": 1e5})
    with in_a_thread(lambda stop: Daemon(config, tmp_path, stop).run()):
        wait_for(lambda: list(tmp_path.glob("traces/*")), "the trace")
    path = json.loads(cli("status", "--state", tmp_path, "--json")[1])["trace"]
    assert path in cli("status", "--state", tmp_path)[1]
    dump = read_dump(path)
    assert (dump["state"][-1][1], dump["sw3_1_a"][-1][1]) == ("fault", "1")
    assert dump["state"][-1][0] <= 600


def test_a_sound_evening_or_an_old_latch_saves_no_trace(tmp_path):
    assert record(tmp_path, Store(None)) is None
    assert record(tmp_path, Store(None), latched="from before the restart") is None
    assert not list(tmp_path.iterdir())


def test_only_the_last_ten_traces_are_kept(tmp_path):
    (tmp_path / "traces").mkdir()
    for name in ("mine.vcd", *(f"trace-{k:04}.vcd" for k in range(9990, 10005))):
        (tmp_path / "traces" / name).touch()
    fault = {"kind": "welded_relay", "string": "1", "contact": "b1"}
    assert record(tmp_path, Store(None), [fault]) == "traces/trace-10005.vcd"
    kept = {path.name for path in (tmp_path / "traces").iterdir()}
    assert kept == {"mine.vcd", *(f"trace-{k}.vcd" for k in range(9996, 10006))}
