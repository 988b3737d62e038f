"""Run by MicroPython in a folder that `pcs-sim firmware` wrote: one whole capture."""

# ruff: noqa: E402
import gc
import json
import sys

sys.path.insert(0, ".")

import firmware.start
from fake_pico import Desk

counts = firmware.start.sample_memory()

import firmware.board
import firmware.memory
import firmware.rig
import firmware.server
import firmware.thermometer
import micropython

with open("rig.json") as file:
    desk = Desk(firmware, json.load(file), counts=counts)
assert desk.read_voc() == ""
assert desk.do("ROUT:SW3 1,a", "ROUT:SW1 b", "INIT 4096,1,SOUR") == ""
desk.send("SOUR:RAMP 8,0,0.1,5")
desk.wait(1.1)
print(desk.send("FETC? 0,128"))
session = int(desk.send("SYST:SESS?").split(",")[0])
print(desk.send(firmware.protocol.frame(session, 1, "SYST:LIM?")))

# Nothing between a capture's conversions may allocate, not even a function's frame.
assert desk.do("SYST:MANUAL ON", "INIT 4000,100,NOW") == ""
typed = iter(b"\n\n@1.2 SYST:PING?")
firmware.board.convert = lambda a, b, c, d, e, f, g: 0
desk.board.read_byte = lambda: next(typed, -1)
desk.board.feed_watchdog = lambda: None
before = polls = 0
before = micropython.mem_total()
while polls < 100:
    desk.server.poll()
    polls += 1
assert micropython.mem_total() == before, micropython.mem_total() - before
gc.collect()
print(desk.server.rig.capture.state, gc.mem_free())
