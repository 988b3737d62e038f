"""Analysing files: each one judged by itself, against a baseline file or a data sheet."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from pcs_sim.analysis import (
    SAME_EVENING_S,
    Analysed,
    Case,
    datasheet_baseline,
    judge_array,
    light_ratios,
    measure,
)
from pcs_sim.errors import InputError
from pcs_sim.files import MOST_BYTES, RANGES, Entry, ReadOptions, Unreadable, checked, read_data
from pcs_sim.results import Result, make_result
from pcs_sim.system import read_bytes
from pcs_sim.values import Baseline, Floors, Judgement, Method, Recording, StringInfo, Value

SUFFIXES = (".csv", ".tsv", ".txt", ".dat", ".xlsx")
Loaded = tuple[str, bytes | InputError]


@dataclass(frozen=True)
class Job:
    """Everything but the file. It is sent to worker processes as it is."""

    given: StringInfo = StringInfo()  # Overrides what a file says.
    method: Method = Method.AUTO
    options: ReadOptions = ReadOptions()
    floors: Floors = Floors()
    baselines: tuple[tuple[str, Baseline, StringInfo], ...] = ()
    cable_ohm: float = 0.0
    keep_curves: bool = False


@dataclass(frozen=True)
class Detail:
    """What the report draws."""

    case: Case
    judgement: Judgement
    analysed: Analysed | None
    recording: Recording | None


@dataclass(frozen=True)
class Outcome:
    results: tuple[Result, ...] = ()
    details: tuple[Detail, ...] = ()
    error: str | None = None


def given_info(known: Mapping[str, float | str | None]) -> StringInfo:
    """Check what a user says about a string, by the ranges that hold for a file's own values."""
    values = {key: value for key, value in known.items() if value is not None}
    try:
        for key in values.keys() - {"technology"}:
            if key not in RANGES:
                raise ValueError(f"{key} is not known; use {', '.join(RANGES)} or technology")
            values[key] = checked(key, float(values[key]))
    except ValueError as error:
        raise InputError(str(error)) from None
    return StringInfo(**values)  # type: ignore[arg-type]


def expand(paths: Iterable[Path]) -> Iterator[Path]:
    """A folder stands for the tables in and under it, by name."""
    for path in paths:
        found = sorted(p for p in path.rglob("*") if _is_table(p, path)) if path.is_dir() else []
        yield from found or [path]


def _is_table(path: Path, root: Path) -> bool:
    hidden = any(part.startswith((".", "~$")) for part in path.relative_to(root).parts)
    return path.suffix.lower() in SUFFIXES and path.is_file() and not hidden


def together(entries: Sequence[Entry]) -> list[list[int]]:
    """Group a file's strings by evening. Nothing says that plain curves were taken side by side."""
    groups: list[list[int]] = []
    last_s = -math.inf
    for time_s, k in sorted((entry.unix_time_s or 0.0, k) for k, entry in enumerate(entries)):
        if time_s - last_s > SAME_EVENING_S or entries[k].recording.of("curve"):
            groups.append([])
        groups[-1].append(k)
        last_s = time_s
    return groups


def with_baseline(job: Job, entries: Sequence[Entry], source: str) -> Job:
    # The flag gives the temperature of the files being judged, not that of the baseline's day.
    given = replace(job.given, module_temperature_c=None, irradiance_w_m2=None)
    recordings = [replace(e.recording, info=e.recording.info.overridden_by(given)) for e in entries]
    cases = [Case(measure(r, job.method).measurement, r.info) for r in recordings]
    ratios: dict[int, Value | None] = {}
    for group in together(entries):
        ratios.update(zip(group, light_ratios([cases[k] for k in group]), strict=True))
    baselines = tuple(
        (
            r.name,
            Baseline(
                case.measurement,
                "measured",
                entries[k].unix_time_s,
                ratio.value if (ratio := ratios[k]) else None,
            ),
            r.info,
        )
        for k, (r, case) in enumerate(zip(recordings, cases, strict=True))
        if not case.measurement.problem and not case.measurement.wiring
    )
    if not baselines:
        first = cases[0].measurement
        raise InputError(f"{source}: cannot be a baseline: {first.problem or first.wiring}")
    return replace(job, baselines=baselines)


def load(path: Path) -> Loaded:
    """Files are read here and sent to the workers, who may be on other machines."""
    try:
        if path.is_dir():
            raise InputError(f"{path}: the folder holds no {', '.join(SUFFIXES)} files")
        return str(path), read_bytes(path, MOST_BYTES)
    except InputError as error:
        return str(path), error


def analyse_file(job: Job, loaded: Loaded) -> Outcome:
    """Never raises: one bad file must not stop a batch."""
    source, data = loaded
    if isinstance(data, InputError):
        return Outcome(error=str(data))
    try:
        return analyse_entries(job, read_data(data, job.options), source)
    except Unreadable as error:
        return Outcome(error=f"{source}: {error}")
    except Exception as error:
        return Outcome(error=f"{source}: could not be analysed ({type(error).__name__}: {error})")


def analyse_entries(job: Job, entries: Sequence[Entry], source: str | None) -> Outcome:
    cases, recordings, curves = [], [], []
    for entry in entries:
        baseline, known, notes = _baseline(job, entry.recording)
        info = known.overridden_by(entry.recording.info).overridden_by(job.given)
        if baseline is None and not job.baselines:
            baseline = datasheet_baseline(info, job.cable_ohm)
        recordings.append(replace(entry.recording, info=info, notes=entry.recording.notes + notes))
        curves.append(measure(recordings[-1], job.method))
        cases.append(Case(curves[-1].measurement, info, baseline))
    judged: dict[int, Judgement] = {}
    for group in together(entries):
        judged.update(zip(group, judge_array([cases[k] for k in group], job.floors), strict=True))
    judgements = [judged[k] for k in range(len(cases))]
    results = tuple(
        make_result(source, entry.recording.name, entry.time, case.measurement, judgement)
        for entry, case, judgement in zip(entries, cases, judgements, strict=True)
    )
    details = tuple(map(Detail, cases, judgements, curves, recordings)) if job.keep_curves else ()
    return Outcome(results, details)


def _baseline(
    job: Job, recording: Recording
) -> tuple[Baseline | None, StringInfo, tuple[str, ...]]:
    """Match by name; a baseline of one curve serves for every curve."""
    matches = [b for b in job.baselines if b[0] == recording.name]
    # A spreadsheet may have turned the name 1 into 1.0.
    plain = recording.name.removesuffix(".0")
    matches = matches or [b for b in job.baselines if b[0].removesuffix(".0") == plain]
    if not matches and len(job.baselines) == 1 and recording.of("curve"):
        matches = list(job.baselines)
    if not matches:
        return (
            None,
            StringInfo(),
            ("The baseline file has no sound string of this name.",) * bool(job.baselines),
        )
    _, baseline, info = matches[0]
    return baseline, replace(info, module_temperature_c=None, irradiance_w_m2=None), ()
