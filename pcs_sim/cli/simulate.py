"""pcs-sim simulate"""

from contextlib import nullcontext
from pathlib import Path
from typing import Annotated

from typer import Exit, Option

from pcs_sim.cli.messages import say
from pcs_sim.cli.options import EXIT_FOUND, EXIT_HARDWARE, Check, ConfigFile, Json
from pcs_sim.store import keys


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
    from pcs_sim.config import config_text, parse_config, shipped_text
    from pcs_sim.diagnoser import public_result
    from pcs_sim.report import store_report
    from pcs_sim.simulation import Simulation
    from pcs_sim.store import Store, exclusive
    from pcs_sim.system import write_text

    text = config_text(config) if config else None
    if text is not None:
        parse_config(text, str(config))  # Before any folder is made.
    with exclusive(state) if state else nullcontext(), Store(state, create=True) as store:
        text = text or store.get(keys.SIMULATION_CONFIG) or shipped_text("demo")
        settings = parse_config(text, config or "the stored configuration")
        simulation = Simulation(settings, seed, store)
        store.put(keys.SIMULATION_CONFIG, text)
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
        else:
            output.print_results(results)
        report = (state or Path()) / "report.html"
        write_text(report, store_report(store))
    for abuse in simulation.plant.abuses:
        say(f"The simulated hardware was abused: {abuse.detail}")
    say(f"Simulated site. Report: {report}")
    if simulation.hardware.latched:
        raise Exit(EXIT_HARDWARE)
    if check and any(result.needs_attention for result in results):
        raise Exit(EXIT_FOUND)
