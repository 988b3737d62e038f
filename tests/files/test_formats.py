"""The formats that have a reader of their own, and what `analyze` makes of them."""

import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pcs_sim import InputError, analyze
from pcs_sim.files import ReadOptions, Unreadable, pan_module
from tests.conftest import ROOT
from tests.files.samples import (
    CSV,
    I,
    V,
    assert_is_the_curve,
    entries,
    notes,
    read,
    rows,
    run,
    workbook,
)

SUNS = {"2026-04-01T09:00:00+09:00": 0.5, "2026-04-01T12:00:00+09:00": 1.0}
CONDITIONS = "time,POA irradiance (W/m2),irradiance uncertainty (%),module temperature,air temp"


def logged(heading, points):
    lines = [f"{t},{1000 * sun},2,{40 * sun},12,{points(sun * I)}" for t, sun in SUNS.items()]
    return "\n".join([f"{CONDITIONS},{heading}", *lines, ""])


def paired(amps, form):
    return "".join(form.format(v, round(i, 5)) for v, i in zip(V, amps, strict=True))


LOGGERS = {
    "lists in brackets": logged("volts,amps", lambda i: f'"[{run(V, ", ")}]","[{run(i, ", ")}]"'),
    "lists with no quotes": logged("volts,amps", lambda i: f"[{run(V)}],[{run(i)}]"),
    "lists with semicolons": logged(
        "Current trace (mA),Voltage trace (V),Inverter voltage (V),Inverter current (A)",
        lambda i: f"{run(1000 * i, ';')},{run(V, ';')},300,7",
    ),
    "lists as NumPy prints them": logged("V,I", lambda i: f'"{V}","{np.round(i, 5)}"'),
    "lists under odd headings": logged("x,y", lambda i: f"{run(i, ' ')},{run(V, ' ')}"),
    "lists with decimal commas": logged("U,I", lambda i: f"{run(V, '|')},{run(i, '|')}")
    .replace(",", ";")
    .replace(".", ","),
    "a list of pairs": logged("curve", lambda i: f'"[{paired(i, "({}, {}), ")}]"'),
    "a list of pairs with stars": logged("curve", lambda i: "V*I" + paired(i, "#{}*{}")),
    "currents, then voltages": logged("n", lambda i: f"30,{run(i)},{run(V)}"),
    "voltages, then currents": logged("n", lambda i: f"30,{run(V)},{run(i)},,"),
    "alternating": logged("n", lambda i: "30" + paired(i, ",{},{}")),
    "numbered columns": logged(
        ",".join(f"V_{k},I{k} (mA)" for k in range(30)), lambda i: paired(1000 * i, "{},{},")
    ),
    "a time on every point's row": f"{CONDITIONS},V,I\n"
    + "".join(
        paired(sun * I, f"{t},{1000 * sun},2,{40 * sun},12,{{}},{{}}\n") for t, sun in SUNS.items()
    ),
    "triplets": logged("note", lambda i: f"fine\n{run(i)}\n{run(V)}"),
}


@pytest.mark.parametrize("form", LOGGERS)
def test_a_curve_in_each_row_with_its_time_and_conditions(form):
    found = entries(LOGGERS[form])
    assert [(e.recording.name, e.time) for e in found] == [(time, time) for time in SUNS]
    for entry, sun in zip(found, SUNS.values(), strict=True):
        assert_is_the_curve(entry.recording, sun)
        info = entry.recording.info
        assert (info.irradiance_w_m2, info.module_temperature_c) == (1000 * sun, 40 * sun)


@pytest.mark.parametrize(
    ("form", "columns"),
    [("lists with semicolons", "89"), ("currents, then voltages", "78"), ("triplets", "12")],
)
def test_columns_cannot_make_up_a_curve_from_many(form, columns):
    with pytest.raises(Unreadable, match=r"make no curve|nobody measured"):
        read(LOGGERS[form], ReadOptions(columns=tuple(columns)))


@pytest.mark.parametrize("order", ["VI", "IV", "VIP"])
def test_bare_rows_in_turn(order):
    suns = (1, 0.9, 0.8, 0.7, 0.6, 0.5)
    lines = [run({"V": V, "I": sun * I, "P": sun * V * I}[k]) for sun in suns for k in order]
    for recording, sun in zip(read("\n".join(lines)), suns, strict=True):
        assert_is_the_curve(recording, sun)


def test_many_curves_side_by_side_are_not_read_along_their_rows():
    heading = ",".join(f"V{k},I{k}" for k in range(12))
    lines = [
        run([x for k in range(12) for x in (v, i * (1 - k / 20))])
        for v, i in zip(V, I, strict=True)
    ]
    found = read("\n".join([heading, *lines]))
    assert len(found) == 12
    assert_is_the_curve(found[10], 0.5)


def test_columns_may_name_the_lists():
    found = read(LOGGERS["lists with semicolons"], ReadOptions(columns=("7", "6")))
    assert_is_the_curve(found[1])


def test_the_night_and_bad_rows_do_not_stop_the_rest(tmp_path):
    noise = np.random.default_rng(0).normal(0, 0.1, (2, 30))
    cells = [
        *[("", "")] * 60,
        (run(noise[0], ";"), run(noise[1], ";")),
        (run(V, ";"), run(I[:-1], ";")),
        (run(V, ";"), "x" + run(I, ";")),
        (run(V, ";"), run(I, ";")),
    ]
    lines = [f"2026-04-01 {k // 60}:{k % 60:02},{v},{i}" for k, (v, i) in enumerate(cells)]
    (path := tmp_path / "log.csv").write_text("\n".join(["time,V,I", *lines]))
    night, day = analyze(path)
    assert (night.pmp_w, night.findings, day.time) == (None, (), None)
    assert day.pmp_w == pytest.approx((V * I).max(), rel=0.01)
    counted = sorted(int(note.split()[0]) for note in day.notes if "took no part" in note)
    assert counted == [1, 1, 60]


@pytest.mark.parametrize(
    ("head", "time"),
    [
        ("", None),
        ("# timezone: Asia/Tokyo\n", "2026-04-01T09:00:00+09:00"),
        ("Site,Time Zone\nRoof,-7\n", "2026-04-01T09:00:00-07:00"),
    ],
)
def test_a_rows_time_needs_its_zone(head, time):
    entry = entries(head + LOGGERS["alternating"].replace("+09:00", ""))[0]
    assert (entry.recording.name, entry.time) == ("2026-04-01T09:00:00", time)
    assert ("timezone" in notes(entry.recording)) == (time is None)


def test_a_logger_of_several_modules_names_them():
    lines = [f"{name},3/1/26 9:00,{run(V, ';')},{run(I, ';')}" for name in "AB"]
    found = read("\n".join(["Module,time,V,I", *lines]))
    assert [recording.name for recording in found] == ["A 3/1/26 9:00", "B 3/1/26 9:00"]


SANDIA = (
    f"60,0.004,-0.12,A module\n1,32\n9,8.4,31,38,950,45,940\n{run(V)},nan,nan\n{run(I)},nan,nan"
)
LOANA = (
    "[Conditions]\nTemperature start:\t45.00\t[°C]\nTemperature end:\t45.04\t[°C]\n"
    + "Setting:\t1\t2\n" * 60
    + "Label1:\tMonitor\t[V]\nLabel2:\tCurrent\t[mA]\nLabel3:\tVoltage\t[V]\n\n**Data**\n"
    + rows("2.5\t{ma}\t{v}")
    + "2.5\n" * 900
)
KEITHLEY = "Style,Standard\nCount,30\nReading,Unit,Range Digits,Value,Unit,Source Limit,Time\n"
SOLMETRIC = (
    "Report Date,5/6/2026\nMeasurement Date,{date}\nMeasurement Time,{clock}\n"
    "Project File,a.pvapx\nArray Location,Inverter1-String2\n\n,MEASUREMENTS,MODEL PREDICTIONS\n"
    "Voc,38.1,39.2\nIrradiance (W/m^2),950\nTemperature Thermocouple 1 (Deg C),41\n"
    "Irradiance used in model (W/m^2),900,Method:From IV\n"
    "Cell Temperature used in model (Deg C),45,Method:SmartTemp\nIV Measurements:\nVOLTS,AMPS\n"
) + CSV
INSTRUMENTS = {
    "Sandia": (SANDIA, 45),
    "LOANA": (LOANA, 45.02),
    "Keithley": (KEITHLEY + rows("{i},Amp DC,1.0,{v},Volt DC,F,12:00:00"), None),
    "Keithley, sourcing current": (KEITHLEY + rows("{v},Volt DC,1.0,{i},Amp DC,F,12:00:00"), None),
    "Solmetric": (SOLMETRIC.format(date="4/1/2026", clock="1:00:00 PM (GMT-7)"), 45),
}


@pytest.mark.parametrize("maker", INSTRUMENTS)
def test_an_instrument_is_known_by_its_signature(maker):
    text, temperature_c = INSTRUMENTS[maker]
    (entry,) = entries(text)
    assert maker.split(",")[0] in entry.provenance.layout
    assert_is_the_curve(entry.recording)
    assert entry.recording.info.module_temperature_c == pytest.approx(temperature_c)


@pytest.mark.parametrize("above", range(5))
def test_a_title_anywhere_in_sandias_file_costs_no_fact(above):
    lines = SANDIA.split("\n")
    lines[above:above] = ["Roof report,,", ",,"]
    (recording,) = read("\n".join(lines))
    assert_is_the_curve(recording)
    assert (recording.info.cells, recording.info.module_temperature_c) == (60, 45)


def test_a_solmetric_exports_facts_are_used_or_noted_with_its_columns_turned_round():
    lines = INSTRUMENTS["Solmetric"][0].splitlines()
    turned = [",".join(reversed(line.split(","))) for line in lines[6:]]
    (recording,) = read("\n".join([*lines[:6], *turned, ""]))
    assert_is_the_curve(recording)
    assert (recording.info.module_temperature_c, recording.info.irradiance_w_m2) == (45, None)
    assert '"950" near "Irradiance (W/m^2)" was not used' in notes(recording)


def test_summaries_with_no_headings_are_counted():
    first, _ = read(f"9,8.4,31,38,950,45,940\n{run(V)}\n{run(I)}\n" * 2)
    assert first.info.module_temperature_c is None
    assert "14 numbers stood beside a curve with no heading" in notes(first)


def test_a_buffer_without_its_source_values_says_so():
    with pytest.raises(Unreadable, match="only the current"):
        read("Reading,Unit,Range Digits\n" + rows("{i},Amp DC,1.0"))


@pytest.mark.parametrize(
    ("date", "clock", "time"),
    [
        ("4/1/2026", "1:00:00 PM (GMT-7)", "2026-04-01T13:00:00-07:00"),
        ("4/1/2026", "12:05:00 AM (GMT+5:30)", "2026-04-01T00:05:00+05:30"),
        ("13/4/2026", "13:00:00 (GMT+1)", "2026-04-13T13:00:00+01:00"),
        ("4/1/2026", "13:00:00 (GMT+1)", None),
        ("4/1/2026", "1:00:00 PM", None),
    ],
)
def test_a_solmetric_export_gives_its_name_and_a_time_that_is_sure(date, clock, time):
    (entry,) = entries(SOLMETRIC.format(date=date, clock=clock))
    assert (entry.recording.name, entry.time) == ("Inverter1-String2", time)
    assert entry.recording.info.irradiance_w_m2 == 950


@pytest.mark.parametrize("suns", [(1, 0.8), (0.8, 1)])
def test_an_ht_workbooks_facts_are_used_only_if_they_fit_their_curves(suns):
    facts = [
        row
        for number, sun in ((7, 1), (6, 0.8))
        for row in (
            ["Number of modules", "2", "Test number", str(number)],
            ["Irradiance [W/m²]", str(1000 * sun), "Temperature [°C]", "40"],
            ["Voc@Nominal [V]", "20", "Pmax@OPC [W]", f"{sun * (V * I).max():.0f}"],
            [],
        )
    ]
    samples = [row for sun in suns for row in (["VOpc", *V], ["IOpc", *(sun * I)], [])]
    found = [
        (r.name, r.info.irradiance_w_m2, r.info.voc_stc_v) for r in read(workbook(facts, samples))
    ]
    if suns[0] == 1:
        assert found == [("7", 1000, 40), ("6", 800, 40)]
    else:
        assert found == [("1", None, None), ("2", None, None)]


PAN = """PVObject_=pvModule
  PVObject_Commercial=pvCommercial
    Model=Módulo 260
  End of PVObject pvCommercial
  Technol=mtSiMono
  NCelS=60
  NCelP=2
  NDiode=3
  Isc=8.992
  Voc=38.38
  Imp=8.405
  Vmp=30.59
End of PVObject pvModule
"""


@pytest.mark.parametrize("encoding", ["utf-8-sig", "cp1252", "utf-16"])
@pytest.mark.parametrize("cells", ["60", "120"])
def test_a_pan_file_gives_what_pvlib_reads_in_it(tmp_path, encoding, cells):
    from pvlib.iotools import read_panond

    (path := tmp_path / "a.PAN").write_text(PAN.replace("60\n  NC", f"{cells}\n  NC"), encoding)
    theirs, ours = read_panond(path, encoding)["PVObject_"], pan_module(path)
    keys = ("Isc", "Voc", "Imp", "Vmp")
    assert list(ours.values.values()) == [*(theirs[key] for key in keys), 60, theirs["NDiode"]]
    assert (ours.name, ours.half_cut) == ("Módulo 260", True)


@pytest.mark.parametrize(
    ("text", "said"),
    [
        (PAN.replace("Voc", "V"), "Voc is missing"),
        (PAN.replace("8.992", "x"), "Isc"),
        ("\0", "6.40"),
    ],
)
def test_a_bad_pan_file_says_why(tmp_path, text, said):
    (path := tmp_path / "a.pan").write_text(text, "utf-8")
    with pytest.raises(InputError, match=said):
        pan_module(path)


def test_explain_says_how_a_file_was_read(cli, tmp_path):
    text = "Cell area: 2 cm2\nTemperature: 30\nV;J (mA/cm2)\nx;1\n" + rows("{cv};-{j}").replace(
        "--", ""
    )
    (tmp_path / "cell.csv").write_text(text)
    status, out, _ = cli("analyze", "cell.csv", "--explain")
    assert status == 0
    for said in (
        "Format: General table with semicolons, utf-8",
        'Voltage: column 1 "V", in V',
        'Current: column 2 "J (mA/cm2)", in mA/cm²',
        "Sign: negative when generating",
        "Facts: module_temperature_c = 30",
        "Left out: 1 row held no point",
        "area_cm2 = 2 was taken",
    ):
        assert said in out
    _, out, err = cli("analyze", "cell.csv", "--explain", "--json", "--area", 1)
    assert json.loads(out)["results"][0]["isc_a"] == pytest.approx(4e-3 * I[0], rel=1e-3)
    assert "Format:" in err


def test_every_format_is_in_the_manual():
    from pcs_sim.files.formats import FORMATS, HT_WORKBOOK

    manual = (ROOT / "docs" / "files.md").read_text(encoding="utf-8")
    assert [name for name in (*FORMATS, HT_WORKBOOK) if name not in manual] == []


ALL = [*LOGGERS.values(), *(text for text, _ in INSTRUMENTS.values())]


@given(
    st.integers(0, len(ALL) - 1),
    st.lists(st.tuples(st.integers(0, 1500), st.text('\n,;"[# 0x\t', max_size=3)), max_size=5),
)
@pytest.mark.slow
def test_a_damaged_file_is_read_or_refused_and_nothing_else(form, edits):
    text = ALL[form]
    for at, replacement in edits:
        text = text[:at] + replacement + text[at + 2 :]
    try:
        recordings = read(text)
    except Unreadable:
        return
    assert all(np.isfinite([s.voltage_v, s.current_a]).all() for r in recordings for s in r.sweeps)


def test_the_shared_layouts(data):
    for name, expected in json.loads((data / "layouts" / "expected.json").read_text()).items():
        if name.endswith(".pan"):
            with pytest.raises(InputError, match="--module"):
                analyze(data / "layouts" / name)
            continue
        results = analyze(data / "layouts" / name)
        for key in expected.keys() & {"isc_a", "voc_v", "pmp_w"}:
            found = [getattr(result, key) for result in results]
            assert found == [v and pytest.approx(v, rel=2e-3) for v in expected[key]], (name, key)


def test_a_real_ht_workbook_gives_its_numbers_and_conditions(data):
    results = analyze(data / "exports" / "ht-tracer.xlsx")
    assert [(r.string, r.temperature_c) for r in results] == [("3", 38.6), ("2", 37.4), ("1", 41.2)]


def test_a_pan_file_is_the_data_sheet_to_judge_by(cli, tmp_path):
    (tmp_path / "maker.PAN").write_text(PAN, "utf-8")
    (tmp_path / "curve.lgt").write_text("# module_temperature_c: 25\nV,I\n" + CSV)
    status, out, _ = cli("analyze", ".", "--module", "maker.PAN", "--json")
    (result,) = json.loads(out)["results"]
    assert (status, result["baseline"], result["verdict"]) == (0, "datasheet", "healthy")
