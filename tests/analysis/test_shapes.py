"""Padding, close points and shapes that no cell has: a right figure, or none."""

import numpy as np
import pytest

from pcs_sim import analyze_curve
from tests.support.synthetic import single_diode, stepped, write_curve

V, I = single_diode(30)  # noqa: E741
FIGURES = ("isc_a", "voc_v", "pmp_w", "rs_ohm", "rsh_ohm")
IDLE = np.random.default_rng(0).standard_normal((2, 200))


def figures(result, keys=FIGURES):
    return [getattr(result, key) for key in keys]


PADDED = {
    "zeros after": lambda v, i: (np.r_[v, np.zeros(110)], np.r_[i, np.zeros(110)]),
    "zeros before": lambda v, i: (np.r_[np.zeros(500), v], np.r_[np.zeros(500), i]),
    "zeros between": lambda v, i: (np.insert(v, [9] * 50, 0), np.insert(i, [9] * 50, 0)),
    "a code": lambda v, i: (np.r_[v, np.full(90, -1)], np.r_[i, np.full(90, -1)]),
    "the last point held": lambda v, i: (np.pad(v, (0, 300), "edge"), np.pad(i, (0, 300), "edge")),
    "the first point held": lambda v, i: (np.pad(v, (300, 0), "edge"), np.pad(i, (300, 0), "edge")),
    "an idle tracer's noise": lambda v, i: (np.r_[0.01 * IDLE[0], v], np.r_[0.003 * IDLE[1], i]),
}


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("start", [0, 2])
@pytest.mark.parametrize("case", PADDED)
def test_padding_is_counted_and_changes_no_figure(case, start, sign):
    voltage_v, current_a = V[start:], sign * I[start:]
    padded = analyze_curve(*PADDED[case](voltage_v, current_a))
    assert figures(padded) == pytest.approx(figures(analyze_curve(voltage_v, current_a)), rel=1e-6)
    assert "took no part" in " ".join(padded.notes)


def test_a_padded_dark_curve_stays_dark():
    voltage_v = np.linspace(0, 42, 60)
    current_a = 1e-10 * np.expm1(voltage_v / 1.7) + voltage_v / 4000
    found = analyze_curve(np.r_[voltage_v, np.zeros(200)], np.r_[current_a, np.zeros(200)])
    assert (found.isc_a, found.rsh_ohm) == (None, pytest.approx(4000, rel=0.05))


def test_several_readings_at_each_voltage_are_no_padding():
    assert "took no part" not in " ".join(analyze_curve(V.repeat(8), I.repeat(8)).notes)


@pytest.mark.parametrize("next_point", [6, 16, 20, 25])
def test_two_close_points_are_not_carried_on_to_isc(next_point):
    voltage_v, current_a = np.r_[1.5, 1.501, V[next_point:]], np.r_[8.99, 8.98, I[next_point:]]
    assert analyze_curve(voltage_v, current_a).isc_a == pytest.approx(I[0], rel=0.003)


def test_close_points_far_from_the_axis_give_no_isc_and_no_rsh():
    found = analyze_curve(np.r_[9, 9.001, 9.002, V[25:]], np.r_[8.99, 8.98, 8.97, I[25:]])
    assert (found.isc_a, found.rsh_ohm) == (None, None)
    assert "too close together" in " ".join(found.notes)


def test_two_close_points_are_not_carried_on_to_voc():
    voltage_v, current_a = single_diode(60)
    last_v, last_a = voltage_v[-2], current_a[-2]
    found = analyze_curve(
        np.r_[voltage_v[:-1], last_v + 0.01], np.r_[current_a[:-1], last_a - 0.005]
    )
    assert found.voc_v == pytest.approx(voltage_v[-1], rel=0.003)


@pytest.mark.parametrize("points", [12, 70, 2000])
@pytest.mark.parametrize("noise_a", [0, 0.03])
@pytest.mark.parametrize(
    "shape",
    [lambda v: 5 / v, lambda v: 5 / v + 0.3, lambda v: 7 * np.exp(-v), lambda v: 5 / v * (v < 3)],
    ids=["constant power", "rising power", "a decay", "a converter that gives up"],
)
def test_a_shape_that_no_cell_has_gives_no_figure(shape, noise_a, points):
    voltage_v = np.linspace(0.7, 3.2, points)
    current_a = shape(voltage_v) + noise_a * np.random.default_rng(0).standard_normal(points)
    found = analyze_curve(voltage_v, current_a)
    assert (found.verdict, set(figures(found))) == ("inconclusive", {None})
    assert "not that of solar cells" in " ".join(found.notes)


def test_a_column_of_power_is_no_current():
    voltage_v, current_a = single_diode(100)
    assert set(figures(analyze_curve(voltage_v, voltage_v * current_a))) == {None}


@pytest.mark.parametrize(
    "curve",
    [
        single_diode(resistance_series=20.0),
        single_diode(resistance_shunt=2.0),
        stepped((1, 0.1, 0.1), 100),
        stepped((1, 0.5, 0.25, 0.12, 0.06, 0.06), 100, noise_a=0.005),
        stepped((1, *[0.1] * 19), 200),
    ],
    ids=["a bad joint", "a bad leak", "deep shade", "a staircase", "one lit cluster"],
)
def test_the_worst_of_strings_still_has_a_cells_shape(curve):
    assert analyze_curve(*curve).pmp_w == pytest.approx(np.max(curve[0] * curve[1]), rel=0.02)


def test_what_one_curve_shows_by_itself_is_said_even_in_a_large_batch(cli, tmp_path):
    for k in range(13):
        write_curve(tmp_path / f"sound-{k}.csv", V, I)
    write_curve(tmp_path / "shallow.csv", *stepped((1, 1, 0.9), 60))
    write_curve(tmp_path / "shaded.csv", *stepped((1, 1, 0.5), 60))
    write_curve(tmp_path / "worn.csv", *single_diode(resistance_series=2.0))
    status, text, _ = cli("analyze", ".", "--jobs", 1, "--check")
    assert status == 0
    assert text.count("a deep step (50% of Isc)") == text.count("fill factor is only 45%") == 1
    assert text.count("The curve") == 2
