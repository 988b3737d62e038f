"""Where the firmware puts its samples in time, and what it keeps out of a capture."""

import numpy as np
import pytest

from drivers.firmware import protocol
from drivers.firmware.loop import MISSED, ORIGIN_US
from drivers.firmware.thermometer import Thermometer
from hal import CaptureRequest, HalError, Position
from pcs_sim.control import moves
from tests.drivers.test_firmware import Host, coils, desk
from tests.support.virtual import Virtual

VOLTS_PER_S = 20


def ramp_times_s(at, samples, averaged, away_us=lambda: 0):
    """Capture a voltage that is a clock; return the time that each sample shows."""
    start_us, rig = at.pico.now_us, at.server.rig
    at.each_conversion = lambda: setattr(
        at, "capacitor_v", VOLTS_PER_S * (at.pico.now_us - start_us) / 1e6
    )
    assert Host(at).say(f"INIT {samples},{averaged},NOW") == "OK"
    while rig.capture.state == "RUNNING":
        rig.poll(4)
        now_us, period_us = at.pico.now_us + away_us(), at.pico.period_us
        at.pico.now_us = now_us // period_us * period_us
        at.pico.on_conversion()
        at.pico.now_us = now_us
    counts = np.array(rig.capture.counts[: 2 * samples : 2], float)
    counts[counts == MISSED] = np.nan
    return counts * at.settings.volts_per_count / VOLTS_PER_S


@pytest.mark.parametrize("averaged", [1, 3, 16])
@pytest.mark.parametrize(
    ("period_us", "longest_away_us"), [(250, 480), (250, 2500), (256, 0), (240, 0), (333, 700)]
)
def test_samples_are_placed_by_time_whatever_the_gaps(averaged, period_us, longest_away_us):
    at, rng, samples = desk(), np.random.default_rng(0), 800 // averaged
    at.pico.period_us = period_us
    shown_s = ramp_times_s(at, samples, averaged, lambda: int(rng.integers(longest_away_us + 1)))
    interval_s = averaged * 250e-6
    error_s = shown_s - interval_s * np.arange(samples)
    assert np.nanmax(abs(error_s - np.nanmedian(error_s))) < 0.3 * interval_s + 130e-6
    assert np.isnan(shown_s).any() or longest_away_us < 500 or averaged > 1
    if (period_us, longest_away_us) == (250, 480):
        assert not np.isnan(shown_s).any()


def test_a_garbled_conversion_is_left_out():
    at, gaps = desk(), iter(range(10**6))

    def garble():
        at.pico.adc.garbled_frames = next(gaps) == 5
        return 0

    assert np.isnan(ramp_times_s(at, 100, 1, garble)).sum() == 1
    assert at.send("SYST:TRIP?") == "NONE"


def test_a_capture_that_gets_no_conversions_does_not_silence_the_rig():
    at = desk(lambda pico: setattr(pico.adc, "present", False))
    host = Host(at)
    assert host.say("INIT 100,1,NOW") == "OK"
    assert "IDLE" in host.say("TRAC:STAT?")


def test_the_host_refuses_a_capture_that_could_not_be_placed():
    virtual = Virtual()
    virtual.hardware.isolate()
    board, convert = virtual.emulator.board, virtual.emulator.board.convert
    board.convert = lambda *arguments: (board._pass(0.005), convert(*arguments))[1]
    with pytest.raises(HalError, match="missed too many samples"):
        virtual.hardware.capture(CaptureRequest(400, 250e-6))


def test_a_capture_survives_python_being_twice_as_slow_as_it_may_be():
    virtual = Virtual()
    virtual.hardware.isolate()
    board, convert = virtual.emulator.board, virtual.emulator.board.convert
    board.convert = lambda *arguments: (board._pass(0.001), convert(*arguments))[1]
    assert len(virtual.hardware.capture(CaptureRequest(1200, 250e-6)).voltage_v) == 1200


def test_captures_keep_their_distance_in_time_through_a_slow_link_and_a_wrap():
    virtual, errors_s = Virtual(), []
    board, link = virtual.emulator.board, virtual.rig.link
    board._conversions = (2**30 - 600_000) // 250
    link.close()
    virtual.hardware.isolate()
    read = virtual.port.read
    for delay_s, averaged in ((0, 1), (0.013, 4), (0.004, 8), (0.02, 1)):
        virtual.port.read = lambda wait_s=delay_s: (read(), virtual.port.sleep(wait_s))[0]
        capture = virtual.hardware.capture(CaptureRequest(100, averaged * 250e-6))
        middle_us = board.state[ORIGIN_US] + 125 * (averaged - 1)
        errors_s.append((capture.start_s - middle_us / 1e6 + 1) % (2**30 / 1e6))
    assert board.state[ORIGIN_US] < 10**7
    assert np.ptp(errors_s) < 1e-6


def test_a_pulse_is_answered_before_it_starts():
    at, sent_when_live = desk(), []
    assert at.read_voc() + at.do("ROUT:SW3 1,a") == ""
    at.wait(0.04)
    at.each_conversion = lambda: at.pico.levels[20] and sent_when_live.append(at.pico.sent)
    line = (host := Host(at)).line("SOUR:RAMP 5,5,0.004,1")
    at.pico.received, at.pico.sent = line + host.line("SOUR:STAT?"), b""
    at.wait(0.01)
    assert sent_when_live == [protocol.frame(host.session, host.number - 1, "OK")] * 16


def test_a_query_waits_for_a_short_capture_but_not_for_a_long_one():
    at = desk()
    host = Host(at)
    for samples, state in ((400, "DONE"), (4000, "RUNNING")):
        assert host.say(f"INIT {samples},1,NOW") == "OK"
        at.send(host.line("TRAC:STAT?"))
        at.wait(0.11)
        assert state in at.pico.sent.decode()


@pytest.mark.parametrize(("arming", "kept"), [("INIT 400,12,NOW", True), ("SYST:PING?", False)])
def test_an_empty_line_keeps_only_a_capture_alive(arming, kept):
    at = desk()
    assert at.read_voc() + at.do("ROUT:SW3 1,b2") == ""
    Host(at).say(arming)
    for _ in range(2):
        at.wait(0.45)
        assert at.send(b"\n") == ""
    at.wait(0.05)
    assert coils(at) == [0b1000 * kept, 0]


def test_the_host_asks_for_no_reply_during_a_long_capture():
    virtual = Virtual(circuit={"discharge_cooling_w": 100})
    hardware, board, replies = virtual.hardware, virtual.emulator.board, []
    hardware.isolate()
    moves.connect(hardware, 0, Position.DISCHARGE)
    write, taken = board.write, virtual.emulator.server.rig.capture
    board.write = lambda data: (replies.append(taken.state), write(data))
    assert len(hardware.capture(CaptureRequest(500, 0.002)).voltage_v) == 500
    assert replies.count("RUNNING") == 1  # INIT's own, which goes out before the first sample.
    assert virtual.plant.sw3 == ["b1"]


class Wire:
    """A DS18B20 behind MicroPython's onewire.OneWire. Its CRC is written from the data sheet."""

    def __init__(self, raw=0x0191, scratchpad=None, present=True):
        body = raw.to_bytes(2, "little") + b"\x4b\x46\x7f\xff\x0c\x10"
        self.scratchpad = scratchpad or body + bytes([self.crc8(body)])
        self.present, self.heard = present, []

    def reset(self):
        self.heard.append("reset")
        return self.present

    def writebyte(self, byte):
        self.heard.append(byte)

    def readinto(self, data):
        data[:] = self.scratchpad

    def crc8(self, data):
        crc = 0
        for byte in data:
            crc ^= byte
            for _ in range(8):
                crc = crc >> 1 ^ 0x8C * (crc & 1)
        return crc


@pytest.mark.parametrize(
    ("wire", "celsius"),
    [
        (Wire(0x0191), 25.0625),
        (Wire(0xFF5E), -10.125),
        (Wire(0x0000), 0.0),
        (Wire(0x0550), None),
        (Wire(0x07FF), None),
        (Wire(scratchpad=bytes(9)), None),
        (Wire(scratchpad=b"\xff" * 9), None),
        (Wire(scratchpad=b"\x90" + Wire().scratchpad[1:]), None),
        (Wire(present=False), None),
    ],
    ids=["warm", "cold", "0", "power-on", "too hot", "shorted", "cut", "garbled", "absent"],
)
def test_the_thermometer_gives_a_sound_reading_or_none(wire, celsius):
    thermometer = Thermometer(wire)
    for wait_ms in (750, 50):
        thermometer.attend()
        assert thermometer.celsius() is None
        thermometer.age(wait_ms)
    thermometer.attend()
    assert thermometer.celsius() == celsius
    assert wire.heard == (["reset", 0xCC, 0x44, "reset", 0xCC, 0xBE] if wire.present else ["reset"])
    thermometer.age(120_000)
    assert thermometer.celsius() is None


@pytest.mark.parametrize(
    "busy", [["INIT 4000,1,NOW"], ["INIT 9,1,SOUR"], ["MEAS?", "ROUT:SW3 1,b1"]]
)
def test_the_thermometer_is_left_alone_in_a_capture_or_a_test(busy):
    at = desk(thermometer=Thermometer(wire := Wire()))
    assert at.do("SYST:MANUAL ON", *busy) == ""
    at.wait(0.7)
    assert 0xBE not in wire.heard
    at.send("*RST")
    at.wait(0.1)
    assert at.send("MEAS:TEMP?") == "25.0625"


@pytest.mark.parametrize(("fitted", "celsius"), [(True, 20.0), (False, None)])
def test_the_host_reads_the_thermometer_if_there_is_one(fitted, celsius):
    virtual = Virtual(rig={"thermometer": fitted})
    virtual.port.sleep(1)
    assert virtual.hardware.read_temperature_c() == celsius
