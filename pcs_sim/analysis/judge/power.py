"""A judged string's curve at STC, and its baseline's curve in tonight's conditions."""

import math
from dataclasses import replace

from pcs_sim.analysis.judge.case import Case
from pcs_sim.analysis.judge.sound import ISC_PER_YEAR
from pcs_sim.analysis.physics import SILICON_EPSILON_V, ZERO_C_K
from pcs_sim.analysis.stc import (
    LEAST_STATED_W_M2,
    NEAR_FULL_SUN,
    RATED_VOC_SD_K,
    ROOM_K,
    AtStc,
    Diodes,
    estimated_cells,
    isc_at_stc_a,
    suns_of,
    temperature_from_voc_c,
    translate_to_stc,
)
from pcs_sim.values import (
    Array,
    Figure,
    Judgement,
    Kind,
    Measurement,
    NotMeasurable,
    Value,
    Withheld,
)

THERMOMETER_SD_K = 2.1  # It reads one spot on a roof.
ISC_SD_PER_YEAR = 0.001
SHUNT_GROWTH_SD = 3.0  # Times a shunt's cost: it may leak several times more by day.
SEEN_ONLY_IN_FULL_SUN = (Kind.CELL_CONTACTS, Kind.UNEXPLAINED)
LIGHT_SD = 0.06  # Of a loss of current, which is seen only against the neighbours.


def with_power(case: Case, judgement: Judgement) -> Judgement:
    try:
        at_stc = stc_curve(case, judgement)
    except NotMeasurable as error:
        withheld = Withheld(Figure.STC_POWER, str(error), error.lacks)
        return replace(judgement, notes=(*judgement.notes, withheld))
    notes, years = at_stc.notes, _unseen_years(case, judgement)
    if years >= 1:
        notes += (
            f"Dusk cannot see a loss of Isc, so STC power allows for {-ISC_PER_YEAR * years:.1%}, "
            "which is usual at this string's age.",
        )
    light_sd = LIGHT_SD * (judgement.corrections.light_share < 1)
    shunted = sum(f.power_loss_ratio or 0.0 for f in judgement.findings if f.kind is Kind.SHUNT)
    sd_w = at_stc.pmp_w * math.hypot(
        at_stc.sd_ratio, ISC_SD_PER_YEAR * years, light_sd, min(SHUNT_GROWTH_SD * shunted, 0.5)
    )
    return replace(
        judgement, pmp_stc_w=at_stc.pmp_w, pmp_stc_sd_w=sd_w, notes=(*judgement.notes, *notes)
    )


def stc_curve(case: Case, judgement: Judgement) -> AtStc:
    """The string's curve at STC, with what its findings say about it taken into account."""
    now, info, known = case.measurement, case.info, judgement.corrections
    unseen = (f.kind for f in judgement.findings if f.kind in SEEN_ONLY_IN_FULL_SUN)
    if next(unseen, None) and (suns_of(now, info) or 0.0) < NEAR_FULL_SUN:
        raise NotMeasurable("what the string has does not carry over from this light to full sun")
    if known.rs_ohm:  # Leaky cells hide Rs, and the step that they leave is not shade.
        now = replace(now, rs_ohm=None, steps=())
    if info.isc_stc_a:
        share = known.light_share * (1 + ISC_PER_YEAR * _unseen_years(case, judgement))
        info = replace(info, isc_stc_a=info.isc_stc_a * share)
    temperature_k = known.temperature_k
    if temperature_k is None and judgement.temperature_c is not None:
        temperature_k = Value(judgement.temperature_c + ZERO_C_K, THERMOMETER_SD_K)
    return translate_to_stc(now, info, temperature_k, known.working_share, known.rs_ohm)


def _unseen_years(case: Case, judgement: Judgement) -> float:
    """A string whose voltage has aged fast is likely to have lost its Isc fast too."""
    if isc_at_stc_a(case.measurement, LEAST_STATED_W_M2):
        return 0.0
    return max((case.age_years or 0.0) + judgement.corrections.extra_years, 0.0)


def baseline_diodes(case: Case, warming_k: float) -> Diodes | None:
    """The first baseline's junctions, warmed by so much."""
    return diodes_of(case, case.baseline.measurement, warming_k) if case.baseline else None


def diodes_of(case: Case, then: Measurement, warming_k: float) -> Diodes | None:
    cells = estimated_cells(then, case.info)
    if not (then.profile and cells):
        return None
    rs_ohm = then.rs_ohm or case.measurement.rs_ohm
    then_k = ROOM_K if then.temperature_c is None else then.temperature_c + ZERO_C_K
    diodes = Diodes.of(then, rs_ohm.value if rs_ohm else 0.0)
    return diodes.warmed(warming_k / then_k, cells * SILICON_EPSILON_V, then_k)


def baseline_temperature_k(case: Case) -> Value | None:
    """The temperature at which the baseline would have had its rated Voc."""
    then = baseline_diodes(case, 0.0)
    found_c = then and case.info.cells and temperature_from_voc_c(then, case.info, case.info.cells)
    return Value(found_c + ZERO_C_K, RATED_VOC_SD_K) if found_c else None


def baseline_curve(case: Case, judgement: Judgement, backward_a: float) -> tuple[Array, Array]:
    """The baseline's voltage and current in tonight's light and warmth. Raises NotMeasurable."""
    then = baseline_diodes(case, judgement.warming_k or 0.0)
    if then is None or judgement.warming_k is None:
        raise NotMeasurable("the curve was not compared with a baseline")
    return then.lit(case.measurement.isc_a or 0.0, backward_a)
