"""An emulated rig for a configuration, in steady light."""

from dataclasses import replace

from drivers.emulator.emulator import Cable, Emulator
from drivers.firmware.settings import Settings
from drivers.sim.plant import Plant
from drivers.sim.weather import SteadyWeather
from pcs_sim.config.derive import plant_spec, rig_settings
from pcs_sim.config.schema import Config
from pcs_sim.errors import InputError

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
