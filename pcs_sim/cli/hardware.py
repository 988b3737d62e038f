"""pcs-sim safe and firmware"""

import json
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from hal import Interlock
from pcs_sim.cli.messages import say
from pcs_sim.cli.options import ConfigFile, Port
from pcs_sim.errors import InputError

if TYPE_CHECKING:
    from pcs_sim.config import Config

DEFAULT_BAUD = 115200


def safe(
    port: Port = None,
    config: ConfigFile = None,
    isolate: Annotated[
        bool, Option("--isolate", help="Open everything, whatever the rest position.")
    ] = False,
    clear_trip: Annotated[
        bool, Option("--clear-trip", help="Also clear the rig's own trip, and any hold.")
    ] = False,
) -> None:
    """Turn the rig's source off and send it to its rest position. Needs no daemon."""
    from pcs_sim.backends.rig import SerialPort, SerialRig, make_safe

    settings = _settings(config, port)
    if settings and settings.backend not in ("sim", "serial"):
        _isolate_other(settings, port, isolate, clear_trip)
        return
    port = port or (settings.rig.port if settings else None)
    if not port and settings and settings.backend == "sim":
        say("The backend is simulated and no port is named, so no rig was touched.")
        return
    if not port:
        raise InputError("no port is named; give --port, or --config with a port in its [rig]")
    with closing(
        SerialRig(SerialPort(port, settings.rig.baud if settings else DEFAULT_BAUD))
    ) as rig:
        rest = make_safe(rig, isolate, clear_trip)
    where = "isolated" if rest.is_isolated else "connected for generation"
    say(f"Safe: the source is off and the array is {where}.")
    trip = f" The rig has tripped: {rest.trip}." if rest.trip else ""
    say(f"The capacitor may still be charged.{trip}")
    if rest.is_held:
        say("It is held open until `pcs-sim safe --clear-trip`, the daemon or a bench run.")
    if (rest.is_held or rest.trip) and not rest.outlasts_reset:
        say("WARNING: the rig has not stored this, so a reset or power cut would undo it.")


def _settings(config: str | None, port: str | None) -> "Config | None":
    if not config:
        return None
    from pcs_sim.config import load_config

    try:
        return load_config(config)
    except InputError as error:
        if not port:
            raise
        say(f"Going on without the configuration: {error}")  # A typo must not keep a rig live.
        return None


def _isolate_other(config: "Config", port: str | None, hold: bool, clear_trip: bool) -> None:
    from pcs_sim.backends import open_hardware
    from pcs_sim.config import safety_limits

    with closing(open_hardware(config, port=port)) as hardware:
        interlock = Interlock(hardware.backend, safety_limits(config))
        if hold:
            interlock.latch("asked to isolate")
        interlock.isolate()
        if clear_trip:
            hardware.clear_trip()
    say("Safe: the source is off and the array was read back as isolated.")
    if hardware.rests_generating and not hold:
        say("The hardware now goes to its rest position, which connects the array.")


def firmware(
    folder: Annotated[Path, Argument(help="Where to put the files.")], config: ConfigFile = None
) -> None:
    """Write the files to copy onto the rig's board, with this configuration's ratings."""
    from pcs_sim.backends.rig import firmware_files
    from pcs_sim.backends.rig_settings import rig_settings
    from pcs_sim.config import load_config

    settings = rig_settings(load_config(config or "bench"))
    if settings["channels"] > 32:
        raise InputError("the rig's board has room for 32 strings")
    if folder.is_dir() and any(folder.iterdir()) and not (folder / "rig.json").exists():
        raise InputError(f"{folder} holds other files; name an empty folder")
    (folder / "firmware").mkdir(parents=True, exist_ok=True)
    for name, source in firmware_files().items():
        (folder / "firmware" / name).write_bytes(source)
    (folder / "rig.json").write_text(json.dumps(settings, indent=1) + "\n")
    (folder / "main.py").write_text("from firmware.start import main\n\nmain()\n")
    say(f"Copy everything in {folder} to the board. It has not yet run on physical hardware.")
    if settings["normally_closed"]:
        say(
            "Normally closed contacts are safe only with latches that GP8 releases; "
            "see docs/rig.md."
        )
