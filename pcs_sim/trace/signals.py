"""Events as signals that change over time, which is how a waveform is drawn."""

import math
from collections.abc import Iterator
from operator import itemgetter

from hal.events import Event

Change = tuple[float, str, float | str | None]  # Time in seconds, signal, new value.

RAMP_STEPS = 32
WORDS = {"refusal": "reason", "failure": "reason", "latch": "cause"}


class Signals:
    """A capture arrives after the pulse that it overlaps, so changes wait here to be sorted."""

    def __init__(self) -> None:
        self._waiting: list[Change] = []
        self._pulse: Event | None = None

    def feed(self, event: Event) -> list[Change]:
        """Return the changes that nothing can now come before."""
        self._waiting += self._changes(event)
        return self.drain() if event.kind in ("state", "reading") else []

    def drain(self) -> list[Change]:
        ready, self._waiting = self._waiting, []
        return sorted(ready, key=itemgetter(0))

    def _changes(self, event: Event) -> Iterator[Change]:
        now_s, data = event.time_s, event.data
        match event.kind:
            case "state":
                yield now_s, "state", data["state"]
                yield now_s, "string", data["string"]
                if data["cause"]:
                    yield now_s, "failure", data["cause"]
            case "command":
                yield now_s, f"{data['switch']}_command", data["position"]
            case "confirmation":
                yield now_s, data["switch"], data["position"]
            case "pulse":
                self._pulse = event
                yield now_s, "source", 1
            case "source_off":
                yield from self._ramp(now_s)
            case "inverter":
                yield now_s, "inverter_v", data["voltage_v"] or 0.0
            case "reading":
                yield from _samples(now_s, 0.0, [data["voltage_v"]], [data["current_a"]])
            case "capture":
                yield from _samples(
                    data["start_s"], data["interval_s"], data["voltage_v"], data["current_a"]
                )
            case kind if kind in WORDS:
                yield now_s, kind, data[WORDS[kind]]

    def _ramp(self, off_s: float) -> Iterator[Change]:
        """The source ends its pulse by itself, unless it is turned off sooner."""
        pulse, self._pulse = self._pulse, None
        if pulse is not None:
            start_v, end_v, duration_s = itemgetter("start_v", "end_v", "duration_s")(pulse.data)
            off_s = min(off_s, pulse.time_s + duration_s)
            for step in range(RAMP_STEPS):
                share = step / RAMP_STEPS
                if (time_s := pulse.time_s + share * duration_s) < off_s:
                    yield time_s, "source_v", start_v + share * (end_v - start_v)
        yield off_s, "source", 0
        yield off_s, "source_v", 0.0


def _samples(
    start_s: float, interval_s: float, volts: list[float], amps: list[float]
) -> Iterator[Change]:
    for name, values in (("voltage_v", volts), ("current_a", amps)):
        for index, value in enumerate(map(float, values)):
            if math.isfinite(value):
                yield start_s + index * interval_s, name, value
