"""An emulated rig for a configuration, in steady light."""

from dataclasses import replace
from pathlib import Path

from drivers.emulator.emulator import Cable, Emulator
from drivers.emulator.terminal import RigTerminal
from drivers.firmware.settings import Settings
from drivers.sim.plant import Plant
from drivers.sim.weather import SteadyWeather
from pcs_sim.backends.plant import plant_spec
from pcs_sim.backends.rig_settings import rig_settings
from pcs_sim.config import Config
from pcs_sim.errors import InputError

__all__ = ["Cable", "make_emulator", "open_terminal"]


DUSK_W_M2 = 25.0
DUSK_C = 20.0


def make_emulator(
    config: Config, cable: Cable, seed: int, light_w_m2: float = DUSK_W_M2
) -> Emulator:
    spec = plant_spec(config, seed)
    spec = replace(spec, circuit=replace(spec.circuit, settle_s=config.rig.settle_s * 0.7))
    try:
        plant = Plant(spec)
    except ValueError as error:
        raise InputError(f"module: {error}") from None
    plant.weather = SteadyWeather(light_w_m2, DUSK_C)
    for channel in plant.channels:  # Building a curve in mid-pulse would look like a dead link.
        channel.table(plant.time_s, light_w_m2, DUSK_C)
    return Emulator(plant, Settings(rig_settings(config)), cable, seed)


def open_terminal(emulator: Emulator, port: Path | None = None) -> RigTerminal:
    try:
        return RigTerminal(emulator, port)
    except ImportError:
        raise InputError("the emulator needs a pseudo-terminal, which this system lacks") from None
    except FileExistsError:
        raise InputError(f"{port} exists; is another emulator using it?") from None
    except OSError as error:
        raise InputError(f"the port {port or ''} cannot be made: {error.strerror}") from None
