"""The simulated plant as a backend."""

import time
from dataclasses import replace
from typing import Any, Self

from drivers.sim.backend import make_backend
from drivers.sim.faults import FaultKind
from drivers.sim.plant import Plant
from pcs_sim.backends.clocks import PacedClock
from pcs_sim.backends.plant import plant_spec
from pcs_sim.config import Config
from pcs_sim.errors import InputError
from pcs_sim.store import Store, keys


def make_plant(config: Config, seed: int, unix_time_s: float | None = None) -> Plant:
    spec = plant_spec(config, seed)
    start_s = spec.sky.start.timestamp()
    try:
        plant = Plant(spec, 0.0 if unix_time_s is None else unix_time_s - start_s)
    except ValueError as error:
        raise InputError(f"module: {error}") from None
    return plant


class SimulatedHardware:
    identity = "the simulated plant"
    simulated = rests_generating = True
    speed = float("inf")

    def __init__(self, config: Config, seed: int, unix_time_s: float | None) -> None:
        self.seed = seed
        self.plant = make_plant(config, seed, unix_time_s)
        self.backend = make_backend(self.plant)

    @classmethod
    def paced(cls, config: Config, saved: dict[str, Any] | None) -> Self:
        """At real speed it lives in the present. Faster, it goes on from where it had got to."""
        saved, speed = saved or {}, config.sim.speed_ratio
        start_s = saved.get("unix_time_s")
        if speed == 1:
            start_s = max(start_s or 0.0, time.time())
        made = cls(config, saved.get("seed", config.sim.seed), start_s)
        made.speed = speed
        made.backend = replace(made.backend, clock=PacedClock(made.backend.clock, speed))
        return made

    def injected(self, channel: int, unix_time_s: float) -> list[str]:
        """The string's true faults at that time, as the kinds of finding that should name them."""
        time_s = unix_time_s - self.plant.spec.sky.start.timestamp()
        health = self.plant.channels[channel].health(time_s)
        kinds = (
            FaultKind.MISMATCH if f.kind is FaultKind.SHADED_CELL else f.kind for f, _ in health
        )
        return list(dict.fromkeys(map(str, kinds)))

    def clear_trip(self) -> None:
        pass

    def recall(self, store: Store) -> None:
        pass

    def remember(self, store: Store) -> None:
        unix_time_s = self.backend.clock.unix_time_s()
        store.put(keys.SIMULATION, {"seed": self.seed, "unix_time_s": unix_time_s})

    def close(self) -> None:
        pass
