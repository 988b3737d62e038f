"""Measured curves, and evenings from a simulator that is not ours."""

import numpy as np
import pytest

from pcs_sim import analyze, analyze_curve
from tools.validation import shared_data as shared


def test_rs_of_the_dim_sweeps_agrees_within_four_percent(data):
    found = [analyze(data / "dusk-module" / f"sweep-{n}.csv")[0] for n in shared.DIM_SWEEPS]
    ohms = [result.rs_ohm for result in found]
    assert max(ohms) / min(ohms) < 1.04
    assert ohms == pytest.approx([0.143] * 4, rel=0.04)
    assert [result.steps for result in found] == [0, 0, 2, 0]
    assert found[0].rsh_ohm is None or found[0].rsh_ohm > 5000
    assert all(any("load sign" in note for note in result.notes) for result in found)


@pytest.mark.parametrize("number", shared.DIM_SWEEPS)
def test_an_added_resistor_is_recovered_within_five_percent(data, number):
    voltage_v, current_a = shared.dusk_sweep(data, number)
    added = analyze_curve(voltage_v - 0.03 * current_a, current_a).rs_ohm
    assert added - analyze_curve(voltage_v, current_a).rs_ohm == pytest.approx(0.03, rel=0.05)


@pytest.mark.parametrize("number", ["00", "10", "36"])
def test_an_added_shunt_is_recovered(data, number):
    voltage_v, current_a = shared.dusk_sweep(data, number)
    before = analyze_curve(voltage_v, current_a).rsh_ohm or np.inf
    after = analyze_curve(voltage_v, current_a - voltage_v / 300).rsh_ohm
    assert 1 / (1 / after - 1 / before) == pytest.approx(300, rel=0.05)


def test_one_real_sweep_is_healthy_beside_another_and_faulty_with_a_resistor(data):
    baseline = data / "dusk-module" / "sweep-10.csv"
    for number in shared.DIM_SWEEPS:
        voltage_v, current_a = shared.dusk_sweep(data, number)
        assert analyze_curve(voltage_v, current_a, baseline=baseline).verdict == "healthy", number
        found = analyze_curve(voltage_v - 0.03 * current_a, current_a, baseline=baseline).findings
        assert [finding.kind for finding in found] == ["series_resistance"], number
        assert found[0].size == pytest.approx(0.03, rel=0.15)


def test_the_noon_sweep_despite_its_clipping(data):
    (result,) = analyze(data / "dusk-module" / "sweep-20.csv", **shared.NOON)
    assert (result.isc_a, result.voc_v, result.pmp_w) == pytest.approx(
        (13.597, 45.495, 472.06), rel=1e-3
    )
    assert result.rs_ohm == pytest.approx(0.156, rel=0.04)
    assert result.pmp_stc_w == pytest.approx(472.06, rel=0.005)


@pytest.mark.parametrize("number", shared.DIM_SWEEPS)
def test_noon_power_from_a_dark_or_dusk_sweep(data, number):
    result = analyze_curve(*shared.dusk_sweep(data, number), **shared.NOON)
    assert result.pmp_stc_w == pytest.approx(shared.NOON_W, rel=0.015)


@pytest.mark.parametrize("grade", ["bench", "inverter"])
@pytest.mark.parametrize("known", [{}, shared.EVENING_STRING], ids=["no flags", "flags"])
@pytest.mark.slow
def test_every_fault_is_named_and_no_healthy_string_flagged(data, grade, known):
    for result, truth in shared.evenings(data, grade, **known):
        assert [f.kind for f in result.findings] == [truth["fault"]] * bool(truth["fault"]), result
        assert (result.verdict == "healthy") == (truth["fault"] is None)
        if truth["fault"] in (None, "series_resistance"):
            assert result.rs_ohm == pytest.approx(truth["rs_ohm"], rel=0.03)
        if known and grade == "bench":
            allowed = 0.03 if truth["fault"] == "mismatch" else 0.015
            assert result.pmp_stc_w == pytest.approx(truth["pmp_stc_w"], rel=allowed)


def test_dim_outdoor_curves_beat_pvlib_and_are_seldom_far_off(data):
    ours, theirs = shared.outdoor_errors(data)
    assert (np.abs(ours) < 0.03).sum() > (np.abs(theirs) < 0.03).sum()
    assert (np.abs(ours) >= 0.03).mean() <= 0.05


@pytest.mark.parametrize("name", shared.LEAST_RMSE_A)
@pytest.mark.parametrize("method", ["auto", "single-diode"])
def test_the_classic_curves_reach_the_least_rmse(data, name, method):
    (result,) = analyze(data / "classic" / f"{name}.csv", method=method)
    assert result.fit.rmse_a == pytest.approx(shared.LEAST_RMSE_A[name], rel=1e-3)


@pytest.mark.parametrize("case", shared.LEADERBOARD)
def test_the_ivcurves_leaderboard_is_beaten(data, case):
    assert shared.ivcurves_score(data, case) < shared.LEADERBOARD[case]


@pytest.mark.parametrize(
    ("name", "pmp_w", "error"),
    [
        ("ht-tracer.xlsx", [380.7, 380.7, 315.2], 0.001),
        ("electronic-load.txt", [500.3], 0.001),
        ("prototype-spanish.csv", [28.0], 0.01),  # Its highest point is 28.14 W.
    ],
)
def test_instruments_own_files(data, name, pmp_w, error):
    assert [r.pmp_w for r in analyze(data / "exports" / name)] == pytest.approx(pmp_w, rel=error)


def test_an_instruments_incomplete_sweep(data):
    (result,) = analyze(data / "exports" / "prototype-incomplete.csv")
    assert (result.voc_v, result.rs_ohm, result.pmp_w) == (None, None, None)
    assert result.isc_a == pytest.approx(0.14, abs=0.005)
    assert result.temperature_c == 40.8
    assert any("stops at 5.48 V" in note for note in result.notes)
