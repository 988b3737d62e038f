"""The general reader: tables as people and spreadsheets save them."""

import io
import tracemalloc
import zipfile

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pcs_sim.files import ReadOptions, Unreadable
from pcs_sim.files.grids import grid
from tests.files.samples import CSV, I, V, assert_is_the_curve, notes, read, rows, workbook
from tests.support.synthetic import single_diode

SAME_CURVE = {
    "ours": "voltage_v,current_a\n" + CSV,
    "IV Swinger 2": "Volts, Amps, Watts, Ohms\n" + rows("{v},{i},{p},inf"),
    "other order and case": "CURRENT;Index;VOLTAGE\n" + rows("{i};{n};{v}"),
    "tabs and CR": "U [V]\tI [A]\r" + rows("{v}\t{i}", "\r"),
    "aligned with spaces": "  Voltage (V)   Current (A)\n" + rows("{v:12.4f} {i:12.4f}"),
    "German": (
        "Messung vom 1.4.2026\n\nSpannung in V;Strom in mA\n"
        + rows("{v};{ma:.1f}").replace(".", ",")
    ).encode("cp1252"),
    "thousands": "U/mV;I/mA\n" + rows("{mv:,.1f};{ma:,.1f}").translate(str.maketrans(",.", ".,")),
    "quoted decimal commas": "V,I\n" + rows('"{v}"|"{i}"').replace(".", ",").replace("|", ","),
    "Spanish": ("Tensión (V);Corriente (A)\n" + rows("{v};{i}")).encode("latin-1"),
    "Japanese": ("測定データ\n電圧（Ｖ）,電流（ｍＡ）\n" + rows("{v},{ma}")).encode("cp932"),
    "UTF-16": ("Voltage\tCurrent\r\n" + rows("{v}\t{i}", "\r\n")).encode("utf-16"),
    "BOM and sep": ("sep=;\nV;I\n" + rows("{v};{i}")).encode("utf-8-sig"),
    "a row of units": "Voltage,Current\nmV,mA\n" + rows("{mv},{ma}"),
    "units in the cells": "Voltage,Current\n" + rows("{v} V,{ma:.1f} mA"),
    "blank rows and a footer": "V,I\n\n" + rows("{v},{i}", "\n,\n") + "Total,123\nEnd of data\n",
    "a summary above": "Voc [V],Isc [A],Vmp,Imp\n38,9,31,8.4\n\nV,I\n" + CSV,
    "a heading on each page": "V,I\n"
    + "V,I\n".join(["".join(CSV.splitlines(True)[:12]), "".join(CSV.splitlines(True)[12:])]),
    "a heading in a comment": "# voltage current\n" + rows("{v} {i}"),
    "translated columns too": "V,I,V_stc,I_stc\n" + rows("{v},{i},{p},{p}"),
    "a unit with no brackets": "Voltage mV measured,current in milliamps\n" + rows("{mv},{ma}"),
    "a unit in second brackets": "V (ch1) [mV],I (ch1) [mA]\n" + rows("{mv},{ma}"),
    "a unit joined on": "VmV,ImA\n" + rows("{mv},{ma}"),
    "a density beside it": "V,J (mA/cm2),I (A)\n" + rows("{v},{j},{i}"),
    "numbers in a name": "string,V,I\n" + rows("Inverter 1 MPPT 2 String 3,{v},{i}"),
    "semicolons in a name": "string,V,I\n" + rows("1;2;3,{v},{i}"),
    "numbers in a name, and tabs": "string\tV\tI\n" + rows("Row 1 2 3\t{v}\t{i}"),
    "numbers in a name, no heading": rows("Inverter 1 MPPT 2 String 3,{v},{i}"),
    "a string called Summer house": "string,V,I\n" + rows("Summer house,{v},{i}"),
    "a string called Total": "string,V,I\n" + rows("Total,{v},{i}"),
    "a column that runs on": "V\tI\tT\n" + rows("{v}\t{i}\t25") + "\t\t25.1\n" * 900,
    "a temperature that drifts": "V,I,Module temperature\n" + rows("{v},{i},4{cv:.0f}"),
    "a second voltage": "Voltage,Current,Voltage drive\n" + rows("{v},{i},{p}"),
    "a unit above": "Current unit: mA\nV,I\n" + rows("{v},{ma}"),
    "one unit on a row": "V,I\n,mA\n" + rows("{v},{ma}"),
    "units under unknown words": "Set (mV),Sensor (mA)\n" + rows("{mv},{ma}"),
    "words between spaces": "# voltage in mV current in mA\n" + rows("{mv} {ma}"),
    "words between wider spaces": "Point no  Cell voltage  Cell current mA\n"
    + rows("{n} {v} {ma}"),
    "a word too many": "V (mV) I (mA) remark\n" + rows("{mv} {ma}"),
    "headings that say nothing": "x,y\n" + CSV,
    "no heading": CSV,
    "no heading, current first": rows("{i};{v}"),
    "no heading, with power": rows("{n},{v},{i},{p}"),
    "in rows": f"Voltage,{','.join(map(str, V))}\nCurrent,{','.join(map(str, I))}\n",
    "in rows, no heading": f"{','.join(map(str, V))}\n{','.join(map(str, I))}\n",
    "xlsx": workbook(
        [["Notes", 1, 2]],
        [
            ["Title"],
            [],
            [None, "Voltage", "Current"],
            *([None, v, i] for v, i in zip(V, I, strict=True)),
        ],
    ),
}


@pytest.mark.parametrize("form", SAME_CURVE)
def test_one_curve_however_it_was_saved(form):
    (recording,) = read(SAME_CURVE[form])
    assert_is_the_curve(recording)


HALF = "".join(f"{v},{i / 2}\n" for v, i in zip(V, I, strict=True))
TWO_CURVES = {
    "side by side": "V1,I1,V2,I2\n"
    + "".join(f"{v},{i},{v},{i / 2}\n" for v, i in zip(V, I, strict=True)),
    "side by side, over a row of units": "Voltage,Current,Voltage,Current\nV,mA,V,mA\n"
    + "".join(f"{v},{1000 * i},{v},{500 * i}\n" for v, i in zip(V, I, strict=True)),
    "side by side, under units alone": "V,A,V,A\n"
    + "".join(f"{v},{i},{v},{i / 2}\n" for v, i in zip(V, I, strict=True)),
    "one voltage": "Voltage,Current sunny,Current dull\n"
    + "".join(f"{v},{i},{i / 2}\n" for v, i in zip(V, I, strict=True)),
    "named": "curve,V,I\n"
    + "".join(f"a,{v},{i}\nb,{v},{i / 2}\n" for v, i in zip(V, I, strict=True)),
    "one after the other": "V,I\n" + CSV + HALF,
    "each with its heading": "Curve: 1\nV,I\n" + CSV + "\nCurve: 2\nV,I\n" + HALF,
    "in rows": "".join(
        f"V,{','.join(map(str, V))}\nI,{','.join(map(str, I / k))}\n" for k in (1, 2)
    ),
    "sheets": workbook(*([["V", "I"], *zip(V, I / k, strict=True)] for k in (1, 2))),
}


@pytest.mark.parametrize("form", TWO_CURVES)
def test_several_curves_in_a_file(form):
    first, second = read(TWO_CURVES[form])
    assert_is_the_curve(first)
    assert_is_the_curve(second, 0.5)
    assert first.name != second.name


def test_shuffled_rows_and_a_two_way_sweep_are_one_curve():
    lines = CSV.splitlines(True)
    for order in (np.random.default_rng(0).permutation(lines), lines + lines[::-1]):
        assert len(read("V,I\n" + "".join(order))) == 1


@pytest.mark.parametrize(
    ("text", "said", "options"),
    [
        (rows("{n},{v},{i}"), "--columns", ReadOptions(columns=("2", "3"))),
        ("x,y,z\n" + rows("{n},{v},{i}"), "--columns", ReadOptions(columns=("Y", "z"))),
        (
            "V left,V right,I\n" + rows("{v},{p},{i}"),
            "--columns",
            ReadOptions(columns=("V left", "I")),
        ),
        ("V,I\n" + rows("{mv},{ma}"), "--units", ReadOptions(units=("mV", "mA"))),
        ("V,I (%)\n" + CSV, "--units", ReadOptions(units=("V", "A"))),
        ("V,I (10^-3 A)\n" + CSV, "--units", ReadOptions(units=("V", "A"))),
    ],
)
def test_what_is_ambiguous_names_the_flag_that_settles_it(text, said, options):
    with pytest.raises(Unreadable, match=said):
        read(text)
    assert_is_the_curve(read(text, options)[0])


def test_a_mark_that_may_be_thousands_is_not_guessed():
    text = "V;I (mA)\n" + rows("{v};{ma:,.0f}")
    with pytest.raises(Unreadable, match="--decimal"):
        read(text)
    assert read(text, ReadOptions(decimal="."))[0].sweeps[0].current_a == pytest.approx(I, abs=1e-3)


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("", "empty"),
        ("V,I\n", "fewer than 5"),
        ("V,J (mA/cm2)\n", "fewer than 5"),
        ("x,y,z\n" + rows("{n},{v},{i}"), 'the headings "x", "y", "z" do not say'),
        ("time,n,points\n" + f"1,3,{','.join(map(str, V))}\n" * 9, "only if a curve runs down"),
        ("Voc,Isc,Pmp\n" + rows("{v},{i},{p}"), "one figure of each curve"),
        ("V,I\n" + rows("{v} kg,{i} kg"), 'line 2 is "0.0 kg'),
        ("V,I\n" + CSV + "38.5,(0.1)\n", "line 32: .* is not a number"),
        ("string,sweep,time_s,V,I\n" + rows("1,1,{n},{v},{i}"), "segment column is missing"),
        ("Dear customer,\nthank you.\n", "no table"),
        (bytes(range(256)), "not a text file"),
        (b"PK\x03\x04 not a zip", "not a readable xlsx"),
        (b"\xd0\xcf\x11\xe0", "save it as xlsx"),
        ("V,I\n" + CSV.replace(str(I[3]), "8.9o", 1), 'line 5: "8.9o" is not a number'),
        ("V,I\n" + CSV.replace(".", ","), "line 2 has more values than there are headings"),
        ("# cells: sixty\nV,I\n" + CSV, "line 1: cells must be a number"),
        ("# cells: 60.5\nV,I\n" + CSV, "cells must be a whole number"),
        (
            "string,sweep,segment,time_s,voltage_v,current_a\n" + rows("1,1,dusk,{n},{v},{i}"),
            'line 2: the segment "dusk"',
        ),
        (
            "string,sweep,segment,time_s,voltage_v,current_a\n" + rows("1,1,current,0.1,{v},{i}"),
            "rounded",
        ),
    ],
)
def test_a_file_that_cannot_be_read_says_why(text, said):
    with pytest.raises(Unreadable, match=said):
        read(text)


def test_missing_values_and_overflow_codes_are_dropped_with_a_note():
    (recording,) = read("V,I\n1.5,\n2.5,NaN\n3.5,9.9E37\n" + CSV)
    assert_is_the_curve(recording)
    assert len(recording.notes) == 2


@pytest.mark.parametrize(
    ("head", "facts"),
    [
        ("# cells: 60\n# module_temperature_c: -4.5\n", (60, -4.5, None)),
        ("# cells: 60,,\n# module_temperature_c: 25,6\n", (60, 25.6, None)),
        ("Number of cells,72\nModule temperature (°F),104\nIrradiance,0.85,kW/m²\n", (72, 40, 850)),
        ("Zellenzahl = 36\nModultemperatur: 31.5 °C\nEinstrahlung: 640 W/m²\n", (36, 31.5, 640)),
        ("日射強度,820\nモジュール温度,41\n", (None, 41, 820)),
        (
            "Ambient temperature,20\nTemperature coefficient,-0.3\nIrradiance fluctuation %,2\n",
            (None, None, None),
        ),
        ("Temperature start,25.0\nTemperature end,25.5\n", (None, 25.25, None)),
        ('Irradiance,"1,012.5"\n', (None, None, 1012.5)),
        ('Irradiance,"1,012"\n', (None, None, None)),
        ("Irradiance before,995\nIrradiance after,1005\n", (None, None, 1000)),
        ("Irradiance before,900\nIrradiance after,1000\n", (None, None, None)),
        ("Temperature,20\nModule temperature,45\nDry bulb temperature,9\n", (None, 45, None)),
        ("Temperature 1,20\nTemperature 2,30\n", (None, None, None)),
        ("015-2017_temperature,019-2017_temperature\n", (None, None, None)),
    ],
)
def test_facts_are_taken_only_where_clearly_stated(head, facts):
    info = read(head + "V,I\n" + CSV)[0].info
    assert (info.cells, info.module_temperature_c, info.irradiance_w_m2) == pytest.approx(facts)


def test_each_curve_has_its_own_facts():
    recordings = read("Temperature: 20\nV,I\n" + CSV + "Temperature: 30\nV,I\n" + HALF)
    assert [r.info.module_temperature_c for r in recordings] == [20, 30]


def test_limits_refuse_before_the_work_starts(monkeypatch):
    bomb = io.BytesIO()
    with zipfile.ZipFile(bomb, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/sheet.xml", bytes(2_000_000))
    monkeypatch.setattr(grid, "MOST_UNPACKED_BYTES", 1_000_000)
    with pytest.raises(Unreadable, match="unpacks to more than"):
        read(bomb.getvalue())
    with pytest.raises(Unreadable, match="1,500,000 rows"):
        read("1,2\n" * 1_500_001)


@pytest.mark.parametrize("mark", [",", " "])
def test_the_limit_of_cells_counts_cells(monkeypatch, mark):
    monkeypatch.setattr(grid, "MOST_CELLS", 62)
    text = ("V,I\n" + CSV).replace(",", mark)
    assert_is_the_curve(read(text)[0])
    with pytest.raises(Unreadable, match="62 cells"):
        read(text + f"40{mark}0\n")


def test_a_row_takes_under_a_hundred_bytes():
    points = zip(*single_diode(50_000), strict=True)
    data = ("V,I\n" + "".join(f"{v:.6f},{i:.6f}\n" for v, i in points)).encode()
    tracemalloc.start()
    (recording,) = read(data)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (peak + len(data)) / len(recording.sweeps[0].voltage_v) < 100


def cell(heading, head="", form="{cv},{j}", **options):
    return read(f"{head}{heading}\n{rows(form)}", ReadOptions(**options))[0]


@pytest.mark.parametrize(
    ("heading", "scale"),
    [
        ("current density in mA/cm²", 1),
        ("J (mA cm-2)", 1),
        ("J [mA·cm⁻²]", 1),
        ("I (mA/cm^2)", 1),
        ("J_mA_cm2", 1),
        ("Current mA/cmÂ²", 1),
        ("Current (mA per sq cm)", 1),
        ("Stromdichte / A/m²", 0.1),
        ("J (uA/mm2)", 0.1),
        ("電流密度(mA/cm2)", 1),
        ("Jsc (mA/cm2)", 1),
        ("Jext", 1),
        ("J", 1),
        ("Current density", 1),
    ],
)
def test_a_density_is_for_a_square_centimetre_unless_there_is_an_area(heading, scale):
    bare, whole = cell(f"V,{heading}"), cell(f"V,{heading}", area_cm2=2.5)
    assert_is_the_curve(bare, scale * 4e-3, 1 / 60)
    assert "for one square centimetre; give it with --area" in notes(bare)
    assert_is_the_curve(whole, scale * 1e-2, 1 / 60)
    assert "square centimetre" not in notes(whole)


@pytest.mark.parametrize(
    "head",
    [
        "area in cm²: 2.5\n",
        "Cell area,250,mm2\n",
        "# area_cm2: 2.5\n",
        "Fläche [m²] = 0.00025\n",
        "sample: a 1  area: 2.5 cm2\n",
        "Reference cell area,4\nActive area (cm2),2.5\n",
    ],
)
def test_a_stated_area_is_used_and_the_flag_overrides_it(head):
    assert_is_the_curve(cell("V,J (mA/cm2)", head), 1e-2, 1 / 60)
    assert_is_the_curve(cell("V,J (mA/cm2)", head, area_cm2=1), 4e-3, 1 / 60)


def test_a_densitys_unit_may_come_from_a_row_or_a_flag():
    assert_is_the_curve(cell("Voltage (V) Current density (A/m2)", form="{cv} {j}"), 4e-4, 1 / 60)
    assert_is_the_curve(cell("V,J\nV,A/m2"), 4e-4, 1 / 60)
    assert_is_the_curve(cell("V,I", units=("V", "mA/cm2"), area_cm2=2), 8e-3, 1 / 60)
    assert_is_the_curve(cell("V,J", units=("V", "mA"), area_cm2=2), 8e-3, 1 / 60)


@pytest.mark.parametrize(
    ("heading", "form", "is_in_doubt"),
    [
        ("V,I", "{cv},{i}", True),
        ("V,I", "{v},{j}", True),
        ("V,I", "{v},{i}", False),
        ("V,I (A)", "{cv},{j}", False),
        ("Volts,Amps", "{cv},{j}", False),
        ("V,I", "{cv},{j:.3f} mA", False),
    ],
)
def test_amps_are_not_assumed_in_silence_where_the_sizes_leave_doubt(heading, form, is_in_doubt):
    said = notes(cell(heading, form=form))
    assert ("amps were assumed" in said and "--units" in said) == is_in_doubt


def test_an_area_shows_that_a_current_with_no_unit_is_in_milliamps():
    lines = rows("{cv},{j},,").splitlines()
    lines[2] = lines[2][:-1] + "1.0,Cell area (cm²)"
    (recording,) = read("V,I,value,meaning\n" + "\n".join(lines))
    assert_is_the_curve(recording, 4e-3, 1 / 60)
    assert "mA was assumed" in notes(recording)


def named(**others):
    names = [others.get(f"row{k}", "Roof east") for k in range(len(V))]
    lines = (f"{name},{v},{i}\n" for name, v, i in zip(names, V, I, strict=True))
    return "string,V,I\n" + "".join(lines)


@pytest.mark.parametrize("slip", ["Roof East", "Roof\u00a0east", "roof  east\u200b", ""])
def test_a_name_typed_another_way_is_the_same_string(slip):
    (recording,) = read(named(**{f"row{k}": slip for k in range(20, 27)}))
    assert_is_the_curve(recording)
    assert recording.name == "Roof east"
    assert ("7 rows named" in notes(recording)) == bool(slip)


def test_whole_curves_whose_names_differ_in_case_stay_apart():
    found = read("string,V,I\n" + rows("a,{v},{i}") + rows("A,{v},{i}"))
    assert [recording.name for recording in found] == ["a", "A"]


LINES = CSV.splitlines(True)


@pytest.mark.parametrize(
    ("text", "lost", "said"),
    [
        (named(row24="Roof eats", row25="Roof eats"), 2, 'line 26, "Roof eats"'),
        ("V,I\nO.O,8.99\n" + "".join(LINES[1:]), 1, 'line 2, "O.O 8.99"'),
        ("O.O,8.99\n" + "".join(LINES[1:]), 1, "line 1"),
        ("V,I\n" + "".join(LINES[:-1]) + "38.x,0\n", 1, "line 31"),
        ("V,I\n" + "".join(LINES[:-1]) + "38.3,\n", 1, "line 31"),
        ("V,I\n" + "".join([*LINES[:9], "#" + LINES[9], *LINES[10:]]), 1, "line 11"),
        ("V,I\n#" + CSV, 1, "line 2"),
        ("V,I\n#DIV/0!,8.99\n" + "".join(LINES[1:]), 1, "line 2"),
        ("V,I\n" + "".join([*LINES[:9], "paused\n", "x,y\n", *LINES[11:]]), 2, "line 11"),
        ("V,I\n" + "".join(LINES[:27]) + "Note: 1\nV,I\n" + "".join(LINES[27:]), 3, "line 31"),
    ],
)
def test_every_row_that_takes_no_part_is_counted(text, lost, said):
    (recording,) = read(text)
    assert len(recording.sweeps[0].voltage_v) == len(V) - lost
    assert any(note.startswith(f"{lost} row") and said in note for note in recording.notes)


def test_a_last_page_of_two_rows_is_kept():
    (recording,) = read("V,I\n" + "".join(LINES[:28]) + "V,I\n" + "".join(LINES[28:]))
    assert_is_the_curve(recording)


def test_ragged_curves_side_by_side_take_their_names_from_the_row_above():
    lines = [f"{v},{i},{v},{i / 2}" for v, i in zip(V, I, strict=True)]
    lines[25:] = [",," + line.split(",", 2)[2] for line in lines[25:]]
    short, long = read("Left,,Right,\nV,I,V,I\n" + "\n".join(lines))
    assert (short.name, len(short.sweeps[0].voltage_v), short.notes) == ("Left", 25, ())
    assert long.name == "Right"
    assert_is_the_curve(long, 0.5)


@pytest.mark.parametrize(
    "facts",
    [
        [["Irradiance (W/m2)", 800], ["Module temperature", 41], ["Rated Isc", 9, "A"]],
        [["Irradiance (W/m2)", "Module temperature", "Rated Isc"], [800, 41, 9]],
    ],
)
def test_facts_on_another_sheet(facts):
    (recording,) = read(workbook(facts, [["V", "I"], *zip(V, I, strict=True)]))
    info = recording.info
    assert (info.irradiance_w_m2, info.module_temperature_c, info.isc_stc_a) == (800, 41, 9)


@pytest.mark.parametrize(
    ("head", "voc_stc_v"),
    [
        ("Nominal Voc,39\n", 39),
        ("Nominal Voc,19.5\nNumber of modules,2\n", 39),
        ("Nominal Voc,39\nNumber of modules,2\n", 39),
        ("Nominal Voc,19.5\n", None),
        ("Voc at STC,39\n", None),
    ],
)
def test_ratings_are_taken_only_if_they_fit_the_curve(head, voc_stc_v):
    assert read(head + "V,I\n" + CSV)[0].info.voc_stc_v == voc_stc_v


@given(
    st.sampled_from([",", ";", "\t", "|"]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp932"]),
    st.sampled_from(["\n", "\r\n", "\r"]),
    st.sampled_from(
        [("V", "I"), ("voltage [mV]", "CURRENT (mA)"), ("電圧", "電流"), ("Spannung", "Strom")]
    ),
    st.sampled_from(["{:.4f}", "{:.8e}", '"{:.4f}"', " {:+.5f} "]),
    st.booleans(),
    st.lists(st.sampled_from(["", "Site: roof", "2026-04-01 12:00", "Operator,none"]), max_size=3),
)
@pytest.mark.slow
def test_every_mix_of_conventions_gives_the_same_curve(
    delimiter, encoding, newline, names, form, comma, titles
):
    scale = 1000 if "m" in names[0][-3:] else 1

    def cell(value):
        text = form.format(scale * value)
        return text.replace(".", ",") if comma and (delimiter != "," or '"' in form) else text

    lines = [
        *titles,
        delimiter.join(names),
        *(cell(v) + delimiter + cell(i) for v, i in zip(V, I, strict=True)),
    ]
    (recording,) = read(newline.join(lines).encode(encoding))
    assert_is_the_curve(recording)


@given(
    st.sampled_from(sorted(SAME_CURVE)),
    st.lists(st.tuples(st.integers(0, 700), st.binary(max_size=4)), min_size=1, max_size=6),
)
@pytest.mark.slow
def test_a_damaged_file_is_read_or_refused_and_nothing_else(form, edits):
    text = SAME_CURVE[form]
    data = bytearray(text if isinstance(text, bytes) else text.encode())
    for at, replacement in edits:
        data[at : at + 2] = replacement
    try:
        recordings = read(bytes(data))
    except Unreadable:
        return
    assert all(np.isfinite([s.voltage_v, s.current_a]).all() for r in recordings for s in r.sweeps)


def test_a_faint_dark_curve_has_the_unit_of_the_lit_one_beside_it():
    lines = (f"{v / 60},{(I[0] - i) / 20},{v / 60},{4 * i}" for v, i in zip(V, I, strict=True))
    dark, light = read("darkV,darkJ,lightV,lightJ\n" + "\n".join(lines))
    assert (dark.name, light.name) == ("dark", "light")
    assert dark.sweeps[0].current_a == pytest.approx((I[0] - I) / 20e3)
