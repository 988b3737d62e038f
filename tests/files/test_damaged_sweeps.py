"""Gaps and clipping make what they hide not measurable, and take nothing else."""

import numpy as np
import pytest
from pvlib.pvsystem import singlediode

from pcs_sim import analyze_curve
from pcs_sim.analysis import clean_curve
from pcs_sim.values import Sweep
from tests.support.synthetic import MODULE, single_diode, stepped
from tools.validation import damaged_sweeps

V, I = single_diode(200)  # noqa: E741
FIGURES = ("isc_a", "voc_v", "pmp_w", "rs_ohm", "rsh_ohm")
NOISE = np.random.default_rng(0).standard_normal(200)


def without(low, high):
    kept = (low * V[-1] >= V) | (high * V[-1] <= V)
    return V[kept], I[kept]


DAMAGED = {
    "no knee": (without(0.5, 0.99), {"pmp_w", "rs_ohm"}, "gap"),
    "no top of the hill": (without(0.72, 0.86), {"pmp_w", "rs_ohm"}, "gap"),
    "no steep part": (without(0.86, 0.999), {"rs_ohm"}, "gap"),
    "a gap on the flat part": (without(0.02, 0.45), set(), ""),
    "ammeter at 8 A": ((V, np.minimum(I, 8)), set(FIGURES) - {"voc_v"}, "current clips at 8 A"),
    "in the load sign": ((V, -np.minimum(I, 8)), set(FIGURES) - {"voc_v"}, "clips at 8 A"),
    "under noise": ((V, np.minimum(I, 8) + 0.005 * NOISE), set(FIGURES) - {"voc_v"}, "clips"),
    "above Imp": ((V, np.minimum(I, 8.8)), {"isc_a", "rs_ohm", "rsh_ohm"}, "clips at 8.8 A"),
    "just under Isc": ((V, np.minimum(I, 8.97)), set(), "instrument's limit"),
    "no less than 3 A": ((V, np.maximum(I, 3)), {"voc_v", "rs_ohm"}, "current clips at 3 A"),
    "no less than 6 A": ((V, np.maximum(I, 6)), {"voc_v", "rs_ohm"}, "current clips at 6 A"),
    "voltmeter at 35 V": ((np.minimum(V, 35), I), {"voc_v", "rs_ohm"}, "voltage clips at 35 V"),
    "at 28 V": ((np.minimum(V, 28), I), set(FIGURES) - {"isc_a"}, "voltage clips at 28 V"),
    "at 35 V under noise": ((np.minimum(V, 35) + 0.01 * NOISE, I), {"voc_v", "rs_ohm"}, "clips"),
    "no less than 3 V": ((np.maximum(V, 3), I), set(), "instrument's limit"),
}


@pytest.mark.parametrize("case", DAMAGED)
def test_what_is_hidden_is_not_measurable_and_the_rest_is_right(case):
    curve, hidden, said = DAMAGED[case]
    whole, found = analyze_curve(V, I), analyze_curve(*curve)
    assert {key for key in FIGURES if getattr(found, key) is None} == hidden
    for key in set(FIGURES) - hidden:
        error = 0.05 if key == "rsh_ohm" else 0.005
        assert getattr(found, key) == pytest.approx(getattr(whole, key), rel=error), key
    assert said in " ".join(found.notes)


def test_a_clipped_plateau_may_hide_the_highest_hill():
    voltage_v, current_a = stepped((1, 1, 0.5), 200)
    found = analyze_curve(voltage_v, np.minimum(current_a, 5.7))
    assert (found.isc_a, found.pmp_w) == (None, None)


@pytest.mark.parametrize("points", [20, 100])
@pytest.mark.parametrize("digits", [1, 2, 4])
def test_rounding_and_a_level_flat_part_are_no_clipping(points, digits):
    voltage_v, current_a = single_diode(points, resistance_shunt=1e6)
    found = analyze_curve(voltage_v.round(digits), current_a.round(digits))
    truth = singlediode(**{**MODULE, "resistance_shunt": 1e6})
    assert (found.isc_a, found.pmp_w) == pytest.approx((truth["i_sc"], truth["p_mp"]), rel=0.01)


def test_a_nights_noise_is_no_curve_and_no_fault():
    rng = np.random.default_rng(1)
    for voltage_v in (*rng.normal([[-0.5], [0], [0.5]], 0.1, (3, 40)), np.linspace(-1, 0, 40)):
        found = analyze_curve(voltage_v, rng.normal(5e-4, 2e-4, 40))
        assert (found.isc_a, found.pmp_w, found.findings) == (None, None, ())
        assert "noise" in " ".join(found.notes)


@pytest.mark.parametrize("cells", [60, 120])
def test_twice_the_cells_that_voc_allows_may_be_half_cells(cells):
    notes = " ".join(analyze_curve(V, I, cells=cells).notes)
    assert ("half cells? " in notes and "--cells 60" in notes) == (cells == 120)


@pytest.mark.slow
def test_no_measured_curve_is_taken_for_a_damaged_one(data):
    for curve in damaged_sweeps.outdoor_curves(data, every=2):
        notes = " ".join(analyze_curve(*curve).notes)
        assert "clips" not in notes
        assert "gap" not in notes


@pytest.mark.campaign
@pytest.mark.parametrize("damage", damaged_sweeps.DAMAGE)
def test_measured_curves_damaged_on_purpose_seldom_give_a_wrong_figure(data, damage):
    curves = damaged_sweeps.outdoor_curves(data)
    found = [how for _, how in damaged_sweeps.outcomes(curves, damaged_sweeps.DAMAGE[damage], 4)]
    assert found.count("wrong") < 0.03 * len(found)
    assert found.count("right") > 0.25 * len(found)


@pytest.mark.parametrize("noise_a", [0.002, 0.04])
@pytest.mark.parametrize("step_a", [1e-6, 0.01])
def test_among_thousands_of_noisy_points_only_real_clipping_is_found(noise_a, step_a):
    for seed in range(5):
        voltage_v, current_a = single_diode(
            10_000, noise_a=noise_a, seed=seed, resistance_shunt=1e5
        )
        voltage_v += noise_a * np.random.default_rng(seed + 9).standard_normal(10_000)
        current_a = np.round(current_a / step_a) * step_a
        assert clean_curve(Sweep("curve", voltage_v, current_a)).limits == {}
    clipped = clean_curve(Sweep("curve", voltage_v, np.minimum(current_a, 8.5)))
    assert clipped.limits == {"highest current": 8.5}
