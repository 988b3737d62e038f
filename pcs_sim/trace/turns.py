"""One whole turn of each evening, kept in the store for the report's timing diagram."""

from typing import Any

from hal.events import Event
from hal.tracing import TracedInterlock
from pcs_sim.control import TURN_STATES, State
from pcs_sim.store import Store, keys
from pcs_sim.trace.signals import Signals

CAPTURE_POINTS = 50
LEAST_STEP = 8  # A probe is short and level, and there are many of them.
DRAWN = ("state", "sw1", "sw2", "sw3", "source", "source_v", "voltage_v", "current_a")
Point = tuple[float, float | str | None]


class TurnKeeper:
    """Give on_state to the controller. It listens only until it has a turn of that evening."""

    def __init__(self, hardware: TracedInterlock) -> None:
        self._hardware = hardware
        self._events: list[Event] | None = None
        self._whole: list[Event] = []

    def on_state(self, state: str, string: str | None, cause: str | None) -> None:
        if state == State.PREPARE and not self._whole and self._events is None:
            self._events = []
            self._hardware.listen(self._events.append)
        self._hardware.note_state(state, string, cause)
        events = self._events
        if events is not None and (state == State.DIAGNOSE or state not in TURN_STATES):
            self._hardware.ignore(events.append)
            self._events = None
            if state == State.DIAGNOSE and any(event.kind == "pulse" for event in events):
                self._whole = events

    @property
    def has_turn(self) -> bool:
        return bool(self._whole)

    def save(self, store: Store) -> None:
        """Call it between evenings."""
        events, self._whole = self._whole, []
        if events:
            first = next(event.data for event in events if event.kind == "state")
            turn = {"string": first["string"], "unix_time_s": first["unix_time_s"]}
            store.put(keys.TIMING, {**turn, "signals": _drawn(events)})


def stored_turn(store: Store) -> dict[str, Any] | None:
    """Its string, unix_time_s and signals. Each signal is a list of times and values."""
    turn: dict[str, Any] | None = store.get(keys.TIMING)
    return turn


def _drawn(events: list[Event]) -> dict[str, list[Point]]:
    """From the turn's start. Only one SW3 moves in a turn, and here it is called sw3."""
    signals, changes = Signals(), []
    for event in events:
        changes += signals.feed(_thinned(event) if event.kind == "capture" else event)
    commanded = (event.data["switch"] for event in events if event.kind == "command")
    sw3 = next(switch for switch in commanded if switch.startswith("sw3"))
    drawn: dict[str, list[Point]] = {name: [] for name in DRAWN}
    for time_s, name, value in changes + signals.drain():
        if (points := drawn.get("sw3" if name == sw3 else name)) is not None:
            shown = float(f"{value:.3g}") if isinstance(value, float) else value
            point = (round(time_s - events[0].time_s, 4), shown)
            if len(points) > 1 and points[-2][1] == points[-1][1] == shown:
                points.pop()  # A level stretch needs only its ends.
            points.append(point)
    return drawn


def _thinned(capture: Event) -> Event:
    data = dict(capture.data)
    step = max(LEAST_STEP, len(data["voltage_v"]) // CAPTURE_POINTS)
    data["interval_s"] *= step
    data["voltage_v"], data["current_a"] = data["voltage_v"][::step], data["current_a"][::step]
    return Event(capture.time_s, capture.kind, data)
