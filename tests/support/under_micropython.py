"""Run by MicroPython in a folder that `pcs-sim firmware` wrote: one whole capture."""

import gc
import json
import sys

sys.path.insert(0, ".")

import firmware.board
import firmware.rig
import firmware.server
import firmware.settings
import firmware.start
import micropython
from fake_pico import Desk

with open("rig.json") as file:
    desk = Desk(firmware, json.load(file))
assert desk.read_voc() == ""
assert desk.do("ROUT:SW3 1,a", "ROUT:SW1 b", "INIT 4096,1,SOUR") == ""
desk.send("SOUR:RAMP 8,0,0.1,5")
desk.wait(1.1)
print(desk.send("FETC? 0,128"))
session = int(desk.send("SYST:SESS?").split(",")[0])
print(desk.send(firmware.protocol.frame(session, 1, "SYST:LIM?")))

# With the heap locked, any allocation in the path of a conversion raises MemoryError.
rig, board = desk.server.rig, desk.board
assert desk.do("SYST:MANUAL ON", "INIT 300,2,SOUR") == ""
desk.send("SOUR:RAMP 8,0,0.1,5")
ticks = [board.ticks_us()]


def tick():
    ticks[0] = (ticks[0] + 80) & 0x3FFFFFFF
    return ticks[0]


class Wire:
    def value(self, level=None):
        return 0

    def write_readinto(self, out, back):
        back[0] = 1


board._ready = board._emergency_stop = board._enable = Wire()
board._adc._spi = board._adc._select = board._dac._spi = board._dac._select = Wire()
board._time.ticks_us = tick
polls = 0
micropython.heap_lock()
while polls < 100:
    desk.server.poll()
    polls += 1
micropython.heap_unlock()
gc.collect()
print(rig.pulsing, gc.mem_free())
