"""One module's curve and one cell's, and ways to lay them out as files."""

import io

import numpy as np
import openpyxl
import pytest

from pcs_sim.files import ReadOptions, read_data
from tests.support.synthetic import single_diode

V, I = (np.round(values, 4) for values in single_diode(30))  # noqa: E741
PLAIN = ReadOptions()


def rows(form, newline="\n"):
    """cv and j are those of one cell: volts, and mA/cm²."""
    return "".join(
        form.format(v=v, i=i, p=v * i, mv=1000 * v, ma=1000 * i, cv=v / 60, j=4 * i, n=n) + newline
        for n, (v, i) in enumerate(zip(V, I, strict=True))
    )


def run(values, mark=","):
    return mark.join(map(str, np.round(values, 5)))


def entries(text, options=PLAIN):
    return read_data(text if isinstance(text, bytes) else text.encode(), options)


def read(text, options=PLAIN):
    return [entry.recording for entry in entries(text, options)]


def notes(recording):
    return " ".join(recording.notes)


def assert_is_the_curve(recording, scale=1.0, volts=1.0):
    assert recording.sweeps[0].voltage_v == pytest.approx(volts * V)
    assert recording.sweeps[0].current_a == pytest.approx(scale * I, abs=1e-5 * scale)


def workbook(*sheets):
    book, file = openpyxl.Workbook(), io.BytesIO()
    for content in sheets:
        sheet = book.create_sheet()
        for row in content:
            sheet.append(row)
    book.save(file)
    return file.getvalue()


CSV = rows("{v},{i}")
