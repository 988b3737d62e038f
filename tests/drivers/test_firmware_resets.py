"""The firmware through power cuts, and with chips that are missing or were reset."""

import pytest

from drivers.firmware.board import registers_of
from drivers.firmware.chips import ChipError
from drivers.firmware.memory import Flash, Memory
from tests.drivers.test_firmware import desk


def contacts(at):
    return at.pico.sw2_closed(), [chip.closed() for chip in at.pico.expanders]


OPEN, GENERATING = (False, [0, 0]), (True, [1, 1])


def generating(**changes):
    at = desk(rest="generate", **changes)
    at.capacitor_v = 30
    at.wait(0.1)
    assert contacts(at) == GENERATING
    return at


def press_and_release(at):
    for level in (1, 0):
        at.pico.levels[22] = level
        at.wait(0.002)


def hold(at):
    assert at.do("SYST:MANUAL ON", "ROUT:OPEN HOLD") == ""


def moves(at):
    seen = [contacts(at)]
    at.pico.on_move = lambda: contacts(at) == seen[-1] or seen.append(contacts(at))
    return seen


@pytest.mark.parametrize("normally_closed", [False, True])
@pytest.mark.parametrize(
    ("stop", "undo"), [(press_and_release, "SYST:TRIP:CLE"), (hold, "ROUT:OPEN FREE")]
)
def test_a_trip_or_hold_outlasts_a_power_cut_and_so_does_its_end(stop, undo, normally_closed):
    at = generating(normally_closed=normally_closed)
    stop(at)
    seen = moves(at)
    at.power_cycle()
    assert seen == [OPEN]
    assert at.do("SYST:MANUAL ON", undo) == ""
    at.power_cycle()
    assert contacts(at) == GENERATING


@pytest.mark.parametrize("stop", [press_and_release, hold])
def test_what_cannot_be_written_down_holds_for_now_and_is_reported(stop):
    at = generating()
    at.pico.flash.is_full = True
    stop(at)
    at.send("*RST")
    at.wait(0.3)
    assert contacts(at) == OPEN
    assert at.send("SYST:HOLD?").endswith(",UNSAVED")
    at.pico.flash.is_full = False
    hold(at)
    assert at.send("SYST:HOLD?") == "ON,SAVED"


def test_flash_is_written_only_on_a_change_and_after_the_contacts_have_opened():
    at = generating()
    flash, when = at.pico.flash, []
    flash.write = lambda text: when.append(contacts(at))
    at.pico.levels[22] = 1
    at.wait(0.05)
    assert at.do("SYST:MANUAL ON", *["ROUT:OPEN FREE"] * 2, *["ROUT:OPEN HOLD"] * 2) == ""
    assert when == [OPEN, OPEN]


@pytest.mark.parametrize("content", [b"", b'{"trip": "over', b"\xff\xfe", b"[]", b"{}"])
def test_a_damaged_record_counts_as_a_trip_and_can_be_cleared(tmp_path, content):
    (path := tmp_path / "held.json").write_bytes(content)
    memory = Memory(Flash(str(path)))
    assert "damaged" in memory.trip
    memory.keep("", False)
    assert (Memory(Flash(str(path))).trip, path.exists()) == ("", False)


def test_normally_closed_contacts_generate_through_a_power_cut():
    at = generating(normally_closed=True)
    seen = moves(at)
    at.power_cycle()
    assert seen == [GENERATING]


@pytest.mark.parametrize("crash", [False, True])
def test_normally_closed_contacts_stay_open_when_a_test_is_cut_short(crash):
    at = generating(normally_closed=True)
    assert at.do("SYST:MANUAL ON", "ROUT:OPEN FREE", "MEAS?", "ROUT:SW3 1,b1") == ""
    at.capacitor_v, seen = 0, moves(at)
    if crash:
        at.board.make_safe()
    at.power_cycle()
    assert seen == [(False, [0b100, 0]), OPEN, (False, [1, 0]), (False, [1, 1])]


@pytest.mark.parametrize("chip", [lambda pico: pico.adc, lambda pico: pico.expanders[0]])
def test_clearing_the_trip_sets_the_chips_up_again(chip):
    at = desk()
    chip(at.pico).reset()
    at.send("*RST")
    at.wait(0.2)
    assert at.send("SYST:TRIP?") != "NONE"
    assert at.do("SYST:MANUAL ON", "SYST:TRIP:CLE", "MEAS?", "ROUT:SW3 1,o") == ""
    assert (at.send("SYST:TRIP?"), at.send("ROUT:STAT?")) == ("NONE", "A,OFF,O,C")


@pytest.mark.parametrize(
    ("spoil", "said"),
    [
        (lambda pico: setattr(pico.adc, "present", False), "no ADS131M02"),
        (lambda pico: pico.expanders.pop(), "MCP23S17 of channel 2"),
    ],
)
def test_a_missing_chip_is_a_trip_that_names_it(spoil, said):
    at = desk(spoil, rest="generate")
    assert said in at.send("SYST:TRIP?")
    assert said in at.do("SYST:MANUAL ON", "SYST:TRIP:CLE")
    assert said in at.do("ROUT:SW3 1,o")
    assert not any(chip.closed() for chip in at.pico.expanders)


def test_each_chip_has_its_own_registers_and_any_other_is_refused():
    assert registers_of("Raspberry Pi Pico W with RP2040")[1:] == (
        *(0x4003C000, 0x40040000, 0x40054000),
        *(0x14 // 4, 0x18 // 4),
    )
    assert registers_of("Raspberry Pi Pico2 with RP2350")[1:] == (
        *(0x40080000, 0x40088000, 0x400B0000),
        *(0x18 // 4, 0x20 // 4),
    )
    with pytest.raises(ChipError, match="not for a Generic module with ESP32"):
        registers_of("Generic module with ESP32")
