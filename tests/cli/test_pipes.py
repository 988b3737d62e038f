"""A reader that goes away, as head does, changes neither the work done nor the exit status."""

import os
import subprocess

import pytest

from tests.support import stores
from tests.support.processes import PCS_SIM
from tests.support.synthetic import single_diode, write_curve


def into_a_closed_pipe(folder, *arguments):
    """Both streams, as with 2>&1 | head."""
    reader, writer = os.pipe()
    os.close(reader)
    try:
        command = [*PCS_SIM, *map(str, arguments)]
        return subprocess.run(command, stdout=writer, stderr=writer, cwd=folder).returncode
    finally:
        os.close(writer)


@pytest.mark.slow
@pytest.mark.parametrize("flags", [["--json"], ["--explain"]])
def test_the_last_files_fault_is_still_found_and_reported(tmp_path, flags):
    for name, rs_ohm in (("a.csv", 0.35), ("b.csv", 0.35), ("c.csv", 0.9)):
        curve = single_diode(resistance_series=rs_ohm, noise_a=0.002)
        write_curve(tmp_path / name, *curve, cells=60, isc_stc_a=9, module_temperature_c=25)
    flags = [*flags, "--check", "--jobs", 1, "--baseline", "a.csv", "--report", "report.html"]
    assert into_a_closed_pipe(tmp_path, "analyze", "a.csv", "b.csv", "c.csv", *flags) == 1
    assert "1 of 3 strings needs a visit" in (tmp_path / "report.html").read_text("utf-8")


@pytest.mark.campaign
@pytest.mark.parametrize(
    ("arguments", "status", "made"),
    [
        ("--help", 0, ""),
        ("--version", 0, ""),
        ("init", 0, ""),
        ("no-such-command", 2, ""),
        ("analyze missing.csv", 2, ""),
        ("status --check --json --state site", 1, ""),
        ("history --state site", 0, ""),
        ("history --json --state site", 0, ""),
        ("baseline --state site", 0, ""),
        ("report --state site", 0, "site/report.html"),
        ("bench --yes --port no-such-port --state new", 3, ""),
    ],
)
def test_each_command_ends_as_it_would_have(tmp_path, arguments, status, made):
    with stores.store_of(stores.site(), tmp_path / "site") as store:
        stores.add(store, "West", "fault")
    assert into_a_closed_pipe(tmp_path, *arguments.split()) == status
    assert (tmp_path / made).exists()


@pytest.mark.campaign
def test_a_simulation_is_finished_and_can_be_exported(tmp_path):
    flags = ["--config", "bench", "--days", 1, "--watch", "--json"]
    assert into_a_closed_pipe(tmp_path, "simulate", *flags, "--state", "new") == 0
    assert (tmp_path / "new" / "report.html").exists()
    assert into_a_closed_pipe(tmp_path, "export", "--state", "new") == 0


def test_streams_that_were_never_open_are_no_error():
    closing = ["sh", "-c", 'exec "$@" >&- 2>&-', "sh"]
    assert subprocess.run([*closing, *PCS_SIM, "init"]).returncode == 0
