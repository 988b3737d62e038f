"""One turn as a timing diagram, laid out as plain data for the template timing.html."""

import textwrap
from bisect import bisect_right
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import groupby, pairwise
from typing import Any

import numpy as np

from pcs_sim.results import phrases
from pcs_sim.store import Store, iso_time
from pcs_sim.trace import POSITIONS, STATES, stored_turn

WIDE, NARROW = 900, 340  # Text keeps its size, so a phone gets a layout of its own.
PULSES_SHARE = 0.2  # Of the width. At true scale a pulse would be a hair.
CHARACTER = 6.2
ROW, GAP = 13, 17
BLUE, ORANGE, GREY = "#0b62b5", "#c26400", "#5d6774"
BANDS = {
    "prepare": ("#f1f3f6", "Read zero, Voc and Isc"),
    "voltage_flow": ("#fdeedb", "Capacitor and source push amps backwards: series resistance"),
    "current_flow": ("#e1eefb", "The string charges the empty capacitor: leakage"),
    "second_look": ("#f1f3f6", "Has the light faded?"),
    "bypass_flow": ("#e9e4f6", "Try the diodes"),
}
Points = Sequence[Sequence[Any]]  # Each is a time in seconds and a value.


@dataclass(frozen=True)
class Label:
    x: float
    y: float
    text: str
    anchor: str = "end"
    colour: str = "#3a4350"
    is_bold: bool = False


@dataclass
class Drawing:
    width: int
    height: int = 0
    areas: list[tuple[str, str]] = field(default_factory=list)  # A colour and a path.
    lines: list[tuple[str, float, str]] = field(default_factory=list)  # With the stroke's width.
    labels: list[Label] = field(default_factory=list)


@dataclass(frozen=True)
class Timing:
    string: str
    when: str
    steps: list[tuple[str, str]]  # Each state's name and what it does.
    wide: Drawing
    narrow: Drawing


def stored_timing(store: Store) -> Timing | None:
    """None until a turn has been whole, and for a store that was filled from elsewhere."""
    if (turn := stored_turn(store)) is None:
        return None
    signals = turn["signals"]
    steps = [(_name(state), STATES[state]) for _, state in signals["state"] if state in BANDS]
    wide, narrow = (_Layout(signals, width).drawing for width in (WIDE, NARROW))
    when = phrases.moment(iso_time(store.site, turn["unix_time_s"]))
    return Timing(turn["string"], when, steps, wide, narrow)


def _name(state: str) -> str:
    return state.replace("_", " ").capitalize()


class _Layout:
    """Draws the lanes from the top down."""

    def __init__(self, signals: Mapping[str, Points], width: int) -> None:
        self._signals, self.drawing = signals, Drawing(width)
        self._is_wide = width == WIDE
        self._left, self._right = (150 if self._is_wide else 84), width - 6
        self._end_s = signals["state"][-1][0]
        pulses = [(start_s, end_s) for start_s, end_s, on in self._spans("source") if on]
        pulsed_s = max(sum(end_s - start_s for start_s, end_s in pulses), 1e-3)
        wanted_s = (self._end_s - pulsed_s) * PULSES_SHARE / (1 - PULSES_SHARE)
        self._stretch = max(1, round(wanted_s / pulsed_s))
        self._knots_s = np.array([0, *(s for pulse in pulses for s in pulse), self._end_s])
        lengths = np.diff(self._knots_s) * np.resize([1, self._stretch], len(self._knots_s) - 1)
        shares = np.concatenate([[0], np.cumsum(lengths)]) / lengths.sum()
        self._knots_x = self._left + shares * (self._right - self._left)

        self._y = 58.0 if self._is_wide else 22.0
        self._switch("SW1", "sw1", POSITIONS["sw1"])
        self._switch("SW2", "sw2", {"on": "", "off": ""})
        used = {position for _, position in signals["sw3"]}
        self._switch("SW3", "sw3", {p: w for p, w in POSITIONS["sw3"].items() if p in used})
        self._source()
        self._voltage()
        self._current()
        self._bands()
        self._axis()

    def _x(self, time_s: float) -> float:
        return round(float(np.interp(time_s, self._knots_s, self._knots_x)), 1)

    def _spans(self, name: str) -> Iterator[tuple[float, float, Any]]:
        for (start_s, value), (end_s, _) in pairwise([*self._signals[name], (self._end_s, None)]):
            yield start_s, end_s, value

    def _at(self, name: str, time_s: float) -> int:
        """The index of the signal's point that holds at this time."""
        return max(0, bisect_right(self._signals[name], time_s, key=lambda point: point[0]) - 1)

    def _lane(self, title: str, height: float, ticks: Mapping[float, str]) -> float:
        """Ticks are placed by their share of the height from the top. Returns the top."""
        top = self._y + (0 if self._is_wide else ROW)
        self._y = top + height + GAP
        title_y = top + height / 2 + 4 if self._is_wide else top - 7
        self.drawing.labels.append(Label(4, title_y, title, "start", is_bold=True))
        for share, text in ticks.items():
            y = round(top + share * height, 1)
            self.drawing.labels.append(Label(self._left - 5, y + 4, text))
            self.drawing.lines.append(("#ccd2da", 0.6, f"M{self._left} {y}H{self._right}"))
        return top

    def _switch(self, title: str, name: str, words: Mapping[str, str]) -> None:
        rows = list(words)
        ticks = {(k + 0.5) / len(rows): f"{words[p]} {p}".strip() for k, p in enumerate(rows)}
        top = self._lane(title, ROW * len(rows), ticks)
        bars = (
            f"M{self._x(start_s)} {top + ROW * (rows.index(position) + 0.5)}H{self._x(end_s)}"
            for start_s, end_s, position in self._spans(name)
            if position in rows
        )
        self.drawing.lines.append(("#3a4350", 7, "".join(bars)))

    def _line(self, colour: str, width: float, points: Points) -> None:
        places = (f"{self._x(time_s):g} {y:.1f}" for time_s, y in points)
        path = "L".join(place for place, _ in groupby(places))
        self.drawing.lines.append((colour, width, f"M{path}"))

    def _source(self) -> None:
        peak_v = max(max(volts for _, volts in self._signals["source_v"]), 1.0)
        top = self._lane("Source", 40, {0: f"{peak_v:.0f} V", 1: "0"})
        corners = [(0.0, 0.0)]
        for start_s, end_s, volts in self._spans("source_v"):
            if not (volts and corners[-1][1]):  # An edge, not a ramp.
                corners.append((start_s, corners[-1][1]))
            corners.append((start_s, volts))
            if not volts:
                corners.append((end_s, 0.0))
        self._line(ORANGE, 1.5, [(s, top + 40 * (1 - volts / peak_v)) for s, volts in corners])

    def _voltage(self) -> None:
        """One sensor sees the capacitor or the string by turns, and in b2 they are joined."""
        points = self._signals["voltage_v"]
        peak_v = max(max(volts for _, volts in points), 1.0)
        top = self._lane("Voltage", 96, {0: f"{peak_v:.0f} V", 1: "0"})
        capacitor = []
        string: dict[int, list[tuple[float, float]]] = {}
        for time_s, volts in points:
            point = (time_s, top + 96 * (1 - max(volts, 0) / peak_v))
            visit = self._at("sw3", time_s)
            position = self._signals["sw3"][visit][1]
            sees_string = self._signals["sw1"][self._at("sw1", time_s)][1] == "b"
            if not sees_string or position == "b2":
                capacitor.append(point)
            if sees_string and position in ("a", "b2", "r"):
                string.setdefault(visit, []).append(point)
        self._line(GREY, 1.2, capacitor)
        for stretch in string.values():
            self._line(BLUE, 2, stretch)
        for row, (text, colour) in enumerate((("string", BLUE), ("capacitor", GREY))):
            self.drawing.labels.append(
                Label(self._left - 5, top + 44 + ROW * row, text, "end", colour, colour == BLUE)
            )

    def _current(self) -> None:
        """Dusk's current is a thirtieth of the pulses', so each sign has its own scale."""
        points = self._signals["current_a"]
        high_a = max(max(amps for _, amps in points), 0.01)
        low_a = min(min(amps for _, amps in points), -0.01)
        top = self._lane("Current", 100, {0: f"+{high_a:.2g} A", 0.4: "0", 1: f"−{-low_a:.3g} A"})
        placed = [
            (s, top + 40 + (-40 * a / high_a if a > 0 else 60 * a / low_a)) for s, a in points
        ]
        self._line(BLUE, 1.5, placed)

    def _bands(self) -> None:
        drawing, bottom = self.drawing, self._y - GAP / 2
        shown = [span for span in self._spans("state") if span[2] in BANDS]
        for number, (start_s, end_s, state) in enumerate(shown, 1):
            left, right, (colour, purpose) = self._x(start_s), self._x(end_s), BANDS[state]
            drawing.areas.append((colour, f"M{left} 0H{right - 1}V{bottom}H{left}z"))
            room = int((right - left - 4) / CHARACTER)
            named = self._is_wide and len(state) <= room
            lines = [_name(state) if named else str(number)]
            lines += textwrap.wrap(purpose, room)[:3] if named else []
            drawing.labels += [
                Label((left + right) / 2, 15 + ROW * row, text, "middle", is_bold=not row)
                for row, text in enumerate(lines)
            ]

    def _axis(self) -> None:
        drawing, y = self.drawing, self._y - GAP / 2
        most = 16 if self._is_wide else 7
        step_s = next((s for s in (1, 2, 5, 10, 20) if self._end_s / s <= most), 60)
        for time_s in range(0, int(self._end_s) + 1, step_s):
            drawing.lines.append((GREY, 1, f"M{self._x(time_s)} {y}v4"))
            x = min(self._x(time_s), drawing.width - 8)
            drawing.labels.append(Label(x, y + 16, str(time_s), "middle"))
        stretched = ""
        if self._stretch > 1:
            stretched = f"; pulses are drawn {self._stretch} times too wide"
        middle = (self._left * self._is_wide + self._right) / 2
        drawing.labels.append(Label(middle, y + 32, f"Time (s){stretched}", "middle"))
        drawing.height = round(y + 38)
