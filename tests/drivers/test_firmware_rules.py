"""Each of the firmware's rules by itself, on both sides of its limit. `make mutants` runs these."""

import math
from contextlib import nullcontext

import pytest

from drivers.firmware.protocol import Refusal
from drivers.firmware.rules import Rules
from drivers.firmware.settings import Settings
from tests.support.puppet import above, below

RATINGS = {
    **{"channels": 2, "has_reverse": True, "rest": "isolate", "normally_closed": False},
    **{"settle_ms": 30, "max_voltage_v": 64, "breaking_current_a": 4, "trip_current_a": 20},
    **{"source_kind": "sawtooth", "source_max_v": 40, "source_max_a": 16, "source_max_j": 1000},
    **{"fuse_a": [14, 7], "margin_v": 2, "capacitance_f": 0.01},
    **{"discharge_pulse_j": 20, "discharge_cooling_w": 5},
    **{"inverter_min_v": 10, "inverter_max_v": 60, "inverter_idle_a": 1},
    **{"voltage_full_scale_v": 80, "array_full_scale_a": 40, "current_full_scale_a": 30},
}
MARGIN_V = 1.15 * 2  # The rig allows a little more than the host does.


def refused(reason, when=True):
    return pytest.raises(Refusal, match=reason) if when else nullcontext()


def new(**changes):
    return Rules(Settings({**RATINGS, **changes}))


def read(rules, sw1, voltage_v, current_a=0.0, channel=0, position="c"):
    """Go to a position, take a reading, and go back to c."""
    rules.moved(channel, position)
    rules.sw1 = sw1
    rules.observe(voltage_v, current_a)
    rules.moved(channel, "c")


def ready(voc_v=30.0, capacitor_v=0.0, isc_a=0.2, channel=0, **changes):
    rules = new(**changes)
    read(rules, "b", voc_v, 0.0, channel, "b1")
    read(rules, "b", 1.0, isc_a, channel, "b2")
    read(rules, "a", capacitor_v)
    return rules


def closed(position, channel=0, **options):
    rules = ready(channel=channel, **options)
    rules.moved(channel, position)
    return rules


@pytest.mark.parametrize("channel", [0, 1])
@pytest.mark.parametrize("position", ["o", "a", "b1", "b2", "r"])
def test_a_closed_contact_bars_all_others_but_that_o_may_join_o(channel, position):
    ready(channel=channel).check_sw3_closing(channel, position)
    for wanted in ("o", "a", "b1", "b2", "r"):
        rules = closed(position, channel)
        with refused("pass through c"):
            rules.check_sw3_closing(channel, wanted)
        reason = "every other SW3 in c" if position == "o" else "another string"
        with refused(reason, (position, wanted) != ("o", "o")):
            rules.check_sw3_closing(1 - channel, wanted)
    with refused("under test", position != "o"):
        closed(position, channel).check_sw2_closing(30.0)


def test_a_test_needs_sw2_off():
    rules = ready()
    rules.sw2 = True
    rules.check_sw3_closing(0, "o")
    with refused("SW2 off"):
        rules.check_sw3_closing(0, "b1")


def test_only_its_own_move_ends_a_strings_test():
    rules = closed("a", 1)
    rules.moved(0, "c")
    assert rules.under_test == 1
    rules.moved(1, "c")
    assert rules.under_test == -1


def test_at_first_nothing_is_known():
    rules = new()
    assert (rules.sw1, rules.under_test, rules.is_isolated()) == ("a", -1, True)
    with refused("first measure the capacitor"):
        rules.check_sw3_closing(0, "b1")
    read(rules, "a", 0.0)
    for channel in (0, 1):
        rules.check_sw3_closing(channel, "b1")  # Which is how Voc is read.
        with refused("this string's Voc"):
            rules.check_sw3_closing(channel, "a")


@pytest.mark.parametrize(
    ("capacitor_v", "allowed"), [(below(9.75), False), (9.75, True), (60, True), (above(60), False)]
)
def test_sw2_closes_only_within_the_inverters_window(capacitor_v, allowed):
    with refused("window", not allowed):
        new().check_sw2_closing(capacitor_v)


@pytest.mark.parametrize("current_a", [4, -4, above(4), below(-4), math.nan])
def test_nothing_opens_above_the_breaking_current(current_a):
    with refused("too much current", current_a not in (4, -4)):
        new().check_opening(current_a)


@pytest.mark.parametrize(
    ("manual", "age_ms", "allowed"), [(None, 1999, True), (None, 2000, False), (True, 9999, True)]
)
def test_a_reading_of_the_capacitor_goes_stale_unless_a_person_types(manual, age_ms, allowed):
    rules = ready()
    if manual:
        rules.manual = True
    for _ in range(age_ms):
        rules.age(1)
    with refused("first measure the capacitor", not allowed):
        rules.check_sw3_closing(0, "b1")


@pytest.mark.parametrize("position", ["c", "o"])
def test_a_reading_of_the_capacitor_is_void_once_a_contact_has_moved(position):
    rules = ready()
    rules.moved(1, position)
    rules.moved(1, "c")
    with refused("first measure the capacitor", position == "o"):
        rules.check_sw3_closing(0, "b1")


@pytest.mark.parametrize("position", ["a", "b2", "r"])
@pytest.mark.parametrize(
    ("voc_v", "channel", "age_ms", "reason"),
    [
        (above(2), 0, 119_999, None),
        (2, 0, 0, "no positive Voc"),
        (-30, 0, 0, "no positive Voc"),
        (30, 1, 0, "this string's Voc"),
        (30, 0, 120_000, "this string's Voc"),
    ],
)
def test_a_string_is_connected_only_on_its_own_fresh_and_positive_voc(
    position, voc_v, channel, age_ms, reason
):
    rules = ready(voc_v, channel=channel)
    rules.age(age_ms)
    read(rules, "a", 0.0)
    with refused(reason, reason):
        rules.check_sw3_closing(0, position)


@pytest.mark.parametrize(
    ("position", "most_v", "reason"),
    [("a", 30 + MARGIN_V, "above Voc"), ("b2", MARGIN_V, "discharged")],
)
def test_no_string_takes_the_capacitors_inrush(position, most_v, reason):
    ready(capacitor_v=most_v).check_sw3_closing(0, position)
    with refused(reason):
        ready(capacitor_v=above(most_v)).check_sw3_closing(0, position)
    ready(capacitor_v=50).check_sw3_closing(0, "r")


@pytest.mark.parametrize(
    ("position", "voltage_v", "isc_a", "allowed"),
    [
        ("b2", 1.0, 2.3, True),
        ("b2", 1.0, above(2.3), False),
        ("b2", below(17.25), 0.2, True),
        ("b2", 17.25, 0.2, False),  # The current may have fallen already.
        ("a", 1.0, 0.2, False),
        ("b1", 30.0, 0.2, False),
    ],
)
def test_r_needs_a_small_isc_from_early_in_b2_since_the_last_voc(
    position, voltage_v, isc_a, allowed
):
    rules = ready()
    read(rules, "b", 30.0, position="b1")
    read(rules, "b", voltage_v, isc_a, position=position)
    read(rules, "a", 0.0)
    with refused("small Isc", not allowed):
        rules.check_sw3_closing(0, "r")


def test_r_needs_a_rig_that_has_it():
    with refused("no position r"):
        ready(has_reverse=False).check_sw3_closing(0, "r")


@pytest.mark.parametrize(("cooled_ms", "allowed"), [(1390, False), (1410, True)])
def test_the_resistor_gets_its_time_to_cool(cooled_ms, allowed):
    rules = ready(capacitor_v=50)  # 15 J, where it takes 23.
    rules.check_sw3_closing(0, "b1")
    rules.age(cooled_ms)
    with refused("not cooled", not allowed):
        rules.check_sw3_closing(0, "b1")


@pytest.mark.parametrize("rested", [False, True])
@pytest.mark.parametrize(("pulse_j", "allowed"), [(15 / 1.15, True), (14.99 / 1.15, False)])
def test_a_cold_resistor_takes_its_rating_however_long_it_has_rested(rested, pulse_j, allowed):
    rules = ready(capacitor_v=10, discharge_pulse_j=pulse_j)
    if rested:
        rules.check_sw3_closing(0, "b1")
        rules.age(60_000)
    read(rules, "a", 50)
    with refused("not cooled", not allowed):
        rules.check_sw3_closing(0, "b1")


@pytest.mark.parametrize("channel", [0, 1])
@pytest.mark.parametrize("position", ["o", "a", "b1", "b2", "c", "r"])
def test_the_source_is_live_only_in_a_or_r(position, channel):
    with refused("needs a or r", position not in ("a", "r")):
        closed(position, channel).check_pulse(5, 0, 0.01, 1)


@pytest.mark.parametrize(("channel", "fuse_a"), [(0, 14), (1, 7)])
def test_a_pulse_stays_under_its_own_strings_fuse(channel, fuse_a):
    closed("a", channel).check_pulse(5, 0, 0.01, fuse_a)
    with refused("too much current"):
        closed("a", channel).check_pulse(5, 0, 0.01, above(fuse_a))


def test_a_pulse_stays_within_its_energy():
    rules, most_s = closed("r", source_max_j=8), 1.001 * 8 / 32
    rules.check_pulse(12, 4, most_s, 4)
    with refused("too much energy"):
        rules.check_pulse(12, 4, above(most_s), 4)


@pytest.mark.parametrize("ends_v", [(16, 16), (15.984, 15.984), (15.98, 16), (16, 15.98)])
def test_a_fixed_source_gives_only_its_own_voltage(ends_v):
    with refused("is fixed", 15.98 in ends_v):
        closed("a", source_kind="fixed", source_max_v=16).check_pulse(*ends_v, 0.01, 1)


@pytest.mark.parametrize("rising", [False, True])
@pytest.mark.parametrize(
    ("voc_v", "capacitor_v", "most_v", "reason"),
    [(20, 0, 20.7, "reverse the capacitor"), (40, 0, 24, "bus"), (40, 42, 22, "bus")],
)
def test_a_pulse_in_a_neither_reverses_the_capacitor_nor_exceeds_the_bus(
    voc_v, capacitor_v, most_v, reason, rising
):
    def fire(position, peak_v):
        ends_v = (0, peak_v) if rising else (peak_v, 0)
        closed(position, voc_v=voc_v, capacitor_v=capacitor_v).check_pulse(*ends_v, 0.01, 1)

    fire("a", most_v)
    fire("r", most_v + 0.01)
    with refused(reason):
        fire("a", most_v + 0.01)


def test_a_pulse_in_a_needs_a_voc_that_is_still_fresh():
    rules = closed("a")
    rules.age(120_000)
    with refused("this string's Voc"):
        rules.check_pulse(5, 0, 0.01, 1)
