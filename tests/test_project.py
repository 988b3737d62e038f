"""The project as it is handed over: its docs, its package and its layering."""

import ast
import json
import re
import shutil
import subprocess
import sys
import sysconfig
from importlib import import_module

import pytest
from typer.main import get_command

from pcs_sim.cli.main import make_app
from pcs_sim.values import Kind
from tests.conftest import ROOT, program
from tests.support import sites, stores
from tests.support.processes import emulated
from tools import generate_docs


@pytest.mark.parametrize("page", generate_docs.GENERATED)
def test_generated_pages_are_up_to_date(page):
    assert (ROOT / "docs" / page).read_text(encoding="utf-8") == generate_docs.regenerated(page)


def test_links_between_pages_lead_somewhere():
    for page in (*ROOT.glob("*.md"), *(ROOT / "docs").glob("*.md")):
        links = re.findall(r"\]\(([^)#:]*)(?:#([^)]*))?\)", page.read_text(encoding="utf-8"))
        for target, anchor in links:
            path = page.parent / target if target else page
            assert path.exists(), (page.name, target)
            if anchor:
                headings = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), re.M)
                slugs = [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]
                assert anchor in slugs, (page.name, target, anchor)


def test_every_command_is_in_the_manual():
    manual = (ROOT / "docs" / "commands.md").read_text(encoding="utf-8")
    assert [name for name in get_command(make_app()).commands if f"`{name}" not in manual] == []


def test_a_package_uses_only_what_its_neighbours_offer():
    reaching = []
    for path in (ROOT / "pcs_sim").glob("*/**/*.py"):
        own = path.relative_to(ROOT).parts[1]
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("pcs_sim."):
                _, package, *inner = node.module.split(".")
                if package not in (own, "errors"):
                    offered = import_module(f"pcs_sim.{package}").__all__
                    used = inner[:1] or [alias.name for alias in node.names]
                    reaching += [(path.name, package, n) for n in used if n not in offered]
    assert reaching == []


@pytest.fixture(scope="module")
def repository(tmp_path_factory):
    """A commit of the working tree, so that what is tested is what would be cloned."""
    folder = tmp_path_factory.mktemp("repository")
    for name in ("hal", "drivers", "pcs_sim"):
        shutil.copytree(ROOT / name, folder / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, folder)
    git = [
        program("git"),
        "-c",
        "user.name=test",
        "-c",
        "user.email=test@example.org",
        "-c",
        "commit.gpgsign=false",
    ]
    for step in (["init", "-q"], ["add", "."], ["commit", "-qm", "test"]):
        subprocess.run([*git, *step], cwd=folder, check=True)
    return folder


@pytest.mark.parametrize("route", ["wheel", "git"])
@pytest.mark.slow
def test_it_runs_when_installed_outside_the_checkout(repository, tmp_path, route):
    def run(*command):
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return done.stdout

    pip, source = [sys.executable, "-m", "pip"], f"git+{repository.as_uri()}"
    if route == "wheel":
        run(*pip, "wheel", "--no-deps", "--no-build-isolation", "-w", "wheels", repository)
        (source,) = (tmp_path / "wheels").iterdir()
    run(*pip, "install", "--no-deps", "--no-build-isolation", "--target", "site", source)
    installed = {p.relative_to(tmp_path / "site") for p in (tmp_path / "site").rglob("*.py")}
    ours = {
        p.relative_to(ROOT)
        for name in ("hal", "drivers", "pcs_sim")
        for p in (ROOT / name).rglob("*.py")
    }
    assert ours <= installed
    # -S leaves out the editable install's hook, so only the installed copy can be found.
    paths = [str(tmp_path / "site"), sysconfig.get_path("purelib"), sysconfig.get_path("platlib")]
    python = [
        sys.executable,
        "-I",
        "-S",
        "-c",
        f"import sys; sys.path += {paths!r}; from pcs_sim.cli.main import main; main()",
    ]
    (result,) = json.loads(
        run(*python, "simulate", "--config", "patent-bench", "--days", "1", "--json")
    )["results"]
    assert result["verdict"] == "healthy"
    assert "<svg" in (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "WatchdogSec" in run(*python, "init", "pcs-sim.service")


EXTRAS = {"pandas", "pvlib", "openpyxl", "distributed", "paho", "prometheus_client"}


def packages_loaded_by(statement):
    """Run it in a Python of its own, which must end well."""
    code = f"import sys; {statement}; print(*{{name.partition('.')[0] for name in sys.modules}})"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    return set(done.stdout.splitlines()[-1].split())


def packages_loaded_by_command(*arguments):
    return packages_loaded_by(f"from pcs_sim.cli.main import run; assert run({[*arguments]}) == 0")


@pytest.mark.slow
def test_the_daemon_imports_no_extra():
    assert not packages_loaded_by("import pcs_sim.cli.service, pcs_sim.daemon.daemon") & EXTRAS


@pytest.mark.slow
def test_safe_reaches_the_rig_without_numpy():
    with emulated(sites.config("bench")) as (_, port):
        loaded = packages_loaded_by_command("safe", "--port", port)
    assert "serial" in loaded
    assert not loaded & {"numpy", "sqlite3", "transitions", *EXTRAS}


@pytest.mark.slow
def test_status_shows_a_fault_without_scipy(tmp_path):
    with stores.store_of(stores.site(), tmp_path) as store:
        stores.add(store, "West", "fault", Kind.SERIES_RESISTANCE)
    loaded = packages_loaded_by_command("status", "--state", str(tmp_path))
    assert "sqlite3" in loaded
    assert not loaded & {"scipy", *EXTRAS}
