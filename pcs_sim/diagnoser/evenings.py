"""Judging a stored evening: where the store and the analysis meet."""

import logging
from collections.abc import Mapping
from dataclasses import replace
from datetime import datetime
from zoneinfo import ZoneInfo

from pcs_sim.analysis import (
    TREND_EVENINGS,
    Case,
    datasheet_baseline,
    judge_array,
    measure,
    with_history,
)
from pcs_sim.control import CLOCK_SET_S
from pcs_sim.results import Result, make_result
from pcs_sim.store import Store, StoredResult, StoredTurn
from pcs_sim.values import Baseline, Measurement, Recording, Site, Verdict

log = logging.getLogger(__name__)


def iso_time(site: Site, unix_time_s: float) -> str | None:
    """None if the board's clock had not been set."""
    if unix_time_s < CLOCK_SET_S:
        return None
    return datetime.fromtimestamp(unix_time_s, ZoneInfo(site.timezone)).isoformat(
        timespec="seconds"
    )


def public_result(site: Site, stored: StoredResult) -> Result:
    time = iso_time(site, stored.turn.unix_time_s)
    return make_result(None, stored.turn.string, time, stored.measurement, stored.judgement)


def measure_safely(recording: Recording) -> Measurement:
    """A capture that the analysis trips over is a failure to store, not one to meet every day."""
    try:
        return measure(recording).measurement
    except Exception as error:
        log.exception("the analysis of string %s failed", recording.name)
        return Measurement(problem=f"the analysis failed ({type(error).__name__}: {error})")


def baseline_for(
    store: Store, site: Site, turn: StoredTurn, own: Measurement | None = None
) -> tuple[Baseline | None, int]:
    """Return the baseline in force at this turn, and its turn's id (0 for a data sheet's).

    A commissioning turn is judged against the data sheet, which is how it qualified. One that
    an operator accepted is its own baseline.
    """
    earlier = [
        turn_id
        for turn_id, by in store.baselines(turn.string)
        if turn_id < turn.id or (turn_id == turn.id and by == "operator")
    ]
    if earlier and (stored := store.result(earlier[-1])):
        measurement = own if own and stored.turn.id == turn.id else stored.measurement
        time_s, light_ratio = stored.turn.unix_time_s, stored.judgement.light_ratio
        return Baseline(measurement, "measured", time_s, light_ratio), stored.turn.id
    return datasheet_baseline(turn.info, site.string(turn.string).cable_ohm), 0


def is_fit_for_baseline(measurement: Measurement) -> bool:
    return not measurement.problem and not measurement.wiring and measurement.rs_ohm is not None


def judge_evening(store: Store, evening: int, measured: Mapping[int, Measurement]) -> None:
    """Store the evening's results, all or none. measured holds new measurements by turn id."""
    site, turns = store.site, store.turns(evening)
    cases, baseline_ids = [], []
    for turn in turns:
        measurement = measured.get(turn.id) or stored_measurement(store, turn)
        baseline, baseline_id = baseline_for(store, site, turn, measurement)
        cases.append(Case(measurement, turn.info, baseline))
        baseline_ids.append(baseline_id)
    judgements = judge_array(cases, site.floors)
    with store.transaction():
        for turn, case, judgement, since in zip(
            turns, cases, judgements, baseline_ids, strict=True
        ):
            earlier = store.recent(turn.string, TREND_EVENINGS, since, turn.id)
            judgement = with_history(
                (turn.unix_time_s, judgement), [(r.turn.unix_time_s, r.judgement) for r in earlier]
            )
            sound = judgement.verdict in (Verdict.HEALTHY, Verdict.MEASURED)
            first = site.commission and not any(
                k <= turn.id for k, _ in store.baselines(turn.string)
            )
            if first and sound and is_fit_for_baseline(case.measurement):
                store.add_baseline(turn.id, "commissioning")
            if turn.id in dict(store.baselines(turn.string)):
                judgement = replace(
                    judgement,
                    notes=(*judgement.notes, "This measurement is the string's baseline."),
                )
            store.add_result(turn, case.measurement, judgement)


def stored_measurement(store: Store, turn: StoredTurn) -> Measurement:
    if stored := store.result(turn.id):
        return stored.measurement
    recording = store.recording(turn)
    return measure_safely(recording) if recording else Measurement(problem="the captures are gone")
