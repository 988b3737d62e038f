"""The daemon's trace: always the last minutes, and on the disk once something has gone wrong."""

import logging
import re
from pathlib import Path

from hal import Backend, SafetyLimits
from hal.events import Event
from hal.tracing import TracedInterlock
from pcs_sim.control import State
from pcs_sim.errors import InputError
from pcs_sim.store import Store, keys
from pcs_sim.trace.files import write_trace
from pcs_sim.trace.ring import Ring
from pcs_sim.trace.turns import TurnKeeper

log = logging.getLogger(__name__)

FOLDER = "traces"
SPAN_S = 600.0
FILES_KEPT = 10
_OURS = re.compile(r"trace-(\d+)\.vcd")


class FlightRecorder:
    """Run the controller on its interlock and with its on_state, and call save() between turns."""

    def __init__(self, backend: Backend, limits: SafetyLimits, folder: Path) -> None:
        self._folder = folder
        self._ring = Ring(SPAN_S)
        self._went_wrong = False
        self.interlock = TracedInterlock(backend, limits, [self._ring, self._notice])
        self._turns = TurnKeeper(self.interlock)
        self.on_state = self._turns.on_state

    def _notice(self, event: Event) -> None:
        failed = event.kind == "state" and event.data["state"] == State.RESTORING
        if event.kind == "latch" or (failed and event.data["cause"] and not self.interlock.latched):
            self._went_wrong = True

    @property
    def has_news(self) -> bool:
        return self._went_wrong or self._turns.has_turn

    def save(self, store: Store) -> None:
        if self._went_wrong:
            self._went_wrong = False
            try:
                path = self._write()
            except (InputError, OSError) as error:
                log.error("the trace of the failure is lost: %s", error)
            else:
                log.warning("the last minutes' trace is in %s", path)
                store.put(keys.TRACE, path.relative_to(self._folder).as_posix())
        self._turns.save(store)

    def _write(self) -> Path:
        """Files are numbered, not dated, since a board's clock may be wrong."""
        folder = self._folder / FOLDER
        found = (_OURS.fullmatch(path.name) for path in folder.glob("*"))
        older = sorted((int(match[1]), match[0]) for match in found if match)
        for _, name in older[: 1 - FILES_KEPT]:
            (folder / name).unlink()
        path = folder / f"trace-{older[-1][0] + 1 if older else 1:04}.vcd"
        write_trace(path, self.interlock.backend_limits.channels, self._ring.events())
        return path
