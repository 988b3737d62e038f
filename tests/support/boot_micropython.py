"""Run by MicroPython in a folder that `pcs-sim firmware` wrote: main.py, on stdin and stdout."""

import os
import sys

sys.path.insert(0, ".")

import firmware.start
from fake_pico import Pico

pico = Pico(1)
end_us = pico.now_us + 100000


class Os:
    machine = "Fake Pico with RP2040"
    urandom = os.urandom

    def uname(self):
        sys.modules["firmware.board"].REGISTERS["RP2040"] = pico.registers
        return self


class EmptyWire:
    def __init__(self, pin):
        assert pin.number == 1

    def reset(self):
        return False


def on_conversion():
    if pico.now_us > end_us:
        sys.exit()


pico.on_conversion, pico.OneWire = on_conversion, EmptyWire
sys.modules["machine"] = sys.modules["onewire"] = firmware.start.time = pico
firmware.start.os = Os()
__import__("main")
