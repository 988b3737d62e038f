"""The reports, written by a process of their own so that no message waits for them."""

import logging
import multiprocessing
import os
import signal
import time
from collections.abc import Callable
from contextlib import suppress
from multiprocessing.connection import Connection
from pathlib import Path

from pcs_sim.centre.fleet import outdated, write_fleet_page, write_site_report
from pcs_sim.errors import InputError

log = logging.getLogger(__name__)

EVERY_S = 600.0  # With no news a site may still fall silent, or an operator may change its store.
STRETCH_S = 2.0  # Of sites' reports, before news may interrupt them for the fleet's page.
RESTART_S = 10.0
NICENESS = 5


class Reporter:
    def __init__(self, root: Path, set_up_logging: Callable[[], None]) -> None:
        self._root, self._set_up_logging = root, set_up_logging
        self._start()

    def _start(self) -> None:
        context = multiprocessing.get_context("spawn")
        self._pipe, theirs = context.Pipe()
        self._process = context.Process(
            target=_serve, args=(self._root, theirs, self._set_up_logging), daemon=True
        )
        self._process.start()
        theirs.close()
        self._started_s, self._has_news, self._is_told = time.monotonic(), False, False

    def attend(self, has_news: bool) -> None:
        """Never waits: only one word is ever in the pipe, and the next follows its answer."""
        self._has_news |= has_news
        if not self._process.is_alive() and time.monotonic() - self._started_s > RESTART_S:
            log.error(
                "the reports' process ended (%s), and is started again", self._process.exitcode
            )
            self._pipe.close()
            self._start()
        with suppress(OSError, EOFError):
            if self._is_told and self._pipe.poll():
                self._is_told = not self._pipe.recv()
            if self._has_news and not self._is_told:
                self._pipe.send(True)
                self._has_news, self._is_told = False, True

    def close(self) -> None:
        """The fleet's page is left up to date. The next start writes the reports still missing."""
        self._pipe.close()
        self._process.join(3 * STRETCH_S)
        self._process.kill()
        self._process.join()
        with suppress(InputError):
            write_fleet_page(self._root, time.time())


def _serve(root: Path, pipe: Connection, set_up_logging: Callable[[], None]) -> None:
    """Ends when the pipe closes, as it also does if the centre is killed."""
    set_up_logging()
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if hasattr(os, "nice"):
        os.nice(NICENESS)
    with suppress(EOFError, BrokenPipeError, ConnectionResetError):
        while True:
            _write(root, pipe)
            if pipe.poll(EVERY_S):
                pipe.send(pipe.recv())


def _write(root: Path, pipe: Connection) -> None:
    start_s = time.monotonic()
    try:
        sites = write_fleet_page(root, time.time())
    except InputError as error:
        log.error("the fleet's page could not be written: %s", error)
        return
    # At least half the time goes to the sites' reports, however large the fleet's page is.
    until_s = time.monotonic() + max(STRETCH_S, time.monotonic() - start_s)
    for site in outdated(root, sites):
        write_site_report(root, site, time.time())
        if time.monotonic() > until_s and pipe.poll():
            return
    time.sleep(max(0.0, min(until_s - time.monotonic(), time.monotonic() - start_s)))
