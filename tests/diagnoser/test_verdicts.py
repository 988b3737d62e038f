"""Faults put into the simulated plant, found through the whole controller."""

from datetime import date

import pytest

from pcs_sim.store import public_result
from pcs_sim.values.measurement import Kind
from tests.support import sites

DAY = 100  # A summer evening, some 12 K warmer than the baseline's.


def on(string, kind, **keys):
    return {"kind": kind, "string": str(string), "start_day": 5, **keys}


def later(faults, count=3, **tables):
    """Commission the site, and return its results for one evening with the faults."""
    simulation = sites.site(faults=faults, strings=sites.strings(count), **tables)
    assert {r.judgement.verdict for r in sites.run_evening(simulation, 0)} == {"healthy"}
    results = [public_result(simulation.store.site, r) for r in sites.run_evening(simulation, DAY)]
    assert not simulation.plant.abuses
    return simulation, results


def kinds(results):
    return [{finding.kind for finding in result.findings} for result in results]


def true_loss_w(simulation, channel):
    channel = simulation.plant.channels[channel]
    curves = (channel.curve(1000, 25, health) for health in ((), channel.health(DAY * sites.DAY_S)))
    sound_w, faulty_w = ((curve.voltage_v.clip(0) * curve.current_a).max() for curve in curves)
    return sound_w - faulty_w


@pytest.mark.parametrize(
    "grade",
    [
        {"sensors": "bench", "thermometer": True},
        pytest.param({"sensors": "inverter", "thermometer": False}, marks=pytest.mark.campaign),
    ],
    ids=str,
)
@pytest.mark.parametrize(
    ("fault", "size"),
    [
        (on(2, "series_resistance", added_ohm=0.6), 0.6),
        (on(2, "shunt", rsh_ratio=0.4), None),
        (on(2, "pid", modules=3), None),
        (on(2, "bypass_short", diodes=1), 1),
        (on(2, "bypass_short", diodes=4), 4),
        (on(2, "bypass_leak", leak_ohm=8), 8),
        (on(2, "bypass_open"), None),
        (on(2, "mismatch", clusters=9, light_ratio=0.5), 0.5),
        (on(2, "low_current", light_ratio=0.65), 0.35),
        (on(2, "open_circuit"), None),
        (on(2, "reversed_polarity"), None),
    ],
    ids=lambda value: value["kind"] if isinstance(value, dict) else "",
)
@pytest.mark.slow
def test_each_kind_is_named_sized_and_costed(fault, size, grade):
    simulation, results = later([fault], sim=grade, flows={"bypass_test": True})
    assert kinds(results) == [set(), {fault["kind"]}, set()]
    (finding,) = results[1].findings
    if size:
        assert finding.size == pytest.approx(size, rel=0.12)
        assert finding.size_range[0] <= size <= finding.size_range[1]
    assert finding.power_loss_w == pytest.approx(true_loss_w(simulation, 1), rel=0.2, abs=15)


@pytest.mark.slow
def test_one_dark_cell_is_uneven_light_and_not_pid():
    _, results = later(
        [on(1, "shaded_cell", light_ratio=0.2, cell=c) for c in (5, 25)],
        module={"technology": "mono"},
    )
    assert kinds(results) == [{"mismatch"}, set(), set()]


@pytest.mark.slow
def test_a_string_under_a_tarpaulin_is_low_current():
    _, results = later([on(2, "low_current", light_ratio=0.05)])
    assert kinds(results) == [set(), {"low_current"}, set()]


@pytest.mark.slow
def test_shallow_steps_are_counted_but_raise_nothing():
    _, results = later([on(1, "mismatch", clusters=10, light_ratio=0.87)])
    assert [(r.steps, r.verdict) for r in results] == [
        (1, "healthy"),
        (0, "healthy"),
        (0, "healthy"),
    ]


@pytest.mark.parametrize(
    "pair",
    [
        ("series_resistance", "shunt"),
        ("series_resistance", "bypass_short"),
        ("shunt", "bypass_short"),
        ("mismatch", "series_resistance"),
        ("mismatch", "bypass_short"),
    ],
)
@pytest.mark.campaign
def test_two_faults_on_one_string(pair):
    simulation, results = later(
        [on(1, kind, **({"clusters": 6} if kind == "mismatch" else {})) for kind in pair]
    )
    if "mismatch" in pair:  # It may be snow, which imitates other faults, until it has lasted.
        assert kinds(results) == [{"mismatch"}, set(), set()]
        sites.run_evening(simulation, DAY + 22)
        results = [public_result(simulation.store.site, r) for r in simulation.store.latest()]
    assert kinds(results) == [set(pair), set(), set()]


@pytest.mark.slow
def test_pid_that_shorts_modules_out_is_not_also_called_a_bad_connection():
    simulation, results = later([on(1, "pid", modules=1, cell_rsh_ohm=0.22)], count=2)
    assert kinds(results) == [{"pid"}, set()]
    assert results[0].power_loss_w == pytest.approx(true_loss_w(simulation, 0), rel=0.3)


@pytest.mark.parametrize("kind", ["series_resistance", "shunt", "bypass_short"])
@pytest.mark.parametrize("thermometer", [pytest.param(True, marks=pytest.mark.campaign), False])
@pytest.mark.slow
def test_ageing_that_all_strings_share_is_still_found(kind, thermometer):
    _, results = later([on(k, kind) for k in (1, 2, 3)], sim={"thermometer": thermometer})
    assert kinds(results) == [{kind}] * 3


@pytest.mark.parametrize("kind", [None, "series_resistance", "shunt", "bypass_short", "pid"])
@pytest.mark.campaign
def test_a_single_string_with_no_thermometer(kind):
    _, results = later([on(1, kind)] if kind else [], count=1, sim={"thermometer": False})
    assert kinds(results) == [{kind} - {None}]


@pytest.mark.parametrize(("count", "doubted"), [(1, True), (3, False)])
@pytest.mark.slow
def test_a_shorted_diode_that_could_be_missed_is_noted(count, doubted):
    _, results = later([], count=count, sim={"thermometer": False}, module={"bypass_diodes": 5})
    assert any("one shorted diode" in note for note in results[0].notes) == doubted


def verdicts(simulation, days):
    return [sites.run_evening(simulation, day)[0].judgement.verdict for day in days]


def bench(*faults, **tables):
    return sites.site("patent-bench", faults, **tables)


@pytest.mark.slow
def test_suspect_then_confirmed_then_healthy_after_the_repair():
    simulation = bench(on(1, "series_resistance", added_ohm=0.2, start_day=1, end_day=3))
    assert verdicts(simulation, range(4)) == ["healthy", "suspect", "fault", "healthy"]
    assert [r.judgement.findings[0].confidence for r in list(simulation.store.history())[1:3]] == [
        "likely",
        "confirmed",
    ]


def test_a_suspect_is_looked_at_again_the_next_evening_and_a_fault_is_not():
    fault = on(1, "series_resistance", added_ohm=0.2, start_day=4)
    simulation = bench(fault, schedule={"periods": [{"every_days": 10}]})
    turns = [len(sites.run_evening(simulation, day)) for day in (0, 1, 2, 9, 10, 11, 12)]
    assert turns == [1, 1, 1, 0, 1, 1, 0]


@pytest.mark.slow
def test_a_fault_that_comes_and_goes_is_intermittent():
    simulation = bench(
        *(on(1, "series_resistance", added_ohm=0.2, start_day=d, end_day=d + 1) for d in (1, 3))
    )
    assert verdicts(simulation, range(6)) == [
        "healthy",
        "suspect",
        "healthy",
        *["intermittent"] * 3,
    ]
    (finding,) = public_result(simulation.store.site, simulation.store.latest()[0]).findings
    assert "2 of the last 6 evenings" in finding.evidence


@pytest.mark.slow
def test_a_slow_rise_gives_the_date_on_which_it_will_cross_the_limit():
    rise = on(1, "series_resistance", added_ohm=0.0475, start_day=0, ramp_days=100)  # 10 % of Rs.
    simulation = bench(rise, diagnosis={"rs_rise_ratio": 0.1})
    assert set(verdicts(simulation, (0, 1, 2, *range(10, 71, 10)))) == {"healthy"}
    (trend,) = simulation.store.latest()[0].judgement.trends
    assert trend.kind is Kind.SERIES_RESISTANCE
    assert abs((date.fromisoformat(trend.crosses_limit_on) - date(2026, 7, 10)).days) < 20


@pytest.mark.slow
def test_a_sound_string_has_no_trend():
    simulation = bench()
    verdicts(simulation, range(0, 300, 30))
    assert not any(r.judgement.trends for r in simulation.store.history())


def test_a_disturbed_evening_is_repeated_and_never_becomes_the_baseline():
    simulation = bench(schedule={"periods": [{"every_days": 30}]})
    weather = simulation.plant.weather.at

    def flickering(time_s):
        light_w_m2, celsius = weather(time_s)
        return light_w_m2 * (1 + 0.05 * (int(time_s * 2) % 3) * (time_s < sites.DAY_S)), celsius

    simulation.plant.weather.at = flickering
    assert verdicts(simulation, [0]) == ["inconclusive"]
    assert simulation.store.baselines("1") == []
    assert verdicts(simulation, [1]) == ["healthy"]
    assert simulation.store.baselines("1") == [(2, "commissioning")]


@pytest.mark.parametrize(
    "fault",
    [
        on(1, "series_resistance", added_ohm=6, start_day=0),
        on(1, "bypass_short", diodes=3, start_day=0),
    ],
    ids=str,
)
@pytest.mark.slow
def test_a_string_that_is_faulty_from_the_start_is_caught_by_its_data_sheet(fault):
    simulation = sites.site(faults=[fault], strings=sites.strings(2))
    faulty, sound = (
        public_result(simulation.store.site, r) for r in sites.run_evening(simulation, 0)
    )
    assert kinds([faulty, sound]) == [{fault["kind"]}, set()]
    assert faulty.baseline == "datasheet"
    assert any("data sheet" in note for note in faulty.notes)
    assert [len(simulation.store.baselines(name)) for name in "12"] == [0, 1]


@pytest.mark.slow
def test_strings_commissioned_on_different_evenings_still_witness_for_each_other():
    faults = [on(1, "open_circuit", start_day=0, end_day=50)]
    simulation = sites.site(
        faults=faults,
        strings=sites.strings(3),
        sim={"thermometer": False},
        schedule={"periods": [{"every_days": 150}]},
    )
    for day in (0, 150):
        sites.run_evening(simulation, day)
    assert [len(simulation.store.baselines(name)) for name in "123"] == [1, 1, 1]
    assert [r.judgement.verdict for r in sites.run_evening(simulation, 300)] == ["healthy"] * 3


def test_configured_floors_are_honoured():
    _, results = later(
        [on(1, "series_resistance", added_ohm=0.6)], count=1, diagnosis={"rs_rise_ratio": 0.3}
    )
    assert results[0].verdict == "healthy"
