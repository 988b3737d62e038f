"""--watch, on a pseudo-terminal and without one."""

import io
import json
import os
import re
import subprocess
import sys
from contextlib import suppress

import pytest
from rich.console import Console

from pcs_sim.cli.watch import LATER_SPEED, Player, View
from tests.support import sites
from tests.support.scripts import site_file


def test_without_a_terminal_each_transition_is_one_line_on_stderr(cli, tmp_path):
    file = site_file(tmp_path, strings=1)
    status, out, err = cli("simulate", "--config", file, "--days", 1, "--watch", "--json")
    assert (status, len(json.loads(out)["results"])) == (0, 1)
    lines = re.findall(r"^2026-04-01 \d\d:\d\d:\d\d  (.*)$", err, re.M)
    assert len(lines) == len(err.splitlines()) - 1
    at = lines.index("prepare  string 1")
    assert lines[at - 1 : at + 2] == ["monitor", "prepare  string 1", "voltage_flow  string 1"]


def screen(view, width=80, height=24):
    console = Console(file=io.StringIO(), width=width)
    console.print(view.draw(height))
    return console.file.getvalue()


def test_idle_hours_are_skipped_and_a_dusk_is_slow_enough_to_follow():
    names = [{"name": name, "modules": 1} for name in ("[red]East", "West")]
    site = sites.site("patent-bench", strings=names, flows={"pulses": 1})
    view = View(site.config, site.store, lambda: site.plant.weather.at(site.plant.time_s)[0])
    slept_s, turns_s, pulses = {}, {}, []

    def sleep(duration_s):
        turn = turns_s and view.state not in ("night", "monitor", "restoring") and len(turns_s)
        slept_s[turn or None] = slept_s.get(turn or None, 0) + duration_s
        if "slow motion" in view.pace and not pulses:
            pulses.append(screen(view))

    def note(event):
        if event.kind == "state" and event.data["state"] == "prepare":
            turns_s[event.data["string"]] = event.time_s

    site.start_controller([Player(view, sleep).play, note])
    site.run(1)
    turn_s = turns_s["West"] - turns_s["[red]East"]
    assert slept_s[None] < 2
    assert turn_s < slept_s[1] < turn_s + 1.5
    assert slept_s[2] == pytest.approx(slept_s[1] / LATER_SPEED, rel=0.3)
    for shown in ("voltage flow  string [red]East", "[b string]", "[off]", "[a]", "pulse,", "W/m²"):
        assert shown in pulses[0]
    assert len(re.findall(r"\[o\].*healthy", screen(view))) == 2


def test_a_large_array_fits_the_screen():
    site = sites.site("patent-bench", strings=sites.strings(60, modules=1))
    view = View(site.config, site.store, None)
    site.start_controller([view.show])
    site.hardware.note_state("voltage_flow", "41", "a cause")
    assert len(screen(view).splitlines()) <= 24
    assert re.search(r"^41 ", screen(view), re.M)


@pytest.mark.campaign
def test_on_a_terminal_the_view_is_live_and_the_cursor_comes_back(tmp_path):
    ours, theirs = pytest.importorskip("pty").openpty()
    command = ["simulate", "--config", site_file(tmp_path, strings=1), "--days", "1", "--watch"]
    with subprocess.Popen(
        [sys.executable, "-m", "pcs_sim", *command, "--json"],
        cwd=tmp_path,
        env={**os.environ, "TERM": "xterm", "COLUMNS": "100", "LINES": "30"},
        stdout=subprocess.PIPE,
        stderr=theirs,
    ) as process:
        os.close(theirs)
        shown = b""
        with open(ours, "rb", buffering=0) as terminal, suppress(OSError):  # At its end.
            while chunk := terminal.read(65536):
                shown += chunk
        assert json.load(process.stdout)["results"]
    for words in (b"voltage flow", b"current flow", b"[b2]", b"healthy", b"\x1b[?25h"):
        assert words in shown
