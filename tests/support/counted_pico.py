"""The firmware's loop as mpy-cross compiles it, on rp2040js, with no MicroPython or boot ROM."""

import io
import json
import shutil
import subprocess
import tempfile
from contextlib import suppress
from pathlib import Path
from types import SimpleNamespace

import numpy as np

from drivers.firmware import loop
from drivers.firmware.board import PINS, REGISTERS, loop_state
from drivers.firmware.capture import SampleBuffer
from drivers.firmware.server import SHORT_RUN

RP2040JS = "rp2040js@1.4.3"
US_PER_COUNT = 4  # The model's voltage is a clock.
FLOOR_DIVIDE = 46  # Its place in MicroPython's table of routines.
FUNCTION_TABLE, TEXT, BYTECODE, VIPER = 0, 5, 0, 2


def install(npm, folder):
    """Return a folder that holds rp2040js, fetching it the first time."""
    home = Path(folder) / RP2040JS
    if not home.is_dir():
        fresh = tempfile.mkdtemp(dir=folder)
        quiet = ["--no-save", "--no-package-lock", "--ignore-scripts", "--no-audit", "--no-fund"]
        subprocess.run(
            [npm, "install", "--silent", "--prefix", fresh, *quiet, RP2040JS], check=True
        )
        Path(fresh, "node_modules", ".package-lock.json").unlink(missing_ok=True)
        with suppress(OSError):  # Another process may have been quicker.
            Path(fresh).rename(home)
        shutil.rmtree(fresh, ignore_errors=True)
    return home


def compile_loop(mpy_cross, *flags):
    """Return the Thumb code of the one function in loop.py, from an .mpy of version 6."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "loop.mpy"
        subprocess.run([mpy_cross, *flags, "-march=armv6m", "-o", path, loop.__file__], check=True)
        file = io.BytesIO(path.read_bytes())

    def number():
        value = 0
        while True:
            (byte,) = file.read(1)
            value = value << 7 | byte & 127
            if byte < 128:
                return value

    def code(kind):
        header = number()
        assert header & 3 == kind
        return file.read(header >> 3)

    assert file.read(4)[:2] == b"M\x06"
    names, constants = number(), number()
    for _ in range(names):
        if not (length := number()) & 1:  # An odd one is a name that MicroPython has built in.
            file.read(length // 2 + 1)
    for _ in range(constants):
        if (kind := number()) != FUNCTION_TABLE:
            assert kind == TEXT
            file.read(number() + 1)
    code(BYTECODE)
    assert number() == 1
    return code(VIPER)


class Seen(SimpleNamespace):
    def axis_error(self, interval_us):
        index = np.nonzero(np.isfinite(self.time_us))[0]
        return abs(np.polyfit(index, self.time_us[index], 1)[0] / interval_us - 1)


class CountedPico:
    def __init__(self, node, home, code):
        self._command = [node, Path(__file__).with_suffix(".mjs"), home]
        self._code = code

    def run(self, samples, averaged=1, pulse_s=0.0, away_us=(0,), period_us=250, wrong=None):
        """Take a capture, with a sawtooth if pulse_s. away_us are the pauses between calls."""
        *registers, set_word, clear_word = REGISTERS["RP2040"]
        state = loop_state(PINS, set_word, clear_word)
        state[loop.MOST_VOLTAGE] = state[loop.MOST_CURRENT] = 400000
        state[loop.PULSE_US] = round(1e6 * pulse_s)
        state[loop.START_CODE], state[loop.RISE_CODE] = 4095, -4095
        capture = SampleBuffer(state, None)
        capture.arm(samples, averaged, "b")
        capture.start()
        job = {
            "code": self._code.hex(),
            "divide": FLOOR_DIVIDE,
            "registers": registers,
            "state": state.tolist(),
            "running_word": loop.SAMPLES,
            "conversions": SHORT_RUN,
            "timer_start_us": 2**32 - 2000,  # It wraps in every run.
            "samples": samples,
            "away_us": list(away_us),
            "period_us": period_us,
            "wrong": wrong,
        }
        done = subprocess.run(self._command, input=json.dumps(job), capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        seen = Seen(**json.loads(done.stdout))
        seen.voltage, seen.current = np.array(seen.counts).reshape(-1, 2).T
        seen.time_us = np.where(seen.voltage == loop.MISSED, np.nan, US_PER_COUNT * seen.voltage)
        return seen
