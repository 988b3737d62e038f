"""What the trace costs: in time when it is off and on, and in memory over a year."""

import resource
import subprocess
import sys
import time
from contextlib import ExitStack
from itertools import pairwise
from pathlib import Path
from tempfile import TemporaryDirectory

from hal import Interlock
from pcs_sim import Simulation
from pcs_sim.config import DAY_S, control_settings, load_config, safety_limits
from pcs_sim.control import Controller
from pcs_sim.diagnoser import StoreDiagnoser
from pcs_sim.simulation import SimulatedSite
from pcs_sim.store import Store
from pcs_sim.trace import Ring, open_trace

DAYS = 60
SAMPLED_DAYS = (90, 180, 365)


def _controllers(config, folder, stack):
    def site(listeners=()):
        made = SimulatedSite(config, 0, Store(None))
        made.start_controller(listeners)
        return made

    def bare():
        made = site()
        hardware = Interlock(made.simulated.backend, safety_limits(config))
        diagnoser = StoreDiagnoser(made.store, made.store.site, config.store.keep_captures)
        made.controller = Controller(hardware, control_settings(config), diagnoser)
        return made

    return {
        "Without the tracing code": bare(),
        "The same again, for the noise": bare(),
        "Off": site(),
        "In a ring": site([Ring()]),
        **{
            f"To {name}": site(
                [stack.enter_context(open_trace(folder / name, len(config.strings)))]
            )
            for name in ("a.vcd", "a.jsonl")
        },
    }


def time_rows():
    """The runs take turns day by day, so that a busy machine slows them alike."""
    with TemporaryDirectory() as folder, ExitStack() as stack:
        SimulatedSite(load_config("home-roof"), 0, Store(None)).run(DAYS)  # Fills shared caches.
        sites = _controllers(load_config("home-roof"), Path(folder), stack)
        spent_s = dict.fromkeys(sites, 0.0)
        for day in range(1, DAYS + 1):
            order = list(sites)
            for name in order[day % len(order) :] + order[: day % len(order)]:
                start_s = time.process_time()
                while sites[name].plant.time_s < day * DAY_S:
                    sites[name].step()
                spent_s[name] += time.process_time() - start_s
    bare_s = next(iter(spent_s.values()))
    for name, s in spent_s.items():
        yield name, f"{s:.2f} s", f"{s / bare_s - 1:+.1%}"


def _resident(name):
    with TemporaryDirectory() as folder:
        trace = Path(folder, name)
        with Simulation("home-roof", state=Path(folder, "state"), trace=trace) as sim:
            for before, day in pairwise((0, *SAMPLED_DAYS)):
                sim.run(days=day - before)
                pages = int(Path("/proc/self/statm").read_text().split()[1])
                print(f"{pages * resource.getpagesize() / 1e6:.1f}")
        print(f"{trace.stat().st_size / 1e6:.0f}")


def memory_rows():
    """Resident MB on each sampled day and the file's MB, each from a process of its own."""
    for name in ("year.vcd", "year.jsonl"):
        command = [sys.executable, "-m", __spec__.name, name]
        done = subprocess.run(command, capture_output=True, text=True, check=True)
        yield name, *done.stdout.split()


if __name__ == "__main__":
    _resident(sys.argv[1])
