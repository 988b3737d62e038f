"""The emulator on a pseudo-terminal, in real time."""

import math
import os
import select
import tempfile
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from drivers.emulator.emulator import Emulator
from drivers.pseudo_terminal import open_pseudo_terminal

WAKE_S = 0.01
UNPLUGGED_S = 2.0
MOST_LAG_S = 0.2  # If this process is held up for longer, the rig's time slips instead.


class RigTerminal:
    """The port is a link that outlives an unplugging, as /dev/serial/by-id does."""

    def __init__(self, emulator: Emulator, port: Path | None = None) -> None:
        """Raises OSError, and FileExistsError rather than take a name that is in use."""
        self._emulator = emulator
        self._folder = tempfile.TemporaryDirectory(prefix="pcs-sim-")
        self.port = (port or Path(self._folder.name) / "rig").absolute()
        self._ends: tuple[int, int] | None = None
        try:
            if self.port.is_symlink() and _is_stale(self.port):  # A killed emulator left it.
                self.port.unlink()
            self._plug_in()
        except (OSError, ImportError):
            self.close()
            raise

    def close(self) -> None:
        self._unplug()
        self._folder.cleanup()

    def serve(
        self,
        keep_going: Callable[[], bool],
        reset_every_s: float = math.inf,
        unplug_every_s: float = math.inf,
    ) -> None:
        emulator, board = self._emulator, self._emulator.board
        offset_s = time.monotonic() - board.time_s
        reset_s, unplug_s, plug_s = board.time_s + reset_every_s, board.time_s + unplug_every_s, 0.0
        while keep_going():
            waiting = [self._ends[0]] if self._ends else []
            arrived = select.select(waiting, [], [], 0.001 if board.received else WAKE_S)[0]
            offset_s = max(offset_s, time.monotonic() - board.time_s - MOST_LAG_S)
            # First catch up, so that a line is not obeyed earlier than it was sent.
            emulator.run_until(time.monotonic() - offset_s)
            if arrived:
                emulator.write(os.read(arrived[0], 4096))
                emulator.run_until(time.monotonic() - offset_s + WAKE_S, or_reply=True)
            # The board may have run ahead of the clock, and its answer must wait for that.
            time.sleep(min(max(board.time_s + offset_s - time.monotonic(), 0.0), MOST_LAG_S))
            if (data := emulator.read()) and self._ends:
                with suppress(BlockingIOError):  # Like USB, drop what nobody is reading.
                    os.write(self._ends[0], data)
            if board.time_s >= reset_s:
                emulator.reset()
                reset_s = board.time_s + reset_every_s
            if self._ends and board.time_s >= unplug_s:
                self._unplug()
                plug_s = board.time_s + UNPLUGGED_S
            elif not self._ends and board.time_s >= plug_s:
                self._plug_in()
                unplug_s = board.time_s + unplug_every_s

    def _plug_in(self) -> None:
        # The far end stays open here too, or reading would fail between one host and the next.
        self._ends = open_pseudo_terminal(self.port)

    def _unplug(self) -> None:
        if self._ends:
            self.port.unlink(missing_ok=True)
            for end in self._ends:
                os.close(end)
        self._ends = None


def _is_stale(link: Path) -> bool:
    """Whether it leads to a pseudo-terminal that is gone, or to a later one of the same number."""
    if not os.readlink(link).startswith(("/dev/pts/", "/dev/ttys")):
        return False
    return not link.exists() or link.stat().st_ctime > link.lstat().st_ctime
