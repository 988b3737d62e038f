"""The Python API for notebooks. It gives the same results as `pcs-sim analyze`."""

from os import PathLike
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from pcs_sim.analysis import FEWEST_POINTS
from pcs_sim.batch import Job, analyse_entries, given_info, with_baseline_files
from pcs_sim.errors import InputError
from pcs_sim.files import Entry, read_file, read_options
from pcs_sim.results import Result
from pcs_sim.values import Method, Recording, StringInfo, Sweep


def analyze(
    path: str | PathLike[str],
    *,
    baseline: str | PathLike[str] | None = None,
    method: str = "auto",
    columns: str | None = None,
    units: str | None = None,
    decimal: str | None = None,
    area_cm2: float | None = None,
    **known: float | str | None,
) -> list[Result]:
    """Return a result for each curve or string in a file. Raises InputError.

    known takes the keys of the curve file: cells, bypass_diodes, isc_stc_a, voc_stc_v, imp_stc_a,
    vmp_stc_v, module_temperature_c, irradiance_w_m2, capacitance_f and technology.
    area_cm2 turns a current density into a current.
    """
    options = read_options(columns, units, decimal, area_cm2)
    job = _job(method, known, baseline, Job(options=options))
    return list(analyse_entries(job, read_file(Path(path), job.options), str(path)).results)


def analyze_curve(
    voltage_v: ArrayLike,
    current_a: ArrayLike,
    *,
    baseline: str | PathLike[str] | None = None,
    method: str = "auto",
    **known: float | str | None,
) -> Result:
    """The same for one curve in memory, in any order and either sign. NaN is a missing point."""
    try:
        volts, amps = np.asarray(voltage_v, dtype=float), np.asarray(current_a, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"voltage_v and current_a must hold numbers: {error}") from None
    if volts.ndim != 1 or volts.shape != amps.shape:
        raise InputError(f"need two flat arrays of one length, not {volts.shape} and {amps.shape}")
    whole = np.isfinite(volts) & np.isfinite(amps)
    if whole.sum() < FEWEST_POINTS:
        raise InputError(f"a curve needs at least {FEWEST_POINTS} points")
    entry = Entry(Recording("1", (Sweep("curve", volts[whole], amps[whole]),), StringInfo()))
    return analyse_entries(_job(method, known, baseline, Job()), [entry], None).results[0]


def _job(
    method: str,
    known: dict[str, float | str | None],
    baseline: str | PathLike[str] | None,
    job: Job,
) -> Job:
    if method not in tuple(Method):
        raise InputError(f"method must be one of {', '.join(Method)}, not {method!r}")
    job = Job(given_info(known), Method(method), job.options)
    if baseline is None:
        return job
    return with_baseline_files(job, [Path(baseline)])
