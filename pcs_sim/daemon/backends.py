"""Either backend, as the daemon needs it: opened, handed over, and left safe."""

import logging
import time
from contextlib import suppress
from dataclasses import replace
from typing import Protocol

from drivers.serial.backend import SerialRig
from hal import Backend, HalError
from pcs_sim.config.schema import Config
from pcs_sim.daemon.clock import PacedClock
from pcs_sim.daemon.keeper import Keeper
from pcs_sim.rig import is_emulated, load_calibration, port_of
from pcs_sim.store import keys
from pcs_sim.store.store import Store

log = logging.getLogger(__name__)


class Hardware(Protocol):
    backend: Backend
    speed: float  # Of its clock against the real one.

    def clear_trip(self) -> None: ...

    def remember(self, store: Store) -> None:
        """Write down whatever the next start will need."""

    def close(self) -> None: ...


class RigHardware:
    speed = 1.0

    def __init__(self, config: Config, keeper: Keeper) -> None:
        self._rig = rig = SerialRig(port_of(config))
        self.backend = rig.backend
        log.info("connected to %s", rig.link.identity)
        if not rig.facts.rests_generating:
            log.warning('the rig rests at "isolate", so generation stops whenever this daemon does')
        keeper.site = replace(keeper.site, simulated=is_emulated(rig))
        keeper.site_is_settled = True
        keeper.use(lambda store: store.claim(keeper.site))
        keeper.use(lambda store: load_calibration(store, rig))

    def clear_trip(self) -> None:
        with suppress(HalError):  # If it will not clear, restoring fails and says why.
            self._rig.clear_trip()

    def remember(self, store: Store) -> None:
        pass

    def close(self) -> None:
        with suppress(HalError):
            self._rig.go_to_rest()
        self._rig.close()


class SimulatedHardware:
    """At real speed it lives in the present. Faster, it goes on from where the store has got to."""

    def __init__(self, config: Config, keeper: Keeper) -> None:
        from drivers.sim.backend import make_backend
        from pcs_sim.simulation import make_plant

        saved = keeper.use(lambda store: store.get(keys.SIMULATION)) or {}
        self._seed, self.speed = saved.get("seed", config.sim.seed), config.sim.speed_ratio
        start_s = saved.get("unix_time_s")
        if self.speed == 1:
            start_s = max(start_s or 0.0, time.time())
        backend = make_backend(make_plant(config, self._seed, start_s))
        self.backend = replace(backend, clock=PacedClock(backend.clock, self.speed))
        log.info("running on the simulated plant")

    def clear_trip(self) -> None:
        pass

    def remember(self, store: Store) -> None:
        store.put(
            keys.SIMULATION, {"seed": self._seed, "unix_time_s": self.backend.clock.unix_time_s()}
        )

    def close(self) -> None:
        pass
