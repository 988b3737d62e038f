"""One evening's verdicts: each string against its baseline, with the others as witnesses."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pcs_sim.analysis.judge import plain
from pcs_sim.analysis.judge.blocked import with_blocking
from pcs_sim.analysis.judge.case import Case
from pcs_sim.analysis.judge.choose import Choice
from pcs_sim.analysis.judge.datasheet import datasheet_baseline, ordinary_ratings
from pcs_sim.analysis.judge.findings import ageing_per_year, gauges, modelled
from pcs_sim.analysis.judge.model import Member, Model
from pcs_sim.analysis.judge.power import baseline_diodes, baseline_temperature_k, with_power
from pcs_sim.analysis.physics import STC_K, ZERO_C_K
from pcs_sim.values import (
    HIDE_RS,
    Corrections,
    Floors,
    Gauge,
    Judgement,
    Kind,
    Value,
    Verdict,
)

MOST_TOGETHER = 6  # More neighbours tell little more, and this keeps the cost linear.
CONTRADICTION = 5.0  # The logarithm of how much better tonight must fit without the others.
PASSING = (Kind.MISMATCH, Kind.LOW_CURRENT)  # One evening's shadow could be all there is to it.
KNOWN_TEMPERATURE_K, WARMING_SD_K = 4.0, 2.0
BLIND_RS_RATIO = 0.5
LEAST_AGE_YEARS = 1.0
LEAST_OPEN_OHM = 8.0


def judge_array(cases: Sequence[Case], floors: Floors = Floors()) -> list[Judgement]:  # noqa: B008
    """The cases are strings of one array, measured within minutes of each other."""
    comparable = sorted(
        (k for k, case in enumerate(cases) if _is_comparable(case)),
        key=lambda k: cases[k].info.group or "",
    )
    judged: dict[int, Judgement] = {}
    for block in np.array_split(comparable, math.ceil(len(comparable) / MOST_TOGETHER) or 1):
        try:
            # Wild readings may overflow on the way to a covariance that is then refused.
            with np.errstate(all="ignore"):
                found = _judge_block([cases[k] for k in block], floors) if len(block) else []
        except (np.linalg.LinAlgError, ValueError):
            note = "No verdict: the curve and its baseline fit no model of one string."
            found = [Judgement(Verdict.INCONCLUSIVE, notes=(note,))] * len(block)
        judged.update(zip(block.tolist(), found, strict=True))
    for k, case in enumerate(cases):
        judged[k] = judged.get(k) or _with_resisting(case, _uncompared(case), cases)
    return [with_blocking(case, judged[k], cases) for k, case in enumerate(cases)]


def _with_resisting(case: Case, judgement: Judgement, evening: Sequence[Case]) -> Judgement:
    """An open cluster is so far from any sound string that it needs no baseline of its own."""
    now = case.measurement
    if case.baseline or not (now.light and now.was_driven and now.voc_v and now.isc_a):
        return judgement
    if now.problem or (now.rs_ohm and now.rs_ohm.value < LEAST_OPEN_OHM):
        return judgement
    cells_v = [(c.measurement.voc_v or 0.0) / c.info.cells for c in evening if c.info.cells]
    info = ordinary_ratings(now, case.info, cells_v)
    (rough,) = judge_array([replace(case, info=info, baseline=datasheet_baseline(info, 0.0))])
    found = [f for f in rough.findings if f.kind is Kind.OPEN_CLUSTER]
    if not found or now.blocked:
        return judgement
    finding = replace(found[0], power_loss_w=None, power_loss_range_w=None)
    return Judgement(rough.verdict, (finding,), temperature_c=now.temperature_c)


def _is_comparable(case: Case) -> bool:
    now = case.measurement
    if case.baseline is None or now.wiring:
        return False
    if now.problem:  # A string too dim to trace, beside others that are not, has told us something.
        return now.light is not None and now.voc_v is None
    return bool(now.profile or now.shunt_s)


def _model(cases: Sequence[Case]) -> Model:
    members = []
    for k, case in enumerate(cases):
        assert case.baseline is not None
        info, is_sheet = case.info, case.baseline.source == "datasheet"
        sheet = (info.isc_stc_a, round((info.voc_stc_v or 0) / (info.cells or 1), 4))
        for turn in (*case.baseline.turns, *case.recent):
            is_recent = any(turn is recent for recent in case.recent)
            first = turn is case.baseline.turns[0]
            years = case.years_at(turn.unix_time_s)
            years = years if is_recent else years or 0.0
            evening = sheet if is_sheet and first else turn.evening
            members.append(
                Member(k, evening, turn.measurement, years, is_recent, is_sheet and first)
            )
        years = case.age_years if is_sheet else case.years_at(case.unix_time_s)
        members.append(Member(k, "tonight", case.measurement, years, True))
    return Model(members, [case.info for case in cases])


def _judge_block(cases: Sequence[Case], floors: Floors) -> list[Judgement]:
    """Pool the recent evenings, as far back as tonight does not contradict them."""
    model = _model([replace(case, recent=()) for case in cases])
    known = [case.known for case in cases]
    tonight = choice = Choice(model, known)
    while any(case.recent for case in cases):
        pooled = Choice(pooled_model := _model(cases), known)
        changed = [
            k
            for k, case in enumerate(cases)
            if case.recent
            and tonight.support(k, pooled) < tonight.support(k, tonight) - CONTRADICTION
        ]
        if not changed:
            model, choice = pooled_model, pooled
            break
        cases = [replace(c, recent=c.recent[k in changed :]) for k, c in enumerate(cases)]
    return [
        _compared(case, k, model, choice, gauges(tonight, k, floors), floors)
        for k, case in enumerate(cases)
    ]


def _compared(
    case: Case, string: int, model: Model, choice: Choice, seen: dict[Kind, Gauge], floors: Floors
) -> Judgement:
    assert case.baseline is not None
    now, source = case.measurement, case.baseline.source
    found = modelled(model, choice, string, floors, rated=bool(case.info.isc_stc_a))
    findings = list(found.findings)
    if now.light is None and now.rs_ohm is None and len(findings) > 1:
        # A lone curve too faint for Rs cannot tell a bad joint from another fault's misfit.
        findings = [f for f in findings if f.kind is not Kind.SERIES_RESISTANCE]
    if now.problem:
        dim = [f for f in findings if f.kind is Kind.LOW_CURRENT and (f.size or 0) > 0.5]
        verdict = Verdict.SUSPECT if dim else Verdict.INCONCLUSIVE
        return replace(_uncompared(case), verdict=verdict, findings=tuple(dim))

    first, *_, last = np.nonzero(model.string == string)[0].tolist()
    then_k, now_k = model.temperature_k(first), model.temperature_k(last)
    warming_k, years = now_k.value - then_k.value, case.years_at(case.unix_time_s) or 0.0
    is_known = now_k.sd < KNOWN_TEMPERATURE_K
    if not is_known and (rated_k := baseline_temperature_k(case)):
        # Tonight's Voc has aged or been damaged, so it is the baseline's that matches the rating.
        then_k, is_known = rated_k, True
        now_k = Value(then_k.value + warming_k, math.hypot(then_k.sd, WARMING_SD_K))
    rs_ohm = model.sound([last]).rs_ohm.item() + found.sizes.get(Kind.SERIES_RESISTANCE, 0.0)
    aged_years = model.state([last]).years.item() + found.sizes.get(Kind.FAST_AGEING, 0.0)
    judgement = Judgement(
        Verdict.HEALTHY,
        gauges=seen,
        temperature_c=now.temperature_c,
        warming_k=warming_k,
        baseline=source,
        evenings=len(case.recent) + 1,
        corrections=Corrections(
            temperature_k=now_k if is_known and now.temperature_c is None else None,
            rs_ohm=rs_ohm if any(f.kind in HIDE_RS for f in findings) else None,
            extra_years=aged_years - years if years > 0 else 0.0,
            working_share=1 - found.lost_cells_share,
            light_share=1 - sum(f.size or 0.0 for f in findings if f.kind is Kind.LOW_CURRENT),
        ),
    )
    notes = [] if findings or source == "datasheet" else _blind_spots(seen)
    if is_known and now.temperature_c is None:
        judgement = replace(judgement, temperature_c=now_k.value - ZERO_C_K)
        notes.append("With no thermometer, the temperature was inferred from voltage.")
    if source == "datasheet":
        notes.append("The baseline is derived from the data sheet, so only large faults show.")
    elif years >= LEAST_AGE_YEARS and now.profile:
        judgement = replace(judgement, ageing_per_year=ageing_per_year(model, first, last, years))

    steps = plain.step_gauge(case, floors)
    if steps.strength >= 1 or not any(f.kind is Kind.MISMATCH for f in findings):
        seen[Kind.MISMATCH] = steps
    if steps.strength >= 1:
        sound = baseline_diodes(case, STC_K - then_k.value if is_known else 0.0)
        findings = [f for f in findings if f.kind is not Kind.MISMATCH]
        findings.insert(0, plain.step_finding(case, steps, sound))
    if bypass := plain.bypass_gauge(now, case.baseline.measurement):
        seen[Kind.BYPASS_OPEN] = bypass
        findings += [plain.bypass_finding(case, bypass)] if bypass.strength >= 1 else []

    verdict = Verdict.SUSPECT if findings else Verdict.HEALTHY
    was_driven = case.baseline.measurement.rs_ohm or case.baseline.measurement.was_driven
    if any(f.confidence == "likely" and f.kind not in PASSING for f in findings):
        verdict = Verdict.FAULT
    elif not findings and not (
        now.profile and any(t.measurement.profile for t in case.baseline.turns)
    ):
        verdict = Verdict.INCONCLUSIVE
        notes = ["The curve or its baseline lacks the knee, so only the flat part was compared."]
    elif not findings and now.light and not (now.rs_ohm or now.was_driven) and was_driven:
        verdict = Verdict.INCONCLUSIVE  # The voltage flow failed, and is worth another try.
        notes = ["Nothing else is wrong, but without Rs a bad connection cannot be ruled out."]
    return with_power(
        case, replace(judgement, verdict=verdict, findings=tuple(findings), notes=tuple(notes))
    )


def _blind_spots(seen: dict[Kind, Gauge]) -> list[str]:
    notes, series, short = [], seen.get(Kind.SERIES_RESISTANCE), seen.get(Kind.BYPASS_SHORT)
    if series is None or series.sd > BLIND_RS_RATIO / 4:
        notes.append("There is too little current here, or in the baseline, to check Rs.")
    if short and short.limit + 2 * short.sd > 1:
        notes.append("The temperature is too uncertain to rule out one shorted diode.")
    return notes


def _uncompared(case: Case) -> Judgement:
    now, info, source = case.measurement, case.info, case.baseline.source if case.baseline else None
    if now.wiring:
        rated_w = info.imp_stc_a * info.vmp_stc_v if info.imp_stc_a and info.vmp_stc_v else None
        if case.baseline:
            rated_w = _uncompared(Case(case.baseline.measurement, info)).pmp_stc_w or rated_w
        finding, gauge = plain.wiring_finding(now.wiring, rated_w), Gauge(1.0, 0.0, 0.1)
        return Judgement(
            Verdict.FAULT, (finding,), {now.wiring: gauge}, pmp_stc_w=0.0, baseline=source
        )
    if now.problem or case.baseline:
        note = f"No verdict on the curve: {now.problem or 'it shows too little to compare'}."
        return Judgement(Verdict.INCONCLUSIVE, baseline=source, notes=(note,))
    return with_power(case, Judgement(Verdict.MEASURED, temperature_c=now.temperature_c))
