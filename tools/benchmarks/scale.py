"""Time and memory as the work grows. Linux only: they are read from /proc and wait4."""

import os
import subprocess
import sys
import time
from contextlib import suppress
from dataclasses import replace
from datetime import time as time_of_day
from itertools import pairwise
from pathlib import Path

from drivers.sim.weather import SteadyWeather
from pcs_sim.analysis import Case, judge_array, measure
from pcs_sim.centre.ingest import ingest
from pcs_sim.diagnoser.export import curve_file
from pcs_sim.diagnoser.operations import DAY_S
from pcs_sim.messaging.message import decode_evening, encode_evening
from pcs_sim.store import keys
from pcs_sim.store.store import FILE_NAME, Store
from pcs_sim.values import Baseline, Dated
from tests.support import sites
from tests.support.processes import PCS_SIM, Process, emulated, write_config
from tests.support.virtual import Virtual

YEARS = 20
IDLE_S = 60
EVENINGS = 10  # For each of the centre's sites.


def turn_rows():
    """Virtual seconds from one string's turn to the next, on the demo's site in steady light."""
    simulation = sites.site()
    simulation.plant.weather = SteadyWeather(20, 20)
    list(simulation.controller.diagnose_now())
    for name, results in (
        ("Simulated plant", simulation.store.latest()),
        ("Serial rig, emulated", Virtual("demo", light_w_m2=20).diagnose()),
    ):
        assert all(result.measurement.rs_ohm for result in results)
        times_s = [result.turn.unix_time_s for result in results]
        yield [name, f"{max(b - a for a, b in pairwise(times_s)):.1f} s"]


def _two_evenings():
    """An untidy site of four strings, when new and three years on, with one bad joint."""
    joint = {"kind": "series_resistance", "string": "2", "added_ohm": 1, "start_day": 100}
    simulation = sites.site(faults=[joint], sim=sites.UNTIDY)
    return simulation, [[r.turn for r in sites.run_evening(simulation, d)] for d in (0, 1100)]


def array_rows():
    """That site's strings, repeated to make one array's evening, each against its baseline."""
    simulation, evenings = _two_evenings()
    then, now = ([simulation.store.recording(turn) for turn in turns] for turns in evenings)
    baselines = [
        Baseline((Dated(measure(recording).measurement, turn.unix_time_s),))
        for recording, turn in zip(then, evenings[0], strict=True)
    ]
    for count in (4, 8, 16, 32):
        tries = []
        for _ in range(5):
            start_s = time.process_time()
            cases = [
                Case(measure(recording).measurement, turn.info, baseline, turn.unix_time_s)
                for recording, turn, baseline in zip(now, evenings[1], baselines, strict=True)
                for _ in range(count // 4)
            ]
            measured_s = time.process_time()
            judgements = judge_array(cases)
            tries.append((time.process_time() - start_s, time.process_time() - measured_s))
            assert sum(bool(judgement.findings) for judgement in judgements) == count // 4
        yield [count, *(f"{1000 * spent_s / count:.1f} ms" for spent_s in min(tries))]


def write_evenings(folder):
    """Export that site's two evenings. Return the simulation and the later one's turns."""
    simulation, (first, turns) = _two_evenings()
    for name, own in (("baseline.csv", first), ("evening.csv", turns)):
        (folder / name).write_text(curve_file(simulation.store, own))
    return simulation, turns


def batch_rows(folder):
    """That site's later evening, over and over."""
    simulation, turns = write_evenings(folder)
    (folder / "message").write_bytes(encode_evening(simulation.store, turns[0].evening)[1])
    for strings in (1_000, 10_000):
        (files := folder / f"files-{strings}").mkdir()
        for k in range(strings // len(turns)):
            os.link(folder / "evening.csv", files / f"{k}.csv")
        for jobs in (1, 2):
            command = [*PCS_SIM, "analyze", files, "--json", "--jobs", jobs]
            command += ["--baseline", folder / "baseline.csv"]
            yield [f"`analyze --jobs {jobs}`", *_throughput(command, strings), ""]
        root = folder / f"centre-{strings}"
        command = [sys.executable, "-m", __name__, folder / "message", root, strings]
        figures = _throughput(command, strings)
        stored = sum(path.stat().st_size for path in root.rglob(FILE_NAME))
        message = (folder / "message").stat().st_size / len(turns)
        yield [
            "Centre",
            *figures,
            f"{message / 1e3:.0f} kB sent, {stored / strings / 1e3:.0f} kB stored",
        ]
        for work in ("Reports, every site changed", "Reports, none changed"):
            command = [*PCS_SIM, "centre", "report", "--state", root]
            yield [work, *_throughput(command, strings // EVENINGS), ""]


def _throughput(command, strings):
    """The memory is that of the largest process."""
    start_s = time.monotonic()
    child = subprocess.Popen(
        list(map(str, command)), stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
    )
    peak_mb = 0.0
    while child.poll() is None:
        with suppress(OSError, StopIteration):  # It may end while we look.
            workers = Path(f"/proc/{child.pid}/task/{child.pid}/children").read_text().split()
            peak_mb = max(peak_mb, *(_memory_mb(pid, "VmHWM") for pid in (child.pid, *workers)))
        time.sleep(0.1)
    assert child.returncode == 0
    return f"{strings:,}", f"{strings / (time.monotonic() - start_s):.0f}", f"{peak_mb:.0f} MB"


def _memory_mb(pid, key):
    lines = Path(f"/proc/{pid}/status").read_text().splitlines()
    return int(next(line for line in lines if line.startswith(key)).split()[1]) * 1024 / 1e6


def _take_in(message, root, strings):
    """What the subscriber does with each message."""
    for k in range(strings // 4):
        site, turns = decode_evening(message.read_bytes())
        later = [replace(t, unix_time_s=t.unix_time_s + k % EVENINGS * 10 * DAY_S) for t in turns]
        assert ingest(root, f"site-{k // EVENINGS}", site, later) == 4


def _daemon(folder, config):
    folder.mkdir()
    path = write_config(folder / "site.toml", config)
    return Process([*PCS_SIM, "run", "--config", path, "--state", folder])


def years_rows(folder):
    """The real daemon on the demo's four strings, diagnosed every ten days."""
    folder /= "years"
    with _daemon(folder, sites.config(sim={"speed_ratio": 1e9, **sites.UNTIDY})) as daemon:
        daemon.wait_to_say("is healthy")
        for year in (1, 2, 5, 10, 15, YEARS):
            while True:
                time.sleep(2)
                assert daemon.popen.poll() is None, daemon.lines[-5:]
                with Store(folder) as store:
                    days = (
                        store.get(keys.SIMULATION)["unix_time_s"] - store.get(keys.FIRST_RUN)
                    ) / DAY_S
                    turns, alarms = store.last_turn_id(), len(store.alarms(1000))
                if days >= 365.25 * year:
                    break
            with Store(folder) as store:
                results = filter(None, map(store.result, range(1, turns + 1)))
                alarmed = sum(bool(result.judgement.findings) for result in results)
            yield [
                year,
                turns,
                alarmed,
                alarms,
                f"{_memory_mb(daemon.popen.pid, 'VmHWM'):.0f} MB",
                f"{(folder / FILE_NAME).stat().st_size / 1e6:.1f} MB",
            ]


def idle_rows(folder):
    """A minute of real time by day, with the strings generating."""
    noon = {"dusk_after": time_of_day(23, 59)}
    with emulated(sites.config("bench"), light_w_m2=800.0) as (_, port):
        config = sites.config("bench", rig={"port": port, "rest": "generate"}, schedule=noon)
        yield ["Serial rig, emulated", *_idle(folder / "idle-rig", config)]
    yield ["Simulated plant", *_idle(folder / "idle-sim", sites.config())]


def rig_memory_rows(folder):
    """The emulator runs in this process, so none of it counts."""
    with emulated(sites.config("bench", **sites.QUICK)) as (_, port):
        tables = sites.QUICK | {"rig": sites.QUICK["rig"] | {"port": port}}
        with _daemon(folder / "rig-memory", sites.config("bench", **tables)) as daemon:
            daemon.wait_to_say("is measured")
            yield ["Serial rig, emulated", f"{_memory_mb(daemon.popen.pid, 'VmHWM'):.0f} MB"]


def _idle(folder, config):
    def used(pid):
        fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
        return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")

    with _daemon(folder, config) as daemon:
        time.sleep(10)
        before_s, written = used(daemon.popen.pid), (folder / FILE_NAME).stat().st_mtime_ns
        time.sleep(IDLE_S)
        share = (used(daemon.popen.pid) - before_s) / IDLE_S
        wrote = (folder / FILE_NAME).stat().st_mtime_ns != written
        with Store(folder) as store:
            return store.get(keys.STATE), f"{share:.2%}", "yes" if wrote else "no"


if __name__ == "__main__":
    _take_in(Path(sys.argv[1]), Path(sys.argv[2]), int(sys.argv[3]))
