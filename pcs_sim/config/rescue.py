"""Finding the rig in a configuration that does not load. A typo must not keep a rig live."""

import tomllib
from contextlib import suppress
from typing import Any

from pydantic import ValidationError

from pcs_sim.config.rig import RigTable


def rescue_rig(text: str) -> RigTable:
    """Return the port and the baud rate, as far as they can be read; the rest is the default."""
    keys = _readable(text)
    rig = keys.get("rig")
    found: dict[str, Any] = {}
    for key in ("port", "baud"):
        if isinstance(rig, dict) and key in rig:
            with suppress(ValidationError):
                RigTable.model_validate({key: rig[key]})
                found[key] = rig[key]
    return RigTable.model_validate(found)


def _readable(text: str) -> dict[str, Any]:
    """The whole file if it is TOML, or else each line that is, under its own table's header."""
    with suppress(tomllib.TOMLDecodeError, RecursionError):
        return tomllib.loads(text)
    header, rig = "", {}
    for line in text.splitlines():
        if line.lstrip().startswith("["):
            header = line
        with suppress(tomllib.TOMLDecodeError, RecursionError, TypeError, ValueError):
            rig.update(tomllib.loads(f"{header}\n{line}\n").get("rig", {}))
    return {"rig": rig}
