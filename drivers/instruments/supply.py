"""What all bench supplies share: set, read back, wait until the meters stand still."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from contextlib import suppress

from drivers.instruments.link import Driver, InstrumentLink, twice
from hal import HalError
from hal.instrument import Corner, Model, Point

BETWEEN_READINGS_S = 0.15
MOST_SETTLING_S = 6.0
FALL_WAIT_S, MOST_FALLING_S = 0.7, 30.0
# How far a supply's meter may be from its own setting, with the errors of both.
METER_RATIO, METER_COUNTS = 0.03, 12


class Supply(Driver, ABC):
    _model: Model
    _settle_s = 0.3  # Before this, the meters may still show the last point.

    def __init__(self, link: InstrumentLink) -> None:
        super().__init__(link)
        self._settings: dict[str, float] = {}
        self._is_on = False
        self._read_s = 0.0
        self._found_a: float | None = None  # Its owner's current limit, once we have changed it.

    @abstractmethod
    def _current_limit_a(self) -> float: ...

    @abstractmethod
    def _set_voltage(self, voltage_v: float) -> float:
        """This and the next two return what the supply reads back."""

    @abstractmethod
    def _set_current(self, current_a: float) -> float: ...

    @abstractmethod
    def _switch(self, on: bool) -> bool: ...

    @abstractmethod
    def _read(self) -> tuple[float, float]:
        """Return the volts and amperes that the supply gives."""

    def prepare(self, limits: Corner) -> None:
        self._set("voltage", 0.0, self._model.step_v, self._set_voltage)

    def read_terminals_v(self) -> float | None:
        return self._read()[0]

    def measure(self, voltages_v: Sequence[float], current_a: float) -> list[Point]:
        if self._found_a is None:
            self._found_a = self._current_limit_a()
        points = []
        for voltage_v in voltages_v:
            self._set("current limit", current_a, self._model.step_a, self._set_current)
            self._set("voltage", voltage_v, self._model.step_v, self._set_voltage)
            if not self._is_on:
                twice(lambda: self._confirm(True))
                self._is_on, self._read_s = True, self._link.now_s()
            points.append(self._settled(self._settings["voltage"], self._settings["current limit"]))
        return points

    def off(self) -> None:
        self._is_on = False
        try:
            self._confirm(False)
        finally:
            # A second way to the same end, which also makes a later press of its button harmless.
            if self._settings:
                with suppress(HalError):
                    self._settings["voltage"] = self._set_voltage(0.0)

    def _put_back(self) -> None:
        if self._found_a is not None and self._found_a < self._current_limit_a():
            self._settings.pop("current limit", None)
            self._set("current limit", self._found_a, self._model.step_a, self._set_current)

    def _is_at_ceiling(self, voltage_v: float) -> bool:
        """Whether what feeds it allows no more than this."""
        return False

    def _confirm(self, on: bool) -> None:
        if self._switch(on) != on:
            raise self._link.not_taken("output", *(("on", "off") if on else ("off", "on")))

    def _set(self, name: str, value: float, step: float, write: Callable[[float], float]) -> None:
        value = math.floor(value / step + 1e-6) * step

        def exchange() -> None:
            if not abs((found := write(value)) - value) <= 1.01 * step:
                raise self._link.not_taken(name, f"{value:g}", f"{found:g}")

        if self._settings.get(name) != value:
            self._settings[name] = value
            twice(exchange)

    def _settled(self, set_v: float, set_a: float) -> Point:
        """Wait for two readings that agree, with the supply holding its voltage or its current."""
        link, model, started_s = self._link, self._model, self._link.now_s()
        slack_v = METER_RATIO * set_v + METER_COUNTS * max(model.step_v, 0.005)
        slack_a = METER_RATIO * set_a + METER_COUNTS * max(model.step_a, 0.001)
        deadline_s = started_s + MOST_SETTLING_S
        link.sleep(self._settle_s)
        last_v, last_a, patience = math.inf, math.inf, 1.0
        while True:
            asked_s = link.now_s()
            voltage_v, current_a = self._read()
            at_voltage = abs(voltage_v - set_v) <= slack_v and current_a <= set_a + slack_a
            at_current = (
                abs(current_a - set_a) <= min(slack_a, 0.9 * set_a) and voltage_v <= set_v + slack_v
            )
            is_steady = abs(voltage_v - last_v) <= patience * (
                1.5 * model.step_v + 5e-4 * voltage_v
            ) and abs(current_a - last_a) <= patience * (1.5 * model.step_a + 2e-3 * current_a)
            if is_steady and (at_voltage or at_current):
                break
            if voltage_v > set_v + slack_v and current_a <= slack_a:
                # If it falls, it is the supply's own capacitor. If not, the gate must hear of it.
                if voltage_v > 0.99 * last_v or link.now_s() - started_s > MOST_FALLING_S:
                    break
                link.sleep(FALL_WAIT_S)
                deadline_s = link.now_s() + MOST_SETTLING_S
            elif link.now_s() > deadline_s and last_v < math.inf:
                if is_steady and self._is_at_ceiling(voltage_v):
                    break  # A true point of the curve, and the last of the climb.
                raise self._unsettled(is_steady, voltage_v, current_a)
            last_v, last_a, patience = voltage_v, current_a, patience + 0.3  # Meters are noisy.
            link.sleep(asked_s + BETWEEN_READINGS_S - link.now_s())
        before_s, self._read_s = self._read_s, link.now_s()
        is_nearer_current = abs(current_a - set_a) * set_v < abs(voltage_v - set_v) * set_a
        limited = at_current and (is_nearer_current or not at_voltage)
        return Point(voltage_v, -current_a, self._read_s, self._read_s - before_s, limited)

    def _unsettled(self, is_steady: bool, voltage_v: float, current_a: float) -> HalError:
        name, reading = self._model.name, f"{voltage_v:g} V and {current_a:g} A"
        if not is_steady:
            return HalError(f"the {name}'s readings do not settle; look for a loose connection")
        if current_a <= METER_COUNTS * self._model.step_a:
            return HalError(
                f"the {name}'s output reads {reading}: its over-voltage or over-current protection "
                "may have tripped, or the module is lit and reversed in polarity"
            )
        return HalError(
            f"the {name} is held at a limit of its own, {reading}, short of its settings; "
            "it or what feeds it is too weak"
        )
