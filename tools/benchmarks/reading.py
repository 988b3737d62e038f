"""Reading large files, beside pandas. The memory is Python's peak, with the file's own bytes."""

import time
import tracemalloc
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from openpyxl import Workbook

from pcs_sim import analyze
from pcs_sim.files import read_file, write_evening
from tests.support.synthetic import evening, single_diode, write_curve

HEADINGS = ["File", "Rows", "Size", "CPU time", "Peak memory", "For each row", "pandas.read_csv"]


def _cost(work):
    """Return CPU seconds and bytes. Tracing slows the work, so it is done twice."""
    start_s = time.process_time()
    work()
    taken_s = time.process_time() - start_s
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return taken_s, peak


def _curve(path, count):
    write_curve(path, *single_diode(count, noise_a=0.002))


def _commas(path, count):
    _curve(path, count)
    path.write_text(path.read_text().replace(",", ";").replace(".", ","))


def _evening(path, count):
    one = evening()
    strings = count // sum(len(sweep.time_s) for sweep in one.sweeps)
    with path.open("w") as file:
        write_evening(file, [(replace(one, name=str(k)), None) for k in range(strings)])


def _logger(path, count):
    with path.open("w") as file:
        file.write("time,volts,amps\n")
        for k in range(count):
            curve = single_diode(200, noise_a=0.002, seed=k)
            lists = ",".join(";".join(map(str, np.round(values, 4))) for values in curve)
            file.write(f"{np.datetime64('2026-01-01T00:00') + k}Z,{lists}\n")


def _workbook(path, count):
    book = Workbook(write_only=True)
    sheet = book.create_sheet()
    for row in [("voltage_v", "current_a"), *np.transpose(single_diode(count)).tolist()]:
        sheet.append(row)
    book.save(path)


def rows(folder):
    path = folder / "large"
    for name, write, count, work, peer in (
        ("One curve", _curve, 40_000, read_file, {}),
        ("One curve", _curve, 1_000_000, read_file, {}),
        ("One curve, decimal commas", _commas, 400_000, read_file, {"sep": ";", "decimal": ","}),
        ("One curve, xlsx", _workbook, 40_000, read_file, None),
        ("An evening", _evening, 420_000, read_file, {"comment": "#"}),
        ("A logger's curves of 200 points", _logger, 3_000, read_file, None),
        ("The same, analysed too", _logger, 500, analyze, None),
        ("The same, analysed too", _logger, 2_000, analyze, None),
    ):
        write(path, count)
        taken_s, peak = _cost(partial(work, path))
        theirs = "" if peer is None else f"{_cost(partial(pd.read_csv, path, **peer))[0]:.2f} s"
        size, memory = (f"{count_b / 1e6:.1f} MB" for count_b in (path.stat().st_size, peak))
        yield [
            name,
            f"{count:,}",
            size,
            f"{taken_s:.2f} s",
            memory,
            f"{peak / count:,.0f} B",
            theirs,
        ]
