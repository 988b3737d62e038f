"""How the interlock feeds and obeys the guard of the bypass diodes. `make mutants` runs these."""

from dataclasses import replace

import pytest

from hal import CaptureRequest, Ramp, Sense, SourceKind
from hal.diode_guard import Allowance, DiodeGuard
from tests.hal.test_interlock_rules import PULSE, REQUEST, closed, fire, knowing, state
from tests.support.puppet import (
    B1,
    B2,
    STRING,
    A,
    C,
    O,
    Puppet,
    R,
    above,
    below,
    denied,
    isolated,
    ready,
    visit,
)


@pytest.fixture
def allow(monkeypatch):
    def set_to(open_v, limit_a=0.0):
        found = Allowance(open_v, limit_a, 50.0)
        monkeypatch.setattr(DiodeGuard, "allowance", lambda *_: found)

    return set_to


@pytest.fixture
def heard(monkeypatch):
    """What each guard is told."""
    told = []
    for name in ("describe", "learn"):
        monkeypatch.setattr(DiodeGuard, name, lambda _, *facts: told.append(facts))
    return told


@pytest.mark.parametrize(("capacitor_v", "allowed"), [(20, True), (above(20), False)])
def test_the_capacitor_alone_must_not_harm_a_diode(allow, capacitor_v, allowed):
    allow(20)
    with denied("capacitor alone", not allowed):
        closed(A, capacitor_v=capacitor_v)


@pytest.mark.parametrize(
    ("peak_v", "limit_a", "allowed"),
    [(8 / 1.02, 16, True), (above(8 / 1.02), 2 / 1.05, True), (8, above(2 / 1.05), False)],
)
def test_a_pulse_keeps_to_the_allowed_voltage_or_else_to_the_allowed_current(
    allow, peak_v, limit_a, allowed
):
    allow(28, 2)
    ramp = Ramp(peak_v, 0, 1 / 64, limit_a)
    fire(closed(A, capacitor_v=20), ramp, None if allowed else "across a bypass diode")
    fire(closed(R, capacitor_v=20), ramp)


@pytest.mark.parametrize(
    ("limit_a", "expected"), [(0.5, (28, 0.5 / 1.05, 50)), (below(0.5), (28, 0, 28))]
)
def test_a_current_limit_too_small_for_the_source_is_not_relied_on(allow, limit_a, expected):
    allow(28, limit_a)
    assert ready().gate.allowance(0) == Allowance(*expected)


def test_a_string_without_ratings_or_a_fresh_voc_is_never_driven():
    with denied("ratings known"):
        closed(A, channel=1, limits={"strings": (STRING,)})
    puppet = ready()
    puppet.sleep(121)
    with denied("lately read"):
        puppet.gate.allowance(0)


@pytest.mark.parametrize(
    ("position", "source_blocks", "adds_v"),
    [(A, True, 10), (A, False, 30), (O, True, 30), (B2, True, 30), (C, False, 10)],
)
def test_a_reading_of_the_capacitor_holds_until_a_string_can_charge_it(
    position, source_blocks, adds_v
):
    known = knowing(30, 10, source_blocks)
    known.advance(state(Sense.STRING, position), 1025.0)
    assert known.under_source_v == adds_v


def test_a_reading_of_the_capacitor_does_not_outlast_an_unknown_state():
    known = knowing(30, 10)
    known.advance(None, 1025.0)
    assert known.under_source_v == 64
    assert knowing(30, 0).under_source_v == 64


@pytest.mark.parametrize(("kind", "adds_v"), [(SourceKind.SAWTOOTH, 10), (SourceKind.BIPOLAR, 30)])
def test_a_bipolar_source_lets_the_string_charge_the_capacitor(kind, adds_v):
    gate = closed(A, capacitor_v=10, source_kind=kind).gate
    assert gate.highest_source_v(40) == pytest.approx((40 - adds_v) / 1.02)


@pytest.mark.parametrize("rs_ohm", [None, 0.4])
def test_the_guard_hears_of_the_light_the_thermometer_and_the_baseline(heard, rs_ohm):
    puppet = ready(isc_a=None)
    puppet.thermometer_c, puppet.current_a = 12.5, 0.25
    assert puppet.gate.read_temperature_c() == 12.5
    if rs_ohm:
        puppet.gate.vouch(0, rs_ohm)
    visit(puppet, 0, B2)
    assert heard == [(0.25, 12.5, rs_ohm or 0.0)]


@pytest.mark.parametrize(
    ("sw1", "position", "is_quiet"),
    [(Sense.STRING, C, True), (Sense.CAPACITOR, C, False), (Sense.STRING, B1, False)],
)
def test_only_a_capture_of_the_empty_test_bus_shows_the_noise(monkeypatch, sw1, position, is_quiet):
    given, make = [], DiodeGuard.__init__
    monkeypatch.setattr(DiodeGuard, "__init__", lambda *a: given.append(a[-1]) or make(*a))
    Puppet().gate.capture(REQUEST)  # Nor does one in an unknown state upset anything.
    puppet = isolated()
    puppet.gate.set_sw1(sw1)
    puppet.gate.set_sw3(0, position)
    capture = puppet.gate.capture(CaptureRequest(64, 1 / 1024))
    visit(puppet, 0, B1)
    assert given[0] is (capture if is_quiet else None)


@pytest.mark.parametrize(
    ("change", "current_a", "sw1", "teaches"),
    [
        ({}, -1, Sense.STRING, True),
        ({}, -1, Sense.CAPACITOR, False),
        ({"duration_s": REQUEST.duration_s}, -1, Sense.STRING, True),
        ({"duration_s": below(REQUEST.duration_s)}, -1, Sense.STRING, False),
        ({"end_v": 3.99}, -1, Sense.STRING, False),
        ({"end_v": 6}, -1, Sense.STRING, True),  # The capacitor falls by as much as it rises.
        ({"end_v": 6.01}, -1, Sense.STRING, False),
        ({}, 1, Sense.STRING, True),
        ({"end_v": 4.01}, 1, Sense.STRING, False),
    ],
    ids=str,
)
def test_only_a_steady_pulse_seen_whole_teaches_the_guard(heard, change, current_a, sw1, teaches):
    puppet = closed(A, isc_a=None)
    puppet.gate.set_sw1(sw1)
    puppet.samples = (32.0, current_a)
    capture = puppet.gate.pulse(replace(PULSE, **{"end_v": 4.0, **change}), REQUEST)
    assert [facts[0] is capture for facts in heard] == ([True] if teaches else [])
