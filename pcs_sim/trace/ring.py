"""The latest events, in bounded memory."""

import math
from collections import deque
from dataclasses import replace

from hal.events import Event

MOST_EVENTS = 20_000  # About forty turns, or ten idle days.


class Ring:
    def __init__(self, span_s: float = math.inf, most: int = MOST_EVENTS) -> None:
        self._span_s = span_s
        self._most = most
        self._events: deque[Event] = deque()
        self._standing: dict[str, Event] = {}

    def __call__(self, event: Event) -> None:
        events = self._events
        events.append(event)
        while len(events) > self._most or event.time_s - events[0].time_s > self._span_s:
            old = events.popleft()
            if old.kind in ("state", "confirmation"):
                self._standing[old.data.get("switch", "")] = old

    def events(self) -> list[Event]:
        """They begin with the state and the switches as they stood, however long they had."""
        if not self._events:
            return []
        oldest = self._events[0]
        start_s = oldest.data["start_s"] if oldest.kind == "capture" else oldest.time_s
        return [*(_at(start_s, old) for old in self._standing.values()), *self._events]


def _at(time_s: float, event: Event) -> Event:
    data = dict(event.data)
    if "unix_time_s" in data:
        data["unix_time_s"] += time_s - event.time_s
    return replace(event, time_s=time_s, data=data)
