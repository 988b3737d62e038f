"""Rigol's and Keysight's supplies, which differ only by the table here."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

from drivers.instruments.link import InstrumentLink
from drivers.instruments.scpi import Scpi
from drivers.instruments.supply import Supply
from hal import HalError
from hal.instrument import Corner, InstrumentKind, Model, Point

PROTECTION_RATIO = 1.03  # The trip is no more exact than this.


@dataclass(frozen=True)
class Row:
    maker: str
    corners: tuple[Corner, ...]  # With two, the ranges are named after their voltages.
    step_v: float = 0.001
    step_a: float = 0.001
    has_channels: bool = False
    has_crowbar: bool = False  # Its over-voltage protection shorts the output and leaves it on.
    source: str = ":SOUR:"  # What comes before VOLT and CURR.


def _keysight(low: tuple[float, float], high: tuple[float, float]) -> Row:
    return Row("Keysight", (Corner(*low), Corner(*high)), has_crowbar=True, source="")


MODELS = {
    "DP711": Row("Rigol", (Corner(30, 5),), 0.01, 0.01),
    "DP712": Row("Rigol", (Corner(50, 3),), 0.01, 0.01),
    "DP832": Row("Rigol", (Corner(30, 3),), 0.01, has_channels=True),
    "DP832A": Row("Rigol", (Corner(30, 3),), has_channels=True),
    "E3632A": _keysight((15, 7), (30, 4)),
    "E3633A": _keysight((8, 20), (20, 10)),
    "E3634A": _keysight((25, 7), (50, 4)),
    "E3640A": _keysight((8, 3), (20, 1.5)),
    "E3641A": _keysight((35, 0.8), (60, 0.5)),
    "E3642A": _keysight((8, 5), (20, 2.5)),
    "E3643A": _keysight((35, 1.4), (60, 0.8)),
    "E3644A": _keysight((8, 8), (20, 4)),
    "E3645A": _keysight((35, 2.2), (60, 1.3)),
}


class ScpiSupply(Supply):
    _row: Row
    _is_known = False

    def __init__(self, link: InstrumentLink) -> None:
        super().__init__(link)
        self._scpi = Scpi(link, "\n")

    def connect(self) -> Model:
        self._link.port.open()
        heard = b""
        for ending in ("\n", "\r\n", "\n"):  # A DP700 takes the first, and a DP800 the second.
            self._scpi.ending = ending
            self._scpi.send("", "SYST:REM")  # A Keysight answers nothing before this.
            self._link.sleep(0.1)
            heard = self._scpi.identity() or heard
            fields = [field.strip() for field in heard.decode("latin-1").split(",")]
            if len(fields) >= 3 and (row := MODELS.get(fields[1].upper())):
                self._is_known, self._row = True, row
                self._model = Model(
                    f"{row.maker} {fields[1]}",
                    InstrumentKind.SUPPLY,
                    row.corners,
                    row.step_v,
                    row.step_a,
                    re.sub(r"\W|^0$", "", fields[2]),
                    "Channel 1 is used." if row.has_channels else "",
                )
                return self._model
        raise self._link.stranger("scpi-supply", heard)

    def prepare(self, limits: Corner) -> None:
        self._scpi.take_errors()
        super().prepare(limits)
        self._check_crowbar()
        if self._row.has_crowbar and self._scpi.is_on(":VOLT:PROT:STAT?"):
            level_v = self._scpi.number(":VOLT:PROT?")
            needed_v = PROTECTION_RATIO * limits.voltage_v
            if level_v < needed_v:  # It is its owner's, and not ours to raise.
                raise HalError(
                    f"the {self._model.name}'s over-voltage protection is set to {level_v:g} V, "
                    f"and would short the output; set it above {needed_v:.3g} V on its panel"
                )
        if len(self._model.corners) > 1:
            corner = next(c for c in self._model.corners if c.voltage_v >= limits.voltage_v)
            name = f"P{corner.voltage_v:g}V"
            self._scpi.send(f":VOLT:RANG {name}")
            self._scpi.check(f"the range {name}")
            self._expect(":VOLT:RANG?", name, "range")

    def measure(self, voltages_v: Sequence[float], current_a: float) -> list[Point]:
        points = []
        for voltage_v in voltages_v:
            points += super().measure([voltage_v], current_a)
            self._check_crowbar()  # Its short reads like any other point at the current limit.
        return points

    def _check_crowbar(self) -> None:
        if self._row.has_crowbar and self._scpi.is_on(":VOLT:PROT:TRIP?"):
            raise HalError(
                f"the {self._model.name}'s over-voltage protection has tripped, and shorts its "
                "output; check that the module is covered, and clear the trip on its panel"
            )

    def _put_back(self) -> None:
        super()._put_back()
        if self._is_known:
            with suppress(HalError):
                self._scpi.send("SYST:LOC")  # Give the panel back.
                self._link.port.sleep(0.05)

    def _current_limit_a(self) -> float:
        return self._scpi.number(f"{self._row.source}CURR?")

    def _set_voltage(self, voltage_v: float) -> float:
        self._scpi.send(f"{self._row.source}VOLT {voltage_v:.3f}")
        return self._scpi.number(f"{self._row.source}VOLT?")

    def _set_current(self, current_a: float) -> float:
        self._scpi.send(f"{self._row.source}CURR {current_a:.3f}")
        return self._current_limit_a()

    def _switch(self, on: bool) -> bool:
        self._scpi.send("")  # Ends whatever half of a command got through.
        if self._row.has_channels:
            self._scpi.send(":INST:NSEL 1")
            if not on:  # Off must not wait for an answer, but on must not reach another channel.
                self._scpi.send(":OUTP OFF")
            self._expect(":INST:NSEL?", "1", "channel")
        self._scpi.send(f":OUTP {'ON' if on else 'OFF'}")
        return self._scpi.is_on(":OUTP?")

    def _expect(self, query: str, wanted: str, setting: str) -> None:
        if (found := self._scpi.ask_if_known(query)) and found.strip('"+') != wanted:
            raise self._link.not_taken(setting, wanted, ascii(found[:20]))

    def _read(self) -> tuple[float, float]:
        return self._scpi.number(":MEAS:VOLT?"), self._scpi.number(":MEAS:CURR?")
