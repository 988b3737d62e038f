"""Whatever a file holds is used or counted, and the curve is found among its other numbers."""

import json
from itertools import zip_longest

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pcs_sim import analyze
from pcs_sim.files import ReadOptions, Unreadable
from tests.files.samples import CSV, I, V, assert_is_the_curve, notes, read, rows, run, workbook

HEADINGS = {
    "plain": [["Voltage (V)", "Current (A)"]],
    "with a row of units": [["Voltage", "Current"], ["V", "A"]],
    "with numbers beside": [["Voltage (V)", "Current (A)", "", "Fill:", 0.66, 0.72]],
    "with a title": [["Roof"], ["U", "I"]],
    "unknown": [["x", "y"]],
    "none": [],
}


def block(kind, sun, points):
    volts, amps = V[-points:].tolist(), (sun * I[-points:]).round(5).tolist()
    if kind == "in rows":
        return [["V", *volts], ["I", *amps]]
    return [*HEADINGS[kind], *map(list, zip(volts, amps, strict=True))]


def laid_out(blocks, places, blanked=None):
    """Put each block on a new sheet, below the others, or beside them and some rows down."""
    sheets = [[]]
    for k, (cells, (place, gap)) in enumerate(zip(blocks, places, strict=True)):
        if k == blanked:
            cells = [[""] * len(row) for row in cells]
        if place == "sheet":
            sheets.append(list(cells))
        elif place == "below":
            sheets[-1] += [*[[]] * gap, *cells]
        else:
            width = max(map(len, sheets[-1]), default=0) + 1
            pairs = zip_longest(sheets[-1], [*[[]] * gap, *cells], fillvalue=[])
            sheets[-1] = [[*left, *[""] * (width - len(left)), *right] for left, right in pairs]
    if len(sheets) > 1:
        return workbook(*sheets)
    return "".join(",".join(map(str, row)) + "\n" for row in sheets[0])


def outcome(data):
    """The currents that were read, and all that was said."""
    try:
        found = read(data)
    except Unreadable as error:
        return None, str(error)
    currents = np.concatenate([recording.sweeps[0].current_a for recording in found])
    return set(currents.round(5).tolist()), {note for r in found for note in r.notes}


@given(
    st.lists(
        st.tuples(
            st.sampled_from([*HEADINGS, "in rows"]),
            st.sampled_from([12, 20, 30]),
            st.tuples(st.sampled_from(["sheet", "below", "beside"]), st.sampled_from([0, 1, 4])),
        ),
        min_size=2,
        max_size=4,
    )
)
@settings(max_examples=80)
@pytest.mark.slow
def test_every_block_of_numbers_is_used_or_counted_in_a_note(parts):
    suns = [1 - 0.13 * k for k in range(len(parts))]
    blocks = [block(kind, sun, points) for (kind, points, _), sun in zip(parts, suns, strict=True)]
    places = [place for _, _, place in parts]
    currents, said = outcome(laid_out(blocks, places))
    if currents is None or any("could not be read" in note for note in said):  # That is said.
        return
    for k, ((_, points, _), sun) in enumerate(zip(parts, suns, strict=True)):
        if not currents.issuperset((sun * I[-points:]).round(5).tolist()):
            # The notes are about this block only if they change when it is taken away.
            assert "took no part" in " ".join(said)
            assert outcome(laid_out(blocks, places, blanked=k))[1] != said


@pytest.mark.parametrize("place", [("sheet", 0), ("below", 1), ("beside", 0), ("beside", 4)])
@pytest.mark.parametrize("kind", ["plain", "with numbers beside", "with a title"])
def test_two_curves_with_headings_are_both_read_wherever_they_stand(kind, place):
    blocks = [block("with numbers beside", 1, 30), block(kind, 0.5, 30)]
    first, second = read(laid_out(blocks, [("below", 0), place]))
    assert_is_the_curve(first)
    assert_is_the_curve(second, 0.5)
    assert "took no part" not in notes(first) + notes(second)


@pytest.mark.parametrize(
    "parts",
    [
        [("plain", "beside", 0), ("in rows", "below", 0)],
        [("with a row of units", "beside", 1), ("in rows", "below", 4)],
        [("in rows", "below", 0), ("none", "beside", 0)],
        [("in rows", "beside", 4), ("unknown", "beside", 0)],
    ],
)
def test_a_curve_in_rows_and_one_in_columns_lend_each_other_no_points(parts):
    blocks = [block(kind, sun, 30) for (kind, *_), sun in zip(parts, (1, 0.5), strict=True)]
    (recording,) = read(laid_out(blocks, [part[1:] for part in parts]))
    assert_is_the_curve(recording)
    assert "lay outside every curve" in notes(recording)


def test_a_curve_in_rows_goes_on_past_a_missing_point():
    (recording,) = read(f"V,{run(V[:9])},,{run(V[9:])}\nI,{run(I[:9])},,{run(I[9:])}\n")
    assert_is_the_curve(recording)


@pytest.mark.parametrize(
    "summary",
    [
        ["Best voltage:,31,V", "Best current:,8,A"],
        ["Voltage,Current", "31,8.4"],
        ["Results", "Voltage,31,Current,8"],
        ["Results", "", "Voltage,Current,Power", "31,8.4,260"],
    ],
)
def test_a_summary_beside_two_curves_disturbs_neither(summary):
    lines = ["V,I,V,I", *(run([v, i, v, i / 2]) for v, i in zip(V, I, strict=True))]
    lines[: len(summary)] = map(",,".join, zip(lines, summary, strict=False))
    first, second = read("\n".join([*lines, ""]))
    assert_is_the_curve(first)
    assert_is_the_curve(second, 0.5)


def test_a_row_of_units_counts_though_numbers_stand_beside_it():
    (recording,) = read("Voltage,Current,,,\nmV,mA,,0.66,0.72\n" + rows("{mv},{ma}"))
    assert_is_the_curve(recording)


def test_labels_with_their_values_are_no_heading():
    (recording,) = read("Voltage,30,Current,8\n" + CSV)
    assert_is_the_curve(recording)


def test_sheets_may_differ_in_format_and_one_that_fails_is_named():
    bare = [(sun * values).tolist() for sun in (1, 1) for values in (V, I)]
    plain = [["V", "I"], *zip(V, I, strict=True)]
    found = read(workbook(plain, bare, [["V", "I (%)"], *plain[1:]]))
    assert len(found) == 3
    assert '1 sheet called "Sheet3" could not be read' in notes(found[0])
    with pytest.raises(Unreadable, match="--units"):
        read(workbook([["V", "I (%)"], *plain[1:]]))


def test_curves_of_one_name_on_several_sheets_take_the_sheets_names():
    sheet = [["Lamp", "", "Sun"], ["V", "I", "V", "I"], *zip(V, I, V, 2 * I, strict=True)]
    names = [recording.name for recording in read(workbook(sheet, sheet))]
    assert names == ["Sheet1 Lamp", "Sheet1 Sun", "Sheet2 Lamp", "Sheet2 Sun"]


BESIDE_OTHERS = {
    "zeros under clearer headings": (
        "Vload_(V),ILoad_(A),Dark_Voltage_(V),Dark_Current_(A)\n" + rows("{v},{i},0,0"),
        '"Dark_Voltage_(V)" and "Dark_Current_(A)" took no part',
    ),
    "headings known only by their units": (
        "Vx_(V),Ix_(A),Dark_Voltage_(V),Dark_Current_(A)\n" + rows("{v},{i},0,0"),
        "only they make a curve",
    ),
    "a supply's voltage": (
        "Voltage,Terminal (V),Current\n" + rows("12,{v},{i}"),
        "only they make a curve",
    ),
    "a second, idle input": ("V left,V right,I\n" + rows("0,{v},{i}"), "change, and were read"),
    "a voltage with no partner": (
        "Vload (V),Iload (A),Efficiency voltage (V)\n" + rows("{v},{i},{cv}"),
        '"Efficiency voltage (V)" had no partner',
    ),
    "a Suns-Voc curve, in capitals": (
        "VLOAD,ILOAD,SUNSVOC_VOLTAGE,SUNSVOC_CURRENT\n" + rows("{v},{i},{cv},{j}"),
        '"SUNSVOC_VOLTAGE" and "SUNSVOC_CURRENT" took no part',
    ),
    "a model's curve": (
        "Model voltage,Model current,Vload,Iload\n" + rows("{cv},{j},{v},{i}"),
        '"Model voltage" and "Model current" took no part',
    ),
    "a curve under unknown headings": (
        "V,I,x,y\n" + rows("{v},{i},{cv},{j}"),
        '"x" and "y" took no part',
    ),
}


@pytest.mark.parametrize("case", BESIDE_OTHERS)
def test_the_curve_is_found_among_other_columns_and_they_are_named(case):
    text, said = BESIDE_OTHERS[case]
    (recording,) = read(text)
    assert_is_the_curve(recording)
    assert said in notes(recording)


def test_columns_that_only_describe_the_points_need_no_note():
    assert read("No,Volts,Amps,Watts,Voc,Isc\n" + rows("{n},{v},{i},{p},38,9"))[0].notes == ()


def test_a_curve_that_no_heading_vouches_for_is_named_and_not_taken():
    text = "V,I,x,y\n" + rows("0,0,{v},{i}")
    with pytest.raises(Unreadable, match="if 3 and 4 are one, name them with --columns"):
        read(text)
    assert_is_the_curve(read(text, ReadOptions(columns=("3", "4")))[0])


def test_a_curve_beside_columns_of_noise_is_named():
    noise = np.random.default_rng(0).normal(0, 1e-3, (len(V), 2))
    lines = [run([*pair, v, i]) for pair, v, i in zip(noise, V, I, strict=True)]
    assert "--columns 3,4" in notes(read("\n".join(["V,I,x,y", *lines, ""]))[0])


def test_a_dead_string_is_still_a_result():
    (recording,) = read("n,V,I\n" + rows("{n},0,0"))
    assert len(recording.sweeps[0].voltage_v) == len(V)


@pytest.mark.parametrize("filler", ["0,0", "-1,-1", "9999,9999", "65535,65535"])
@pytest.mark.parametrize("heading", ["V,I\n", ""])
def test_each_of_several_padded_sweeps_is_a_curve(tmp_path, heading, filler):
    (path := tmp_path / "flash.csv").write_text(heading + (CSV + f"{filler}\n" * 110) * 2)
    powers = [result.pmp_w for result in analyze(path)]
    assert powers == pytest.approx([(V * I).max()] * 2, rel=0.01)


def test_the_shared_misreads(data):
    folder = data / "misreads"
    expected = json.loads((folder / "expected.json").read_text())
    for name in (
        *("zero_padded.csv", "joined_headings.txt", "nul_padded.csv", "two_close_points.csv"),
        *("label_as_unit.csv", "thermometer_absent.txt", "thermometer_present.txt"),
        "step_no_baseline.csv",
    ):
        (result,) = analyze(folder / name)
        for key in expected[name].keys() - {"right"}:
            right = expected[name][key]
            assert getattr(result, key) == (right and pytest.approx(right, rel=2e-3)), (name, key)
    assert "a deep step" in result.remark
    assert len(analyze(folder / "numbers_in_heading_row.xlsx")) == 4
    (result,) = analyze(folder / "constant_power.csv")
    assert (result.isc_a, result.voc_v, result.rsh_ohm) == (None, None, None)
