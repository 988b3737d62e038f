"""The daylight look: when it starts, what ends it, and what it costs."""

import math

import pytest

from hal import Position
from pcs_sim.config import control_settings
from pcs_sim.control import State
from tests.support import days, sites
from tests.support.rigs import afternoon, intercept

HOUR_S = 3600


def run_for(bench, controller, duration_s):
    """Return the states that it went through."""
    end_s, states = bench.plant.time_s + duration_s, set()
    while bench.plant.time_s < end_s or controller.state in (State.DAYLIGHT, State.RESTORING):
        controller.step()
        states.add(controller.state)
    return states


def test_a_look_traces_each_string_with_no_source_and_generates_again():
    calls = []
    bench = afternoon(wrap=lambda b: intercept(b, lambda name, call: calls.append(name) or call()))
    controller = bench.controller()
    assert State.DAYLIGHT in run_for(bench, controller, 200)
    turns = bench.diagnoser.turns
    assert [(turn.string, turn.daylight) for turn in turns] == [("1", True), ("2", True)]
    assert {segment for turn in turns for segment, _ in turn.captures} == {"zero", "current"}
    assert "source.fire" not in calls
    assert (controller.state, bench.plant.abuses) == (State.GENERATING, [])


@pytest.mark.parametrize(
    ("light_w_m2", "hour", "looks"),
    [(255, 14, True), (285, 14, False), (175, 14, True), (150, 14, False), (220, 10, False)],
)
def test_it_waits_for_the_afternoon_and_for_two_thirds_of_the_breaking_current(
    light_w_m2, hour, looks
):
    bench = afternoon(
        light_w_m2
    )  # 2 A over 5.3 A gives 25 %; the tracker draws nine tenths of Isc.
    bench.plant.time_s = hour * HOUR_S
    run_for(bench, bench.controller(), 200)
    assert bool(bench.diagnoser.turns) is looks


def test_the_ratings_set_the_level():
    def level(**circuit):
        return control_settings(sites.config("home-roof", circuit=circuit)).daylight_ratio

    assert level() == pytest.approx(2 / 3 * 4 / 10.6)
    assert level(breaking_current_a=50) == 0.4
    assert level(capacitance_f=0.0002) == pytest.approx(0.0002 * 408 / 0.15 / 10.6)


def test_passing_clouds_never_stop_the_inverter():
    bench = afternoon()
    bench.plant.weather.at = lambda time_s: (220 + 20 * math.sin(time_s / 40), 20.0)
    assert State.DAYLIGHT not in run_for(bench, bench.controller(), HOUR_S)
    assert bench.diagnoser.costs_j == []


def test_a_cloud_in_mid_look_stores_nothing_and_ends_it_for_the_day():
    bench = afternoon()
    controller = bench.controller()
    while controller.state is not State.DAYLIGHT:
        controller.step()
    start_s = bench.plant.time_s
    bench.plant.weather.at = lambda time_s: (max(220 - 4 * (time_s - start_s), 180), 20.0)
    run_for(bench, controller, HOUR_S)
    assert (bench.diagnoser.turns, bench.diagnoser.alarms) == ([], [])
    assert len(bench.diagnoser.costs_j) == 1
    assert controller.state is State.GENERATING


def test_a_string_far_brighter_than_the_mean_is_tried_again_in_less_light():
    snow = {"kind": "snow", "string": "2", "light_ratio": 0.1}
    bench = afternoon(430, faults=[snow])
    controller = bench.controller()
    run_for(bench, controller, HOUR_S)
    assert (bench.diagnoser.turns, len(bench.diagnoser.costs_j)) == ([], 1)
    bench.light_w_m2 = 230
    run_for(bench, controller, 600)
    assert [turn.string for turn in bench.diagnoser.turns] == ["1", "2"]
    assert not bench.plant.abuses


def test_a_relay_that_fails_a_look_is_not_tried_again_for_days():
    bench = afternoon(faults=[{"kind": "stuck_relay", "string": "1", "contact": "b2"}])
    controller = bench.controller()
    run_for(bench, controller, 50 * HOUR_S)
    (turn,) = bench.diagnoser.turns
    assert (turn.daylight, "SW3" in turn.failure) == (True, True)
    assert (len(bench.diagnoser.costs_j), controller.state) == (1, State.GENERATING)


def test_the_store_is_written_only_once_the_inverter_runs_again():
    bench, powers_w = afternoon(), []
    bench.diagnoser.record = lambda turn: powers_w.append(bench.plant.inverter_power_w)
    run_for(bench, bench.controller(), 200)
    assert len(powers_w) == 2
    assert min(powers_w) > 20


def test_a_large_array_is_off_for_little_more_than_a_minute_and_goes_on_the_next_day():
    bench = afternoon(strings=sites.strings(24, modules=1))
    controller = bench.controller()
    run_for(bench, controller, HOUR_S)
    (cost_j,), first = bench.diagnoser.costs_j, len(bench.diagnoser.turns)
    assert 60 < cost_j / bench.plant.inverter_power_w < 80
    assert 3 <= first < 24
    run_for(bench, controller, 24 * HOUR_S)
    assert len({turn.string for turn in bench.diagnoser.turns}) > first
    assert set(bench.plant.sw3) == {Position.GENERATE}


@pytest.mark.slow
def test_the_recorded_cost_is_the_energy_that_a_slow_inverter_did_not_export():
    exported_wh = {}
    for daylight in (False, True):
        site = sites.site("home-roof", flows={"daylight": daylight})
        days.give_slow_inverter(site, restart_s=60)
        sites.run_evening(site, 0)
        site.plant.advance(sites.DAY_S + 14 * HOUR_S)
        site.plant.weather.at = lambda _: (230.0, 20.0)
        days.run_until(site, sites.DAY_S + 14.2 * HOUR_S)
        site.plant.advance(sites.DAY_S + 14.5 * HOUR_S)
        exported_wh[daylight] = site.plant.exported_j / 3600
    health = days.health(site)
    assert health.daylight_looks == 1
    assert health.daylight_cost_wh == pytest.approx(exported_wh[False] - exported_wh[True], rel=0.1)
    assert health.daylight_cost_wh > 60 * 1200 / 3600


def test_a_site_whose_ratings_allow_no_look_says_so():
    site = sites.site("home-roof", flows=sites.DAYLIGHT, circuit={"capacitance_f": 0.0003})
    assert "no daylight look: its ratings allow 7.7%" in days.health(site).notices[0]
    assert "daylight" not in "".join(days.health(sites.site("home-roof")).notices)
