"""A part that the site can generate without: if it will not start, say so and try again."""

import logging
import threading
from collections.abc import Callable
from typing import Protocol

from pcs_sim.errors import InputError
from pcs_sim.health import Cause, Live

log = logging.getLogger(__name__)

RETRY_S = 5.0


class Part(Protocol):
    def close(self) -> None: ...


class Retried:
    """Starts the part on a thread of its own, since even a name's look-up can take a minute."""

    def __init__(self, kind: Cause, start: Callable[[], Part], live: Live) -> None:
        """A part that has started says for itself whether it has any trouble."""
        self._kind, self._start, self._live = kind, start, live
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._keep, daemon=True)
        self._thread.start()

    def close(self) -> None:
        self._closing.set()
        self._thread.join(5)

    def _keep(self) -> None:
        while not self._closing.is_set():
            try:
                part = self._start()
            except Exception as error:
                cause = str(error) if isinstance(error, InputError) else repr(error)
                if self._live.note(self._kind, cause):
                    log.error(
                        "%s: %s; generation goes on, and it is tried again", self._kind, cause
                    )
                self._closing.wait(RETRY_S)
            else:
                self._closing.wait()
                part.close()
