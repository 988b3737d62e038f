"""pcs-sim safe and firmware"""

import json
from contextlib import closing
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from hal import HalError
from pcs_sim.cli.messages import say
from pcs_sim.cli.options import ConfigFile, Port
from pcs_sim.errors import InputError

REST_WAIT_S = 1.5


def safe(
    port: Port = None,
    config: ConfigFile = None,
    isolate: Annotated[
        bool, Option("--isolate", help="Open everything, whatever the rest position.")
    ] = False,
    clear_trip: Annotated[
        bool, Option("--clear-trip", help="Also clear the rig's own trip.")
    ] = False,
) -> None:
    """Turn the rig's source off and send it to its rest position. Needs no daemon."""
    from pcs_sim.backends.rig import SerialPort, SerialRig

    baud = 115200
    if config:
        from pcs_sim.config import load_config

        settings = load_config(config)
        if settings.backend == "sim" and not port:
            say("The backend is simulated, so there is nothing to make safe.")
            return
        port, baud = port or settings.rig.port, settings.rig.baud
    if not port:
        raise InputError("no port is named; give --port, or --config with a port in its [rig]")
    with closing(SerialRig(SerialPort(port, baud))) as rig:
        backend = rig.backend
        if clear_trip:
            rig.clear_trip()
        if isolate:
            backend.inverter.stop()
            backend.clock.sleep(0.2)
        if isolate or clear_trip:
            backend.switches.open_all(hold=isolate)
        rig.go_to_rest()
        deadline_s = backend.clock.monotonic_s() + REST_WAIT_S
        while True:
            backend.clock.sleep(4 * backend.limits.settle_s)
            state = backend.switches.read()
            if (
                state.is_isolated
                or (state.is_connected and rig.facts.rests_generating and not isolate)
            ) and not backend.source.is_live():
                break
            if backend.clock.monotonic_s() > deadline_s:
                sw3 = ", ".join(position or "?" for position in state.sw3)
                raise HalError(
                    f"NOT SAFE: SW3 reads {sw3} and SW2 is {'on' if state.sw2_on else 'off'}; "
                    "a contact may be welded"
                )
        trip = rig.trip()
    say(
        "Safe: the source is off and the array is "
        f"{'isolated' if state.is_isolated else 'connected for generation'}."
    )
    say("The capacitor may still be charged." + (f" The rig has tripped: {trip}." if trip else ""))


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
