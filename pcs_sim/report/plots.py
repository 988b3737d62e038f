"""Which charts one string gets, and what is in them."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from zoneinfo import ZoneInfo

import numpy as np

from pcs_sim.analysis import Case, baseline_curve, fitted_current_a, stc_curve
from pcs_sim.batch import Detail
from pcs_sim.control import CLOCK_SET_S
from pcs_sim.report.chart import Chart, Series, chart
from pcs_sim.report.knee import unequal_cells_a
from pcs_sim.store import StoredResult
from pcs_sim.values import (
    Judgement,
    Kind,
    NotMeasurable,
    Recording,
    Segment,
    Verdict,
    resistance_ohm,
)

IV = ("Voltage (V)", "Current (A)")


def charts(detail: Detail, history: Sequence[StoredResult], timezone: str = "UTC") -> list[Chart]:
    found = [*curves(detail), _power(detail), *_over_time(history, timezone)]
    if detail.recording:
        found += _transients(detail.recording)
    return [one for one in found if one]


def curves(detail: Detail, title: str = "I-V curve") -> list[Chart | None]:
    analysed, now = detail.analysed, detail.case.measurement
    if analysed is None or analysed.curve is None:
        return []
    curve, driven = analysed.curve, analysed.voltage_flow
    series = [
        Series(
            "Current flow" if now.light else "Measured", "charge", curve.voltage_v, curve.current_a
        )
    ]
    if driven:
        series.append(Series("Voltage flow", "drive", driven.voltage_v, driven.current_a))
    lowest_a = min(float(s.y.min()) for s in series)
    top_v = max(float(s.x.max()) for s in series)
    grid_v = np.linspace(0, top_v, 600)
    if now.fit and (fitted_a := fitted_current_a(now.fit, grid_v)) is not None:
        unequal_a = None if now.steps else unequal_cells_a(now.fit, curve, grid_v)
        if unequal_a is None:
            series.append(Series("Fit", "fit", grid_v, fitted_a))
        else:
            series.append(Series("Fit, with cells that leak unequally", "fit", grid_v, unequal_a))
    with suppress(NotMeasurable):
        volts, amps = baseline_curve(detail.case, detail.judgement, max(-lowest_a, 0.0))
        series.append(Series("Baseline, in this light and warmth", "baseline", volts, amps))
    top_a = max(float(curve.current_a.max()), 0.0)
    whole = chart(title, IV, series, (min(lowest_a, 0) * 1.05 - 0.01 * top_a, 1.3 * top_a + 0.01))
    if not now.isc_a or lowest_a > -now.isc_a:
        return [whole]
    return [
        whole,
        chart("The generating quadrant, enlarged", IV, series, (-0.15 * top_a, 1.3 * top_a)),
    ]


def _power(detail: Detail) -> Chart | None:
    case, series = detail.case, []
    if not detail.judgement.pmp_stc_w:
        return None
    with suppress(NotMeasurable):
        now = stc_curve(case, detail.judgement)
        series.append(Series("Now", "line", now.voltage_v, now.voltage_v * now.current_a))
        if case.baseline:
            sound = case.baseline.measurement
            then = stc_curve(
                Case(sound, case.info),
                Judgement(Verdict.MEASURED, temperature_c=sound.temperature_c),
            )
            series.append(
                Series("Baseline", "baseline", then.voltage_v, then.voltage_v * then.current_a)
            )
    return chart("Power at STC (extrapolated)", ("Voltage (V)", "Power (W)"), series, (0, np.inf))


def _over_time(history: Sequence[StoredResult], timezone: str) -> list[Chart | None]:
    found = []
    for name, kind, sign in (("Rs", Kind.SERIES_RESISTANCE, 1), ("Rsh", Kind.SHUNT, -1)):
        rows = []
        for stored in history:
            now, gauge = stored.measurement, stored.judgement.gauges.get(kind)
            value = now.rs_ohm if sign > 0 else resistance_ohm(now.shunt_s)
            if value and not now.problem and stored.turn.unix_time_s >= CLOCK_SET_S:
                compared = gauge and gauge.change > -1 and stored.judgement.baseline == "measured"
                limit = (
                    ((1 + gauge.limit) / (1 + gauge.change)) ** sign
                    if gauge and compared
                    else np.nan
                )
                rows.append((stored.turn.unix_time_s, value.value, value.sd, value.value * limit))
        if rows:
            time_s, ohm, sd_ohm, limit_ohm = np.array(rows).T
            measured = Series(f"{name} ± 2 standard uncertainties", "charge", time_s, ohm, sd_ohm)
            limits = Series("Limit", "limit", time_s, limit_ohm)
            found.append(
                chart(
                    f"{name} over time",
                    (f"Date ({timezone})", f"{name} (Ω)"),
                    [measured, limits],
                    zone=ZoneInfo(timezone),
                )
            )
    return found


def _transients(recording: Recording) -> list[Chart | None]:
    found = []
    flows: tuple[tuple[Segment, str, float], ...] = (("voltage", "ms", 1e3), ("current", "s", 1.0))
    for segment, unit, scale in flows:
        sweep = max(recording.of(segment), key=lambda s: len(s.time_s), default=None)
        if sweep is not None:
            volts = Series("", "line", (sweep.time_s - sweep.time_s[0]) * scale, sweep.voltage_v)
            for label, series in zip(IV, (volts, replace(volts, y=sweep.current_a)), strict=True):
                title = f"Raw {segment} flow: {label.split()[0].lower()}"
                found.append(chart(title, (f"Time ({unit})", label), [series]))
    return found
