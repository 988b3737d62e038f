"""The daemon's hold on its store. Whatever the disk does or holds, generation goes on."""

import logging
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import TypeVar

from pcs_sim.control import CLOCK_SET_S, Past, Standing, Turn
from pcs_sim.diagnoser import StoreDiagnoser, take_over
from pcs_sim.health import Cause, Live
from pcs_sim.results import title
from pcs_sim.store import (
    Store,
    StoreDamaged,
    StoreError,
    StoreForeign,
    StoreRefused,
    keys,
    set_aside,
)
from pcs_sim.values import Site

log = logging.getLogger(__name__)
T = TypeVar("T")


def restart_lateness(store: Store) -> None:
    """Nobody knows how old a wrongly dated verdict is, so count from the next true date."""
    store.put(keys.FIRST_RUN, None)


class Keeper:
    """A diagnoser that opens its store when it can, and replaces it if it is damaged."""

    def __init__(
        self,
        folder: Path,
        site: Site,
        keep_captures: int,
        now_s: Callable[[], float],
        alive: Callable[[], None],
        live: Live | None = None,
    ) -> None:
        self._folder = folder
        self._site = site
        self._site_is_settled = site.simulated  # A serial rig may yet turn out to be the emulator.
        self._keep_captures = keep_captures
        self._now_s = now_s
        self._alive = alive
        self._live = live or Live()  # Trouble is kept there, since the store may not take it.
        self._store: Store | None = None
        self._is_checked = False
        self._diagnoser: StoreDiagnoser | None = None  # Once the store is known to be this site's.

    @property
    def trouble(self) -> str | None:
        return self._live.causes.get(Cause.FOREIGN_STORE) or self._live.causes.get(Cause.STORE)

    def refuse_unknown_formats(self) -> None:
        """A store that we cannot read may hold a latched fault, so we must not start on it."""
        try:
            self._opened()
        except StoreRefused:
            raise
        except StoreError:
            pass  # The first use meets it again, and deals with it.

    def settle(self, simulated: bool) -> None:
        self._site, self._site_is_settled = replace(self._site, simulated=simulated), True
        self._diagnoser = None

    def close(self) -> None:
        if self._store:
            self._store.database.close()
        self._store = self._diagnoser = None

    def use(self, work: Callable[[Store], T]) -> T | None:
        """None if the store is not to be had, or is another site's."""
        return self._lightly(lambda: work(self._ours().store))

    def use_for_safety(self, work: Callable[[Store], T]) -> T | None:
        """A latch and a calibration hold even while the configuration does not fit the store."""
        return self._guarded(lambda: work(self._opened()))

    def mend(self) -> None:
        """See whether the trouble is over. It is only once an evening's worth can be written."""
        trouble, causes = self.trouble, self._live.causes
        if trouble is None:
            return
        if Cause.STORE in causes:
            self.close()  # It may be a copy in memory, or a file that has since been replaced.
        if self.use(Store.prove_room):
            log.info("the store works again")
            for kind in (Cause.FOREIGN_STORE, Cause.STORE):
                if self._live.note(kind, None):
                    self.missed(kind)
            self.alarm(self._now_s(), f"for a time nothing could be stored: {trouble}")

    def standings(self) -> Mapping[str, Standing]:
        self.mend()
        found = self._guarded(lambda: self._ours().standings())
        if found is None or self.trouble:  # With nowhere to keep it, a diagnosis is only wear.
            just_done = Standing(self._now_s(), self._now_s(), repeat=False)
            return {string.name: just_done for string in self._site.strings}
        return found

    def past(self, string: str) -> Past:
        return self._guarded(lambda: self._ours().past(string)) or Past()

    def record(self, turn: Turn) -> None:
        self._guarded(lambda: self._ours().record(turn))
        if turn.unix_time_s < CLOCK_SET_S:
            self.use(restart_lateness)

    def conclude(self) -> None:
        self._guarded(self._conclude)

    def spent(self, unix_time_s: float, energy_j: float) -> None:
        self._lightly(lambda: self._ours().spent(unix_time_s, energy_j))

    def missed(self, why: str) -> None:
        self._lightly(lambda: self._ours().missed(why))

    def alarm(self, unix_time_s: float, text: str) -> None:
        self._lightly(lambda: self._ours().alarm(unix_time_s, text))

    def _conclude(self) -> None:
        diagnoser = self._ours()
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

    def _lightly(self, work: Callable[[], T]) -> T | None:
        """For calls from the daemon's own loop, which no flaw in the bookkeeping may end."""
        try:
            return self._guarded(work)
        except Exception as error:
            if self._live.note(Cause.STORE, f"internal error, {error!r}"):
                log.exception("the store's upkeep failed, but generation goes on")
            return None

    def _guarded(self, work: Callable[[], T]) -> T | None:
        try:
            try:
                return work()
            except StoreDamaged as damage:
                self._replace(damage)
                return work()
        except StoreError as error:
            kind = Cause.FOREIGN_STORE if isinstance(error, StoreForeign) else Cause.STORE
            if self._live.note(kind, str(error)):
                log.error("results cannot be stored, but generation goes on: %s", error)
            return None

    def _replace(self, damage: StoreDamaged) -> None:
        self.close()
        text = (
            f"{damage}. It is kept as {set_aside(self._folder).name}, "
            "and what could be read is in a new store"
        )
        log.error("%s", text)
        with suppress(StoreForeign):
            self._ours().alarm(self._now_s(), text)

    def _opened(self) -> Store:
        if self._store is None:
            store = Store(self._folder, create=True)
            try:
                if not self._is_checked:  # That reads the whole file, so not at each retry.
                    store.database.check()
            except BaseException:
                store.database.close()
                raise
            self._store, self._is_checked = store, True
        return self._store

    def _ours(self) -> StoreDiagnoser:
        if self._diagnoser is None:
            store = self._opened()
            if not self._site_is_settled:
                self._site = replace(self._site, simulated=store.site.simulated)
            for line in take_over(store, self._site, self._now_s()):
                log.warning("%s", line)
            self._diagnoser = StoreDiagnoser(store, self._site, self._keep_captures, self._alive)
        return self._diagnoser
