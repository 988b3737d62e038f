"""pcs-sim safe and firmware"""

import json
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from hal import HalError, Interlock
from pcs_sim.cli.messages import say
from pcs_sim.cli.options import ConfigFile, Port
from pcs_sim.errors import InputError

if TYPE_CHECKING:
    from pcs_sim.backends.rig import Rest
    from pcs_sim.config import Config

DEFAULT_BAUD = 115200
NOTHING_DONE = "Nothing was made safe"
NOT_LOCKED = "NOT LOCKED OUT"
INSTEAD = "Disable the service before you work, or a reboot will start it."


def safe(
    port: Port = None,
    config: ConfigFile = None,
    isolate: Annotated[
        bool, Option("--isolate", help="Open everything, whatever the rest position.")
    ] = False,
    lock_out: Annotated[
        bool, Option("--lock-out", help="Open everything, until a person gives --clear-trip.")
    ] = False,
    clear_trip: Annotated[
        bool, Option("--clear-trip", help="Also clear the rig's own trip, hold or lock-out.")
    ] = False,
) -> None:
    """Turn the rig's source off and send it to its rest position. Needs no daemon."""
    from pcs_sim.backends.rig import SerialPort, SerialRig, make_safe

    settings, port, baud, flaw = _find_rig(config, port)
    if settings and settings.backend not in ("sim", "serial"):
        _isolate_other(settings, port, isolate, clear_trip, lock_out)
        return
    if not port and settings and settings.backend == "sim" and not lock_out:
        say(f"{NOTHING_DONE}: the backend is simulated and has no port, so no rig was touched.")
        return
    with _failing_as(NOTHING_DONE):
        if not port:
            cause = f"\n{flaw}" if flaw else ""
            raise InputError(
                f"no port is named; give --port, or --config with a port in its [rig]{cause}"
            )
        rig = SerialRig(SerialPort(port, baud))
    with closing(rig), _failing_as("NOT SAFE"):
        rest = make_safe(rig, isolate, clear_trip, lock_out)
    if lock_out and not (rest.is_locked_out and rest.outlasts_reset):
        why = "could not store it" if rest.is_locked_out else "has old firmware; flash it"
        raise HalError(f"{NOT_LOCKED}: the array is isolated for now, but the rig {why}. {INSTEAD}")
    if rest.refusal:
        raise HalError(f"the array is isolated, but {rest.refusal}")
    _tell(rest)
    if flaw:
        say(f"The configuration does not load, and needs mending: {flaw}")


def _tell(rest: "Rest") -> None:
    where = "isolated" if rest.is_isolated else "connected for generation"
    say(f"Safe: the source is off and the array is {where}.")
    trip = f" The rig has tripped: {rest.trip}." if rest.trip else ""
    say(f"The capacitor may still be charged.{trip}")
    if rest.is_locked_out:
        say("It is locked out until `pcs-sim safe --clear-trip`. Lock the DC isolator as well.")
    elif rest.is_held:
        say("It is held open until `pcs-sim safe --clear-trip`, the daemon or a bench run.")
    if (rest.is_held or rest.trip) and not rest.outlasts_reset:
        say("WARNING: the rig has not stored this, so a reset or power cut would undo it.")


@contextmanager
def _failing_as(outcome: str) -> Iterator[None]:
    """Someone who is about to touch the wiring may read no further than the first words."""
    try:
        yield
    except HalError as error:
        raise HalError(f"{outcome}: {error}") from error
    except (InputError, OSError) as error:
        raise InputError(f"{outcome}: {error}") from error


def _find_rig(
    config: str | None, port: str | None
) -> "tuple[Config | None, str | None, int, InputError | None]":
    """Return the configuration if it loads, the port, the baud rate, and any flaw in the file."""
    if not config:
        return None, port, DEFAULT_BAUD, None
    from pcs_sim.config import config_text, parse_config, rescue_rig

    text = ""
    try:
        text = config_text(config)
        settings = parse_config(text, config)
    except InputError as flaw:
        rig = rescue_rig(text)
        return None, port or rig.port, rig.baud, flaw
    if settings.backend in ("sim", "serial"):
        port = port or settings.rig.port
    return settings, port, settings.rig.baud, None


def _isolate_other(
    config: "Config", port: str | None, isolate: bool, clear_trip: bool, lock_out: bool
) -> None:
    from pcs_sim.backends import open_device
    from pcs_sim.config import safety_limits

    hold = isolate or lock_out
    with _failing_as(NOTHING_DONE):
        hardware = open_device(config, port=port)
    with closing(hardware), _failing_as("NOT SAFE"):
        interlock = Interlock(hardware.backend, safety_limits(config))
        if hold:
            interlock.latch("asked to isolate")
        interlock.isolate()
        if clear_trip:
            hardware.clear_trip()
    if lock_out:
        why = f'backend "{config.backend}" has no lock-out'
        raise HalError(f"{NOT_LOCKED}: the array is isolated for now, but {why}. {INSTEAD}")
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
