"""pcs-sim safe, emulate and firmware"""

import json
import math
from contextlib import closing
from importlib import resources
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from hal import HalError
from pcs_sim.cli.messages import say
from pcs_sim.cli.options import ConfigFile, Port
from pcs_sim.errors import InputError
from pcs_sim.stopping import stop_on_signals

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
    from drivers.serial.backend import SerialRig
    from drivers.serial.port import SerialPort

    baud = 115200
    if config:
        from pcs_sim.config.load import load_config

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


def emulate(
    config: ConfigFile = None,
    seed: Annotated[int, Option(min=0)] = 0,
    light: Annotated[
        float, Option(min=0, max=1200, metavar="W/M2", help="Steady irradiance.")
    ] = 25.0,
    drop: Annotated[float, Option(min=0, max=1, metavar="SHARE", help="Bytes lost.")] = 0.0,
    corrupt: Annotated[
        float, Option(min=0, max=1, metavar="SHARE", help="Bytes with a bit flipped.")
    ] = 0.0,
    repeat: Annotated[float, Option(min=0, max=1, metavar="SHARE", help="Lines sent twice.")] = 0.0,
    delay: Annotated[float, Option(min=0, max=1, metavar="SHARE", help="Lines held up.")] = 0.0,
    delay_s: Annotated[float, Option(min=0, max=60, help="For how long.")] = 0.3,
    reset_every: Annotated[
        float | None, Option(min=0.5, metavar="S", help="Reset the rig.")
    ] = None,
    unplug_every: Annotated[
        float | None, Option(min=0.5, metavar="S", help="Unplug it for 2 s.")
    ] = None,
) -> None:
    """Run the rig's firmware on a simulated plant. The first line of output is its port."""
    with stop_on_signals() as stop:
        from drivers.emulator.emulator import Cable
        from pcs_sim.config.load import load_config
        from pcs_sim.emulation import make_emulator

        try:
            from drivers.emulator.terminal import Terminal
        except ImportError:
            raise InputError(
                "the emulator needs a pseudo-terminal, which this system lacks"
            ) from None
        cable = Cable(drop, corrupt, repeat, delay, delay_s)
        emulator = make_emulator(load_config(config or "bench"), cable, seed, light)
        with closing(Terminal(emulator)) as terminal:
            print(terminal.port, flush=True)
            say("An emulated rig is on that port. Ctrl-C ends it.")
            terminal.serve(
                lambda: not stop.is_set, reset_every or math.inf, unplug_every or math.inf
            )
    for abuse in emulator.board.plant.abuses:
        say(f"The simulated hardware was abused: {abuse.detail}")


def firmware(
    folder: Annotated[Path, Argument(help="Where to put the files.")], config: ConfigFile = None
) -> None:
    """Write the files to copy onto the rig's board, with this configuration's ratings."""
    from pcs_sim.config.derive import rig_settings
    from pcs_sim.config.load import load_config

    settings = rig_settings(load_config(config or "bench"))
    if settings["channels"] > 32:
        raise InputError("the rig's board has room for 32 strings")
    if folder.is_dir() and any(folder.iterdir()) and not (folder / "rig.json").exists():
        raise InputError(f"{folder} holds other files; name an empty folder")
    (folder / "firmware").mkdir(parents=True, exist_ok=True)
    for source in resources.files("drivers.firmware").iterdir():
        if source.name.endswith(".py"):
            (folder / "firmware" / source.name).write_bytes(source.read_bytes())
    (folder / "rig.json").write_text(json.dumps(settings, indent=1) + "\n")
    (folder / "main.py").write_text("from firmware.start import main\n\nmain()\n")
    say(f"Copy everything in {folder} to the board. It has not yet run on physical hardware.")
