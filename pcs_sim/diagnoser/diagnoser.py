"""The diagnoser that the controller is handed: it stores each turn, then judges the evening."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pcs_sim.analysis import BASELINE_EVENINGS
from pcs_sim.control import Past, Standing, Turn
from pcs_sim.diagnoser.evenings import judge_evening, stored_measurement
from pcs_sim.diagnoser.past import past_of
from pcs_sim.results import phrases
from pcs_sim.store import EventKind, Store, keys
from pcs_sim.values import Recording, Site, Sweep, Verdict

IN_DOUBT = (None, Verdict.SUSPECT, Verdict.INCONCLUSIVE, Verdict.INTERMITTENT)
CHECKED = (EventKind.REPAIRED, EventKind.CHANGED, EventKind.CORRECTED)


class StoreDiagnoser:
    def __init__(
        self, store: Store, site: Site, keep_captures: int, alive: Callable[[], None] = lambda: None
    ) -> None:
        """alive is called after each string's analysis, since a large array's takes a while."""
        self._alive = alive
        self.store = store
        self._site = site
        self._keep_captures = keep_captures
        self._evening: int | None = None
        self._start_s = 0.0
        self._last_alarm = (-math.inf, "")

    def standings(self) -> dict[str, Standing]:
        found = {}
        for name in (string.name for string in self._site.strings):
            if row := self.store.standing(name):
                first_s, last_turn, last_s, verdict = row
                # The evenings that make a baseline count as one diagnosis.
                baseline = self.store.baseline_ids(name)
                first = self.store.result(baseline[0]) if last_turn in baseline else None
                is_growing = first is not None and len(baseline) < BASELINE_EVENINGS
                repeat = verdict in IN_DOUBT or is_growing or self._is_wanted(name, last_turn)
                from_s = first.turn.unix_time_s if first else None
                found[name] = Standing(first_s, last_s, repeat, from_s)
        return found

    def past(self, string: str) -> Past:
        return past_of(self.store, self._site, string)

    def _is_wanted(self, string: str, last_turn: int) -> bool:
        """An operator has asked, or something was done to it."""
        return last_turn <= (self.store.get(keys.DIAGNOSE_AFTER) or 0) or any(
            event.after_turn >= last_turn and event.kind in CHECKED
            for event in self.store.events(string)
        )

    def record(self, turn: Turn) -> None:
        if self._evening is None:
            self._start_s = turn.monotonic_s
            if self.store.get(keys.MISSED):
                self.store.put(keys.MISSED, None)
        sweeps = tuple(
            Sweep(
                segment,
                capture.voltage_v,
                capture.current_a,
                capture.start_s
                - self._start_s
                + capture.interval_s * np.arange(len(capture.voltage_v)),
            )
            for segment, capture in turn.captures
        )
        info = replace(self._site.string(turn.string).info, module_temperature_c=turn.temperature_c)
        failure = turn.failure and self._site.with_names(turn.failure)
        # An alarm in a turn that went on, as for a dead source, explains what the turn lacks.
        (alarm_s, alarm), self._last_alarm = self._last_alarm, (-math.inf, "")
        notes = (phrases.sentence(alarm),) if alarm_s > turn.unix_time_s and not failure else ()
        recording = Recording(turn.string, sweeps, info, failure, notes)
        self._evening = self.store.add_turn(recording, turn.unix_time_s, self._evening).evening

    def conclude(self) -> None:
        """This also finishes an evening that a power cut left unjudged."""
        self._evening = None
        evenings = self.store.unjudged_evenings()
        for evening in evenings:
            measured = {}
            for turn in self.store.turns(evening):
                measured[turn.id] = stored_measurement(self.store, turn)
                self._alive()
            judge_evening(self.store, evening, measured)
        if evenings:
            self.store.drop_old_captures(self._keep_captures)

    def missed(self, why: str) -> None:
        self.store.put(keys.MISSED, why)

    def alarm(self, unix_time_s: float, text: str) -> None:
        self._last_alarm = (unix_time_s, self._site.with_names(text))
        self.store.add_alarm(*self._last_alarm)
