"""Why a string's voltage differs from its baseline's: warmth, cells shorted out, or leaky cells.

Five kelvin look like one shorted diode in thirty, so the temperature is taken from every witness
there is: a thermometer, the diodes' own slope, and the other strings.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import median_low

from pcs_sim.analysis.physics import SILICON_EPSILON_V, ZERO_C_K
from pcs_sim.analysis.stc import ROOM_K, Diodes, estimated_cells, temperature_from_voc_c
from pcs_sim.values import Baseline, Measurement, NotMeasurable, StringInfo, Value

THERMOMETERS_SD_K = 1.4  # Two readings, each of one spot on a roof.
NEIGHBOUR_SD_K = 0.7
OTHER_EVENING_SD_K = 1.3
DATASHEET_SD_K = 5.0  # Voc is rated to about ±3 %.
ANY_EVENING_SD_K = 20.0
LAW_SD, GUESSED_LAW_SD = 0.06, 0.15  # The temperature law's error, with cells known or not.
SLOPE_MODEL_ERROR = 0.01  # Of a change in nNkT/q from one evening to another.
SAME_EVENING_S = 3600.0
KNEE_SHARE = 0.35


@dataclass(frozen=True)
class VoltageChange:
    now: Diodes
    then: Diodes
    gap_v: float
    then_k: float
    then_known: bool  # Whether then_k was measured or inferred, or is just a typical dusk.
    high_a: float
    apparent_k: float  # The warming that would explain all of the change at high current.
    thermometer_k: Value  # With no thermometer, what any two evenings may differ by.
    slope_k: Value | None  # By the diodes' own slope.
    voc_loss: float  # What that warming leaves unexplained at Voc, as a share of it.
    knee_loss: float | None  # And at the knee.
    baseline: Baseline

    def lost_share(self, warming_k: Value) -> Value:
        """The share of the cells that must be gone if the string warmed by only this much."""
        then_v = float(self.then.voltage_v(self.high_a))
        per_k = (self.gap_v - then_v) / self.then_k
        expected_v = then_v - per_k * warming_k.value
        lost = 1 - float(self.now.voltage_v(self.high_a)) / expected_v
        return Value(lost, per_k * warming_k.sd / expected_v)


def voltage_change(now: Measurement, baseline: Baseline, info: StringInfo) -> VoltageChange:
    then = baseline.measurement
    then_rs = then.rs_ohm.value if then.rs_ohm else now.rs_ohm.value if now.rs_ohm else 0.0
    then_diodes = Diodes.of(then, then_rs)
    precise = now.rs_ohm is not None and now.rs_ohm.sd < 0.05 * now.rs_ohm.value
    now_diodes = Diodes.of(now, now.rs_ohm.value if now.rs_ohm and precise else then_rs)
    cells = estimated_cells(then, info) or estimated_cells(now, info)
    lowest_a = max(now_diodes.span_a[0], then_diodes.span_a[0])
    highest_a = min(now_diodes.span_a[1], then_diodes.span_a[1])
    if cells is None or highest_a < 1.2 * lowest_a:
        raise NotMeasurable("the curve and its baseline share no range of diode current")
    gap_v = cells * SILICON_EPSILON_V
    then_c = then.temperature_c
    if then_c is None:
        then_c = temperature_from_voc_c(then_diodes, info, cells)
    then_k = ROOM_K if then_c is None else then_c + ZERO_C_K

    light_a = max(now.photocurrent_a or 0.0, 0.7 * (then.photocurrent_a or 0.0))
    high_a = min(max(0.4 * highest_a, 3 * light_a, lowest_a), 0.95 * highest_a)
    high_v = float(now_diodes.voltage_v(high_a))
    if not 0 < float(then_diodes.voltage_v(high_a)) < 0.8 * gap_v or high_v <= 0:
        raise NotMeasurable("the voltage does not suit that number of silicon cells")
    warming = then_diodes.warming_for(high_v, high_a, gap_v)
    expected = then_diodes.warmed(warming, gap_v, then_k)

    def loss(diode_a: float) -> float:
        diode_a = min(max(diode_a, lowest_a), high_a)
        return 1 - float(now_diodes.voltage_v(diode_a) / expected.voltage_v(diode_a))

    knee_a = KNEE_SHARE * max(now.photocurrent_a or 0.0, then.photocurrent_a or 0.0)
    then_v = float(then_diodes.voltage_v(high_a))
    law_sd = LAW_SD if info.cells else GUESSED_LAW_SD
    return VoltageChange(
        now=now_diodes,
        then=then_diodes,
        gap_v=gap_v,
        then_k=then_k,
        then_known=then_c is not None,
        high_a=high_a,
        apparent_k=warming * then_k,
        thermometer_k=_by_thermometer_k(now, baseline, law_sd),
        slope_k=_by_slope_k(now, then, high_v / gap_v, then_v / gap_v, then_k, law_sd),
        voc_loss=loss(0.9 * light_a),
        knee_loss=loss(knee_a) if knee_a >= lowest_a else None,
        baseline=baseline,
    )


def _by_thermometer_k(now: Measurement, baseline: Baseline, law_sd: float) -> Value:
    then_c = baseline.measurement.temperature_c
    if now.temperature_c is None or then_c is None:
        return Value(0.0, ANY_EVENING_SD_K)
    sd_k = DATASHEET_SD_K if baseline.source == "datasheet" else THERMOMETERS_SD_K
    return Value(
        now.temperature_c - then_c, math.hypot(sd_k, law_sd * (now.temperature_c - then_c))
    )


def _by_slope_k(
    now: Measurement,
    then: Measurement,
    now_share: float,
    then_share: float,
    then_k: float,
    law_sd: float,
) -> Value | None:
    """The shares are each junction voltage over N·ε.

    The slope goes with cells × kelvin. Shorting lowers slope and voltage alike, while warmth
    lowers the voltage and raises the slope.
    """
    if not (now.diode_voltage_v and then.diode_voltage_v) or now.steps or then.steps:
        return None
    ratio = now.diode_voltage_v.value / then.diode_voltage_v.value
    sd = math.hypot(
        SLOPE_MODEL_ERROR, *(v.sd / v.value for v in (now.diode_voltage_v, then.diode_voltage_v))
    )
    warming_k = (1 / (now_share / ratio + 1 - then_share) - 1) * then_k
    return Value(warming_k, math.hypot(sd * then_k * then_share, law_sd * warming_k))


def _weighted_mean(values: Sequence[Value]) -> Value:
    weight = sum(v.sd**-2 for v in values)
    return Value(sum(v.value * v.sd**-2 for v in values) / weight, weight**-0.5)


def warming_k(change: VoltageChange, neighbours: Sequence[VoltageChange]) -> Value:
    """Baseline first, neighbours second: they are more precise, but may all have aged alike."""
    votes, sd_k, slopes = [], NEIGHBOUR_SD_K, [change.slope_k]
    for other in neighbours:
        times_s = (change.baseline.unix_time_s, other.baseline.unix_time_s)
        together = abs((times_s[0] or 0.0) - (times_s[1] or 0.0)) < SAME_EVENING_S
        if together and change.baseline.source == other.baseline.source == "measured":
            votes.append(other.apparent_k)
            slopes.append(other.slope_k)
            continue
        # The two baselines were taken at different temperatures, so compare cell with cell.
        cell_v = float(other.now.voltage_v(other.high_a)) / other.gap_v
        votes.append(
            change.then.warming_for(cell_v * change.gap_v, other.high_a, change.gap_v)
            * change.then_k
        )
        sd_k = OTHER_EVENING_SD_K
    witnesses = [change.thermometer_k]
    if known := [slope for slope in slopes if slope]:
        # No short can fool a slope, so every string's counts. Part of their error is shared.
        pooled = _weighted_mean(known)
        witnesses.append(Value(pooled.value, max(pooled.sd, min(s.sd for s in known) / 2)))
    own = _weighted_mean(witnesses)
    if not votes:
        return own
    # A fault only ever makes a string look warmer.
    theirs = Value(median_low(votes), math.hypot(sd_k, 0.01 * median_low(votes)))
    all_look_warm = theirs.value - own.value > 3.5 * math.hypot(own.sd, theirs.sd)
    return own if all_look_warm else theirs
