"""Our own file: what `export` writes, `analyze` reads back."""

import csv
import gzip
import io
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from pydantic import TypeAdapter, ValidationError

from pcs_sim import analyze
from pcs_sim.config.base import Name
from pcs_sim.files import write_curve, write_evening
from pcs_sim.values import Recording, StringInfo, Sweep
from tests.conftest import ROOT
from tests.files.samples import I, V, entries, notes, read
from tests.support.synthetic import evening

EVENING = evening()
SHORT = replace(
    EVENING,
    sweeps=tuple(
        replace(s, voltage_v=s.voltage_v[:8], current_a=s.current_a[:8], time_s=s.time_s[:8])
        for s in EVENING.sweeps
    ),
)
AWKWARD = [
    *("Inverter 1 MPPT 2 String 3", "1;2;3", "1|2|3", "=HYPERLINK(1)", "-2", "@a", "'quoted"),
    *("# 3", 'a,"b";=c', "x]: 5", "V", "屋根", "Total", "east", "East", "a b", "a\u00a0b", "1.0"),
]


def is_allowed(name):
    try:
        return TypeAdapter(Name).validate_python(name) == name
    except ValidationError:
        return False


NAMES = st.one_of(
    st.sampled_from(AWKWARD),
    st.text("01 .,;|\"'#[]:=-aAV\u00a0", min_size=1, max_size=14),
    st.text(min_size=1, max_size=64),
).filter(is_allowed)


def exported(strings):
    file = io.StringIO()
    write_evening(file, strings)
    return file.getvalue()


@given(st.lists(st.tuples(NAMES, NAMES), min_size=1, max_size=4, unique_by=lambda pair: pair[0]))
@example(list(zip(AWKWARD, reversed(AWKWARD), strict=True)))
@settings(max_examples=80)
@pytest.mark.slow
def test_an_export_reads_back_for_any_names_and_holds_no_formula(names):
    strings = [
        (
            replace(SHORT, name=name, info=StringInfo(60 + k, isc_stc_a=9.0 + k, group=group)),
            f"2026-04-01T18:{k:02}:00+09:00",
        )
        for k, (name, group) in enumerate(names)
    ]
    text = exported(strings)
    found = entries(text)
    assert [(e.recording.name, e.recording.info, e.recording.notes, e.time) for e in found] == [
        (r.name, r.info, (), time) for r, time in strings
    ]
    for ours, theirs in zip(found[-1].recording.sweeps, SHORT.sweeps, strict=True):
        assert ours.segment == theirs.segment
        assert np.allclose([ours.time_s, ours.current_a], [theirs.time_s, theirs.current_a])
    cells = [row[0] for row in csv.reader(text.split("\n")) if row]
    assert not [cell for cell in cells if cell.startswith(("=", "+", "-", "@"))]


def test_an_export_is_analysed_to_the_same_result(tmp_path):
    results = []
    for name in ("1", "Inverter 1 MPPT 2 String 3"):
        path = tmp_path / "evening.csv"
        path.write_text(exported([(replace(EVENING, name=name), None)]))
        results += analyze(path)
    assert results[0].rs_ohm == pytest.approx(3.5, rel=0.03)
    assert replace(results[1], string="1") == results[0]


def test_an_evenings_slips_are_mended_or_counted():
    lines = exported([(replace(SHORT, name="East"), None)]).splitlines(True)
    lines[-3], lines[-2] = lines[-3].lower(), lines[-1]
    lines[-9] = lines[-9].replace("East", "Eats")
    (recording,) = read("# timezone: Asia/Tokyo\n# simulated: true\n" + "".join(lines))
    assert sum(len(sweep.time_s) for sweep in recording.sweeps) == 30
    assert len(recording.notes) == 3
    assert "1 row named a string with no sweep" in notes(recording)
    assert "1 row named 'east' counted as 'East'" in notes(recording)
    assert "1 row repeated an earlier time" in notes(recording)


def test_one_curve_reads_back_exactly():
    info, file = StringInfo(cells=60, technology="Mono-c-Si"), io.StringIO()
    write_curve(file, Recording("1", (Sweep("curve", V / 3, -I / 7),), info), "2026-04-01T12:00Z")
    (entry,) = entries(file.getvalue())
    assert (entry.recording.info, entry.time) == (info, "2026-04-01T12:00:00+00:00")
    assert np.array_equal(entry.recording.sweeps[0].current_a, -I / 7)


def test_an_export_of_the_first_release_opens_whole():
    east, west = entries(gzip.decompress((ROOT / "tests/stored/curve-file-1.csv.gz").read_bytes()))
    assert (east.recording.name, east.time) == ("East, 1", "2026-04-01T17:52:39+09:00")
    assert (west.recording.name, west.time) == ("West", "2026-04-01T17:52:52+09:00")
    ratings = StringInfo(600, 30, 10.6, 408.0, 10.02, 339.0, capacitance_f=0.002, technology="mono")
    assert east.recording.info == west.recording.info == ratings
    assert east.recording.notes == west.recording.notes == ()
    assert sum(len(s.time_s) for e in (east, west) for s in e.recording.sweeps) == 12_509
    assert east.recording.sweeps[0].current_a[0] == -0.0103515629
