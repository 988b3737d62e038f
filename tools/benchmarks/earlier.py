"""This checkout against an earlier commit, in runs that take turns. It needs the git history."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

from tools.benchmarks.scale import write_evenings
from tools.benchmarks.start_up import processor_s

COMMIT = "f0757dc"
HEADINGS = ["Work", "Processor time", f"At {COMMIT}", "Faster by"]
ROOT = Path(__file__).parents[2]
RUNS, FILES = 3, 100
MAIN = "from pcs_sim.cli.main import main; main()"


def rows(folder):
    (earlier := folder / COMMIT).mkdir()
    archive = subprocess.run(["git", "archive", COMMIT], cwd=ROOT, check=True, capture_output=True)
    subprocess.run(["tar", "x", "-C", earlier], input=archive.stdout, check=True)
    write_evenings(folder)
    (files := folder / "evenings").mkdir()
    for k in range(FILES):
        os.link(folder / "evening.csv", files / f"{k}.csv")
    analyze = ["analyze", files, "--baseline", folder / "baseline.csv", "--json", "--jobs", "1"]
    year = ["simulate", "--config", "home-roof", "--days", "365", "--json"]
    for title, arguments in (
        (f"`analyze` on {4 * FILES} strings, with a baseline", analyze),
        ("A simulated year of `home-roof`", year),
    ):
        runs = [[_spent_s(tree, arguments) for tree in (ROOT, earlier)] for _ in range(RUNS)]
        now_s, then_s = map(min, zip(*runs, strict=True))
        yield [title, f"{now_s:.1f} s", f"{then_s:.1f} s", f"{then_s / now_s:.2f}×"]


def _spent_s(tree, arguments):
    with tempfile.TemporaryDirectory() as empty:
        command = [sys.executable, "-c", MAIN, *arguments]
        return processor_s(command, os.environ | {"PYTHONPATH": str(tree)}, empty)
