"""The gate, before an instrument that does whatever it is told and remembers it."""

import math

import pytest

from hal import Denied, HalError, SensorFault
from hal.instrument import Corner, InstrumentKind, Model, Point
from hal.instrument_gate import InstrumentGate, Ratings, limits_for

SUPPLY, METER, TRACER = InstrumentKind
MODULE = Ratings(isc_a=5.0, voc_v=20.0)


def model(kind, *corners):
    return Model("unit", kind, tuple(Corner(*corner) for corner in corners), 0.01, 0.001)


class Obedient:
    def __init__(self, kind=SUPPLY, terminals_v=(0.0,)):
        self.kind, self.terminals_v = kind, list(terminals_v)
        self.applied, self.off_failures = [], []
        self.is_on, self.is_open, self.reading = True, False, None

    def connect(self):
        self.is_open = True
        return model(self.kind, (60, 12))

    def read_terminals_v(self):
        return self.terminals_v.pop(0) if len(self.terminals_v) > 1 else self.terminals_v[0]

    def measure(self, voltages_v, current_a):
        self.is_on = True
        self.applied.append((*voltages_v, current_a))
        return [Point(*(self.reading or (v, -current_a)), 0.0, 0.0) for v in voltages_v]

    def off(self):
        if self.off_failures:
            raise self.off_failures.pop(0)
        self.is_on = False

    def close(self):
        self.is_open = False

    def prepare(self, _):
        assert not self.is_on

    reopen = sleep = staticmethod(lambda *_: None)


@pytest.mark.parametrize(
    ("instrument", "module", "expected"),
    [
        (model(SUPPLY, (60, 12)), MODULE, (25, 5)),
        (model(SUPPLY, (24, 3)), MODULE, (24, 3)),
        (model(SUPPLY, (60, 12)), Ratings(5, 20, 0.1), (25.5, 5)),
        (model(SUPPLY, (60, 12)), Ratings(5, 20, 50), (27, 5)),
        (model(SUPPLY, (25, 7), (50, 4)), MODULE, (25, 5)),
        (model(SUPPLY, (25, 7), (50, 4)), Ratings(9, 38), (47.5, 4)),
        (model(METER, (21, 1.05), (210, 0.105)), Ratings(9, 0.64), (0.8, 1.05)),
        (model(METER, (21, 1.05), (210, 0.105)), Ratings(0.03, 0.64), (0.8, 0.03)),
        (model(METER, (21, 1.05), (210, 0.105)), Ratings(5, 22), (27.5, 0.105)),
        (model(TRACER, (80, 13)), MODULE, (25, 13)),
    ],
)
def test_limits_are_the_lower_of_the_modules_and_the_instruments(instrument, module, expected):
    limits = limits_for(instrument, module)
    assert (limits.voltage_v, limits.current_a) == pytest.approx(expected)


@pytest.mark.parametrize(
    "instrument",
    [model(SUPPLY, (19, 12)), model(SUPPLY, (60, 0.99)), model(TRACER, (20.9, 13))],
)
def test_an_instrument_that_is_too_weak_is_refused(instrument):
    with pytest.raises(Denied, match="too weak"):
        limits_for(instrument, MODULE)


@pytest.mark.parametrize("voltage_v", [-0.001, 0, 25, 25.001, math.nan, math.inf])
@pytest.mark.parametrize("current_a", [-0.001, 0, 5, 5.001, math.nan])
def test_only_settings_within_the_limits_reach_the_instrument(voltage_v, current_a):
    instrument, is_safe = Obedient(), voltage_v in (0, 25) and current_a in (0, 5)
    with InstrumentGate(instrument, MODULE) as gate:
        gate.arm()
        if is_safe:
            gate.measure([1.0, voltage_v], current_a)
        else:
            with pytest.raises(Denied, match="beyond the limits"):
                gate.measure([1.0, voltage_v], current_a)
    assert instrument.applied == [(1.0, voltage_v, current_a)] * is_safe
    assert not instrument.is_on
    assert not instrument.is_open


def test_nothing_is_energised_before_arming_after_a_failure_or_after_leaving():
    def assert_refused():
        with pytest.raises(Denied, match="not armed"):
            gate.measure([1.0], 1.0)

    instrument = Obedient()
    with InstrumentGate(instrument, MODULE) as gate:
        assert not instrument.is_on
        gate.check_terminals()
        assert_refused()
        gate.arm()
        with pytest.raises(Denied):
            gate.measure([99.0], 1.0)
        assert_refused()
        gate.arm()
    assert_refused()
    assert instrument.applied == []


@pytest.mark.parametrize(
    ("kind", "terminals_v", "cause"),
    [
        (SUPPLY, [2.0], None),
        (SUPPLY, [2.1], "lit"),
        (SUPPLY, [12.0, 8.0, 4.0, 1.0], None),
        (SUPPLY, [12.0, 8.0], "lit"),
        (SUPPLY, [math.nan], "lit"),
        (METER, [25.0], None),
        (METER, [25.1], "above the limit"),
        (METER, [-2.0], None),
        (METER, [-2.1], "reversed polarity"),
        (TRACER, [40.0], "above the limit"),
    ],
)
def test_the_terminals_are_read_first(kind, terminals_v, cause):
    with InstrumentGate(Obedient(kind, terminals_v), MODULE) as gate:
        if cause:
            with pytest.raises(Denied, match=cause):
                gate.arm()
        else:
            assert gate.arm() == terminals_v[-1]


@pytest.mark.parametrize(
    ("kind", "reading"), [(SUPPLY, (20, -5.5)), (METER, (27, -1)), (METER, (math.nan, 0))]
)
def test_a_reading_beyond_the_limits_ends_the_sweep(kind, reading):
    instrument = Obedient(kind)
    instrument.reading = reading
    with InstrumentGate(instrument, MODULE) as gate:
        gate.arm()
        with pytest.raises(SensorFault):
            gate.measure([25.0], 5.0)


def leave_with(instrument, failures, cause=None):
    with InstrumentGate(instrument, MODULE) as gate:
        gate.arm()
        gate.measure([1.0], 1.0)
        instrument.off_failures = failures
        if cause:
            raise cause


def test_the_way_out_survives_failures_and_a_second_interrupt():
    instrument = Obedient()
    with pytest.raises(KeyboardInterrupt):
        leave_with(instrument, [HalError(), KeyboardInterrupt(), ValueError()])
    assert not instrument.is_on


def test_an_output_that_will_not_turn_off_is_reported_with_the_first_cause():
    with pytest.raises(HalError, match=r"^first\nTHE OUTPUT MAY STILL BE ON"):
        leave_with(Obedient(), [HalError("second")] * 9, HalError("first"))
