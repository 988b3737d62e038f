"""pcs-sim init"""

import sys
from typing import Annotated

from typer import Argument

from pcs_sim.errors import InputError


def init(
    name: Annotated[
        str, Argument(help="Which shipped configuration, or file such as pcs-sim.service.")
    ] = "home-roof",
) -> None:
    """Print a commented configuration that runs as it is."""
    from pcs_sim.config import shipped_files

    files = {file.name.removesuffix(".toml"): file for file in shipped_files()}
    if name not in files:
        raise InputError(f'nothing named "{name}" is shipped; there are {", ".join(sorted(files))}')
    sys.stdout.buffer.write(files[name].read_bytes())
