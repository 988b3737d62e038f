"""Small sites in files, for tests that go through pcs_sim.Simulation or the command line."""

import pytest

from tests.support import sites
from tests.support.processes import write_config


def site_file(folder, faults=(), strings=2, **tables):
    """So many patent-bench modules, diagnosed every dusk with one pulse each."""
    tables = {"strings": sites.strings(strings, modules=1), "flows": {"pulses": 1}, **tables}
    write_config(path := folder / "site.toml", sites.config("patent-bench", faults, **tables))
    return path


def sliced(cases, every):
    """A parameter sweep of which only every so many runs outside the campaigns."""
    return [
        pytest.param(*(case if type(case) is tuple else [case]), marks=pytest.mark.campaign)
        if index % every
        else case
        for index, case in enumerate(cases)
    ]
