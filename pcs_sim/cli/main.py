"""The pcs-sim command: its subcommands, and every failure as a line or two with its status."""

import logging
import os
import sys
from typing import Annotated

# The matrices here are tiny, and BLAS threads only get in the way of worker processes.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import typer

from hal import HalError
from pcs_sim.cli import (
    analyze,
    bench,
    centre,
    emulate,
    hardware,
    init,
    service,
    simulate,
    stored,
    upkeep,
)
from pcs_sim.cli.messages import say
from pcs_sim.cli.options import EXIT_HARDWARE, EXIT_INPUT
from pcs_sim.cli.streams import outlive_readers
from pcs_sim.cli.sweep import sweep
from pcs_sim.errors import InputError

EXIT_INTERRUPTED, EXIT_BUG = 130, 70

app = typer.Typer(add_completion=False, rich_markup_mode=None, pretty_exceptions_enable=False)
for command in (
    *(simulate.simulate, analyze.analyze, init.init, service.run),
    *(bench.bench, sweep, emulate.emulate, hardware.safe, hardware.firmware),
    *(stored.status, stored.history, stored.report, stored.export, upkeep.baseline),
    *(upkeep.diagnose, upkeep.repair, upkeep.adopt, upkeep.clear_fault, stored.reanalyze),
):
    app.command()(command)
app.add_typer(centre.app, name="centre")


@app.callback(invoke_without_command=True)
def _root(
    context: typer.Context,
    version: Annotated[bool, typer.Option("--version", help="Print the version.")] = False,
) -> None:
    """Find faults in solar strings at dusk."""
    if version:
        from importlib.metadata import version as version_of

        print(f"pcs-sim {version_of('pcs-sim')}")
        raise typer.Exit
    if context.invoked_subcommand is None:
        print(context.get_help())


def run(arguments: list[str]) -> int:
    try:
        status = app(arguments, prog_name="pcs-sim", standalone_mode=False)
        sys.stdout.flush()
    except InputError as error:
        say(f"pcs-sim: {error}")
        return EXIT_INPUT
    except HalError as error:
        say(f"pcs-sim: {error}")
        return EXIT_HARDWARE
    except (KeyboardInterrupt, typer.Abort):
        return EXIT_INTERRUPTED
    except SystemExit as error:
        # Typer turns any broken pipe into a silent exit with 1, which here means a faulty string.
        if not isinstance(error.__context__, BrokenPipeError):
            raise
        say(f"pcs-sim: {error.__context__}")
        return EXIT_INPUT
    except OSError as error:
        say(f"pcs-sim: {error}")
        return EXIT_INPUT
    except Exception as error:
        if hasattr(error, "format_message"):  # Typer's usage errors have no public base class.
            say(f"pcs-sim: {error.format_message()}\nSee pcs-sim --help.")
            return EXIT_INPUT
        if os.environ.get("PCS_SIM_DEBUG"):
            raise
        say(
            f"pcs-sim: internal error, {type(error).__name__}: {error}\n"
            "Set PCS_SIM_DEBUG=1 for details."
        )
        return EXIT_BUG
    return status if isinstance(status, int) else 0


def main() -> None:
    outlive_readers()
    logging.basicConfig(format="pcs-sim: %(message)s")
    sys.exit(run(sys.argv[1:]))
