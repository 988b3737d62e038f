"""The real controller, diagnoser and store, wired to the simulated plant."""

from collections.abc import Callable
from dataclasses import replace

from drivers.sim.backend import make_backend
from drivers.sim.faults import FaultKind
from drivers.sim.plant import Plant
from hal import Interlock
from pcs_sim.config.derive import DAY_S, control_settings, plant_spec, safety_limits, site_of
from pcs_sim.config.schema import Config
from pcs_sim.control.controller import Controller
from pcs_sim.diagnoser import StoreDiagnoser
from pcs_sim.errors import InputError
from pcs_sim.store import keys
from pcs_sim.store.store import Store, StoredTurn


def make_plant(config: Config, seed: int, unix_time_s: float | None = None) -> Plant:
    spec = plant_spec(config, seed)
    start_s = spec.sky.start.timestamp()
    try:
        plant = Plant(spec, 0.0 if unix_time_s is None else unix_time_s - start_s)
    except ValueError as error:
        raise InputError(f"module: {error}") from None
    return plant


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
        self.plant = make_plant(config, self.seed, saved["unix_time_s"] if saved else None)
        self.hardware = Interlock(make_backend(self.plant), safety_limits(config))
        site = replace(site_of(config), simulated=True)
        store.claim(site)
        store.put(keys.FIRST_RUN, store.get(keys.FIRST_RUN) or self.hardware.clock.unix_time_s())
        diagnoser = StoreDiagnoser(store, site, config.store.keep_captures)
        self.controller = Controller(self.hardware, control_settings(config), diagnoser)
        self._save()

    def run(self, days: int, each_day: Callable[[], object] = lambda: None) -> None:
        first_day = round(self.plant.time_s / DAY_S)
        try:
            for day in range(first_day + 1, first_day + days + 1):
                self.controller.run(lambda: self.plant.time_s < day * DAY_S)  # noqa: B023
                each_day()
        finally:
            self._save()

    def injected(self, turn: StoredTurn) -> list[str]:
        """The string's true faults at that turn, as the kinds of finding that should name them."""
        names = [string.name for string in self.store.site.strings]
        time_s = turn.unix_time_s - self.plant.spec.sky.start.timestamp()
        health = self.plant.channels[names.index(turn.string)].health(time_s)
        kinds = (
            FaultKind.MISMATCH if f.kind is FaultKind.SHADED_CELL else f.kind for f, _ in health
        )
        return list(dict.fromkeys(map(str, kinds)))

    def _save(self) -> None:
        unix_time_s = self.hardware.clock.unix_time_s()
        self.store.put(keys.SIMULATION, {"seed": self.seed, "unix_time_s": unix_time_s})
