"""The real controller, diagnoser and store, wired to the simulated plant."""

import logging
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from datetime import date, datetime
from os import PathLike
from pathlib import Path
from zoneinfo import ZoneInfo

from hal.events import Listener
from hal.tracing import TracedInterlock
from pcs_sim.backends import find_backend
from pcs_sim.backends.simulated import SimulatedDevice
from pcs_sim.config import (
    DAY_S,
    Config,
    config_text,
    control_settings,
    parse_config,
    safety_limits,
    shipped_text,
    site_of,
)
from pcs_sim.control import TURN_STATES, Controller, State
from pcs_sim.diagnoser import StoreDiagnoser, take_over
from pcs_sim.errors import InputError
from pcs_sim.store import Store, StoredTurn, exclusive, keys
from pcs_sim.trace import TurnKeeper

log = logging.getLogger(__name__)

BUSY = (*TURN_STATES, State.RESTORING)


@contextmanager
def site_store(
    source: str | PathLike[str] | None, folder: Path | None
) -> Iterator[tuple[Config, Store, str]]:
    """The configuration is the one named, or else the one that the folder keeps, or the demo.

    Its text comes last, for the store to keep once the site has been accepted.
    """
    text = None if source is None else config_text(Path(source))
    config = None if text is None else _checked(text, str(source))  # Before any folder is made.
    with exclusive(folder) if folder else nullcontext(), Store(folder, create=True) as store:
        text = text or store.get(keys.SIMULATION_CONFIG) or shipped_text("demo")
        yield config or _checked(text, "the stored configuration"), store, text


def _checked(text: str, source: str) -> Config:
    config = parse_config(text, source)
    find_backend(config.backend)  # It is not opened, but a misspelt one should show now.
    return config


def _date(config: Config, unix_time_s: float) -> date:
    return datetime.fromtimestamp(unix_time_s, ZoneInfo(config.site.timezone)).date()


class SimulatedSite:
    """Goes on from the store's last day, if it has one."""

    def __init__(self, config: Config, seed: int | None, store: Store) -> None:
        saved = store.get(keys.SIMULATION)
        if saved and seed not in (None, saved["seed"]):
            raise InputError(
                f"this state was simulated with --seed {saved['seed']}; use that or another --state"
            )
        if saved and _date(config, saved["unix_time_s"]) < config.sim.start:
            raise InputError(
                f"this state has reached only {_date(config, saved['unix_time_s'])}, and sim.start "
                f"is {config.sim.start}; if it is another site, use another --state"
            )
        self.seed: int = saved["seed"] if saved else config.sim.seed if seed is None else seed
        self.config = config
        self.store = store
        self.simulated = SimulatedDevice.resumed(config, self.seed, saved)
        self.plant = self.simulated.plant
        site = replace(site_of(config), simulated=True)
        now_s = self.simulated.backend.clock.unix_time_s()
        for line in take_over(store, site, now_s):
            log.warning("%s", line)
        store.put(keys.FIRST_RUN, store.get(keys.FIRST_RUN) or now_s)
        self._diagnoser = StoreDiagnoser(store, site, config.store.keep_captures)
        self.start_controller(())
        self.simulated.remember(store)

    def start_controller(self, listeners: Iterable[Listener]) -> None:
        """A fresh one, as the daemon makes when it starts or a latched fault has been cleared."""
        config = self.config
        self.hardware = TracedInterlock(self.simulated.backend, safety_limits(config), listeners)
        if cause := self.store.get(keys.FAULT):
            self.hardware.latch(cause)
        self._turns = TurnKeeper(self.hardware)
        self.controller = Controller(
            self.hardware, control_settings(config), self._diagnoser, on_state=self._turns.on_state
        )

    def step(self) -> None:
        self.controller.step()
        if self._turns.has_turn and self.controller.state not in BUSY:
            self._turns.save(self.store)

    def run(self, days: int, each_day: Callable[[], object] = lambda: None) -> None:
        """Run to midnight, or to the end of an evening that lasts beyond it."""
        first_day = round(self.plant.time_s / DAY_S)
        try:
            for day in range(first_day + 1, first_day + days + 1):
                while self.plant.time_s < day * DAY_S or self.controller.state in BUSY:
                    self.step()
                each_day()
        finally:
            self.stop()

    def save(self) -> None:
        self._turns.save(self.store)
        self.simulated.remember(self.store)
        if self.hardware.latched:
            self.store.put(keys.FAULT, self.hardware.latched)

    def stop(self) -> None:
        try:
            self.controller.stop()
        finally:
            self.save()

    def injected(self, turn: StoredTurn) -> list[str]:
        """The string's true faults at that turn, as the kinds of finding that should name them."""
        names = [string.name for string in self.store.site.strings]
        return self.simulated.injected(names.index(turn.string), turn.unix_time_s)
