"""pcs-sim centre"""

import time
from pathlib import Path
from typing import Annotated

from typer import Argument, Context, Exit, Option, Typer

from pcs_sim.cli.messages import say
from pcs_sim.cli.options import DEFAULT_STATE, EXIT_INPUT, Json, State
from pcs_sim.errors import InputError
from pcs_sim.system import stop_on_signals

MOST_ROWS = 200

app = Typer(rich_markup_mode=None)


@app.callback(invoke_without_command=True)
def listen(
    context: Context,
    state: State = DEFAULT_STATE,
    broker: Annotated[
        str | None, Option(metavar="HOST", help="The MQTT broker to subscribe to.")
    ] = None,
    port: Annotated[
        int | None, Option(min=1, max=65535, help="[default: 8883 with TLS, else 1883]")
    ] = None,
    prefix: Annotated[str, Option(help="The start of every topic.")] = "pcs-sim",
    tls: Annotated[bool, Option("--tls", help="Encrypt, and check the broker.")] = False,
    ca_file: Annotated[
        str | None, Option(metavar="FILE", help="Trust this authority; implies --tls.")
    ] = None,
    username: Annotated[str | None, Option(help="Or PCS_SIM_MQTT_USERNAME.")] = None,
    password_file: Annotated[
        str | None, Option(metavar="FILE", help="Or PCS_SIM_MQTT_PASSWORD.")
    ] = None,
) -> None:
    """Diagnose many sites: subscribe to their evenings, and keep DIR/fleet.html up to date."""
    context.obj = state
    if context.invoked_subcommand:
        return
    with stop_on_signals() as stop:
        from pydantic import ValidationError

        from pcs_sim.centre import Subscriber
        from pcs_sim.config import BrokerTable
        from pcs_sim.daemon import log_as_a_service
        from pcs_sim.store import exclusive

        if broker is None:
            raise InputError(
                "give --broker HOST to subscribe, or use `centre import` or `centre report`"
            )
        try:
            settings = BrokerTable(
                host=broker,
                port=port,
                prefix=prefix,
                tls=tls or bool(ca_file),
                ca_file=ca_file,
                username=username,
                password_file=password_file,
            )
        except ValidationError:
            raise InputError(
                "--broker takes a host name, and --prefix letters, digits, -, _ and /"
            ) from None
        log_as_a_service()
        with exclusive(state):
            Subscriber(settings, state).run(stop, log_as_a_service)


Folder = Annotated[Path | None, Option("--state", metavar="DIR", help="The centre's folder.")]


@app.command("import")
def import_files(
    context: Context,
    site: Annotated[str, Argument(help="The site's id.")],
    files: Annotated[
        list[Path], Argument(metavar="FILE...", help="From `pcs-sim export`, or folders of them.")
    ],
    state: Folder = None,
) -> None:
    """Take in the exported evenings of a site that has no link."""
    from pcs_sim.batch import expand
    from pcs_sim.centre import import_file, write_reports

    root, new, failed = state or context.obj, 0, False
    for path in expand(files):
        try:
            new += import_file(root, site, path)
        except InputError as error:
            failed = True
            say(f"pcs-sim: {error}")
    if new:
        write_reports(root, time.time())
    say(f"{new} new measurements stored.")
    if failed:
        raise Exit(EXIT_INPUT)


@app.command()
def report(context: Context, state: Folder = None, as_json: Json = False) -> None:
    """Write the fleet's report and list the sites in trouble and the strings to visit."""
    from pcs_sim.centre import ranked, troubled, write_reports
    from pcs_sim.cli import output
    from pcs_sim.results import phrases

    root = state or context.obj
    if not (root / "sites").is_dir():
        raise InputError(f"there are no sites in {root}; check --state")
    sites = write_reports(root, time.time())
    visits, watched = ranked(sites, needs_visit=True), ranked(sites, needs_visit=False)
    silent = [site.id for site in sites if site.is_silent or site.is_unreadable]
    troubles = [(site.id, trouble) for site in troubled(sites) for trouble in site.troubles]
    if as_json:
        output.print_json(
            ({**r.to_dict(), "site": site.id} for site, r in visits),
            watched=[{**r.to_dict(), "site": site.id} for site, r in watched],
            troubles=[{**trouble.to_dict(), "site": site_id} for site_id, trouble in troubles],
            silent=silent,
        )
    else:
        output.print_lines(*(f"{site_id}: {trouble.text}" for site_id, trouble in troubles))
        found = visits + watched
        output.print_table(
            ("When", "Lost W", "Site", "String", "Verdict", "What"),
            (
                (
                    phrases.WHEN[r.urgency] if r.urgency else "",
                    phrases.figure(r.power_loss_w),
                    site.id,
                    r.string,
                    r.verdict,
                    ", ".join(map(phrases.title, r.findings)),
                )
                for site, r in found[:MOST_ROWS]
            ),
        )
        if len(found) > MOST_ROWS:
            output.print_lines(f"The report and --json have {len(found) - MOST_ROWS:,} more.")
        output.print_lines(f"Silent: {', '.join(silent) or 'none'}")
    say(f"Report: {root / 'fleet.html'}")
