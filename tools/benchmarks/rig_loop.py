"""The rig's loop in counted cycles, on an emulated RP2040."""

import tempfile

import numpy as np

from tests.conftest import program
from tests.support.counted_pico import CountedPico, compile_loop, install


def rows():
    with tempfile.TemporaryDirectory() as folder:
        home = install(program("npm"), folder)
        pico = CountedPico(program("node"), home, compile_loop(program("mpy-cross")))
        pulses = [pico.run(round(s / 250e-6), pulse_s=s) for s in (0.004, 0.1)]
        slow = pico.run(500, 4, away_us=(330, 620, 870))
        ends = {
            kind: pico.run(400, pulse_s=0.1, wrong={"from": 10, "kind": kind})
            for kind in ("current", "stop", "silent")
        }
    end_us = {kind: seen.enable_us[1] - seen.made_us[10] for kind, seen in ends.items()}
    work_us = max(np.max(seen.work_us) for seen in pulses)
    yield "Work for a sample in a pulse, at most, of 250 µs", f"{work_us:.0f} µs"
    yield "Conversions missed in a 4 ms and a 100 ms pulse", sum(seen.lost for seen in pulses)
    yield "Time axis of those pulses", f"{max(seen.axis_error(250) for seen in pulses):.2%}"
    yield "Time axis of a 0.5 s capture with pauses", f"{slow.axis_error(1000):.2%}"
    yield "First over-limit sample to source off", f"{end_us['current']:.0f} µs"
    yield "Emergency stop, at a conversion, to source off", f"{end_us['stop']:.0f} µs"
    yield "First conversion that fails to come to source off", f"{end_us['silent']:.0f} µs"
