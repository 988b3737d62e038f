"""What a person waits for: whole commands, against a Python that only imports NumPy."""

import os
import resource
import subprocess
import sys

from tests.support import sites
from tests.support.processes import PCS_SIM, emulated

HEADINGS = ["Command", "Processor time", "In imports of NumPy"]
RUNS = 9


def processor_s(command, environment, folder=None):
    def spent_s():
        usage = resource.getrusage(resource.RUSAGE_CHILDREN)
        return usage.ru_utime + usage.ru_stime

    before_s = spent_s()
    subprocess.run(command, env=environment, cwd=folder, check=True, capture_output=True)
    return spent_s() - before_s


def rows(folder):
    """The least of several runs, which take turns so that each meets the same load."""
    # An installed program has its bytecode, whatever the shell says. The first run writes it.
    environment = os.environ | {"PYTHONPYCACHEPREFIX": str(folder / "bytecode")}
    environment.pop("PYTHONDONTWRITEBYTECODE", None)
    state = folder / "start-up"
    subprocess.run([*PCS_SIM, "simulate", "--state", state], check=True, capture_output=True)
    with emulated(sites.config("bench")) as (_, port):
        commands = {
            "`import numpy`": [sys.executable, "-c", "import numpy"],
            "`status`": [*PCS_SIM, "status", "--state", state],
            "`safe --port`": [*PCS_SIM, "safe", "--port", port],
        }
        runs = [[processor_s(c, environment) for c in commands.values()] for _ in range(RUNS)]
    least_s = [min(times_s) for times_s in zip(*runs, strict=True)]
    for name, time_s in zip(commands, least_s, strict=True):
        yield [name, f"{time_s:.2f} s", f"{time_s / least_s[0]:.1f}"]
