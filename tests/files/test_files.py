import csv
import io
import zipfile
from dataclasses import replace

import numpy as np
import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pcs_sim.files import grid
from pcs_sim.files.options import ReadOptions, Unreadable
from pcs_sim.files.read import read_data
from pcs_sim.files.write import write_evening
from tests.support.synthetic import evening, single_diode

V, I = (np.round(values, 4) for values in single_diode(30))  # noqa: E741
PLAIN = ReadOptions()


def rows(form, newline="\n"):
    return (
        newline.join(
            form.format(v=v, i=i, p=v * i, mv=1000 * v, ma=1000 * i, n=n)
            for n, (v, i) in enumerate(zip(V, I, strict=True))
        )
        + newline
    )


def read(text, options=PLAIN):
    return [
        entry.recording
        for entry in read_data(text if isinstance(text, bytes) else text.encode(), options)
    ]


def assert_is_the_curve(recording, scale=1.0):
    assert recording.sweeps[0].voltage_v == pytest.approx(V)
    assert recording.sweeps[0].current_a == pytest.approx(scale * I)


def workbook(*sheets):
    book, file = openpyxl.Workbook(), io.BytesIO()
    for content in sheets:
        sheet = book.create_sheet()
        for row in content:
            sheet.append(row)
    book.save(file)
    return file.getvalue()


CSV = rows("{v},{i}")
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
        ("V,I (mA/cm2)\n" + CSV, "--units", ReadOptions(units=("V", "A"))),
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


NAMES = ["East 1", "=HYPERLINK(1)", "-2", "@a", "'quoted", "# 3", 'a,"b";=c', "x]: 5", "V", "屋根"]
EVENING = evening()
SHORT = replace(
    EVENING,
    sweeps=tuple(
        replace(s, voltage_v=s.voltage_v[:20], current_a=s.current_a[:20], time_s=s.time_s[:20])
        for s in EVENING.sweeps
    ),
)


def test_an_export_reads_back_and_holds_no_formula():
    strings = [
        (
            replace(SHORT, name=name, info=replace(SHORT.info, cells=60 + k)),
            f"2026-04-01T18:0{k}:00+09:00",
        )
        for k, name in enumerate(NAMES)
    ]
    file = io.StringIO()
    write_evening(file, strings)
    entries = read_data(file.getvalue().encode(), PLAIN)
    assert [(e.recording.name, e.recording.info, e.time) for e in entries] == [
        (r.name, r.info, t) for r, t in strings
    ]
    for ours, theirs in zip(entries[3].recording.sweeps, SHORT.sweeps, strict=True):
        assert ours.segment == theirs.segment
        assert np.array([ours.time_s, ours.current_a]) == pytest.approx(
            np.array([theirs.time_s, theirs.current_a]), abs=1e-7
        )
    texts = [row[0] for row in csv.reader(io.StringIO(file.getvalue()))]
    assert not [text for text in texts if text.startswith(("=", "+", "-", "@"))]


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
