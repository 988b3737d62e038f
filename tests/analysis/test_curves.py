"""One curve at a time: cleaning, key points, fits, steps and translation."""

import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pvlib.pvsystem import singlediode

from drivers.sim.strings import StringCircuit, string_curve
from pcs_sim import analyze_curve
from pcs_sim.analysis.curve.steps import find_steps
from pcs_sim.analysis.fit.least_squares import _DiodeProblem, _first_guess
from pcs_sim.analysis.fit.tashima import series_ohm, tashima
from pcs_sim.values.recording import Curve, Method, StringInfo
from tests.drivers.test_plant_peers import yamanaka_cells
from tests.support.synthetic import MODULE, THERMAL_V, single_diode, stepped

STC = {"cells": 60, "isc_stc_a": 9.0, "module_temperature_c": 25}
LONG_STRING = {
    "resistance_series": 14.0,
    "resistance_shunt": 16000.0,
    "nNsVth": 40 * MODULE["nNsVth"],
}


@pytest.mark.parametrize(
    "changes",
    [{}, LONG_STRING, {"resistance_series": 0.004, "resistance_shunt": 8.0, "nNsVth": 0.028}],
)
@pytest.mark.parametrize("method", ["auto", "single-diode", "two-diode"])
def test_a_fit_recovers_pvlibs_parameters_from_one_cell_to_1500_volts(changes, method):
    truth = {**MODULE, **changes}
    result = analyze_curve(*single_diode(**changes), method=method)
    assert result.to_pvlib() == pytest.approx(truth, rel=1e-3)
    expected = singlediode(**truth)
    assert (result.isc_a, result.voc_v, result.pmp_w) == pytest.approx(
        (expected["i_sc"], expected["v_oc"], expected["p_mp"]), rel=1e-3
    )


def two_diode_curve(iph_a, top_a=10.0, i02_a=2e-6, a_v=60 * THERMAL_V):
    junction_v = np.linspace(0, a_v * np.log(top_a / 1e-10), 400)
    current_a = (
        iph_a
        - 1e-10 * np.expm1(junction_v / a_v)
        - i02_a * np.expm1(junction_v / a_v / 2)
        - junction_v / 2000
    )
    return junction_v - 0.35 * current_a, current_a


@pytest.mark.parametrize(("method", "error"), [("auto", 0.003), ("two-diode", 1e-4)])
@pytest.mark.parametrize("iph_a", [0.0, 0.25])
def test_two_diodes_are_recovered_dim_or_dark(method, error, iph_a):
    result = analyze_curve(*two_diode_curve(iph_a), method=method)
    assert result.rs_ohm == pytest.approx(0.35, rel=error)
    assert result.fit.saturation_current_2_a == pytest.approx(2e-6, rel=30 * error)
    assert result.rsh_ohm == pytest.approx(2000, rel=0.1)
    assert (result.isc_a is None) == (iph_a == 0)
    with pytest.raises(ValueError, match="one diode"):
        result.to_pvlib()


def test_the_slope_reads_high_and_one_diode_low_as_theory_says():
    curve = two_diode_curve(0.25)
    assert analyze_curve(*curve, method="slope").rs_ohm == pytest.approx(
        0.35 + 60 * THERMAL_V / 8.5, rel=0.03
    )
    assert 0 < analyze_curve(*curve, method="single-diode").rs_ohm < 0.33


def test_an_led_string_is_a_dark_curve_too():
    current_a = np.geomspace(1e-9, 0.7, 300)
    voltage_v = 12 * (2.2 * THERMAL_V * np.log(current_a / 1e-23) + 0.9 * current_a)
    result = analyze_curve(np.r_[np.linspace(0, 20, 20), voltage_v], np.r_[np.zeros(20), current_a])
    assert result.rs_ohm == pytest.approx(10.8, rel=0.005)
    assert result.fit.diode_voltage_v == pytest.approx(12 * 2.2 * THERMAL_V, rel=0.01)


@pytest.mark.parametrize("count", [5, 6])
def test_the_analytic_jacobian_is_the_residuals_derivative(count):
    voltage_v, current_a = two_diode_curve(3.0)
    curve = Curve(voltage_v, current_a, 0 * voltage_v, 0 * voltage_v)
    problem, x = _DiodeProblem(curve, list(range(count))), _first_guess(curve)[:count]
    for row, nudge in zip(problem.jacobian(x), np.diag(1e-6 * np.abs(x)), strict=True):
        numeric = (problem.residuals(x + nudge) - problem.residuals(x - nudge)) / (2 * nudge.sum())
        assert row == pytest.approx(numeric, rel=1e-3, abs=1e-4 * np.abs(row).max())


def test_rs_from_the_dusk_quadrant_alone_is_not_measurable():
    result = analyze_curve(
        *single_diode(300, noise_a=0.001, photocurrent=0.2, resistance_shunt=3000), **STC
    )
    assert (result.rs_ohm, result.pmp_stc_w) == (None, None)
    assert any(note.startswith("Rs not measurable") for note in result.notes)


def test_a_fit_at_its_bound_is_a_limit_and_not_a_value():
    voltage_v, current_a = single_diode(resistance_shunt=np.inf, noise_a=1e-3)
    result = analyze_curve(voltage_v, current_a + 2e-4 * voltage_v, method="single-diode")
    assert (result.fit.rsh_ohm, result.rsh_ohm, result.fit.at_limit) == (None, None, ("rsh_ohm",))


def test_stated_uncertainties_hold_the_truth_about_95_times_in_100():
    results = [analyze_curve(*single_diode(noise_a=0.005, seed=seed)) for seed in range(200)]
    for held in (
        [abs(r.rs_ohm - 0.35) < 2 * r.rs_sd_ohm for r in results],
        [abs(r.rsh_ohm - 400) < 2 * r.rsh_sd_ohm for r in results],
    ):
        assert 0.9 <= np.mean(held) < 1


@pytest.mark.parametrize(
    "spoil",
    [
        lambda v, i: (v[::-1], i[::-1]),
        lambda v, i: (v, -i),
        lambda v, i: (np.r_[v, v[::-1]], np.r_[i, i[::-1]]),
        lambda v, i: (np.r_[0, 0, 0, v], np.r_[0, 0, 0, i]),
        lambda v, i: (np.r_[v, 20, 30], np.r_[i, 0, 15]),
        lambda v, i: (np.r_[v, v[-1] + np.arange(1, 5)], np.r_[i, np.zeros(4)]),
    ],
    ids=["falling", "load sign", "two-way", "false origin", "spikes", "zeros past Voc"],
)
def test_what_instruments_do_to_a_curve_changes_nothing(spoil):
    clean, spoilt = analyze_curve(*single_diode()), analyze_curve(*spoil(*single_diode()))
    for key in ("isc_a", "voc_v", "pmp_w", "rs_ohm", "steps"):
        assert getattr(spoilt, key) == pytest.approx(getattr(clean, key), rel=2e-3), key


def test_a_negative_voltage_is_reversed_polarity():
    voltage_v, current_a = single_diode()
    result = analyze_curve(-voltage_v, -current_a)
    assert (result.verdict, result.findings[0].kind) == ("fault", "reversed_polarity")


@pytest.mark.parametrize(
    ("kept", "lost"),
    [
        (slice(30), {"voc_v", "pmp_w", "rs_ohm"}),
        (slice(92), {"voc_v"}),
        (slice(70, None), {"isc_a"}),
    ],
)
def test_an_incomplete_sweep_gives_what_it_can(kept, lost):
    voltage_v, current_a = single_diode()
    result = analyze_curve(voltage_v[kept], current_a[kept]).to_dict()
    assert {key for key in ("isc_a", "voc_v", "pmp_w", "rs_ohm") if result[key] is None} == lost


@given(
    st.lists(st.tuples(st.floats(-2e3, 2e3), st.floats(-500, 500)), min_size=5, max_size=40),
    st.sampled_from(list(Method)),
)
@pytest.mark.slow
def test_any_points_at_all_give_a_result_with_no_negative_ohms(points, method):
    result = analyze_curve(*zip(*points, strict=True), method=method, **STC).to_dict()
    json.dumps(result, allow_nan=False)
    assert all(result[key] is None or result[key] > 0 for key in ("rs_ohm", "rsh_ohm"))
    assert result["rs_ohm"] is not None or result["notes"]


@pytest.mark.parametrize("points", [40, 100, 1000])
@pytest.mark.parametrize(
    "lights",
    [
        (1, 1, 0.98),
        (1, 0.98, 0.98),
        (1, 0.98, 0.96),
        (1, 0.5, 0.48),
        (1, 0.98, 0.3),
        (1, 1, 0.1),
        (1, 0.8, 0.6, 0.4),
        (1, 0.98),
    ],
)
def test_steps_are_counted_down_to_two_percent(points, lights):
    assert analyze_curve(*stepped(lights, points)).steps == len(set(lights)) - 1


@pytest.mark.parametrize("points", [40, 60, 200, 1000, 4000])
@pytest.mark.parametrize("noise_a", [0, 0.005, 0.05])
@pytest.mark.slow
def test_a_smooth_curve_has_no_steps(points, noise_a):
    shapes = [{}, {"resistance_shunt": 15}, {"resistance_series": 2.5}, {"past_voc": 1.15}]
    for seed, shape in enumerate(shapes * 5):
        voltage_v, current_a = single_diode(points, noise_a=noise_a, seed=seed, **shape)
        voltage_v += 4 * noise_a * np.random.default_rng(seed + 99).standard_normal(points)
        assert analyze_curve(voltage_v, np.round(current_a, 2 + seed % 3)).steps == 0


def shaded_module(rsh_ohm, breakdown_v, breakdown_ratio=2e-3):
    """Yamanaka's experiment: 36 cells, two diodes, and one cell under a 35 % film."""
    cells = yamanaka_cells(rsh_ohm, 2, breakdown_ratio, 3.3)
    cells.breakdown_v[0, 0, 0] = breakdown_v
    curve = string_curve(StringCircuit(cells, 4.0, 0.0))
    voltage_v = np.linspace(0, curve.voc_v, 250)
    noise_a = 0.001 * np.random.default_rng(0).standard_normal(250)
    return analyze_curve(voltage_v, curve.current_at(voltage_v) + noise_a)


@pytest.mark.parametrize("rsh_ohm", [80, 22, 58, 9, 11, 67, 21])
def test_yamanakas_seven_measurable_cells(rsh_ohm):
    assert shaded_module(rsh_ohm, -21.29).shaded_cell_rsh_ohm == pytest.approx(rsh_ohm, rel=0.1)


@pytest.mark.parametrize("breakdown_v", [-5, -6, -7, -8, -10])
def test_a_cell_whose_breakdown_hides_the_straight_part_is_not_measurable(breakdown_v):
    result = shaded_module(40, breakdown_v, 0.3)  # Soft, as in his figure 9(b).
    assert result.steps == 1
    assert result.shaded_cell_rsh_ohm is None
    assert any("breakdown" in note for note in result.notes)


def warm_curve(light, celsius):
    """De Soto's model, whose temperature law is not the one that the analysis uses."""
    from pvlib.pvsystem import calcparams_desoto

    values = calcparams_desoto(
        1000 * light, celsius, 0, 60 * THERMAL_V, 9.0, 1.2e-10, 1e5, 0.35, EgRef=1.07
    )
    return dict(zip(MODULE, map(float, values), strict=True))


@pytest.mark.parametrize("method", ["auto", "hishikawa"])
@pytest.mark.parametrize(("light", "celsius"), [(0.15, 5), (0.15, 25), (0.5, 45), (1.0, 65)])
def test_one_curve_translates_to_stc_within_hishikawas_one_percent(method, light, celsius):
    curve = single_diode(**warm_curve(light, celsius))
    result = analyze_curve(*curve, method=method, **{**STC, "module_temperature_c": celsius})
    assert result.pmp_stc_w == pytest.approx(singlediode(**warm_curve(1, 25))["p_mp"], rel=0.01)
    assert result.fit.ideality == pytest.approx(1, abs=0.01)
    assert any("IEC 60891" in note for note in result.notes) == (light < 0.7)


@pytest.mark.parametrize("known", [{"technology": "CdTe"}, {"cells": 40}])
def test_translation_is_refused_where_epsilon_is_not_known(known):
    result = analyze_curve(*single_diode(), **{**STC, **known})
    assert result.pmp_stc_w is None
    assert any("ε" in note for note in result.notes)


def test_tashimas_equation_gives_back_the_rs_of_an_ideal_module():
    ideal = singlediode(**{**MODULE, "resistance_shunt": np.inf})
    ratios = ideal["i_mp"] / ideal["i_sc"], ideal["v_mp"] / ideal["v_oc"]
    assert series_ohm(ideal["i_sc"], ideal["v_oc"], *ratios, MODULE["nNsVth"]) == pytest.approx(
        0.35, rel=1e-4
    )
    curve = single_diode(400, resistance_shunt=np.inf)
    assert analyze_curve(*curve, method="tashima").rs_ohm == pytest.approx(0.35, rel=0.05)


def test_tashimas_module_is_reproduced_within_his_own_error():
    # The NE128AH: 5.49 A, 32.7 V and 128 W, with the current ratio of 0.91 that he measured.
    imp_a = 0.91 * 5.49
    fit, _ = tashima(5.49, 32.7, imp_a, 128 / imp_a, StringInfo())
    model = singlediode(5.49, fit.saturation_current_a, fit.rs_ohm, np.inf, fit.diode_voltage_v)
    assert model["p_mp"] == pytest.approx(128, rel=0.001)  # He reports 3.6 %.


def test_the_temperature_correction_removes_tashimas_drift():
    stc, hot = singlediode(**warm_curve(1, 25)), singlediode(**warm_curve(1, 65))
    sheet = {
        "isc_stc_a": stc["i_sc"],
        "voc_stc_v": stc["v_oc"],
        "imp_stc_a": stc["i_mp"],
        "vmp_stc_v": stc["v_mp"],
    }
    point = (hot["i_sc"], hot["v_oc"], hot["i_mp"], hot["v_mp"])
    plain = tashima(*point, StringInfo(**sheet))[0].rs_ohm
    corrected = tashima(*point, StringInfo(**sheet, cells=60, module_temperature_c=65))[0].rs_ohm
    assert plain < 0.8 * 0.35
    assert corrected == pytest.approx(0.35, rel=0.02)


def test_opposite_outliers_on_the_flat_part_are_no_step():
    voltage_v, current_a = single_diode(100)
    current_a[30:33] += 0.06 * np.array([3.5, -3.5, 3.5])
    curve = Curve(voltage_v, current_a, np.full(100, 1e-3), np.full(100, 0.06))
    assert find_steps(curve, 9.0, voltage_v[-1]) == ()
