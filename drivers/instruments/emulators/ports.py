"""An emulated instrument on a pseudo-terminal."""

import os
import select
import tempfile
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from drivers.instruments.emulators.device import EmulatedDevice
from drivers.pseudo_terminal import open_pseudo_terminal

WAKE_S = 0.005


class InstrumentTerminal:
    """The port is a link of the given name. Raises ImportError where there are no terminals."""

    def __init__(self, device: EmulatedDevice, name: str) -> None:
        self._device = device
        self._folder = tempfile.TemporaryDirectory(prefix="pcs-sim-")
        self.port = Path(self._folder.name) / name
        self._end, far_end = open_pseudo_terminal(self.port)
        # A terminal carries no DTR. With its far end shut, reading fails until a host opens it.
        os.close(far_end)

    def close(self) -> None:
        os.close(self._end)
        self._folder.cleanup()

    def serve(self, keep_going: Callable[[], bool]) -> None:
        device, is_open, looked_s = self._device, False, time.monotonic()
        offset_s = looked_s - device.time_s
        while keep_going():
            select.select([self._end] if is_open else [], [], [], WAKE_S)
            before_s, looked_s, was_open = looked_s, time.monotonic(), is_open
            try:
                data = os.read(self._end, 4096)
                is_open = bool(data)
            except OSError as error:
                data, is_open = b"", isinstance(error, BlockingIOError)
            now_s = time.monotonic()
            device.run_until(now_s - offset_s)
            if is_open and not was_open:
                device.opened()
            if data:
                device.write(data, now_s - before_s)
            if (data := device.read()) and is_open:
                with suppress(OSError):  # Like a serial line, drop what nobody is reading.
                    os.write(self._end, data)
