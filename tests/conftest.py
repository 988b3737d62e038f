import os
import shutil
import sys
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest
from hypothesis import settings

settings.register_profile("quick", derandomize=True, max_examples=150, deadline=None, database=None)
settings.load_profile("quick")

ROOT = Path(__file__).parent.parent
SHARED = ROOT.parent / "shared"


def pytest_addoption(parser):
    parser.addoption("--rig", metavar="PORT", help="Run the HAL contract on this real rig too.")
    parser.addoption("--rig-config", default="bench", help="The configuration of that rig.")


def missing(what):
    """Skip on a user's machine; in CI nothing may be missing."""
    if os.environ.get("CI"):
        pytest.fail(f"{what} is missing")
    pytest.skip(f"{what} is missing")


def program(name):
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"], "/usr/sbin"])
    return shutil.which(name, path=path) or missing(name)


@pytest.fixture(scope="session")
def data():
    """Other people's data, which is not ours to ship. Where it is present nothing may skip."""
    if not SHARED.is_dir():
        pytest.skip("the folder ../shared, with measured curves, is not beside this checkout")
    return SHARED / "data"


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Run the command in this process, in an empty folder; return its status, stdout and stderr."""
    from pcs_sim.cli.main import run

    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("PCS_SIM_STATE", raising=False)

    def call(*arguments):
        capsys.readouterr()
        status = run([str(argument) for argument in arguments])
        return (status, *capsys.readouterr())

    return call
