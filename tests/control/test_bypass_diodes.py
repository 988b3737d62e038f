"""No pulse harms a bypass diode, wherever a joint is, and an open cluster gets its name."""

import math
from dataclasses import replace

import numpy as np
import pytest

from drivers.sim.weather import SteadyWeather
from hal import CaptureRequest, Denied, Position, Ramp, Sense
from pcs_sim.analysis import Case, judge_array
from pcs_sim.config import control_settings
from pcs_sim.control import Past, moves
from pcs_sim.control.visit import Visit
from pcs_sim.simulation import SimulatedSite
from pcs_sim.store import Store, public_result
from pcs_sim.values import Blocked
from tests.support import sites
from tests.support.rigs import Bench, intercept
from tests.support.scripts import sliced
from tools.validation import joints
from tools.validation.campaign import MODULES

DAY_S = 86400.0
SHORT = CaptureRequest(32, 1.25e-4)


def joint(ohm, **keys):
    sized = {"joint_ohm": ohm} if ohm < math.inf else {}
    return {"kind": "cluster_joint", "string": "1", **sized, **keys}


def tables(modules=10, strings=1, module=0, **array):
    made = joints.array_tables(np.random.default_rng(1), MODULES[module], modules, strings, **array)
    return {**made, "flows": {**made["flows"], "order": "voltage-first"}}


def roof(*faults, rating_v=40, **array):
    made = tables(**array)
    made["module"]["bypass_diode_v"] = rating_v
    site = SimulatedSite(sites.config("home-roof", faults, **made), 0, Store(None))
    site.plant.weather = SteadyWeather(25, 12)
    return site


def evening(site):
    """The next day's results, and the most that stood across the diode."""
    site.plant.advance(site.plant.time_s + DAY_S)
    site.plant.highest_diode_v = 0.0
    list(site.controller.diagnose_now())
    assert not site.plant.abuses
    results = [public_result(site.store.site, stored) for stored in site.store.latest()]
    return results, site.plant.highest_diode_v


def kinds(result):
    return [finding.kind for finding in result.findings]


def in_position_a(*faults, **array):
    """As a turn leaves it just before its first probe."""
    bench = Bench(faults, name="home-roof", **tables(**array))
    bench.hardware.isolate()
    Visit(bench.hardware, control_settings(bench.config), 0, Past()).prepare()
    voc_v = bench.plant.channels[0].table(bench.plant.time_s, 25.0, 20.0).curve.voc_v
    moves.top_up(bench.hardware, 0, 0.98 * voc_v, 10)
    moves.connect(bench.hardware, 0, Position.DRIVE)
    moves.read_capacitor_v(bench.hardware)
    bench.hardware.set_sw1(Sense.STRING)
    return bench


@pytest.mark.parametrize("ohm", [30, math.inf])
def test_a_full_pulse_would_break_the_diode_down_and_is_refused(ohm):
    bench, full = in_position_a(joint(ohm)), Ramp(100, 0, 0.02, 9)
    with pytest.raises(Denied, match="bypass diode"):
        bench.hardware.pulse(full, SHORT)
    assert not bench.plant.abuses
    bench.backend.source.fire(full)
    bench.backend.clock.sleep(0.03)
    assert [abuse.kind for abuse in bench.plant.abuses] == ["bypass_diode"]
    assert bench.plant.highest_diode_v == pytest.approx(52, abs=1)


@pytest.mark.parametrize(
    ("ohm", "array"),
    sliced(
        [
            (ohm, array)
            for ohm in (1, 3, 10, 30, 300, math.inf)
            for array in (
                {"modules": 10, "module": 4},
                {"modules": 30},
                {"modules": 3, "module": 3},
                {"modules": 10, "parallel": 2},
                {"modules": 12, "source": "bipolar"},
            )
        ],
        4,
    ),
    ids=str,
)
@pytest.mark.slow
def test_no_pulse_that_the_interlock_lets_through_harms_the_diode(ohm, array):
    """A caller that always asks for the most, and at any voltage where the current allows it."""
    bench, rng = in_position_a(joint(ohm), **array), np.random.default_rng(2)
    hardware, fired = bench.hardware, 0
    most_v = min(hardware.limits.source_max_v, 0.3 * bench.config.highest_voc_v)
    for _ in range(25):
        moves.read_capacitor_v(hardware)
        hardware.set_sw1(Sense.STRING)
        allowed = hardware.allowance(0)
        volts = min(hardware.highest_source_v(allowed.open_v) - 0.1, most_v)
        amps = hardware.limits.source_max_a
        if allowed.limit_a and rng.random() < 0.8:
            volts, amps = rng.uniform(volts, most_v), min(allowed.limit_a, amps)
        try:
            hardware.pulse(Ramp(volts, volts, 0.004, amps), CaptureRequest(64, 6.25e-5))
            fired += 1
        except Denied:
            pass
    assert fired > 10
    assert 10 < bench.plant.highest_diode_v < 40


@pytest.mark.parametrize("source", ["sawtooth", "fixed", "bipolar"])
@pytest.mark.parametrize("ohm", [30, math.inf])
@pytest.mark.slow
def test_an_open_cluster_is_named_on_the_first_evening_with_no_baseline(ohm, source):
    (jointed, sound), diode_v = evening(roof(joint(ohm), strings=2, source=source))
    assert (kinds(jointed), kinds(sound)) == (["open_cluster"], [])
    assert (jointed.urgency, jointed.rs_ohm) == ("now", None)
    assert jointed.findings[0].power_loss_ratio == pytest.approx(0.034, abs=0.004)
    assert "warranty" in jointed.findings[0].action
    assert 10 < diode_v < 38


@pytest.mark.parametrize("ohm", [30, math.inf])
@pytest.mark.slow
def test_a_known_open_cluster_is_probed_gently_until_it_is_mended(ohm):
    site = roof(joint(ohm, start_day=1.5, end_day=3.5))
    (sound,), _ = evening(site)
    (first,), first_v = evening(site)
    (second,), second_v = evening(site)
    assert (kinds(first), kinds(second), second.verdict) == (["open_cluster"],) * 2 + ("fault",)
    assert second_v < first_v - 5
    assert evening(site)[0][0].findings == ()
    assert evening(site)[0][0].rs_ohm == pytest.approx(sound.rs_ohm, rel=0.05)


@pytest.mark.parametrize(
    ("fault", "named"),
    [({"kind": "bypass_short", "string": "1"}, ["bypass_short"]), ({"kind": "dead_source"}, [])],
)
@pytest.mark.slow
def test_a_shorted_diode_and_a_dead_source_are_no_open_cluster(fault, named):
    site = roof({**fault, "start_day": 1.5}, strings=3)
    evening(site)
    assert [kinds(result) for result in evening(site)[0]] == [named, [], []]


@pytest.mark.slow
def test_strings_that_all_block_with_their_whole_voltage_are_behind_optimizers():
    site = roof({"kind": "dead_source"}, strings=2)
    evening(site)
    cases = [
        Case(replace(stored.measurement, blocked=Blocked(20.0, 0.0)), stored.turn.info)
        for stored in site.store.latest()
    ]
    for judgement in judge_array(cases):
        assert (judgement.verdict, judgement.findings) == ("inconclusive", ())
        assert "Optimizers" in judgement.notes[0]


@pytest.mark.parametrize(
    ("fault", "true_ratio"),
    [(joint(3), 0.035), ({"kind": "series_resistance", "string": "1", "added_ohm": 3}, 0.08)],
)
@pytest.mark.slow
def test_three_ohms_are_sized_and_their_cost_spans_both_places(fault, true_ratio):
    site = roof({**fault, "start_day": 1.5})
    (sound,), _ = evening(site)
    (finding,) = evening(site)[0][0].findings
    assert (finding.kind, finding.size) == ("series_resistance", pytest.approx(3, rel=0.1))
    least_w, most_w = finding.power_loss_range_w
    assert 0.02 < least_w / sound.pmp_stc_w < true_ratio < most_w / sound.pmp_stc_w < 0.11
    assert "inside a module" in finding.action


@pytest.mark.slow
def test_where_no_pulse_is_safe_the_current_flow_goes_alone_and_says_so():
    site = roof(rating_v=13)
    (result,), _ = evening(site)
    assert {
        sweep.segment for sweep in site.store.recording(site.store.latest()[0].turn).sweeps
    } == {
        "zero",
        "current",
    }
    assert result.rsh_ohm
    assert "no pulse is safe for bypass diodes rated 13 V" in " ".join(result.notes)


@pytest.mark.parametrize("modules", [14, 26], ids=["a small pulse", "none"])
@pytest.mark.slow
def test_parallel_strings_get_a_baseline_although_their_pulse_is_too_small_for_rs(modules):
    site = roof(modules=modules, parallel=2)
    assert [evening(site)[0][0].verdict for _ in range(2)] == ["healthy"] * 2
    assert len(site.store.baseline_ids("1")) == 2


@pytest.mark.parametrize("seed", range(1000, 1012))
@pytest.mark.campaign
def test_random_sites_with_a_joint_keep_every_diode_within_its_rating(seed):
    trial = joints.run_site(seed)
    assert 0 < trial.diode_ratio < 1
    assert not trial.accused


def test_a_top_up_reaches_its_aim_although_one_poll_comes_late():
    def around(name, call):
        if name == "sampler.read" and bench.plant.capacitor_v > 8 and not stalls:
            stalls.append(bench.backend.clock.sleep(0.1))
        return call()

    stalls = []
    bench = Bench(wrap=lambda backend: intercept(backend, around))
    hardware = bench.ready()
    stalls.clear()
    moves.top_up(hardware, 0, 15, 10)
    assert stalls
    assert bench.plant.capacitor_v == pytest.approx(15, rel=0.02)
