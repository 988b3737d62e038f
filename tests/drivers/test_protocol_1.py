"""Each end of this release against the other end of the first, which is kept in tests/stored."""

import sys
import tarfile
from importlib import import_module

import pytest

from drivers.emulator import emulator as emulator_module
from drivers.emulator.board import PlantBoard
from drivers.firmware.loop import CONVERSION_US, PULSE_US, SAMPLES, TICKS_MASK
from drivers.firmware.settings import DAC_TOP
from drivers.serial.rest import make_safe
from hal import Ramp
from tests.conftest import ROOT
from tests.support import sites, virtual
from tests.support.virtual import Virtual

pytestmark = pytest.mark.slow
# A charge of over a second needs the keep-alive.
SITE = {**sites.QUICK, "circuit": {"capacitance_f": 0.006, "discharge_cooling_w": 100}}


@pytest.fixture(scope="module")
def first(tmp_path_factory):
    """Import a module of the first release's drivers/, which is unpacked under another name."""
    folder = tmp_path_factory.mktemp("first")
    with tarfile.open(ROOT / "tests" / "stored" / "rig-protocol-1.tar.gz") as archive:
        for member in filter(tarfile.TarInfo.isfile, archive):
            path = folder / f"first_{member.name}"
            path.parent.mkdir(parents=True, exist_ok=True)
            source = archive.extractfile(member).read()
            path.write_bytes(source.replace(b"from drivers.", b"from first_drivers."))
    sys.path.append(str(folder))
    yield lambda name: import_module(f"first_drivers.{name}")
    sys.path.remove(str(folder))


class FirstBoard(PlantBoard):
    """The first firmware took each conversion, and moved the source, by a call."""

    voltage = current = 0

    def ticks_us(self):
        return self._conversions * CONVERSION_US & TICKS_MASK

    def convert(self):
        self.voltage, self.current = self.next_conversion()
        return True

    def source_on(self, code, limit_code):
        self._ahead.clear()
        self.limit_source(limit_code)
        voltage_v = code / DAC_TOP * self._settings.source_max_v
        self.plant.fire(Ramp(voltage_v, voltage_v, 60, self._limit_a))

    def set_source(self, code):
        self.plant.steer(code / DAC_TOP * self._settings.source_max_v, CONVERSION_US / 1e6)


@pytest.fixture
def first_rig(first, monkeypatch):
    class Server(first("firmware.server").Server):
        def poll(self):
            super().poll()
            state = self.rig.board.state  # By which the emulator knows to make every conversion.
            state[PULSE_US], state[SAMPLES] = self.rig.pulsing, self.rig.capture.state == "RUNNING"

    rig = first("firmware.rig").Rig
    monkeypatch.setattr(emulator_module, "PlantBoard", FirstBoard)
    monkeypatch.setattr(emulator_module, "Server", Server)
    monkeypatch.setattr(emulator_module, "Rig", lambda board, settings, *_: rig(board, settings))
    return Virtual(**SITE)


def measures_rs(site):
    (result,) = site.diagnose()
    assert (result.turn.failure, site.plant.abuses) == (None, [])
    true_ohm = site.plant.channels[0].rs_ohm(20, ())
    assert result.measurement.rs_ohm.value == pytest.approx(true_ohm, rel=0.05)


def test_this_host_diagnoses_with_the_first_firmware(first_rig):
    assert first_rig.rig.facts.revision == 1
    measures_rs(first_rig)


def test_this_host_keeps_the_first_firmware_isolated_through_a_reset(first_rig):
    rest = make_safe(first_rig.rig, isolate=True, clear_trip=False)
    assert (rest.is_isolated, rest.is_held, rest.outlasts_reset) == (True, True, False)
    first_rig.hardware.latch("a test")
    controller = first_rig.controller()
    controller.step()
    first_rig.emulator.reset()
    first_rig.port.sleep(1)
    assert first_rig.plant.sw3 == ["o"]
    controller.step()
    assert (first_rig.plant.sw2_on, first_rig.plant.sw3) == (False, ["c"])


def test_the_first_host_diagnoses_with_this_firmware_and_clears_its_trip(first, monkeypatch):
    monkeypatch.setattr(virtual, "SerialRig", first("serial.backend").SerialRig)
    site = Virtual(**SITE)
    for pressed in (True, False):
        site.emulator.board.emergency_stop = pressed
        site.port.sleep(0.05)
    assert site.rig.trip() == "emergency stop"
    site.rig.clear_trip()
    measures_rs(site)
