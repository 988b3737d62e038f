from dataclasses import replace
from datetime import date

import numpy as np
import pytest
from transitions import MachineError

import pcs_sim
from hal import Position
from pcs_sim.config.derive import control_settings
from pcs_sim.control import schedule
from pcs_sim.control.machine import TURN_STATES, State, StateMachine, Trigger
from pcs_sim.control.turn import Standing
from pcs_sim.control.voltage_flow import sawtooth_period_s
from tests.support import sites
from tests.support.rigs import Bench
from tests.support.scripts import site_file, sliced

DAY_S = 86400


def walk(bench, seconds):
    """Run the controller and return the states that it passed through."""
    controller, seen, end_s = bench.controller(), [], bench.plant.time_s + seconds
    while bench.plant.time_s < end_s or controller.state in (*TURN_STATES, State.RESTORING):
        if seen[-1:] != [controller.state]:
            seen.append(controller.state)
        controller.step()
    assert not bench.plant.abuses
    return [*seen, controller.state]


def captures(bench, segment, turn=0):
    return [capture for name, capture in bench.diagnoser.turns[turn].captures if name == segment]


@pytest.mark.parametrize(
    ("order", "flows"),
    [
        ("voltage-first", ["voltage_flow", "current_flow"]),
        ("current-first", ["current_flow", "voltage_flow"]),
    ],
)
def test_each_string_gets_both_flows_and_the_array_goes_back(order, flows):
    bench = Bench(flows={"order": order})
    turn = ["prepare", *flows, "second_look", "bypass_flow", "diagnose"]
    assert walk(bench, 300)[:18] == [
        "restoring",
        "night",
        "monitor",
        *turn,
        *turn,
        "restoring",
        "night",
        "monitor",
    ]
    assert bench.is_generating
    assert not bench.diagnoser.alarms


def test_an_event_with_no_arrow_is_refused():
    with pytest.raises(MachineError):
        StateMachine(True, False).fire(Trigger.DUE)


@pytest.mark.parametrize(
    "shade", [[], [{"kind": "mismatch", "string": "1", "clusters": 9, "light_ratio": 0.3}]]
)
def test_mppt_finds_the_highest_hill(shade):
    bench = Bench(shade, light_w_m2=512, name="demo", strings=sites.strings(1))
    walk(bench, 4000)
    channel = bench.plant.channels[0]
    curve = channel.curve(512, 20, channel.health(1))
    assert bench.plant.inverter_power_w == pytest.approx(
        (curve.voltage_v * curve.current_a).max(), rel=0.015
    )


@pytest.mark.parametrize(("dim_s", "diagnosed"), [(60, False), (130, True)])
def test_a_passing_cloud_is_not_dusk(dim_s, diagnosed):
    bench = Bench(schedule={"poll_s": 5})
    start_s = bench.plant.time_s + 200
    bench.plant.weather.at = lambda t: (25.0 if start_s < t < start_s + dim_s else 400.0, 20.0)
    assert walk(bench, 600)[-1] is State.GENERATING
    assert bool(bench.diagnoser.turns) == diagnosed


def test_a_storm_at_noon_is_not_dusk():
    bench = Bench()
    bench.plant.time_s = 11 * 3600
    walk(bench, 2.9 * 3600)
    assert not bench.diagnoser.turns


@pytest.mark.parametrize("after_s", sliced(np.arange(0.3, 16, 1.3), 4))
@pytest.mark.slow
def test_the_sun_breaking_through_in_mid_turn_harms_nothing(after_s):
    bench = Bench(schedule={"dwell_s": 0})
    controller = bench.controller()
    while controller.state is not State.PREPARE:
        controller.step()
    sunny_s = bench.plant.time_s + after_s
    bench.plant.weather.at = lambda t: (
        float(np.interp(t, [sunny_s, sunny_s + 2], [25, 300])),
        20.0,
    )
    controller.run(lambda: bench.plant.time_s < sunny_s + 200)
    assert controller.state is State.GENERATING
    assert not bench.plant.abuses


def test_dawn_is_an_option(tmp_path):
    with pcs_sim.Simulation(site_file(tmp_path, strings=1, schedule={"at": "dawn"})) as sim:
        results = [*sim.run(days=1), *sim.run(days=1)]
    assert [result.time[8:13] for result in results] == ["01T05", "02T05"]
    assert {result.verdict for result in results} == {"healthy"}


def test_the_light_is_seen_to_rise_at_dawn():
    simulation = sites.site("patent-bench", schedule={"at": "dawn"})
    simulation.run(1)
    assert simulation.store.latest()[0].measurement.light.fade_per_s > 0


@pytest.mark.slow
def test_strings_that_do_not_fit_one_evening_go_first_on_the_next():
    simulation = sites.site(
        "patent-bench",
        strings=sites.strings(7, modules=1),
        schedule={"max_evening_s": 40, "periods": [{"every_days": 30}]},
    )
    evenings = [[r.turn.string for r in sites.run_evening(simulation, day)] for day in range(7)]
    fitted = len(evenings[0])
    assert 4 <= fitted < 7
    assert evenings[0] + evenings[1][: 7 - fitted] == list("1234567")
    assert min(sum(name in evening for evening in evenings) for name in "1234567") >= 3
    assert evenings[-1] == []  # Commissioning is over.


@pytest.mark.slow
def test_the_evening_ends_when_the_light_does():
    bench = Bench(strings=sites.strings(12, modules=1), schedule={"dwell_s": 0})
    start_s = bench.plant.time_s + 20
    bench.plant.weather.at = lambda t: (25 * 0.6 ** (max(t - start_s, 0) / 30), 20.0)
    walk(bench, 400)
    *_, before, last = (bench.plant.weather.at(t.monotonic_s)[0] for t in bench.diagnoser.turns)
    assert before > 8  # The least, in W/m². One string's dim light may be shade, so one more goes.
    assert last < 11
    assert len(bench.diagnoser.turns) < 12
    assert set(bench.plant.sw3) == {Position.GENERATE}


@pytest.mark.parametrize(
    ("age_years", "waited_days", "due"),
    [(1, 29, False), (1, 30, True), (9.9, 10, False), (10.1, 9, False), (10.1, 10, True)],
)
def test_the_period_shortens_with_age(age_years, waited_days, due):
    settings = replace(
        control_settings(sites.config("home-roof")).schedule, installed=date(1970, 1, 1)
    )
    now_s = age_years * 365.25 * DAY_S
    standings = {"a": Standing(0, now_s - waited_days * DAY_S, False)}
    assert schedule.due_channels(settings, ["a"], standings, now_s) == ([0] if due else [])


def test_a_repeated_string_takes_two_others_along_as_witnesses():
    settings = control_settings(sites.config()).schedule
    standings = {name: Standing(0, DAY_S, name == "d") for name in "abcde"}
    assert schedule.due_channels(settings, "abcde", standings, DAY_S + 60) == []
    assert schedule.due_channels(settings, "abcde", standings, 2 * DAY_S) == [3, 0, 1]


@pytest.mark.parametrize(
    ("rs_ohm", "capacitance_f", "hertz"), [(0.46, 0.01, 27.2), (0.1, 0.002, 100), (9, 0.002, 10)]
)
def test_the_sawtooth_follows_rs_times_c(rs_ohm, capacitance_f, hertz):
    flows = control_settings(sites.config()).flows
    assert 1 / sawtooth_period_s(rs_ohm, capacitance_f, flows) == pytest.approx(hertz, rel=0.01)


def test_a_smaller_capacitor_gets_a_faster_sawtooth():
    def period_s(capacitance_f):
        bench = Bench(circuit={"capacitance_f": capacitance_f})
        walk(bench, 200)
        (pulse,) = captures(bench, "voltage")
        return pulse.interval_s * len(pulse.current_a)

    assert period_s(0.01) / period_s(0.005) == pytest.approx(2, rel=0.2)


@pytest.mark.parametrize("module_rs_ohm", [0.02, 0.46, 0.9])
@pytest.mark.parametrize("kind", ["sawtooth", "bipolar", "fixed"])
@pytest.mark.slow
def test_the_pulse_reaches_about_isc_whatever_the_string_and_source(module_rs_ohm, kind):
    bench = Bench(
        source={"kind": kind}, flows={"bypass_test": False}, sim={"module_rs_ohm": module_rs_ohm}
    )
    walk(bench, 200)
    assert 0.75 < -captures(bench, "voltage")[0].current_a.min() / 5.3 < 1.25
    assert not bench.diagnoser.alarms


VARIANTS = {
    "battery": {"source": {"kind": "fixed", "max_voltage_v": 12}},
    "bipolar": {
        "source": {"kind": "bipolar", "max_voltage_v": 24},
        "flows": {"discharge": "source"},
    },
    "other order": {"flows": {"order": "current-first"}},
    "group": {
        "strings": [{"name": "1", "modules": 1, "parallel": 3, "cable_m": 4}],
        "source": {"max_current_a": 24, "max_energy_j": 20},
        "circuit": {"breaking_current_a": 4},
    },
}


@pytest.mark.parametrize("variant", VARIANTS)
def test_the_patents_variants_measure_the_same_rs(variant):
    simulation = sites.site("patent-bench", **VARIANTS[variant])
    (result,) = sites.run_evening(simulation, 0)
    true_ohm = simulation.plant.channels[0].rs_ohm(result.measurement.temperature_c, ())
    assert result.measurement.rs_ohm.value == pytest.approx(true_ohm, rel=0.02)
    assert result.judgement.verdict == "healthy"
    assert not simulation.plant.abuses
    assert not simulation.store.alarms(1)


def test_a_bipolar_source_empties_the_capacitor_in_the_resistors_place():
    def left_v(tables):
        bench = Bench(**tables)
        controller = bench.controller()
        while controller.state is not State.CURRENT_FLOW:
            controller.step()
        assert not bench.plant.abuses
        return bench.plant.capacitor_v

    assert -0.2 < left_v(VARIANTS["bipolar"]) < 1.5
    assert left_v({}) > 9  # Half of Voc.


def test_one_turn_takes_under_twenty_seconds_in_dim_light():
    bench = Bench(light_w_m2=20, name="demo", strings=sites.strings(3), flows={"pulses": 3})
    walk(bench, 200)
    assert 8 < np.diff([turn.monotonic_s for turn in bench.diagnoser.turns]).max() < 20


@pytest.fixture
def sim(tmp_path):
    """Two strings. However a test breaks the hardware, the controller must never abuse it."""
    with pcs_sim.Simulation(site_file(tmp_path)) as made:
        yield made
    assert not made.abuse


def closed_contacts(sim):
    return sum(p is not Position.NEUTRAL for p in sim.switches.sw3) + sim.switches.sw2_on


@pytest.mark.parametrize(
    ("fault", "cause"),
    sliced(
        [
            *(
                ({"kind": "welded_relay", "string": "1", "contact": contact}, "welded")
                for contact in ("o", "a", "b1", "b2")
            ),
            ({"kind": "welded_relay", "contact": "sw2"}, "welded"),
            ({"kind": "stuck_relay", "string": "1", "contact": "o"}, "reads c, not o"),
            ({"kind": "stuck_relay", "contact": "sw2"}, "SW2 reads off"),
            ({"kind": "dead_voltage_sensor"}, "voltage sensor is dead"),
            ({"kind": "dead_current_sensor"}, "current sensor is dead"),
        ],
        2,
    ),
    ids=str,
)
def test_hardware_that_does_not_check_out_latches_a_fault(sim, fault, cause):
    sim.run(days=0.72)
    sim.inject(**fault)
    sim.run_until("fault")
    assert sim.time.day <= 3
    assert cause in sim.fault
    assert closed_contacts(sim) == (cause == "welded")
    assert {result.verdict for result in sim.results} <= {"healthy", "inconclusive"}


def test_a_sensor_that_was_dead_from_the_start_latches_a_fault(sim):
    sim.inject("dead_voltage_sensor")
    sim.run(days=3)
    assert (sim.state, closed_contacts(sim)) == ("fault", 0)
    assert "voltage sensor is dead" in sim.fault


@pytest.mark.parametrize("kind", ["dead_voltage_sensor", "dead_current_sensor"])
@pytest.mark.parametrize("after_s", sliced(np.arange(0.1, 14, 0.9), 6))
@pytest.mark.slow
def test_a_sensor_dying_in_mid_turn_is_never_taken_for_a_faulty_string(sim, kind, after_s):
    sim.run_until("prepare")
    sim.inject(kind, after_s=after_s)
    assert {result.verdict for result in sim.run(seconds=3600)} <= {"healthy", "inconclusive"}
    sim.run(days=1.8)
    assert "sensor is dead" in sim.fault


def at_dusk(kind, **keys):
    return {"kind": kind, "start_day": 1.72, **keys}


@pytest.mark.parametrize(
    ("fault", "verdicts", "said"),
    sliced(
        [
            *(
                (
                    at_dusk("stuck_relay", string="1", contact=c),
                    ["inconclusive", "healthy"],
                    "reads c",
                )
                for c in ("a", "b1", "b2")
            ),
            (at_dusk("dead_source"), ["inconclusive"] * 2, "source gives no voltage"),
            (at_dusk("aged_capacitor"), ["healthy"] * 2, "capacitor measures 60%"),
        ],
        5,
    ),
    ids=str,
)
@pytest.mark.slow
def test_a_fault_of_the_test_circuit_alone_costs_no_energy(fault, verdicts, said):
    simulation, sound = (
        sites.site("patent-bench", f, strings=sites.strings(2, modules=1)) for f in ([fault], [])
    )
    for one in (simulation, sound):
        one.run(3)
    latest = simulation.store.latest()
    assert [r.judgement.verdict for r in latest] == verdicts
    assert said in str(simulation.store.alarms(5)) + str(latest[0].measurement.notes)
    assert simulation.plant.exported_j > 0.998 * sound.plant.exported_j
    assert not simulation.plant.abuses


@pytest.mark.parametrize("kind", ["open_circuit", "reversed_polarity"])
@pytest.mark.slow
def test_an_array_whose_only_string_is_dead_still_gets_its_verdict(tmp_path, kind):
    with pcs_sim.Simulation(site_file(tmp_path, strings=1)) as sim:
        sim.run(days=1)
        sim.inject(kind, string="1")
        assert [finding.kind for finding in sim.run(days=2)[0].findings] == [kind]
    assert not sim.abuse


def test_a_diagnoser_that_fails_does_not_stop_generation():
    bench = Bench()
    bench.diagnoser.record = lambda turn: 1 / 0
    walk(bench, 300)
    assert bench.is_generating
    assert "diagnoser failed" in bench.diagnoser.alarms[0]
