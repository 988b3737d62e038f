"""make bench. Usage: python -m tools.benchmarks PVFIT_PYTHON [PART...]"""

import os
import sys
import tempfile
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from tools.benchmarks import earlier, health, peers, reading, rig_loop, scale, start_up, tracing
from tools.printing import table


def main(pvfit_python, *wanted):
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        parts = {
            "peers": (
                ["Task", "pcs-sim", "Peer", "Faster by", "Error: ours, theirs"],
                peers.rows(folder, pvfit_python),
            ),
            "start-up": (start_up.HEADINGS, start_up.rows(folder)),
            "turn": (["Backend", "Longest turn"], scale.turn_rows()),
            "earlier": (earlier.HEADINGS, earlier.rows(folder)),
            "array": (
                ["Strings", "Processor time for each", "Of which judging"],
                scale.array_rows(),
            ),
            "trace": (["Trace", "CPU time", "Against the first row"], tracing.time_rows()),
            "trace-memory": (
                ["File", "Resident MB on day 90", "Day 180", "Day 365", "The file's MB"],
                tracing.memory_rows(),
            ),
            "readers": (reading.HEADINGS, reading.rows(folder)),
            "loop": (["The rig's loop", "Counted"], rig_loop.rows()),
            "idle": (
                ["Backend", "State", "Share of a core", "Wrote"],
                scale.idle_rows(folder),
            ),
            "rig-memory": (
                ["Backend", "Peak memory, with a diagnosis"],
                scale.rig_memory_rows(folder),
            ),
            "batch": (
                ["Work", "Strings", "Strings a second", "Peak memory", "For each string"],
                scale.batch_rows(folder),
            ),
            "unplugged": (["Output", "Shows the lost rig after"], health.unplugged_rows(folder)),
            "fleet": (["100,000 strings", "Time", "Processor time"], health.fleet_rows(folder)),
            "years": (
                ["Year", "Turns", "False alarms", "Other alarms", "Peak memory", "Store"],
                scale.years_rows(folder),
            ),
        }
        for part in wanted or parts:
            table(*parts[part])


if __name__ == "__main__":
    main(*sys.argv[1:])
