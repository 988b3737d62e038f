"""The real controller, diagnoser and store, wired to the simulated plant."""

from collections.abc import Callable
from dataclasses import replace

from hal import Interlock
from pcs_sim.backends.simulated import SimulatedHardware
from pcs_sim.config import DAY_S, Config, control_settings, safety_limits, site_of
from pcs_sim.control import Controller
from pcs_sim.diagnoser import StoreDiagnoser
from pcs_sim.errors import InputError
from pcs_sim.store import Store, StoredTurn, keys


class Simulation:
    """Goes on from the store's last day, if it has one."""

    def __init__(self, config: Config, seed: int | None, store: Store) -> None:
        saved = store.get(keys.SIMULATION)
        if saved and seed not in (None, saved["seed"]):
            raise InputError(
                f"this state was simulated with --seed {saved['seed']}; use that or another --state"
            )
        self.seed: int = saved["seed"] if saved else config.sim.seed if seed is None else seed
        self.store = store
        self._simulated = SimulatedHardware(config, self.seed, saved and saved["unix_time_s"])
        self.plant = self._simulated.plant
        self.hardware = Interlock(self._simulated.backend, safety_limits(config))
        site = replace(site_of(config), simulated=True)
        store.claim(site)
        store.put(keys.FIRST_RUN, store.get(keys.FIRST_RUN) or self.hardware.clock.unix_time_s())
        diagnoser = StoreDiagnoser(store, site, config.store.keep_captures)
        self.controller = Controller(self.hardware, control_settings(config), diagnoser)
        self._simulated.remember(store)

    def run(self, days: int, each_day: Callable[[], object] = lambda: None) -> None:
        first_day = round(self.plant.time_s / DAY_S)
        try:
            for day in range(first_day + 1, first_day + days + 1):
                self.controller.run(lambda: self.plant.time_s < day * DAY_S)  # noqa: B023
                each_day()
        finally:
            self._simulated.remember(self.store)

    def injected(self, turn: StoredTurn) -> list[str]:
        """The string's true faults at that turn, as the kinds of finding that should name them."""
        names = [string.name for string in self.store.site.strings]
        return self._simulated.injected(names.index(turn.string), turn.unix_time_s)
