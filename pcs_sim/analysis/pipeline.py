"""Everything that one recording says by itself, with the reason for whatever it cannot."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from pcs_sim.analysis.curve import (
    against_ratings,
    clean_curve,
    half_cell_notes,
    keypoints,
    photocurrents,
    rise_of_current,
    shaded_cell_rsh_ohm,
    steps_and_tail,
    without_hidden,
)
from pcs_sim.analysis.curve.steps import least_slope_s
from pcs_sim.analysis.evening import (
    bypass_state,
    is_clipped,
    merge_flows,
    remove_zero,
    wiring_fault,
)
from pcs_sim.analysis.fit import Estimate, Readings, dark_shunt_s, ideal_diode_voltage_v, run_method
from pcs_sim.analysis.numeric import binned
from pcs_sim.analysis.physics import is_too_sharp
from pcs_sim.values import (
    Curve,
    Kind,
    Light,
    Measurement,
    Method,
    NotMeasurable,
    Profile,
    Recording,
    Step,
    StringInfo,
    Value,
    resistance_ohm,
)

T = TypeVar("T")

PROFILE_POINTS = 36
LEAST_SPAN = 1.2  # From the least diode current of a profile to the most.
# Rs shows only once its drop is a fair part of the diode voltage: a/Rs is about 5 A.
LEAST_DIODE_A = 0.5
LEAST_DROP_RATIO = 0.1
LEAST_RATED_SHARE = 0.08
LEAST_DARK_SHARE = 0.04
MOST_RS_SD = 0.25
DEEP_STEP = 0.2
AGED_RATIO = 0.75


@dataclass(frozen=True)
class Analysed:
    """A measurement with the curves behind it, for plots."""

    measurement: Measurement
    curve: Curve | None = None  # The current flow, or a file's whole curve.
    voltage_flow: Curve | None = None


class _Notes(list[str]):
    def attempt(self, what: str, step: Callable[[], T]) -> T | None:
        try:
            return step()
        except NotMeasurable as error:
            self.append(f"{what} not measurable: {error}.")
            return None


def measure(recording: Recording, method: Method = Method.AUTO) -> Analysed:
    temperature_c = recording.info.module_temperature_c
    try:
        if recording.failure:
            raise NotMeasurable(f"the hardware did not finish: {recording.failure}")
        if not any(len(s.voltage_v) > 2 for s in recording.sweeps if s.segment != "zero"):
            raise NotMeasurable("there are too few samples")
        # Bad data may overflow on the way; every result is checked before it is returned.
        with np.errstate(all="ignore"):
            is_curve = bool(recording.of("curve"))
            analysed = (_measure_curve if is_curve else _measure_evening)(recording, method)
    except (NotMeasurable, np.linalg.LinAlgError) as error:
        analysed = Analysed(Measurement(problem=str(error), notes=recording.notes))
    daylight = recording.info.look == "daylight"
    measurement = replace(analysed.measurement, temperature_c=temperature_c, daylight=daylight)
    return replace(analysed, measurement=measurement)


def _measure_curve(recording: Recording, method: Method) -> Analysed:
    cleaned = clean_curve(recording.of("curve")[0])
    curve, notes = cleaned.curve, _Notes([*recording.notes, *cleaned.notes])
    isc_a = notes.attempt("Isc", lambda: keypoints.short_circuit_a(curve))
    knee_v = keypoints.knee_voltage_v(curve)
    steps: tuple[Step, ...] = ()
    tail_v = math.inf
    photocurrent_a = max(isc_a if isc_a is not None else float(curve.current_a.max()), 0.0)
    flat_slope_s = keypoints.flat_slope_s
    if isc_a is not None and (keypoints.is_dark(curve, isc_a) or curve.current_a.max() <= 0):
        notes.append("This is a dark curve, so it has no Isc, Voc or Pmp.")
        isc_a, flat_slope_s = None, dark_shunt_s
    elif photocurrent_a > 0:
        steps, tail_v = steps_and_tail(curve, photocurrent_a, knee_v)
    reaches_knee = curve.current_a.min() < 0.8 * photocurrent_a
    limit_v = keypoints.flat_limit_v(knee_v, steps) if reaches_knee else knee_v
    shunt_s = notes.attempt("Rsh", lambda: flat_slope_s(curve, limit_v))
    readings = Readings(curve, photocurrent_a, shunt_s, steps, isc_a)
    measurement = _finish(readings, method, recording.info, notes, tail_v=tail_v)
    measurement = without_hidden(measurement, cleaned, recording.info)
    wiring = Kind.REVERSED_POLARITY if cleaned.reversed_voltage else None
    stated_w_m2 = recording.info.irradiance_w_m2
    measurement = replace(measurement, wiring=wiring, irradiance_w_m2=stated_w_m2)
    problem = against_ratings(measurement, recording.info)
    if isc_a and (rise_ratio := rise_of_current(curve, isc_a)):
        problem = f"the current rises by {rise_ratio:.0%} with the voltage, so the light changed"
    return Analysed(replace(measurement, problem=problem), curve)


def _measure_evening(recording: Recording, method: Method) -> Analysed:
    zeroed = remove_zero(
        replace(recording, sweeps=tuple(s for s in recording.sweeps if len(s.time_s) > 2))
    )
    recording, info = zeroed.recording, recording.info
    notes = _Notes(recording.notes)
    if wiring := wiring_fault(zeroed):
        volts = [float(np.median(sweep.voltage_v)) for sweep in recording.of("current")]
        notes.append("There is no curve to measure Rs, Rsh or power from.")
        is_open = wiring is Kind.OPEN_CIRCUIT
        return Analysed(
            Measurement(wiring=wiring, voc_v=None if is_open else min(volts), notes=tuple(notes))
        )

    merged = merge_flows(zeroed)
    light, problem = merged.light, merged.disturbance
    clipped = [
        s for s in recording.sweeps if is_clipped(s, zeroed.voltage_sd_v, zeroed.current_sd_a)
    ]
    if clipped:
        problem = f"a sensor was at the end of its range during the {clipped[0].segment} flow"
    if not light.looked_twice:
        notes.append("With no second look at Isc the light's fade is a guess, and Rsh with it.")
    if info.capacitance_f and merged.capacitance_f and not problem:
        share = merged.capacitance_f / info.capacitance_f
        if share < AGED_RATIO:
            notes.append(f"The capacitor measures {share:.0%} of its rating; plan to replace it.")
    readings = Readings(
        merged.curve,
        light.photocurrent_a,
        light.shunt_s,
        merged.steps,
        light.photocurrent_a,
        junction=merged.junction,
    )
    measurement = _finish(readings, method, info, notes, merged.no_junction)
    if measurement.voc_v is None:
        problem = problem or "the light was too dim for the charge to reach Voc"
    reverse = recording.of("bypass")
    measurement = replace(
        measurement,
        problem=problem,
        light=Light(light.reference_s, light.photocurrent_a, light.fade_per_s),
        bypass=bypass_state(reverse[-1], light.photocurrent_a) if reverse else None,
        capacitance_f=merged.capacitance_f,
        blocked=merged.blocked,
        notes=(*measurement.notes, *half_cell_notes(measurement, info)),
    )
    return Analysed(measurement, merged.current_flow, merged.voltage_flow)


def _finish(
    readings: Readings,
    method: Method,
    info: StringInfo,
    notes: _Notes,
    no_junction: str = "",
    tail_v: float = math.inf,
) -> Measurement:
    curve, isc_a, voc_v, cell_rsh_ohm = readings.curve, readings.isc_a, None, None
    steps = readings.steps
    level_a = isc_a or (readings.level_a if curve.voltage_v[0] > 0.3 * curve.voltage_v[-1] else 0)
    if level_a > 0:
        voc_v = notes.attempt("Voc", lambda: keypoints.open_circuit_v(curve, level_a))
        peak = notes.attempt("Pmp", lambda: keypoints.maximum_power(curve))
        pmp_w, vmp_v = peak or (None, None)
        readings = replace(readings, voc_v=voc_v, pmp_w=pmp_w, vmp_v=vmp_v)
    if steps and voc_v and not no_junction and readings.junction is None:
        top_v = voc_v
        cell_rsh_ohm = notes.attempt(
            "The shaded cell's Rsh is", lambda: shaded_cell_rsh_ohm(curve, steps, top_v)
        )

    if tail_v < math.inf:
        notes.append("The last points before Voc are bent out, and took no part in the fit.")
        readings = replace(readings, curve=curve[curve.voltage_v <= tail_v])
    found = notes.attempt("Rs", lambda: run_method(readings, method, info))
    rs_ohm = (
        notes.attempt("Rs", lambda: _credible_rs(found, readings, info, no_junction))
        if found
        else None
    )
    shunt_s = readings.shunt_s
    if found and method in (Method.SINGLE_DIODE, Method.TWO_DIODE):
        shunt_s = found.shunt_s
    if resistance_ohm(shunt_s) is None and (shunt_s or readings.shunt_s):
        least = shunt_s or readings.shunt_s
        assert least is not None
        floor_ohm = 1 / (max(least.value, 0.0) + 2 * least.sd)
        notes.append(f"Rsh not measurable: it is lost in the noise, and above {floor_ohm:.3g} Ω.")
    elif steps and shunt_s:
        notes.append("With steps in the curve, Rsh is only that of the cells on the first plateau.")
    fit = found.fit if found else None
    if fit and fit.diode_voltage_v and (ideal_v := ideal_diode_voltage_v(info)):
        fit = replace(fit, ideality=fit.diode_voltage_v / ideal_v)
    if fit and rs_ohm and fit.rs_ohm != rs_ohm.value:
        notes.append(
            "In this weak light one diode and two fit equally well; Rs lies between theirs."
        )
    slope_v = found.diode_voltage_v if found else None
    return Measurement(
        isc_a=isc_a,
        voc_v=voc_v,
        pmp_w=readings.pmp_w,
        rs_ohm=rs_ohm,
        shunt_s=shunt_s,
        diode_voltage_v=slope_v if slope_v and math.isfinite(slope_v.sd) else None,
        least_slope_s=least_slope_s(curve, voc_v) if steps and voc_v else None,
        photocurrent_a=readings.photocurrent_a,
        steps=steps,
        shaded_cell_rsh_ohm=cell_rsh_ohm,
        fit=fit,
        profile=_profile(readings),
        notes=tuple(notes),
    )


def _credible_rs(found: Estimate, readings: Readings, info: StringInfo, no_junction: str) -> Value:
    highest_a, rs_ohm = float(readings.diode_a.max()), found.rs_ohm
    if not readings.is_driven and sum(step.depth_ratio for step in readings.steps) > DEEP_STEP:
        raise NotMeasurable("with deep steps in the curve, only the shaded cells' diodes are seen")
    if readings.is_driven and highest_a < LEAST_RATED_SHARE * (info.isc_stc_a or 0.0):
        raise NotMeasurable(
            f"the diodes carry at most {highest_a:.2g} A, too little beside an Isc of "
            f"{info.isc_stc_a:g} A"
        )
    if rs_ohm is None:
        raise NotMeasurable("the fit pushes it to zero, which is a limit and not a value")
    a_v = found.diode_voltage_v.value if found.diode_voltage_v else 0.0
    if not readings.is_driven and is_too_sharp(a_v, readings.voc_v):
        raise NotMeasurable("the knee is sharper than a diode's, as in shade or changing light")
    faint = highest_a < LEAST_DIODE_A or rs_ohm.value * highest_a < LEAST_DROP_RATIO * a_v
    if not readings.is_driven and (faint or no_junction) and not rs_ohm.sd < 1e-3 * rs_ohm.value:
        cause = no_junction or "it takes a voltage flow or more light"
        raise NotMeasurable(f"the diodes carry at most {highest_a:.2g} A; {cause}")
    if not rs_ohm.sd <= MOST_RS_SD * rs_ohm.value:
        raise NotMeasurable(f"the fit gives {rs_ohm.value:.2g} ± {rs_ohm.sd:.2g} Ω")
    return rs_ohm


def _profile(readings: Readings) -> Profile | None:
    curve, diode_a = readings.curve, readings.diode_a
    share = 0.3 if readings.steps else 0.1 if readings.is_driven else 0.02
    lowest_a = np.maximum(share * readings.photocurrent_a, 8 * curve.current_sd_a)
    if readings.isc_a is None:  # A source meter's curve goes on down to where no model holds.
        lowest_a = np.maximum(lowest_a, LEAST_DARK_SHARE * diode_a.max())
    used = (diode_a > lowest_a) & (curve.voltage_v > 0.3 * curve.voltage_v[-1])
    if readings.steps:  # Only past the last plateau do all the cells conduct.
        lowest_level_a = photocurrents(readings.level_a, readings.steps)[0][-1]
        used &= curve.current_a < 0.6 * lowest_level_a
    if used.sum() < 4 or diode_a[used].max() < LEAST_SPAN * diode_a[used].min():
        return None
    points = binned(curve[used], np.log(diode_a[used]), PROFILE_POINTS)
    mean_a = replace(readings, curve=points).diode_a
    if len(points) < 4:
        return None
    slope_ohm = np.abs(np.gradient(points.voltage_v, np.log(mean_a))) / mean_a
    sd_v = np.hypot(points.voltage_sd_v, slope_ohm * points.current_sd_a)
    columns = (mean_a, points.voltage_v, points.current_a, sd_v)
    # Six digits are more than any sensor has, and halve what the store keeps.
    return Profile(*(tuple(float(f"{x:.6g}") for x in column) for column in columns))
