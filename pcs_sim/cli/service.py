"""pcs-sim run"""

from typing import Annotated

from typer import Option

from pcs_sim.cli.messages import log_with_names
from pcs_sim.cli.options import DEFAULT_STATE, Port, State
from pcs_sim.errors import InputError
from pcs_sim.system import stop_on_signals


def run(
    config: Annotated[str, Option(metavar="FILE", help="A TOML file, or a shipped configuration.")],
    state: State = DEFAULT_STATE,
    port: Port = None,
) -> None:
    """Run the daemon, on the backend that the configuration names, until it is told to stop."""
    with stop_on_signals() as stop:  # Before the imports, which take seconds on a small board.
        from pcs_sim.config import load_config, site_of
        from pcs_sim.daemon import Daemon, log_as_a_service

        settings = load_config(config)
        if port and settings.backend == "sim":
            raise InputError('--port needs backend = "serial" in the configuration')
        log_as_a_service()
        with log_with_names(site_of(settings)):
            Daemon(settings, state, stop, port).run()
