import copy
import math
from dataclasses import replace

import pytest

from hal import CaptureRequest, Denied, Position, Ramp, SafetyLimits, Sense, SwitchFault
from pcs_sim.config.derive import safety_limits
from pcs_sim.control import moves
from tests.support import sites
from tests.support.rigs import Bench

O, A, B1, B2, C, R = Position  # noqa: E741
SAFE_SW3 = [(C, C), (O, C), (C, O), (O, O)]
TESTING_SW3 = [(p, C) for p in (A, B1, B2, R)] + [(C, p) for p in (A, B1, B2, R)]
# Every state that may ever be seen, as (SW2, SW3s). SW1 is free in each.
LEGAL = [(on, sw3) for on in (False, True) for sw3 in SAFE_SW3] + [
    (False, sw3) for sw3 in TESTING_SW3
]
REQUESTS = (
    [("sw1", sense) for sense in Sense]
    + [("sw2", on) for on in (False, True)]
    + [("sw3", channel, position) for channel in (0, 1) for position in Position]
)
PULSE = Ramp(2.0, 0.0, 0.01, 5.0)
CAPTURE = CaptureRequest(50, 2e-4)


def reach(sw1, sw2_on, sw3, charged):
    """Get to a state through the interlock itself."""
    bench = Bench()
    hardware = bench.ready()
    if charged:
        moves.top_up(hardware, 0, 15, 10)
    if sw2_on:
        hardware.set_sw2(True)
    for channel, position in enumerate(sw3):
        hardware.set_sw3(channel, position)
    hardware.set_sw1(sw1)
    return bench


def plant_state(bench):
    return bench.plant.sw1, bench.plant.sw2_on, tuple(bench.plant.sw3)


def expected(state, request, charged):
    """The state after a request, or None if it must be refused."""
    sw1, sw2_on, sw3 = state
    if request[0] == "sw1":
        return request[1], sw2_on, sw3
    if request[0] == "sw2":
        allowed = not request[1] or sw2_on or (charged and sw3 in SAFE_SW3)
        return (sw1, request[1], sw3) if allowed else None
    _, channel, position = request
    if position is sw3[channel]:
        return state
    after = tuple(position if k == channel else p for k, p in enumerate(sw3))
    through_c = C in (position, sw3[channel])
    allowed = through_c and (sw2_on, after) in LEGAL and not (position is B2 and charged)
    return (sw1, sw2_on, after) if allowed else None


STATES = [
    (sw1, on, sw3, charged)
    for sw1 in Sense
    for on, sw3 in LEGAL
    for charged in (False, True)
    if (charged or not on) and not (charged and B2 in sw3)
]


@pytest.mark.parametrize(("sw1", "sw2_on", "sw3", "charged"), STATES)
@pytest.mark.slow
def test_every_request_from_every_reachable_state(sw1, sw2_on, sw3, charged):
    start = reach(sw1, sw2_on, sw3, charged)
    assert plant_state(start) == (sw1, sw2_on, sw3)
    shared = {id(channel): channel for channel in start.plant.channels}
    for request in REQUESTS:
        bench = copy.deepcopy(start, dict(shared))
        wanted = expected(plant_state(start), request, charged)
        move = getattr(bench.hardware, f"set_{request[0]}")
        if wanted is None:
            with pytest.raises(Denied):
                move(*request[1:])
        else:
            move(*request[1:])
        assert plant_state(bench) == (wanted or plant_state(start)), request
        assert not bench.plant.abuses, request
    if A in sw3 or R in sw3:
        start.hardware.pulse(PULSE, CAPTURE)
    else:
        with pytest.raises(Denied, match="only in a or r"):
            start.hardware.pulse(PULSE, CAPTURE)
    start.hardware.isolate()
    assert start.is_isolated
    assert not start.plant.source_is_live
    assert not start.plant.abuses


@pytest.mark.parametrize("request_", REQUESTS)
def test_nothing_moves_before_the_state_is_confirmed_or_after_a_latch(request_):
    fresh, latched = Bench(), Bench()
    latched.ready().latch("first")
    latched.hardware.latch("second")
    for bench, reason in ((fresh, "not confirmed"), (latched, "latched: first")):
        before = plant_state(bench)
        with pytest.raises(Denied, match=reason):
            getattr(bench.hardware, f"set_{request_[0]}")(*request_[1:])
        assert plant_state(bench) == before


@pytest.mark.parametrize(
    ("ramp", "allowed"),
    [
        (Ramp(11.0, 0.0, 0.01, 8.0), True),
        (Ramp(11.01, 0.0, 0.01, 8.0), False),
        (Ramp(0.0, 11.01, 0.01, 8.0), False),
        (Ramp(-0.01, 0.0, 0.01, 8.0), False),
        (Ramp(5.0, 0.0, 0.01, 8.01), False),
        (Ramp(5.0, 0.0, 0.01, 0.0), False),
        (Ramp(5.0, 5.0, 0.199, 5.0), True),
        (Ramp(5.0, 5.0, 0.201, 5.0), False),
        (Ramp(5.0, 5.0, 0.0, 5.0), False),
        (Ramp(0.0, 0.0, math.inf, 5.0), False),
        (Ramp(math.nan, 0.0, 0.01, 5.0), False),
        (Ramp(5.0, math.nan, 0.01, 5.0), False),
        (Ramp(5.0, 0.0, math.nan, 5.0), False),
        (Ramp(5.0, 0.0, 0.01, math.nan), False),
    ],
)
def test_a_pulse_stays_within_voltage_current_and_energy(ramp, allowed):
    bench = reach(Sense.STRING, False, (A, C), charged=True)
    if allowed:
        assert bench.hardware.pulse(ramp, CAPTURE).current_a.min() < -0.1
    else:
        with pytest.raises(Denied):
            bench.hardware.pulse(ramp, CAPTURE)
    assert not bench.plant.source_is_live
    assert not bench.plant.abuses


def test_a_pulse_can_neither_reverse_the_capacitor_nor_exceed_the_bus():
    bench = Bench(source={"max_voltage_v": 30}, circuit={"max_voltage_v": 35})
    hardware = bench.ready()
    voc_v = bench.read_voc(0)
    hardware.set_sw3(0, A)
    with pytest.raises(Denied, match="reverse the capacitor"):
        hardware.pulse(Ramp(voc_v + 0.1, 0, 0.01, 5), CAPTURE)
    with pytest.raises(Denied, match="exceed 35 V"):
        hardware.pulse(Ramp(35.1 - voc_v, 0, 0.01, 5), CAPTURE)
    hardware.pulse(Ramp(34.9 - voc_v, 0, 0.01, 5), CAPTURE)


def weak_second_string(*more):
    bench = Bench([{"kind": "bypass_short", "string": "2"}, *more])
    moves.top_up(bench.ready(), 0, 17, 10)
    return bench


def test_a_weak_string_never_takes_the_capacitors_inrush():
    bench = weak_second_string()
    with pytest.raises(Denied, match="above this string's"):
        bench.hardware.set_sw3(1, A)
    bench.hardware.set_sw3(0, A)
    assert not bench.plant.abuses


def test_the_plant_does_record_that_inrush():
    bench = weak_second_string()
    bench.backend.switches.set_sw3(1, A)
    bench.backend.clock.sleep(0.1)
    assert [abuse.kind for abuse in bench.plant.abuses] == ["inrush"]


@pytest.mark.parametrize("position", [A, B2])
def test_a_dead_voltage_sensor_does_not_pass_for_an_empty_capacitor(position):
    bench = weak_second_string(
        {"kind": "dead_voltage_sensor", "start_day": (17.5 * 3600 + 60) / 86400}
    )
    bench.hardware.clock.sleep(17.5 * 3600 + 61 - bench.plant.time_s)
    assert abs(moves.read_capacitor_v(bench.hardware)) < 0.1
    with pytest.raises(Denied, match="may be at"):
        bench.hardware.set_sw3(1, position)


@pytest.mark.parametrize("kind", ["reversed_polarity", "open_circuit"])
@pytest.mark.parametrize("position", [A, B2, R])
def test_only_a_string_with_a_positive_voc_is_connected(kind, position):
    bench = Bench([{"kind": kind, "string": "1"}])
    bench.hardware.isolate()
    bench.read_voc(0)
    moves.empty(bench.hardware, 0)
    with pytest.raises(Denied, match="positive Voc"):
        bench.hardware.set_sw3(0, position)


@pytest.mark.parametrize(("wait_s", "allowed"), [(115, True), (121, False)])
def test_a_reading_of_voc_goes_stale(wait_s, allowed):
    bench = Bench()
    hardware = bench.ready()
    bench.read_voc(0)
    hardware.clock.sleep(wait_s)
    if not allowed:
        with pytest.raises(Denied, match="lately read"):
            hardware.set_sw3(0, A)
    else:
        hardware.set_sw3(0, A)
    assert bench.plant.sw3[0] is (A if allowed else C)


@pytest.mark.parametrize("ammeter_works", [True, False])
def test_no_contact_opens_under_load(ammeter_works):
    dies = {"kind": "dead_current_sensor", "start_day": (17.5 * 3600 + 60) / 86400}
    bench = Bench(
        [] if ammeter_works else [dies],
        circuit={
            "capacitance_f": 0.1,
            "discharge_pulse_j": 200,
            "discharge_cooling_w": 500,
            "discharge_ohm": 25,
        },
    )
    hardware = bench.ready()
    hardware.clock.sleep(max(0, 17.5 * 3600 + 61 - bench.plant.time_s))
    hardware.set_sw3(0, B2)
    bench.light_w_m2 = 700
    with pytest.raises(Denied, match="cannot open under"):
        hardware.set_sw3(0, C)
    moves.release(hardware, 0)
    assert bench.is_isolated
    assert not bench.plant.abuses


def test_r_is_refused_in_light_that_its_contact_could_not_break():
    hardware = Bench(light_w_m2=250).ready()
    with pytest.raises(Denied, match="small Isc"):
        hardware.set_sw3(0, R)


def test_nothing_opens_while_the_inverter_runs():
    bench = reach(Sense.CAPACITOR, True, (O, O), charged=True)
    bench.hardware.run_inverter(14)
    for move in (lambda: bench.hardware.set_sw2(False), lambda: bench.hardware.set_sw3(0, C)):
        with pytest.raises(Denied, match="inverter runs"):
            move()
    assert bench.is_generating


@pytest.mark.parametrize(
    ("capacitor_v", "allowed"), [(7.9, False), (8.1, True), (29.9, True), (30.1, False)]
)
def test_sw2_closes_only_within_the_inverters_window(capacitor_v, allowed):
    bench = Bench()
    hardware = bench.ready()
    bench.plant.capacitor_v = capacitor_v
    if allowed:
        hardware.set_sw2(True)
    else:
        with pytest.raises(Denied, match="window"):
            hardware.set_sw2(True)
    assert bench.plant.sw2_on == allowed


def test_the_discharge_resistor_gets_its_time_to_cool():
    bench = Bench(circuit={"discharge_pulse_j": 15, "discharge_cooling_w": 0.2})
    hardware = bench.hardware
    hardware.isolate()
    refusals = 0
    for _ in range(8):
        bench.plant.capacitor_v = 45.0
        try:
            hardware.set_sw3(0, B1)
        except Denied:
            refusals += 1
        moves.empty(hardware, 0)
    assert refusals == 8
    assert not bench.plant.abuses


@pytest.mark.parametrize(("kind", "ends"), [("welded_relay", B1), ("stuck_relay", C)])
def test_a_relay_that_does_not_follow_withdraws_every_permission(kind, ends):
    bench = Bench([{"kind": kind, "string": "1", "contact": "b1"}])
    bench.hardware.isolate()
    with pytest.raises(SwitchFault, match=f'SW3 of string "1" on channel 1 reads {ends}'):
        bench.read_voc(0)
    with pytest.raises(Denied, match="not confirmed"):
        bench.hardware.set_sw3(1, O)


def test_a_contact_that_moves_by_itself_is_noticed_before_the_next_move():
    bench = Bench()
    hardware = bench.ready()
    bench.plant.move_sw3(1, O)
    with pytest.raises(SwitchFault, match="channel 2"):
        hardware.set_sw3(0, B1)
    assert bench.plant.sw3[0] is C


@pytest.mark.parametrize("change", [{"discharge_ohm": 24.9}, {"discharge_pulse_j": 14.9}])
def test_ratings_that_could_trap_the_circuit_in_b1_are_refused(change):
    limits = safety_limits(sites.config("patent-bench"))
    assert isinstance(replace(limits, discharge_ohm=25, discharge_pulse_j=15), SafetyLimits)
    with pytest.raises(ValueError, match="more than"):
        replace(limits, **change)
