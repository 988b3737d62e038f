import json
import shutil
import struct
import subprocess
from base64 import b64decode
from itertools import pairwise

import pytest
from hypothesis import given
from hypothesis import strategies as st

import drivers.firmware.board
import drivers.firmware.memory
import drivers.firmware.server
from drivers.firmware import protocol
from drivers.serial import replies
from hal import HalError
from pcs_sim.backends.rig_settings import rig_settings
from tests.conftest import ROOT, program
from tests.support import sites
from tests.support.fake_pico import Desk

VALUES = rig_settings(
    sites.config("bench", strings=sites.strings(2, modules=1), flows={"bypass_test": True})
)


def desk(spoil=lambda pico: None, thermometer=None, **changes):
    return Desk(drivers.firmware, {**VALUES, **changes}, spoil, thermometer)


def coils(at):
    return [chip.coils() for chip in at.pico.expanders]


def test_the_chips_are_set_up_with_every_output_off():
    pico = desk(channels=10).pico
    assert (pico.adc.registers[2], pico.adc.registers[3]) == (0x0110, 0x030E)
    assert [(c.registers[0x00], c.registers[0x0D], c.coils()) for c in pico.expanders] == [
        (0, 0xFF, 0)
    ] * 10
    assert (pico.dac.codes[0], pico.levels[20]) == (0, 0)
    assert pico.now_us - pico.fed_us < 1000 * pico.watchdog_ms / 10


@pytest.mark.parametrize(("voltage_v", "current_a"), [(12.345, 0.2), (-3.0, -5.5), (60.0, 0.0)])
def test_readings_come_through_in_both_signs(voltage_v, current_a):
    at = desk()
    at.capacitor_v, at.current_a = voltage_v, current_a
    assert replies.reading(at.send("MEAS?")) == pytest.approx((voltage_v, current_a), abs=2e-4)


def test_each_channel_moves_its_own_expander():
    at = desk(channels=10)
    assert at.do("SYST:MANUAL ON", "ROUT:SW3 10,o", "rout:sw3 2, O") == ""
    assert coils(at) == [0, 1, 0, 0, 0, 0, 0, 0, 0, 1]
    assert at.send("ROUT:STAT?") == "A,OFF,C,O,C,C,C,C,C,C,C,O"


def test_the_dac_draws_the_sawtooth_and_the_pulse_ends_by_itself():
    at, codes = desk(), []
    assert at.read_voc() + at.do("ROUT:SW3 1,a") == ""
    at.each_conversion = lambda: at.pico.levels[20] and codes.append(at.pico.dac.codes[0])
    at.send("SOUR:RAMP 11,0,0.05,3.5")
    at.wait(0.1)
    assert at.pico.dac.codes == [0, 2047]
    assert codes[:6] == sorted(codes[:6])
    assert codes[6] == pytest.approx(4095 * (1 - 6 / 200), abs=3)
    assert len(codes) == 200
    assert all(19 <= a - b <= 22 for a, b in pairwise(codes[6:]))


@pytest.mark.parametrize(
    ("capacitor_v", "lines", "said"),
    [
        (0, ["ROUT:SW3 1,a", "ROUT:SW3 1,b2"], "pass through c"),
        (0, ["ROUT:SW3 1,a", "ROUT:SW3 2,o"], "another string"),
        (0, ["ROUT:SW3 2,o", "MEAS?", "ROUT:SW3 1,b1"], "every other SW3 in c"),
        (20, ["ROUT:SW2 ON", "ROUT:SW3 1,b1"], "needs SW2 off"),
        (20, ["ROUT:SW3 1,a", "ROUT:SW2 ON"], "under test"),
        (5, ["ROUT:SW2 ON"], "window"),
        (0, ["ROUT:SW3 2,b2"], "this string's Voc"),
        (0, ["ROUT:SW3 1,o", "ROUT:SW3 1,c", "ROUT:SW3 1,b2"], "first measure the capacitor"),
        (1.5, ["ROUT:SW3 1,b2"], "discharged"),
        (33.5, ["ROUT:SW3 1,a"], "above Voc"),
        (60, ["ROUT:SW3 1,b1", "ROUT:SW3 1,c", "MEAS?", "ROUT:SW3 1,b1"], "not cooled"),
        (0, ["SOUR:RAMP 1,0,0.01,1"], "needs a or r"),
        (0, ["ROUT:SW3 1,b2", "SOUR:RAMP 1,0,0.01,1"], "needs a or r"),
        (0, ["ROUT:SW3 1,a", "SOUR:RAMP 11.1,0,0.01,1"], "from 0 to 11"),
        (0, ["ROUT:SW3 1,a", "SOUR:RAMP nan,0,0.01,1"], "from 0 to 11"),
        (0, ["ROUT:SW3 1,a", "SOUR:RAMP 5,0,0.01,7.1"], "from 0 to 7"),
        (0, ["ROUT:SW3 1,a", "SOUR:RAMP 1,0,0.31,1"], "to 0.3"),
        (0, ["ROUT:SW3 1,a", "SOUR:RAMP 10,10,0.1,6"], "energy"),
        (0, ["ROUT:SW3 3,o"], "from 1 to 2"),
        (0, ["INV ON"], "SW2 off"),
        (0, ["FETC? 0,10"], "no finished capture"),
    ],
)
def test_the_rig_enforces_the_rules_by_itself(capacitor_v, lines, said):
    at = desk()
    at.capacitor_v = capacitor_v
    assert at.read_voc() + at.do(*lines[:-1]) == ""
    before = coils(at), dict(at.pico.levels)
    assert said in at.do(lines[-1])
    assert (coils(at), at.pico.levels) == before


def test_no_contact_opens_under_load_except_on_the_way_to_rest():
    at = desk()
    assert at.read_voc() + at.do("ROUT:SW3 1,b2") == ""
    at.current_a = 2.1
    at.wait(0.01)
    assert "too much current" in at.do("ROUT:SW3 1,c")
    at.send("*RST")
    at.wait(0.05)
    assert coils(at) == [0b01000, 0]
    at.wait(0.15)
    assert coils(at) == [0, 0]


def test_silence_in_a_capture_also_waits_for_the_current_to_fall():
    at = desk()
    assert at.read_voc() + at.do("ROUT:SW3 1,b2") == ""
    at.current_a = 2.1
    at.wait(0.1)
    Host(at).say("INIT 4000,10,NOW")
    at.wait(0.76)
    assert coils(at) == [0b01000, 0]
    at.wait(0.1)
    assert coils(at) == [0, 0]


def test_a_slow_bus_does_not_shorten_a_relays_time_to_settle():
    at, moved_us, read_us = desk(rest="generate", channels=16), [], []
    assert at.do("SYST:MANUAL ON", "ROUT:OPEN FREE") == ""
    drive, read = at.board.drive_sw3, at.board.read_switches

    def drive_slowly(*move):
        at.pico.now_us += 2000
        moved_us.append(at.pico.now_us)
        drive(*move)

    def timed_read():
        read_us.append(at.pico.now_us - moved_us[-1])
        return read()

    at.board.drive_sw3, at.board.read_switches = drive_slowly, timed_read
    at.send("*RST")
    at.wait(0.4)
    assert min(read_us) >= 1000 * at.settings.settle_ms


def test_a_welded_contact_blocks_every_other():
    at = desk()
    assert at.read_voc() == ""
    at.pico.expanders[0].welded = 0b00100
    assert "has not followed" in at.do("ROUT:SW3 2,o")
    assert at.send("ROUT:STAT?") == "A,OFF,B1,C"
    at.pico.expanders[0].reset()
    assert at.send("ROUT:STAT?") == "A,OFF,?,C"


@pytest.mark.parametrize(
    ("cause", "spoil"),
    [
        ("over-current", lambda at: setattr(at, "current_a", -12.0)),
        ("over-voltage", lambda at: setattr(at, "voc_v", 64.0)),
        ("emergency stop", lambda at: at.pico.levels.update({22: 1})),
        ("the converter does not answer", lambda at: setattr(at.pico.adc, "present", False)),
        ("the converter was reset", lambda at: at.pico.adc.reset()),
        ("fail their CRC", lambda at: setattr(at.pico.adc, "garbled_frames", 2)),
    ],
)
def test_a_trip_ends_a_pulse_at_once_and_stays_until_cleared(cause, spoil):
    at = desk(rest="generate")
    assert (
        at.do("SYST:MANUAL ON", "ROUT:OPEN FREE")
        + at.read_voc()
        + at.do("ROUT:SW3 1,a", "ROUT:SW1 b")
        == ""
    )
    live = []

    def each_conversion():
        if at.pico.levels[20]:
            live.append(at.pico.now_us)
            if len(live) == 20:
                spoil(at)

    at.each_conversion = each_conversion
    at.send("SOUR:RAMP 4,4,0.2,5")
    at.server.poll()
    assert (at.pico.levels[20], coils(at)) == (0, [0, 0])
    assert live[-1] - live[19] <= 750
    assert cause in at.send("SYST:TRIP?")
    assert cause in at.do("ROUT:SW3 1,o")
    at.send("*RST")
    at.wait(0.3)
    assert coils(at) == [0, 0]
    at.power_cycle()
    assert coils(at) == [0, 0]
    assert cause in at.send("SYST:TRIP?")


def test_an_emergency_stop_is_cleared_only_once_it_is_released():
    at = desk()
    at.pico.levels[22] = 1
    assert "still pressed" in at.do("SYST:MANUAL ON", "SYST:TRIP:CLE")
    at.pico.levels[22] = 0
    assert "emergency stop" in at.do("ROUT:SW3 1,o")
    assert at.do("SYST:TRIP:CLE", "ROUT:SW3 1,o") == ""


class Host:
    def __init__(self, at):
        self.at, self.number = at, 0
        self.session = int(at.send("SYST:SESS?").split(",")[0])
        self.say("SYST:PING?")

    def line(self, text):
        self.number += 1
        return protocol.frame(self.session, self.number, text)

    def say(self, text):
        return self.hear(self.line(text))

    def hear(self, line):
        return protocol.unframe(self.at.send(line).encode())[2]


def test_a_repeated_or_overtaken_line_is_not_obeyed_again():
    at = desk()
    host = Host(at)
    closing, opening = host.line("ROUT:SW3 1,o"), host.line("ROUT:SW3 1,c")
    assert [host.hear(line)[:7] for line in (closing, closing, opening, closing)] == [
        "OK",
        "OK",
        "OK",
        "ERR 102",
    ]
    arming = host.line("INIT 10,1,NOW")
    assert host.hear(arming) == host.hear(arming)
    assert host.say("TRAC:STAT?").startswith("1,")
    assert coils(at) == [0, 0]


@pytest.mark.parametrize(("delay_s", "obeyed"), [(0.6, True), (0.8, False)])
def test_a_late_line_is_not_obeyed(delay_s, obeyed):
    at = desk()
    line = (host := Host(at)).line("ROUT:SW3 1,o")
    at.wait(delay_s)
    assert (host.hear(line) == "OK") == obeyed == (coils(at) == [1, 0])


@pytest.mark.parametrize("end", [b"\n", b"\r", b"\r\n"])
def test_a_line_may_end_as_any_terminal_ends_it(end):
    assert desk().send(b"SYST:PING?" + end + b"SYST:TRIP?" + end) == "1\nNONE"


def test_without_a_frame_or_manual_mode_nothing_moves():
    at = desk()
    assert "SYST:MANUAL ON" in at.do("ROUT:SW3 1,o")
    assert at.send("*idn?") == "pcs-sim,rig,E66141,1"
    assert coils(at) == [0, 0]


def test_no_single_damaged_byte_turns_one_command_into_another():
    at = desk()
    host = Host(at)
    line = host.line("ROUT:SW3 1,o")[:-1]
    for k in range(len(line)):
        for damaged in (b"", b"\n", *(bytes([line[k] ^ 1 << bit]) for bit in range(8))):
            spoilt = line[:k] + damaged + line[k + 1 :]
            if spoilt.upper() != line.upper() or k < len(line) - 8:  # Hex digits have no case.
                for part in spoilt.split(b"\n"):
                    at.server.answer(part or b"?")
                assert coils(at) == [0, 0], spoilt
    assert host.hear(line + b"\n") == "OK"


SHARED = desk()
WORDS = st.sampled_from(
    ["ROUT:SW3", "ROUT:SW2", "SOUR:RAMP", "INIT", "FETC?", "MEAS?", "INV", "ROUT:SW1", "*CLS", "X"]
)
ARGUMENTS = st.lists(
    st.sampled_from(
        [
            "1",
            "2",
            "0",
            "-1",
            "1e999",
            "nan",
            "",
            "a",
            "b1",
            "b2",
            "r",
            "c",
            "o",
            "ON",
            "NOW",
            "9" * 20,
            "0.01",
        ]
    ),
    max_size=4,
)


@given(st.binary(max_size=300))
def test_noise_gets_no_relay_to_move_and_leaves_the_rig_listening(noise):
    SHARED.send(noise + b"\n")
    assert coils(SHARED) == [0, 0]
    assert SHARED.send("SYST:PING?") == "1"


@given(st.lists(st.tuples(WORDS, ARGUMENTS), max_size=12))
@pytest.mark.slow
def test_any_sound_frames_get_an_answer_and_never_two_strings_on_the_bus(commands):
    at = desk(settle_ms=1)
    host = Host(at)
    for word, arguments in commands:
        assert host.say(f"{word} {','.join(arguments)}")
        closed = [bits for bits in coils(at) if bits]
        assert all(bits == 1 for bits in closed) or (len(closed) == 1 and not at.pico.levels[18])


@given(
    st.integers(0, 999999),
    st.integers(0, 10**9),
    st.text(st.characters(min_codepoint=32, max_codepoint=126), max_size=60),
)
def test_a_frame_gives_back_what_went_in(session, number, text):
    assert protocol.unframe(protocol.frame(session, number, text)[:-1]) == (session, number, text)


@given(
    st.sampled_from(
        [
            replies.facts,
            replies.switches,
            replies.on_off,
            replies.reading,
            replies.progress,
            replies.block,
        ]
    ),
    st.lists(
        st.one_of(
            st.text(max_size=6),
            st.sampled_from(
                ["1", "A", "ON", "nan", "1e999", "DONE", "channels=1", "8", "AAAAAAAAAAA="]
            ),
        ),
        max_size=6,
    ),
)
@pytest.mark.slow
def test_the_hosts_parsers_give_a_value_or_a_hal_error(parse, parts):
    try:
        value = parse(",".join(parts))
    except HalError:
        return
    assert "nan" not in repr(value).replace(repr(parts), "").lower() or parse is replies.progress


@pytest.fixture
def flashed(cli, tmp_path):
    assert cli("firmware", tmp_path / "board")[0] == 0
    return tmp_path / "board"


@pytest.mark.parametrize(
    "flags", [["-march=armv6m"], ["-march=armv6m", "-c", "1.22"], ["-march=armv7emsp"]], ids=str
)
def test_every_file_compiles_for_the_pico_and_the_pico_2(flashed, flags):
    sources = list(flashed.rglob("*.py"))
    assert len(sources) > 8
    whole = flashed / "whole.py"  # One run of the compiler is quicker than a dozen.
    whole.write_bytes(b"".join(source.read_bytes() for source in sources if source.stem != "loop"))
    for source in (whole, flashed / "firmware" / "loop.py"):
        subprocess.run([program("mpy-cross"), *flags, source], check=True)


def under_micropython(flashed, script, typed=b""):
    for name in ("fake_pico.py", script):
        shutil.copy(ROOT / "tests" / "support" / name, flashed)
    # Viper's pointers are plain memory, so here the loop runs as bytecode on the fake registers.
    loop = flashed / "firmware" / "loop.py"
    loop.write_bytes(loop.read_bytes().replace(b"@micropython.viper", b""))
    command = [program("micropython"), "-X", "heapsize=200K", script]
    done = subprocess.run(command, cwd=flashed, input=typed, capture_output=True, timeout=60)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout.decode()


def test_main_starts_under_real_micropython_and_a_hold_outlasts_it(flashed):
    settings = flashed / "rig.json"
    settings.write_text(json.dumps({**json.loads(settings.read_text()), "thermometer": True}))
    asking = b"SYST:HOLD?\rMEAS:TEMP?\r"
    for typed, said in (
        (b"*IDN?\r" + asking + b"SYST:MANUAL ON\rROUT:OPEN HOLD\r", "OFF,SAVED\nNONE\n"),
        (asking, "ON,SAVED\nNONE\n"),
    ):
        assert under_micropython(flashed, "boot_micropython.py", typed).endswith(said)


def test_a_capture_under_real_micropython_in_200_kb(flashed):
    block, limits, memory = under_micropython(flashed, "under_micropython.py").splitlines()
    facts = replies.facts(protocol.unframe(limits.encode())[2])
    assert b64decode(block.split(",")[-1]) == replies.block(block)[2]
    volts = [
        count * facts.volts_per_count
        for count in struct.unpack("<256i", replies.block(block)[2])[::2]
    ]
    assert (volts[0], volts[11], volts[101]) == pytest.approx((32, 39.8, 38), abs=0.03)
    assert memory.split()[0] == "RUNNING"
    assert int(memory.split()[1]) > 40_000
