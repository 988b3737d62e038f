"""Our figures on measured curves and on the evenings of an independent simulator."""

import csv
import json

import numpy as np

import pcs_sim
from pcs_sim.batch import Job, judge_together, load, measure_file, with_baseline_files
from pcs_sim.files.read import read_file

DIM_SWEEPS = ("00", "10", "12", "36")
NOON = {"isc_stc_a": 13.597, "voc_stc_v": 45.495}
NOON_W = 472.06
OUTDOOR_W = 262.3
LEAST_RMSE_A = {
    "rtc-france": 7.7301e-4,
    "pwp201": 2.0530e-3,
    "stm6-40": 1.7219e-3,
    "stp6-120": 1.4251e-2,
}
LEADERBOARD = {"3a": 4.26, "3b": 0.057, "3c": 0.341, "3d": 0.597}
EVENING_STRING = {"cells": 600, "bypass_diodes": 30, "isc_stc_a": 9.0}


def samples(path):
    recording = read_file(path)[0].recording
    return recording.sweeps[0].voltage_v, recording.sweeps[0].current_a, recording.info


def dusk_sweep(data, number):
    """In the generator's sign."""
    voltage_v, current_a, _ = samples(data / "dusk-module" / f"sweep-{number}.csv")
    return voltage_v, -current_a


def evenings(data, grade, **known):
    """Yield each string's result beside its truth."""
    folder = data / f"evenings-{grade}"
    for name, truth in json.loads((folder / "truth.json").read_text()).items():
        if name != "baseline.csv":
            results = pcs_sim.analyze(folder / name, baseline=folder / "baseline.csv", **known)
            yield from zip(results, truth["strings"], strict=True)


def outdoor_errors(data, method="auto", low=0.1, high=0.2):
    """Return our and pvlib's errors in STC power for each curve; NaN is no answer."""
    ours, theirs = [], []
    for path in sorted((data / "outdoor-module").glob("*.csv")):
        voltage_v, current_a, info = samples(path)
        if low <= current_a[0] / info.isc_stc_a <= high:
            ours.append(pcs_sim.analyze(path, method=method)[0].pmp_stc_w or np.nan)
            theirs.append(_by_pvlib_w(voltage_v, current_a, info))
    return np.array(ours) / OUTDOOR_W - 1, np.array(theirs) / OUTDOOR_W - 1


def _by_pvlib_w(voltage_v, current_a, info):
    """fit_sandia_simple's model, lit to Isc at STC and moved to 25 °C by Hishikawa's law."""
    from pvlib.ivtools.sde import fit_sandia_simple

    order = np.argsort(voltage_v)
    try:
        with np.errstate(all="ignore"):
            _, i0_a, rs_ohm, rsh_ohm, a_v = fit_sandia_simple(voltage_v[order], current_a[order])
            diode_a = np.geomspace(1e-3, info.isc_stc_a, 1000)
            junction_v = a_v * np.log1p(diode_a / i0_a)
    except (RuntimeError, ValueError):
        return np.nan
    kelvin = info.module_temperature_c + 273.15
    junction_v += (298.15 / kelvin - 1) * (junction_v - info.cells * 1.232)
    amps = info.isc_stc_a - diode_a - junction_v / rsh_ohm
    return np.max((junction_v - amps * rs_ohm) * amps)


def ivcurves_score(data, case, method="auto"):
    """One fit to all fifty noisy copies; the sum of its five relative errors."""
    content = json.loads((data / "ivcurves" / f"case{case}.json").read_text())
    with (data / "ivcurves" / f"case{case}.csv").open() as file:
        truth = {key: float(value) for key, value in next(csv.DictReader(file)).items()}
    voltage_v, current_a = (
        np.array([curve[key] for curve in content["IV Curves"]], float).ravel()
        for key in ("Voltages", "Currents")
    )
    fit = pcs_sim.analyze_curve(
        voltage_v,
        current_a,
        method=method,
        cells=content["cells_in_series"],
        module_temperature_c=25,
    ).fit
    pairs = {
        "photocurrent": fit.photocurrent_a,
        "saturation_current": fit.saturation_current_a,
        "resistance_series": fit.rs_ohm,
        "resistance_shunt": fit.rsh_ohm,
        "n": fit.ideality,
    }
    return sum(abs((value or 0) / truth[key] - 1) for key, value in pairs.items())


def roof(folder, baselines, evenings):
    """Yield each string's last result beside its truth, with those evenings of an untidy roof."""
    job = with_baseline_files(Job(), [folder / "baseline" / f"evening-{n}.csv" for n in baselines])
    files = [load(folder / "later" / f"evening-{n}.csv") for n in evenings]
    results = judge_together(job, [measure_file(job, file) for file in files])[-1].results
    yield from zip(results, json.loads((folder / "truth.json").read_text())["strings"], strict=True)
