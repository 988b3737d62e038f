"""pcs-sim emulate"""

import math
from contextlib import closing
from pathlib import Path
from typing import Annotated

from typer import Option

from pcs_sim.cli import emulate_instrument as bought
from pcs_sim.cli.messages import say
from pcs_sim.cli.options import ConfigFile
from pcs_sim.system import stop_on_signals


def emulate(
    config: ConfigFile = None,
    port: Annotated[
        Path | None, Option(metavar="PATH", help="Make the rig's port under this name.")
    ] = None,
    seed: Annotated[int, Option(min=0)] = 0,
    light: Annotated[
        float | None,
        Option(min=0, max=1200, metavar="W/M2", help="Steady irradiance. [default: what suits it]"),
    ] = None,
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
    instrument: bought.EmulatedInstrument = None,
    module: bought.EmulatedModule = None,
    model: bought.EmulatedModel = None,
    added_ohm: bought.AddedOhm = None,
    lead_ohm: bought.LeadOhm = None,
    wiring: bought.Wiring = None,
) -> None:
    """Emulate a rig, or a bought instrument. The first line of output is its port."""
    if instrument or module or model or added_ohm or lead_ohm or wiring:
        rig_only = any((config, port, drop, corrupt, repeat, delay, reset_every, unplug_every))
        bought.emulate_instrument(
            instrument, module, model, light, added_ohm, lead_ohm, wiring, seed, rig_only
        )
        return
    light = 25.0 if light is None else light
    with stop_on_signals() as stop:
        from pcs_sim.backends.emulated import Cable, make_emulator, open_terminal
        from pcs_sim.config import load_config

        cable = Cable(drop, corrupt, repeat, delay, delay_s)
        emulator = make_emulator(load_config(config or "bench"), cable, seed, light)
        with closing(open_terminal(emulator, port)) as terminal:
            print(terminal.port, flush=True)
            say("An emulated rig is on that port. Ctrl-C ends it.")
            terminal.serve(
                lambda: not stop.is_set, reset_every or math.inf, unplug_every or math.inf
            )
    for abuse in emulator.board.plant.abuses:
        say(f"The simulated hardware was abused: {abuse.detail}")
