"""What main.py calls on the board."""

import json
import os
import select
import sys
import time

from .settings import Settings, sample_memory

UPDATE_PIN = 28  # Jumpered to ground at power-up, it leaves the board at its REPL for flashing.
MEMORY_FILE = "held.json"


class Usb:
    """The text streams would turn CR into LF and back, so these are the raw ones."""

    def __init__(self) -> None:
        self._input, self._output = sys.stdin.buffer, sys.stdout.buffer
        self._poller = select.poll()
        self._poller.register(sys.stdin, select.POLLIN)
        self._byte = bytearray(1)

    def read_byte(self) -> int:
        """Return −1 at once if there is none. Unlike poll, ipoll allocates nothing."""
        for _ in self._poller.ipoll(0):  # type: ignore[attr-defined]
            return self._byte[0] if self._input.readinto(self._byte) else -1  # type: ignore[union-attr]
        return -1

    def write(self, data: bytes) -> None:
        self._output.write(data)

    def random_bytes(self, count: int) -> bytes:
        return os.urandom(count)


def main(settings_file: str = "rig.json") -> None:
    import machine
    import micropython

    if not machine.Pin(UPDATE_PIN, machine.Pin.IN, machine.Pin.PULL_UP).value():
        return
    with open(settings_file) as file:
        settings = Settings(json.load(file))
    # Before the rest is compiled, which leaves the heap in pieces too small for it.
    counts = sample_memory()
    from .board import Board, registers_of
    from .memory import Flash, Memory
    from .rig import Rig
    from .server import Server

    board = Board(machine, time, Usb(), settings, registers_of(os.uname().machine))
    try:
        thermometer = None
        if settings.thermometer:
            from onewire import OneWire  # type: ignore[import-not-found]

            from .thermometer import Thermometer

            thermometer = Thermometer(OneWire(machine.Pin(board.thermometer_pin)))
        memory = Memory(Flash(MEMORY_FILE))
        poll = Server(Rig(board, settings, counts, memory, thermometer)).poll
        board.start_watchdog()
        micropython.kbd_intr(-1)  # Or a stray 0x03 would end the program.
        while True:
            poll()
    finally:
        board.make_safe()  # The REPL leaves pins as they were.
        micropython.kbd_intr(3)
