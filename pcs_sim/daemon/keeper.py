"""The daemon's hold on its store. Whatever the disk does, generation goes on."""

import logging
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import TypeVar

from pcs_sim.control import Standing, Turn
from pcs_sim.diagnoser import StoreDiagnoser
from pcs_sim.results import title
from pcs_sim.store import Store, StoreDamaged, StoreError, StoreRefused, set_aside
from pcs_sim.values import Site

log = logging.getLogger(__name__)
T = TypeVar("T")


class Keeper:
    """A diagnoser that opens its store when it can, and replaces it if it is damaged."""

    def __init__(
        self,
        folder: Path,
        site: Site,
        keep_captures: int,
        now_s: Callable[[], float],
        alive: Callable[[], None],
    ) -> None:
        self._folder = folder
        self.site = site
        self.site_is_settled = site.simulated  # A serial rig may yet turn out to be the emulator.
        self._keep_captures = keep_captures
        self._now_s = now_s
        self._alive = alive
        self._diagnoser: StoreDiagnoser | None = None
        self.trouble: str | None = None  # Kept here, since the store may not take it.

    def close(self) -> None:
        if self._diagnoser:
            self._diagnoser.store.database.close()
        self._diagnoser = None

    def use(self, work: Callable[[Store], T]) -> T | None:
        """None if the store is not to be had. Only a store that is not ours to touch raises."""
        return self._guarded(lambda diagnoser: work(diagnoser.store))

    def standings(self) -> Mapping[str, Standing]:
        found = self._guarded(StoreDiagnoser.standings)
        if found is None:  # With nowhere to keep the results, a diagnosis is only wear.
            raise StoreError(self.trouble)
        return found

    def record(self, turn: Turn) -> None:
        self._guarded(lambda diagnoser: diagnoser.record(turn), writes=True)

    def conclude(self) -> None:
        self._guarded(self._conclude)

    def missed(self, why: str) -> None:
        self._guarded(lambda diagnoser: diagnoser.missed(why))

    def alarm(self, unix_time_s: float, text: str) -> None:
        self._guarded(lambda diagnoser: diagnoser.alarm(unix_time_s, text))

    def _conclude(self, diagnoser: StoreDiagnoser) -> None:
        before = diagnoser.store.last_result_id()
        diagnoser.conclude()
        # Only now, when they are on the disk.
        for stored in diagnoser.store.results_after(before, 10_000):
            judgement = stored.judgement
            level = logging.WARNING if judgement.findings else logging.INFO
            found = "".join(f"; {title(f)}: {f.evidence}" for f in judgement.findings)
            log.log(
                level,
                "result %d: string %s is %s%s",
                stored.id,
                stored.turn.string,
                judgement.verdict,
                found,
            )

    def _guarded(self, work: Callable[[StoreDiagnoser], T], writes: bool = False) -> T | None:
        try:
            try:
                result = work(self._opened())
            except StoreDamaged as damage:
                self.close()
                text = (
                    f"{damage}. It is kept as {set_aside(self._folder).name}, "
                    "and what could be read is in a new store"
                )
                log.error("%s", text)
                self._opened().alarm(self._now_s(), text)
                result = work(self._opened())
        except StoreRefused:
            raise
        except StoreError as error:
            if self.trouble != str(error):
                log.error("results cannot be stored, but generation goes on: %s", error)
            self.trouble = str(error)
            return None
        if writes and self.trouble:
            log.info("the store works again")
            trouble, self.trouble = self.trouble, None
            self.alarm(self._now_s(), f"for a time nothing could be stored: {trouble}")
        return result

    def _opened(self) -> StoreDiagnoser:
        if self._diagnoser is None:
            store = Store(self._folder, create=True)
            try:
                store.database.check()
                if not self.site_is_settled:
                    self.site = replace(self.site, simulated=store.site.simulated)
                store.claim(self.site)
            except BaseException:
                store.database.close()
                raise
            self._diagnoser = StoreDiagnoser(store, self.site, self._keep_captures, self._alive)
        return self._diagnoser
