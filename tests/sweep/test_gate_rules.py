"""The instruments' gate at the very edge of each rule. `make mutants` runs these."""

import math

import pytest

from hal import Denied, HalError, SensorFault
from hal.instrument import Corner
from hal.instrument_gate import InstrumentGate, Ratings, limits_for
from tests.support.puppet import above, below, denied
from tests.sweep.test_gate import METER, MODULE, SUPPLY, TRACER, Obedient, model

DARK_V = 0.1 * 20 + 3 * 0.01  # A tenth of Voc, and three counts.
TALL = Ratings(isc_a=5.0, voc_v=48.0, bypass_diodes=3, bypass_diode_v=30.0)


class Watched(Obedient):
    def __init__(self, *arguments):
        super().__init__(*arguments)
        self.calls = []

    def prepare(self, limits):
        self.calls.append(limits)

    def sleep(self, duration_s):
        self.calls.append(duration_s)

    def reopen(self):
        self.calls.append("reopen")

    def off(self):
        self.calls.append("off")
        super().off()


@pytest.mark.parametrize(
    ("kind", "corner", "fits"),
    [
        (SUPPLY, (60, 1), True),
        (SUPPLY, (60, below(1)), False),
        (SUPPLY, (19.29, 12), True),  # There a dark module takes a fifth of its Isc.
        (SUPPLY, (19.27, 12), False),
        (METER, (21, 0.1), True),
        (METER, (below(21), 0.1), False),
    ],
)
def test_the_weakest_instrument_that_will_do(kind, corner, fits):
    with denied("too weak", not fits):
        limits_for(model(kind, corner), MODULE)


def test_a_range_is_not_chosen_for_more_than_the_module_can_use():
    assert limits_for(model(SUPPLY, (23, 6), (50, 12)), MODULE) == Corner(23, 5)
    assert limits_for(model(METER, (21, 1), (210, 0.1)), MODULE) == Corner(21, 1)


def test_an_instrument_that_is_refused_is_left_off_and_closed():
    instrument = Obedient()
    with denied("too weak"), InstrumentGate(instrument, Ratings(5, 100)):
        pass
    assert (instrument.is_on, instrument.is_open) == (False, False)


def test_a_gate_that_was_never_entered_is_not_armed():
    with denied("not armed"):
        InstrumentGate(Obedient(), MODULE).measure([1.0], 1.0)


def test_arming_lasts_for_many_points_but_not_through_a_failed_check():
    instrument = Obedient(METER, [0.0, 30.0])
    with InstrumentGate(instrument, MODULE) as gate:
        gate.arm()
        for _ in range(2):
            gate.measure([1.0], 1.0)
        instrument.is_on = False
        with denied("above the limit"):
            gate.arm()
        with denied("not armed"):
            gate.measure([1.0], 1.0)


@pytest.mark.parametrize(
    ("kind", "terminals_v", "reason", "waits"),
    [
        (SUPPLY, [DARK_V], None, 0),
        (SUPPLY, [above(DARK_V)], "lit", 1),
        (SUPPLY, [10.0, 9.9, 1.0], None, 2),
        (SUPPLY, [10.0, above(9.9), 1.0], "lit", 1),
        (SUPPLY, [24 * 0.95**k for k in range(50)], "lit", 20),
        (SUPPLY, [10.0, None], None, 1),
        (METER, [-DARK_V], None, 0),
        (METER, [below(-DARK_V)], "reversed", 0),
        (TRACER, [None], None, 0),
    ],
)
def test_the_terminals_are_judged_once_they_have_stopped_falling(kind, terminals_v, reason, waits):
    instrument = Watched(kind, terminals_v)
    with InstrumentGate(instrument, MODULE) as gate:
        with denied(reason, reason):
            assert gate.arm() == (terminals_v[-1] or (0.0 if waits else None))
        assert instrument.calls == ["off", gate.limits, *(1.0 for _ in range(waits))]


def measure_reading(kind, reading, set_v):
    instrument = Obedient(kind)
    instrument.reading = reading
    with InstrumentGate(instrument, MODULE) as gate:
        gate.arm()
        gate.measure([set_v], 5.0)


def test_a_supply_that_reads_above_its_setting_has_met_a_lit_module():
    most_v = 1.05 * 4 + DARK_V
    measure_reading(SUPPLY, (most_v, 0), 4)
    measure_reading(METER, (20, 0), 4)
    with denied("lit"):
        measure_reading(SUPPLY, (above(most_v), 0), 4)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_reading_may_exceed_the_limits_by_a_meters_error_and_no_more(sign):
    most_v, most_a = 1.05 * 25 + 10 * 0.01, 1.05 * 5 + 10 * 0.001
    measure_reading(METER, (sign * most_v, sign * most_a), 25)
    for reading in ((sign * above(most_v), 0), (0, sign * above(most_a))):
        with pytest.raises(SensorFault):
            measure_reading(METER, reading, 25)


def test_a_supply_that_loses_a_point_is_not_believed():
    instrument = Obedient()
    instrument.measure = lambda *_: []
    with InstrumentGate(instrument, MODULE) as gate:
        gate.arm()
        with pytest.raises(ValueError, match="longer"):
            gate.measure([1.0], 1.0)


@pytest.mark.parametrize(
    ("kind", "terminals_v", "others_v"),
    [(METER, 40.0, 40 - 1.12 * 16), (METER, 10.0, 0), (TRACER, None, 0)],
)
def test_at_first_a_diode_may_get_all_but_what_a_lit_modules_other_clusters_make(
    kind, terminals_v, others_v
):
    with InstrumentGate(Obedient(kind, [terminals_v]), TALL) as gate:
        assert gate.safe_v == 0.97 * 30
        gate.arm()
        assert gate.safe_v == pytest.approx(0.97 * 30 + others_v)
        gate.measure([1.0, gate.safe_v], 0.0)
        with denied("bypass diode"):
            gate.measure([1.0, above(gate.safe_v)], 0.0)


@pytest.mark.parametrize(("kind", "terminals_v"), [(SUPPLY, 4.0), (TRACER, None)])
def test_a_supplys_own_capacitor_or_no_reading_proves_nothing(kind, terminals_v):
    many = Ratings(isc_a=5.0, voc_v=48.0, bypass_diodes=96, bypass_diode_v=0.5)
    with InstrumentGate(Obedient(kind, [terminals_v]), many) as gate:
        gate.arm()
        assert gate.safe_v == 0.97 * 0.5
        gate.measure([], 0.0)


@pytest.mark.parametrize(
    ("driven_a", "share"),
    [(0.0, 0), (0.01, 0.2), (0.5, 0.88 + 0.09 * math.log(0.1)), (2.0, 0.88 + 0.09 * math.log(0.4))],
)
def test_a_current_through_the_module_proves_a_voltage_on_its_other_clusters(driven_a, share):
    with InstrumentGate(Watched(), TALL) as gate:
        gate.arm()
        for current_a in (driven_a + 2 * 0.001, 0.0):  # Two counts are doubted.
            gate.measure([10.0], current_a)
            assert gate.safe_v == pytest.approx(0.97 * 30 + share * 32)
        gate.arm()
        assert gate.safe_v == 0.97 * 30


def test_strong_diodes_allow_no_more_than_the_limits():
    with InstrumentGate(Obedient(), MODULE) as gate:
        assert gate.safe_v == 25


def test_turning_off_is_tried_twice_and_then_twice_more_on_a_fresh_port():
    instrument = Watched()
    instrument.off_failures = [HalError(f"try {k + 1}") for k in range(9)]
    with pytest.raises(HalError, match=r"^try 1\nTHE OUTPUT MAY") as caught:
        InstrumentGate(instrument, MODULE).__enter__()
    assert not isinstance(caught.value, Denied)
    assert instrument.calls == ["off", "off", 1.0, "reopen", "off", 1.0, "reopen", "off"]
