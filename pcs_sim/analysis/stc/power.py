"""Maximum power at standard test conditions, from whatever is known about the string."""

import math
from dataclasses import dataclass

from pcs_sim.analysis.physics import (
    BOLTZMANN_V_K,
    ISC_PER_K,
    SILICON_EPSILON_V,
    STC_K,
    ZERO_C_K,
    epsilon_v,
)
from pcs_sim.analysis.stc.diodes import Diodes, shaded
from pcs_sim.values import Array, Measurement, NotMeasurable, StringInfo, Value

SILICON_CELL_V = (0.5, 0.8)  # Voc at STC.
MOST_POWER_SD = 0.025
SHALLOW_STEP = 0.2  # Sound modules show steps of up to 15 % when the sun is low.
ROOM_K = 288.0
GOOD_LIGHT, NEAR_FULL_SUN = 0.15, 0.7  # Of full sun.
USUAL_ISC_A = 9.0
LEAST_STATED_W_M2 = 400.0  # In less light, an irradiance sensor and a module disagree too much.
# What the power's uncertainty is made of, as shares unless a unit is named.
POWER_PER_K = 0.005  # More than a data sheet's, since Isc is given and Rs has a law of its own.
RATED_VOC_SD_K = 4.0
LAW_SD, GUESSED_LAW_SD = 0.04, 0.15  # The temperature law's error, with the cells counted or not.
ASSUMED_RS_SD = 0.05
UNEVEN_SUN_SD = 0.002
LEAK_GROWTH_SD = 1.5  # Times the leak: some shunts grow with the light.
SENSOR_SD = 0.005
DAMAGE_SD = 0.06  # Of what is shaded or out of work.


@dataclass(frozen=True)
class AtStc:
    voltage_v: Array
    current_a: Array
    notes: tuple[str, ...] = ()
    sd_ratio: float = 0.0  # Of the power, taking the rated Isc as exact.

    @property
    def pmp_w(self) -> float:
        return float((self.voltage_v * self.current_a).max())


def estimated_cells(measurement: Measurement, info: StringInfo) -> float | None:
    """The count that is given, or one from the diode slope, good to about 10 %."""
    if info.cells:
        return info.cells
    if measurement.diode_voltage_v is None or measurement.profile is None:
        return None
    known_c = measurement.temperature_c
    by_slope = measurement.diode_voltage_v.value / (
        BOLTZMANN_V_K * (ROOM_K if known_c is None else known_c + ZERO_C_K)
    )
    # An ideality above 1 would inflate that, so keep it to what the voltage allows.
    if info.voc_stc_v:
        return min(max(by_slope, info.voc_stc_v / 0.74), info.voc_stc_v / 0.6)
    top_v = measurement.voc_v or measurement.profile.voltage_v[0]
    return min(max(by_slope, top_v / 0.75), top_v / 0.48)


def isc_at_stc_a(measurement: Measurement, least_w_m2: float = 0.0) -> float | None:
    """Isc, scaled to STC by the stated irradiance if that is at least so much."""
    isc_a, stated_w_m2, cells_c = (
        measurement.isc_a,
        measurement.irradiance_w_m2,
        measurement.temperature_c,
    )
    if not (isc_a and stated_w_m2 and stated_w_m2 >= least_w_m2):
        return None
    warming_k = 0.0 if cells_c is None else cells_c + ZERO_C_K - STC_K
    return isc_a * 1000 / stated_w_m2 / (1 + ISC_PER_K * warming_k)


def suns_of(measurement: Measurement, info: StringInfo) -> float | None:
    """The light as a share of full sun, if it is good enough for the power to be measured."""
    rated_a = isc_at_stc_a(measurement, LEAST_STATED_W_M2) or info.isc_stc_a or USUAL_ISC_A
    suns = (measurement.isc_a or 0.0) / rated_a
    return min(suns, 1.2) if suns >= GOOD_LIGHT and measurement.pmp_w else None


def temperature_from_voc_c(diodes: Diodes, info: StringInfo, cells: float) -> float | None:
    """The temperature at which a string with the data sheet's Voc would give these voltages."""
    if not (info.voc_stc_v and info.isc_stc_a):
        return None
    warming = diodes.warming_for(info.voc_stc_v, info.isc_stc_a, cells * SILICON_EPSILON_V)
    return STC_K / (1 + warming) - ZERO_C_K if -0.5 < warming < 0.5 else None


def _is_driven(measurement: Measurement) -> bool:
    profile = measurement.profile
    return profile is not None and profile.diode_a[-1] > 2 * (measurement.isc_a or 0.0)


def translate_to_stc(
    measurement: Measurement,
    info: StringInfo,
    temperature_k: Value | None,
    working_share: float = 1.0,
    assumed_rs_ohm: float | None = None,
) -> AtStc:
    """working_share is the share of the cells that no shorted diode has taken out."""
    epsilon, isc_stc_a, notes = epsilon_v(info.technology), info.isc_stc_a, []
    if stated_a := isc_at_stc_a(measurement, LEAST_STATED_W_M2):
        isc_stc_a = stated_a
        notes.append("Isc at STC was scaled from the stated irradiance.")
    if not isc_stc_a:
        raise NotMeasurable("Isc at STC is not known", lacks="isc_stc_a")
    lift_a = isc_stc_a - (measurement.isc_a or 0.0)
    rs_ohm = measurement.rs_ohm.value if measurement.rs_ohm else assumed_rs_ohm
    if rs_ohm is None and abs(lift_a) < 0.1 * isc_stc_a and measurement.fit:
        rs_ohm = measurement.fit.rs_ohm or 0.0  # So near full sun it hardly matters.
    if rs_ohm is None:
        raise NotMeasurable("it needs Rs")
    suns = suns_of(measurement, info) or 0.0
    if measurement.step_depth_ratio >= SHALLOW_STEP and not _is_driven(measurement):
        raise NotMeasurable("deep steps hide the diodes' own curve; sweep again without shade")
    diodes, cells = Diodes.of(measurement, rs_ohm), estimated_cells(measurement, info)
    if cells is None:
        raise NotMeasurable("the number of cells is not known", lacks="cells")
    if not info.cells:
        notes.append(f"The number of cells is not given; about {cells:.0f} fit the curve.")
    if temperature_k is None:
        temperature_c = temperature_from_voc_c(diodes, info, cells)
        if temperature_c is None:
            raise NotMeasurable("the temperature is not known", lacks="module_temperature_c")
        temperature_k = Value(temperature_c + ZERO_C_K, RATED_VOC_SD_K)
        notes.append("With no thermometer, the temperature was inferred from Voc at STC.")
    from_k, measured_share = temperature_k.value, 1.0
    if (
        measurement.pmp_w
        and measurement.isc_a
        and suns
        and (measurement.steps or suns >= NEAR_FULL_SUN)
    ):
        # What this light shows beyond the evenly lit diodes is there in full sun too.
        measured_share = measurement.pmp_w / diodes.maximum_power_w(measurement.isc_a)
    diodes = diodes.warmed(STC_K / from_k - 1, working_share * cells * epsilon, from_k)
    voltage_v, current_a = diodes.lit(isc_stc_a)
    cell_v = float(diodes.voltage_v(isc_stc_a)) / (cells * working_share)
    if not SILICON_CELL_V[0] < cell_v < SILICON_CELL_V[1] or len(voltage_v) < 10:
        raise NotMeasurable(
            f"{cell_v:.2f} V a cell is not crystalline silicon, and ε is known for no other kind"
        )
    if suns:
        current_a = current_a * measured_share
    elif measurement.step_depth_ratio >= SHALLOW_STEP:
        voltage_v, current_a = shaded(voltage_v, current_a, measurement)
        notes.append("STC power counts the steps as if the shade stayed in full sun.")
    elif measurement.steps:
        notes.append("STC power is for even light; the shallow steps are left out.")
    rs_sd_ohm = measurement.rs_ohm.sd if measurement.rs_ohm else ASSUMED_RS_SD * rs_ohm
    by_rs = rs_sd_ohm * abs(lift_a) * 0.9 * isc_stc_a / AtStc(voltage_v, current_a).pmp_w
    if measurement.rs_ohm and by_rs > MOST_POWER_SD:
        raise NotMeasurable(f"the uncertainty of Rs alone would put ±{by_rs:.0%} on it")
    leak_ratio = diodes.shunt_s * float(voltage_v[-1]) / isc_stc_a
    law_sd = LAW_SD if info.cells else GUESSED_LAW_SD
    sd_ratio = math.hypot(
        by_rs,
        POWER_PER_K * math.hypot(temperature_k.sd, law_sd * (from_k - STC_K)),
        math.hypot(UNEVEN_SUN_SD, LEAK_GROWTH_SD * leak_ratio) * abs(lift_a) / isc_stc_a,
        SENSOR_SD,
        DAMAGE_SD * max(1 - working_share, measurement.step_depth_ratio),
    )
    if lift_a > 0.3 * isc_stc_a:
        notes.append(
            "STC power is extrapolated from dim light; it is not an IEC 60891 measurement."
        )
    return AtStc(voltage_v, current_a, tuple(notes), sd_ratio)
