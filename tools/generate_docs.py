"""make docs: the pages and pictures that are made from the code itself."""

import os
import shutil
import subprocess
from pathlib import Path
from tempfile import TemporaryDirectory

from pydantic_core import PydanticUndefined
from transitions.extensions import GraphMachine

from pcs_sim import Simulation
from pcs_sim.config import load_config
from pcs_sim.config.describe import allowed, is_array, table_of
from pcs_sim.config.schema import Config
from pcs_sim.config.sim import FAULT_KEYS
from pcs_sim.control.machine import machine_arguments
from pcs_sim.report import templates
from pcs_sim.report.timing import stored_timing
from pcs_sim.simulation import SimulatedSite
from pcs_sim.store import Store

DOCS = Path(__file__).parent.parent / "docs"
START, END = "<!-- generated: make docs -->\n", "<!-- end -->\n"


def state_diagram():
    machine = GraphMachine(**machine_arguments(True, True), graph_engine="mermaid")
    lines = machine.get_graph().draw(None).splitlines()
    arrows = dict.fromkeys(line.strip() for line in lines if "-->" in line)
    return "```mermaid\nstateDiagram-v2\n" + "".join(f"  {arrow}\n" for arrow in arrows) + "```\n"


def _default(field):
    value = field.default
    if value is PydanticUndefined:
        return "required"
    return "" if value is None else f"`{str(value).lower() if isinstance(value, bool) else value}`"


def _tables(model, path="", heading="Top level"):
    keys = {key: field for key, field in model.model_fields.items() if not table_of(field)}
    yield f"### {heading}\n\n| Key | Value | Default | Meaning |\n|---|---|---|---|\n"
    for key, field in keys.items():
        yield f"| `{key}` | {allowed(key, field)} | {_default(field)} | {field.description} |\n"
    yield "\n"
    for key, field in model.model_fields.items():
        if inner := table_of(field):
            name = f"{path}{key}"
            title = f"`[[{name}]]`" if is_array(field) else f"`[{name}]`"
            yield from _tables(inner, f"{name}.", title)


def reference():
    sizes = "".join(
        f"| `{kind}` | {', '.join(f'`{key} = {value}`' for key, value in keys.items())} |\n"
        for kind, keys in FAULT_KEYS.items()
    )
    return (
        "".join(_tables(Config))
        + f"| Kind of fault | Its keys, with their defaults |\n|---|---|\n{sizes}"
    )


GENERATED = {"controller.md": state_diagram, "configuration.md": reference}


def regenerated(name):
    before, _, rest = (DOCS / name).read_text(encoding="utf-8").partition(START)
    return before + START + GENERATED[name]() + END + rest.partition(END)[2]


def timing_picture():
    """A turn of the demo's first evening."""
    site = SimulatedSite(load_config("demo"), None, Store(None))
    site.run(1)
    picture = templates().get_template("timing.html").module.picture
    return picture(stored_timing(site.store).wide).strip() + "\n"


def photograph_report(path):
    """The top of the demo's report, as Chromium shows it."""
    config = load_config("demo")
    with Simulation() as demo, TemporaryDirectory() as folder:
        demo.run(days=config.sim.days)
        demo.write_report(page := Path(folder, "report.html"))
        flags = ["--headless", "--disable-gpu", "--hide-scrollbars", "--window-size=1200,1140"]
        flags += ["--disable-background-networking", f"--user-data-dir={folder}/profile"]
        flags += ["--no-sandbox"] * (os.geteuid() == 0)
        command = ["chromium", *flags, f"--screenshot={path}", page.as_uri()]
        subprocess.run(command, check=True, capture_output=True)


if __name__ == "__main__":
    for page in GENERATED:
        (DOCS / page).write_text(regenerated(page), encoding="utf-8")
    (DOCS / "timing.svg").write_text(timing_picture(), encoding="utf-8")
    if shutil.which("chromium"):
        photograph_report(DOCS / "report.png")
    else:
        print("There is no Chromium, so docs/report.png is left as it was.")
