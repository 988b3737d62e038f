"""Backends from other packages: found by name, guarded, and refused clearly when they are wrong."""

import sys
import tomllib

import pytest

from pcs_sim.backends import devices, open_device
from tests.conftest import ROOT
from tests.support import sites

TOY = ROOT / "examples" / "pcs-sim-toy"


@pytest.fixture
def install(tmp_path, monkeypatch):
    """Offer the toy with some lines added, and write toy.toml."""

    def put(added="", target="odd:Toy", package="odd", config=("", "")):
        info = tmp_path / "site" / f"{package}-1.dist-info"
        info.mkdir(parents=True)
        (info / "METADATA").write_text(f"Name: {package}\nVersion: 1\n")
        (info / "entry_points.txt").write_text(f"[pcs_sim.backends]\ntoy = {target}\n")
        (info.parent / "odd.py").write_text((TOY / "pcs_sim_toy.py").read_text() + added)
        (tmp_path / "toy.toml").write_text((TOY / "toy.toml").read_text().replace(*config))
        monkeypatch.syspath_prepend(info.parent)

    yield put
    sys.modules.pop("odd", None)


def test_our_own_backends_are_the_entry_points_that_the_package_declares(monkeypatch):
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    assert project["entry-points"][devices.GROUP] == devices.BUILT_IN
    monkeypatch.setattr(devices, "entry_points", None)  # They need no metadata.
    assert open_device(sites.config("patent-bench")).simulated


@pytest.mark.parametrize("command", [["run"], ["bench", "--yes"]])
@pytest.mark.parametrize(
    ("how", "said"),
    [
        ({"config": ('= "toy"', '= "tyo"')}, '"tyo" is not installed; there are "serial", "sim",'),
        ({"added": "import no_such_library"}, "cannot be loaded: ModuleNotFoundError"),
        ({"added": "raise SystemExit"}, "cannot be loaded"),
        ({"target": "odd:Absent"}, "(odd:Absent) is broken"),
        ({"added": "def Toy(setup): 1 / 0"}, "did not open: ZeroDivisionError"),
        ({"added": "def Toy(setup): return 7"}, "not a hal.Device"),
        ({"added": "def Toy(setup): return hal.Device()"}, "not a hal.Backend"),
        ({"added": "del Source.off, Toy.close"}, "it lacks source.off()"),
        ({"added": "del Switches.open_all"}, "it lacks switches.open_all()"),
        ({"config": ("rs_ohm", "rs_oms")}, "backends.toy: rs_oms is not a key"),
    ],
    ids=str,
)
def test_an_unknown_or_broken_backend_is_exit_2_with_its_cause(cli, install, command, how, said):
    install(**how)
    status, _, err = cli(*command, "--config", "toy.toml")
    assert (status, len(err.splitlines())) == (2, 1), err
    assert said in err


def test_a_misspelt_backend_shows_in_a_simulation_too(cli, install):
    install(config=('= "toy"', '= "tyo"'))
    assert "not installed" in cli("simulate", "--config", "toy.toml")[2]


def test_two_packages_may_not_share_a_name(cli, install):
    install()
    install(target="odd:Other", package="other")
    assert "offered twice" in cli("bench", "--config", "toy.toml")[2]


def test_the_interlock_stands_before_another_packages_backend(cli, install):
    install("""
move = Switches.set_sw3
Switches.set_sw3 = lambda self, k, to: self.circuit.sw3 is Position.DRIVE or move(self, k, to)
Switches.open_all = lambda self, hold: None
""")
    status, _, err = cli("bench", "--config", "toy.toml", "--yes")
    assert status == 3
    assert "reads a, not c" in err


def test_safe_acts_on_another_packages_backend(cli, install):
    install()
    status, _, err = cli("safe", "--config", "toy.toml")
    assert (status, "isolated" in err) == (0, True), err
