"""Small sites in files, for tests that go through pcs_sim.Simulation or the command line."""

import json

import pytest

from tests.support import sites


def _toml(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key} = {_toml(one)}" for key, one in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(_toml, value)) + "]"
    return value.isoformat() if hasattr(value, "isoformat") else json.dumps(value)


def site_file(folder, faults=(), strings=2, **tables):
    """So many patent-bench modules, diagnosed every dusk with one pulse each."""
    tables = {"strings": sites.strings(strings, modules=1), "flows": {"pulses": 1}, **tables}
    keys = sites.config("patent-bench", faults, **tables).model_dump(exclude_unset=True)
    path = folder / "site.toml"
    path.write_text("".join(f"{k} = {_toml(v)}\n" for k, v in keys.items()), encoding="utf-8")
    return path


def sliced(cases, every):
    """A parameter sweep of which only every so many runs outside the campaigns."""
    return [
        pytest.param(*(case if type(case) is tuple else [case]), marks=pytest.mark.campaign)
        if index % every
        else case
        for index, case in enumerate(cases)
    ]
