"""One evening's verdicts: each string against its own baseline, with the others as witnesses."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from pcs_sim.analysis.judge import gauges
from pcs_sim.analysis.judge.findings import Context, finding, wiring_finding
from pcs_sim.analysis.judge.voltage import (
    ANY_EVENING_SD_K,
    VoltageChange,
    voltage_change,
    warming_k,
)
from pcs_sim.analysis.physics import SILICON_EPSILON_V, STC_K, ZERO_C_K
from pcs_sim.analysis.stc import AtStc, translate_to_stc
from pcs_sim.values import (
    Array,
    Baseline,
    Finding,
    Floors,
    Gauge,
    Judgement,
    Kind,
    Measurement,
    NotMeasurable,
    StringInfo,
    Value,
    Verdict,
)

MOST_NEIGHBOURS = 12
PID_VOC_SHARE = 0.1  # PID takes at least this much from Voc for what it takes from the knee.
PID_SHUNT_RISE = 1.5  # Modules that PID has taken out steepen the flat part by themselves.
PASSING = (Kind.MISMATCH, Kind.LOW_CURRENT)  # One evening's shadow could be all there is to it.


@dataclass(frozen=True)
class Case:
    measurement: Measurement
    info: StringInfo = StringInfo()
    baseline: Baseline | None = None


@dataclass
class _Work:
    """A case that can be compared, with what the first pass has found."""

    case: Case
    baseline: Baseline
    light_ratio: Value | None
    change: VoltageChange | None = None
    warming_k: Value = Value(0.0, ANY_EVENING_SD_K)
    working_share: float = 1.0
    rs_ratio: Value | None = None
    shunt_ratio: Value | None = None
    gauges: dict[Kind, Gauge] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    def is_past(self, kind: Kind) -> bool:
        return kind in self.gauges and self.gauges[kind].strength >= 1


def light_ratios(cases: Sequence[Case]) -> list[Value | None]:
    lights = [case.measurement.light for case in cases]
    return gauges.light_ratios(lights, [case.info.isc_stc_a or 1.0 for case in cases])


def judge_array(cases: Sequence[Case], floors: Floors = Floors()) -> list[Judgement]:  # noqa: B008
    """The cases are strings of one array, measured within minutes of each other."""
    ratios = light_ratios(cases)
    works = {
        k: _Work(case, case.baseline, ratios[k])
        for k, case in enumerate(cases)
        if case.baseline and not case.measurement.problem and not case.measurement.wiring
    }
    for work in works.values():
        _gauge_shape(work, floors)
    order = list(works.values())
    neighbours = [_nearest(order, n) for n in range(len(order))]
    for work, others in zip(order, neighbours, strict=True):
        _gauge_voltage(work, others)
    for work, others in zip(order, neighbours, strict=True):
        _gauge_resistances(work, others, floors)
    return [
        replace(
            _compared(works[k]) if k in works else _uncompared(case, ratios[k], floors),
            light_ratio=ratio.value if (ratio := ratios[k]) else None,
        )
        for k, case in enumerate(cases)
    ]


def _nearest(works: list[_Work], index: int) -> list[_Work]:
    start = max(0, min(index - MOST_NEIGHBOURS // 2, len(works) - MOST_NEIGHBOURS - 1))
    return [w for w in works[start : start + MOST_NEIGHBOURS + 1] if w is not works[index]]


def _gauge_shape(work: _Work, floors: Floors) -> None:
    now, then = work.case.measurement, work.baseline.measurement
    work.gauges[Kind.MISMATCH] = gauges.step_gauge(now, then, floors)
    work.shunt_ratio = gauges.shunt_ratio(now, then)
    if work.light_ratio:
        work.gauges[Kind.LOW_CURRENT] = gauges.current_gauge(
            work.light_ratio, work.baseline, floors
        )
    if bypass := gauges.bypass_gauge(now, then):
        work.gauges[Kind.BYPASS_OPEN] = bypass
    try:
        work.change = voltage_change(now, work.baseline, work.case.info)
    except NotMeasurable as error:
        work.notes.append(f"The voltage was not compared with the baseline's: {error}.")
        return
    at_voc, at_knee = gauges.leak_gauges(work.change, now, work.baseline, floors)
    if now.steps or then.steps:
        # A step hides the knee, and takes a little from Voc. PID can leave a slight one itself.
        work.gauges[Kind.PID] = replace(
            at_voc, limit=at_voc.limit + 0.05 * max(now.step_depth_ratio, then.step_depth_ratio)
        )
        if work.is_past(Kind.PID):
            del work.gauges[Kind.MISMATCH]
    elif (
        at_knee
        and at_knee.strength > max(at_voc.strength, 1)
        and at_voc.change < PID_VOC_SHARE * at_knee.change
    ):
        work.gauges[Kind.MISMATCH], work.gauges[Kind.PID] = (
            at_knee,
            replace(at_voc, limit=max(at_voc.limit, at_knee.change)),
        )
    else:
        work.gauges[Kind.PID] = max(at_voc, at_knee or at_voc, key=lambda gauge: gauge.strength)


def _gauge_voltage(work: _Work, others: list[_Work]) -> None:
    now, then, change = work.case.measurement, work.baseline.measurement, work.change
    if change is None:
        if now.temperature_c is not None and then.temperature_c is not None:
            work.warming_k = Value(now.temperature_c - then.temperature_c, 1.5)
    else:
        witnesses = [o.change for o in others if o.change and not o.is_past(Kind.PID)]
        work.warming_k = warming_k(change, witnesses)
        if not work.is_past(Kind.PID):  # PID takes voltage at every current too.
            diodes = gauges.diode_count(work.case.info, change.gap_v / SILICON_EPSILON_V)
            short = gauges.short_gauge(change.lost_share(work.warming_k), diodes)
            work.gauges[Kind.BYPASS_SHORT] = short
            if short.strength >= 1:
                work.working_share = 1 - short.change
            elif not witnesses:
                # With no cells gone, the voltage itself is the best thermometer there is.
                work.warming_k = Value(change.apparent_k, min(work.warming_k.sd, 3.0))
            if short.limit + 2 * short.sd > 1 / diodes:
                work.notes.append("The temperature is too uncertain to rule out one shorted diode.")
    work.rs_ratio = gauges.rs_ratio(now, then, work.warming_k, work.working_share)


def _gauge_resistances(work: _Work, others: list[_Work], floors: Floors) -> None:
    now, then = work.case.measurement, work.baseline.measurement
    alike = [o for o in others if o.baseline.source == work.baseline.source == "measured"]
    if work.rs_ratio:
        theirs = [o.rs_ratio for o in alike if o.rs_ratio]
        series = gauges.series_gauge(work.rs_ratio, work.warming_k.value, theirs, floors)
        if work.is_past(Kind.PID):  # Leaky cells add their own slope to the steep part.
            series = replace(series, limit=series.limit + 10 * work.gauges[Kind.PID].change)
        work.gauges[Kind.SERIES_RESISTANCE] = series
    if work.shunt_ratio:
        theirs = [o.shunt_ratio for o in alike if o.shunt_ratio]
        shunt = gauges.shunt_gauge(work.shunt_ratio, now, then, theirs, floors)
        if work.is_past(Kind.PID) or work.is_past(Kind.MISMATCH):
            shunt = replace(shunt, limit=shunt.limit + PID_SHUNT_RISE)
        work.gauges[Kind.SHUNT] = shunt


def _compared(work: _Work) -> Judgement:
    case, change, then = work.case, work.change, work.baseline.measurement
    now, temperature_c, sound, leaky, diodes = (
        case.measurement,
        case.measurement.temperature_c,
        None,
        None,
        1,
    )
    if change:
        if temperature_c is None and change.then_known:
            temperature_c = change.then_k + work.warming_k.value - ZERO_C_K
            work.notes.append("With no thermometer, the temperature was inferred from voltage.")
        to_k, now_k = (
            STC_K if change.then_known else change.then_k,
            change.then_k + work.warming_k.value,
        )
        sound = change.then.warmed(to_k / change.then_k - 1, change.gap_v, change.then_k)
        leaky = change.now.warmed(to_k / now_k - 1, change.gap_v, now_k)
        diodes = gauges.diode_count(case.info, change.gap_v / SILICON_EPSILON_V)
    context = Context(now, then, case.info, diodes, sound, leaky)
    past = sorted(filter(work.is_past, work.gauges), key=lambda kind: -work.gauges[kind].strength)
    findings = tuple(finding(kind, work.gauges[kind], context) for kind in past)
    if Kind.PID in past and Kind.SERIES_RESISTANCE in past:
        findings = _doubting_rs(findings)

    verdict = Verdict.HEALTHY
    if any(f.confidence == "likely" and f.kind not in PASSING for f in findings):
        verdict = Verdict.FAULT
    elif findings:
        verdict = Verdict.SUSPECT
    elif work.rs_ratio is None and then.rs_ohm is not None:
        verdict = Verdict.INCONCLUSIVE
        work.notes.append(
            "Nothing else is wrong, but without Rs a bad connection cannot be ruled out."
        )
    elif change is None and work.shunt_ratio is None:
        verdict = Verdict.INCONCLUSIVE
    if work.baseline.source == "datasheet":
        work.notes.append("The baseline is derived from the data sheet, so only large faults show.")
    judgement = Judgement(
        verdict=verdict,
        findings=findings,
        gauges=work.gauges,
        temperature_c=temperature_c,
        warming_k=work.warming_k.value if change else None,
        baseline=work.baseline.source,
        notes=tuple(work.notes),
    )
    return _with_power(case, judgement)


def _doubting_rs(findings: tuple[Finding, ...]) -> tuple[Finding, ...]:
    """A module that PID has shorted out is a resistor in series, and its cost is PID's own."""
    series = next(f for f in findings if f.kind is Kind.SERIES_RESISTANCE)
    doubted = replace(
        series,
        evidence=f"{series.evidence} The leaking modules alone may explain this.",
        confidence="possible",
        power_loss_ratio=None,
        power_loss_w=None,
    )
    return (*(f for f in findings if f is not series), doubted)


def _uncompared(case: Case, light_ratio: Value | None, floors: Floors) -> Judgement:
    now, info, source = case.measurement, case.info, case.baseline.source if case.baseline else None
    if now.wiring:
        rated_w = info.imp_stc_a * info.vmp_stc_v if info.imp_stc_a and info.vmp_stc_v else None
        if case.baseline:
            then = case.baseline.measurement
            sound = Judgement(Verdict.MEASURED, temperature_c=then.temperature_c)
            rated_w = _with_power(Case(then, info), sound).pmp_stc_w or rated_w
        return Judgement(
            Verdict.FAULT,
            (wiring_finding(now, rated_w),),
            {now.wiring: Gauge(1.0, 0.0, 0.1)},
            pmp_stc_w=0.0,
            baseline=source,
        )
    if not now.problem:
        return _with_power(case, Judgement(Verdict.MEASURED, temperature_c=now.temperature_c))
    notes = (f"No verdict on the curve: {now.problem}.",)
    # A string too dim to trace, beside others that are not, has told us something after all.
    if case.baseline and light_ratio and now.voc_v is None:
        gauge = gauges.current_gauge(light_ratio, case.baseline, floors)
        if gauge.strength >= 1 and gauge.change > 0.5:
            context = Context(now, case.baseline.measurement, info, 1, None, None)
            low = replace(finding(Kind.LOW_CURRENT, gauge, context), power_loss_ratio=gauge.change)
            return Judgement(
                Verdict.SUSPECT, (low,), {low.kind: gauge}, baseline=source, notes=notes
            )
    return Judgement(Verdict.INCONCLUSIVE, baseline=source, notes=notes)


def _with_power(case: Case, judgement: Judgement) -> Judgement:
    try:
        at_stc = stc_curve(case, judgement)
    except NotMeasurable as error:
        return replace(judgement, notes=(*judgement.notes, f"STC power not measurable: {error}."))
    return replace(judgement, pmp_stc_w=at_stc.pmp_w, notes=(*judgement.notes, *at_stc.notes))


def stc_curve(case: Case, judgement: Judgement) -> AtStc:
    """The string's curve at STC, with what its findings say about it taken into account."""
    now, info, assumed_ohm = case.measurement, case.info, None
    lost = {kind: gauge.change for kind, gauge in judgement.gauges.items() if gauge.strength >= 1}
    if Kind.PID in lost and case.baseline and (then_rs := case.baseline.measurement.rs_ohm):
        # Leaky cells hide Rs, and the step that they leave is not shade.
        now, assumed_ohm = replace(now, rs_ohm=None, steps=()), then_rs.value
    if Kind.LOW_CURRENT in lost and info.isc_stc_a:
        info = replace(info, isc_stc_a=info.isc_stc_a * (1 - lost[Kind.LOW_CURRENT]))
    working_share = 1 - lost.get(Kind.BYPASS_SHORT, 0.0)
    return translate_to_stc(now, info, judgement.temperature_c, working_share, assumed_ohm)


def baseline_curve(case: Case, judgement: Judgement, backward_a: float) -> tuple[Array, Array]:
    """The baseline's voltage and current in tonight's light and warmth. Raises NotMeasurable."""
    if case.baseline is None:
        raise NotMeasurable("there is no baseline")
    change = voltage_change(case.measurement, case.baseline, case.info)
    warming = (judgement.warming_k or 0.0) / change.then_k
    then = change.then.warmed(warming, change.gap_v, change.then_k)
    return then.lit(case.measurement.isc_a or 0.0, backward_a)
