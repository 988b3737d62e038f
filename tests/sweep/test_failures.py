"""A failure at every exchange of a sweep leaves the output off."""

import pytest

from hal import HalError, LinkLost
from pcs_sim.analysis import measure
from pcs_sim.sweep import procedure
from tests.support.virtual_port import VirtualPort
from tools.validation.instruments import SMALL_CELL, Bench

INSTRUMENTS = {
    "keithley": ("keithley-2400", {"module": SMALL_CELL, "light_w_m2": 100}),
    "riden": ("riden", {}),
    "korad": ("korad", {}),
    "rigol": ("scpi-supply", {"model": "DP832"}),
    "keysight": ("scpi-supply", {"model": "E3634A"}),
    "swinger": ("iv-swinger", {}),
}
FAILURES = ["lost", "halved", "garbage", "mute", "unplugged", "interrupt", "gone"]


class FailingPort(VirtualPort):
    """Fails at its nth write. "mute" and "gone" last; "unplugged" lasts until it is reopened."""

    def __init__(self, device, failure=None, nth=None):
        super().__init__(device)
        self.failure, self.nth, self.writes, self.active = failure, nth, 0, None
        self.was_on = False

    def open(self):
        if self.active == "gone":
            raise LinkLost("gone")
        self.active = self.active if self.active == "mute" else None
        super().open()

    def write(self, data):
        if self.active in ("lost", "halved", "interrupt"):
            self.active = None
        if self.writes == self.nth:
            self.active = self.failure
        self.writes += 1
        if self.active in ("unplugged", "gone"):
            raise LinkLost(self.active)
        if self.active != "lost":
            super().write(data[: len(data) // 2] if self.active == "halved" else data)
        self.was_on |= self.device.output_on
        if self.active == "interrupt":
            raise KeyboardInterrupt

    def read(self):
        data = super().read()
        if data and self.active == "garbage":
            self.active = None
            return b"\xfe#" + data[2:]
        return b"" if self.active == "mute" else data


def sweep_with(name, failure=None, nth=None):
    """Return the bench, and the recording or the error's text."""
    instrument, options = INSTRUMENTS[name]
    bench = Bench(instrument, **options)
    bench.module.heat_paths = ()
    bench.port = FailingPort(bench.device, failure, nth)
    try:
        return bench, bench.recording()
    except (HalError, KeyboardInterrupt) as error:
        return bench, str(error)


def check_failures(name, failures, stride):
    sound, recording = sweep_with(name)
    rs_ohm, errors = measure(recording).measurement.rs_ohm.value, 0
    for start, failure in enumerate(failures):
        for nth in range(start * stride // len(failures), sound.port.writes, stride):
            bench, outcome = sweep_with(name, failure, nth)
            device, case = bench.device, (failure, nth)
            if failure == "gone" and name != "keithley":  # Nothing can reach a supply.
                assert not device.output_on or "MAY STILL BE ON" in outcome, case
            else:
                bench.port.sleep(10 * (failure == "gone"))  # A Keithley ends its run by itself.
                assert not device.output_on, case
            if name == "keithley" and bench.port.was_on:
                assert device.words["OUTP:SMOD"] == "HIMP", case
            assert not device.abuses, case
            if isinstance(outcome, str):
                errors += 1
            else:  # What was survived must not have spoilt the curve.
                found_ohm = measure(outcome).measurement.rs_ohm.value
                assert found_ohm == pytest.approx(rs_ohm, rel=0.1), case
    return errors


@pytest.fixture(autouse=True)
def _short_sweeps(monkeypatch):
    """Further points only repeat the same exchanges."""
    monkeypatch.setattr(procedure, "MOST_STEEP", procedure.FEWEST_STEEP)


@pytest.mark.parametrize("name", INSTRUMENTS)
@pytest.mark.slow
def test_a_failure_now_and_then_leaves_the_output_off(name):
    assert check_failures(name, FAILURES, stride=4 if name == "swinger" else 90)


@pytest.mark.parametrize("name", INSTRUMENTS)
@pytest.mark.campaign
def test_a_failure_at_every_exchange_leaves_the_output_off(name):
    assert sum(check_failures(name, [failure], stride=1) for failure in FAILURES)
