"""Options that several commands share, and the exit statuses."""

from pathlib import Path
from typing import Annotated

from typer import Option

EXIT_FOUND, EXIT_INPUT, EXIT_HARDWARE = 1, 2, 3
DEFAULT_STATE = Path("pcs-sim-state")

Json = Annotated[bool, Option("--json", help="Print one JSON object instead of tables.")]
Check = Annotated[bool, Option("--check", help="Exit with 1 if anything needs attention.")]
State = Annotated[
    Path, Option("--state", metavar="DIR", envvar="PCS_SIM_STATE", help="The folder of the store.")
]
ConfigFile = Annotated[
    str | None,
    Option("--config", metavar="FILE", help="A TOML file, or the name of a shipped configuration."),
]
Jobs = Annotated[
    int | None, Option(min=1, max=1024, help="Processes to use. [default: every core]")
]
Scheduler = Annotated[
    str | None,
    Option(metavar="ADDRESS", help="Use this Dask scheduler instead of local processes."),
]
Port = Annotated[
    str | None, Option("--port", metavar="PORT", help="The rig's device, or a pyserial URL.")
]
