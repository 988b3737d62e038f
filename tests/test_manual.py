"""The pages that teach are run as a reader would run them.

A `text` block holds parts of lines that the block before it must print.
"""

import os
import re
import shlex
import shutil
import subprocess
import sys

import pytest

import hal
from tests.conftest import ROOT

EXAMPLE = ROOT / "examples" / "pcs-sim-toy"


def page(name):
    return (ROOT / "docs" / name).read_text(encoding="utf-8")


def follow(name, command, capsys):
    """Return the names that the page's Python has defined."""
    names, printed = {}, ""
    blocks = re.findall(r"^```(\w+)\n(.*?)^```", page(name), re.S | re.M)
    assert blocks
    for language, text in blocks:
        if language == "sh":
            printed = "".join(command(*shlex.split(line)) for line in text.splitlines())
        elif language == "python":
            exec(compile(text, name, "exec"), names)
            printed = capsys.readouterr().out
        elif language == "toml":
            assert any(text in file.read_text() for file in EXAMPLE.glob("*.toml")), text
        else:
            assert [line for line in text.splitlines() if line not in printed] == [], printed
    return names


@pytest.fixture
def pcs_sim(cli):
    def command(program, *arguments):
        status, out, err = cli(*arguments)
        assert (program, status) == ("pcs-sim", 0), err
        return out + err

    return command


@pytest.mark.slow
def test_the_tutorial(pcs_sim, capsys, tmp_path):
    follow("tutorial.md", pcs_sim, capsys)
    assert "How a string is measured" in (tmp_path / "demo" / "report.html").read_text("utf-8")
    assert "\nsfault " in (tmp_path / "roof.vcd").read_text("utf-8")


@pytest.mark.parametrize("name", ["scripting.md", "trace.md"])
@pytest.mark.slow
def test_the_examples_of_the_reference(pcs_sim, capsys, name):
    follow(name, pcs_sim, capsys)


@pytest.mark.slow
def test_the_example_backend_installed_from_outside_the_tree(
    pcs_sim, capsys, tmp_path, monkeypatch
):
    monkeypatch.chdir(shutil.copytree(EXAMPLE, tmp_path / "toy"))
    site = tmp_path / "site-packages"

    def command(program, *arguments):
        if program == "pcs-sim":
            return pcs_sim(program, *arguments)
        if program == "pip":  # Beside this environment, not into it.
            arguments += ("--no-deps", "--no-index", "--no-build-isolation", "--target", site)
        path = os.pathsep.join([str(site), str(ROOT)])
        done = subprocess.run(
            [sys.executable, "-m", program, *arguments],
            env={**os.environ, "PYTHONPATH": path},
            capture_output=True,
            text=True,
        )
        assert done.returncode == 0, done.stdout + done.stderr
        monkeypatch.syspath_prepend(site)
        return done.stdout

    names = follow("backends.md", command, capsys)
    assert sys.modules.pop("pcs_sim_toy").__file__ == str(site / "pcs_sim_toy.py")
    assert re.search(r"0\.40\d ± ", pcs_sim("pcs-sim", "bench", "--config", "toy.toml", "--yes"))
    sys.modules.pop("pcs_sim_toy")

    from pcs_sim.config import load_config, safety_limits

    limits = safety_limits(load_config("toy.toml"))
    warm = names["Warm"](hal.Setup(options={"roof_c": 55.0}, strings=("1",), limits=limits))
    assert warm.backend.sampler.read_temperature_c() == 55


def test_the_manual_lists_exactly_the_stable_names_of_the_hal():
    table = page("backends.md").partition("| Kind | Names |")[2]
    assert set(re.findall(r"`(\w+)`", table)) == set(hal.__all__) - {"Interlock"}


def test_the_manual_lists_exactly_what_a_simulation_offers():
    from pcs_sim import Simulation

    tables = page("scripting.md").partition("## Methods")[2]
    offered = {name for name in vars(Simulation) if not name.startswith("_")}
    assert set(re.findall(r"^\| `(\w+)", tables, re.M)) == offered
