"""pcs-sim simulate and pcs-sim init"""

from contextlib import nullcontext
from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option

from pcs_sim.cli.messages import say
from pcs_sim.cli.options import EXIT_FOUND, EXIT_HARDWARE, Check, ConfigFile, Json
from pcs_sim.errors import InputError

CONFIG_KEY = "simulation_config"


def simulate(
    config: ConfigFile = None,
    days: Annotated[int | None, Option(min=1, max=36525, help="[default: sim.days]")] = None,
    seed: Annotated[int | None, Option(min=0, help="[default: sim.seed]")] = None,
    state: Annotated[
        Path | None, Option(metavar="DIR", help="Keep the store here, or go on from it.")
    ] = None,
    as_json: Json = False,
    check: Check = False,
) -> None:
    """Run the controller on a simulated site, print the verdicts and write report.html."""
    from pcs_sim.cli import output
    from pcs_sim.config.load import config_text, parse_config, shipped_text
    from pcs_sim.evenings import public_result
    from pcs_sim.report.page import store_report, write_text
    from pcs_sim.simulation import Simulation
    from pcs_sim.store.lock import exclusive
    from pcs_sim.store.store import Store

    text = config_text(config) if config else None
    if text is not None:
        parse_config(text, str(config))  # Before any folder is made.
    with exclusive(state) if state else nullcontext(), Store(state, create=True) as store:
        text = text or store.get(CONFIG_KEY) or shipped_text("demo")
        settings = parse_config(text, config or "the stored configuration")
        simulation = Simulation(settings, seed, store)
        store.put(CONFIG_KEY, text)
        with output.progress() as bar:
            task = bar.add_task("Simulating days", total=days or settings.sim.days)
            simulation.run(days or settings.sim.days, lambda: bar.advance(task))
        latest, site = store.latest(), store.site
        results = [public_result(site, stored) for stored in latest]
        if as_json:
            output.print_json(
                {**result.to_dict(), "injected": simulation.injected(stored.turn)}
                for result, stored in zip(results, latest, strict=True)
            )
        elif results:
            output.print_results(results)
        report = (state or Path()) / "report.html"
        write_text(report, store_report(store))
    if not results:
        say("No string has had a usable dusk yet.")
    for abuse in simulation.plant.abuses:
        say(f"The simulated hardware was abused: {abuse.detail}")
    say(f"Simulated site. Report: {report}")
    if simulation.hardware.latched:
        raise Exit(EXIT_HARDWARE)
    if check and any(result.needs_attention for result in results):
        raise Exit(EXIT_FOUND)


def init(name: Annotated[str, Argument(help="Which shipped configuration.")] = "home-roof") -> None:
    """Print a commented configuration that runs as it is."""
    import sys

    from pcs_sim.config.load import shipped_names, shipped_text

    if name not in shipped_names():
        raise InputError(
            f'there is no configuration "{name}"; there are {", ".join(shipped_names())}'
        )
    sys.stdout.buffer.write(shipped_text(name).encode())
