"""The loop's machine code on an emulated RP2040 at 125 MHz. Times are counted cycles."""

import subprocess

import numpy as np
import pytest

from drivers.firmware import loop
from tests.conftest import missing, program
from tests.support.counted_pico import RP2040JS, CountedPico, compile_loop, install

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def build(pytestconfig):
    try:
        home = install(program("npm"), pytestconfig.cache.mkdir("npm"))
    except subprocess.CalledProcessError:
        missing(RP2040JS)
    node, mpy_cross = program("node"), program("mpy-cross")
    return lambda *flags: CountedPico(node, home, compile_loop(mpy_cross, *flags))


@pytest.fixture(scope="module")
def pico(build):
    return build()


@pytest.mark.parametrize(
    ("pulse_s", "compiler"), [(0.004, []), (0.1, []), (0.02, ["-c", "1.22"])], ids=str
)
def test_a_pulse_misses_no_conversion_and_takes_under_60_us_a_sample(build, pulse_s, compiler):
    samples = round(pulse_s / 250e-6)
    seen = build(*compiler).run(samples, pulse_s=pulse_s)
    assert (seen.cause, seen.lost) == (0, 0)
    assert len(seen.work_us) >= samples
    assert max(seen.work_us) <= 60
    assert np.diff(seen.time_us) == pytest.approx(250, abs=4)
    assert seen.axis_error(250) < 0.005
    assert (seen.current == -seen.voltage).all()
    on_us, off_us = seen.enable_us
    assert 0 < on_us - seen.time_us[0] < 60
    assert off_us - on_us == pytest.approx(1e6 * pulse_s, abs=30)
    time_us = 250 * np.arange(samples + 1)
    wanted = 4095 * (1 - time_us / time_us[-1]) * np.minimum((time_us + 250) / 1500, 1)
    codes = np.array(seen.dac) - 0x3000
    assert codes[:6] == pytest.approx(wanted[:6], rel=0.04)  # The edge is drawn in steps of 16 µs.
    assert codes[6:] == pytest.approx(wanted[6:], abs=2 + 4095 * 16e-6 / pulse_s)


@pytest.mark.parametrize(
    ("kind", "cause"),
    [
        ("current", loop.OVER_CURRENT),
        ("voltage", loop.OVER_VOLTAGE),
        ("stop", loop.STOPPED),
        ("crc", loop.CORRUPT),
        ("reset", loop.WAS_RESET),
        ("silent", loop.SILENT),
    ],
)
def test_a_pulse_ends_within_1_ms_of_the_first_bad_sample(pico, kind, cause):
    seen = pico.run(400, pulse_s=0.1, wrong={"from": 10, "kind": kind})
    _, off_us = seen.enable_us
    assert seen.cause == cause
    assert 0 < off_us - seen.made_us[10] < 1000


@pytest.mark.parametrize(
    ("averaged", "away_us", "period_us", "whole"),
    [
        (1, [400, 100, 250], 250, True),
        (1, [200] * 9 + [3000], 250, False),
        (4, [330, 620, 870], 250, None),
        (4, [200], 256, True),  # The converter has an 8 MHz clock by mistake.
    ],
)
def test_a_slow_capture_keeps_its_time_axis(pico, averaged, away_us, period_us, whole):
    seen = pico.run(240 // averaged, averaged, away_us=away_us, period_us=period_us)
    assert (seen.cause, seen.enable_us) == (0, [])
    assert seen.axis_error(250 * averaged) < 0.005
    assert whole in (None, np.isfinite(seen.time_us).all())
    error_us = seen.time_us - 250 * averaged * np.arange(len(seen.time_us))
    assert np.nanmax(abs(error_us - np.nanmedian(error_us))) <= 5 + 125 * (averaged - 1)
