"""A Rigol or Keysight supply. Of a DP832 only channel 1 is wired."""

import math
import re

from drivers.instruments.emulators.module import BenchModule
from drivers.instruments.emulators.scpi import Interpreter, Refused, choice, number, switch
from drivers.instruments.emulators.supply import SupplyDevice

# What it calls itself, each range's volts and amperes, and its meters' steps.
FACTS: dict[str, tuple[str, dict[str, tuple[float, float]], float, float]] = {
    "DP711": ("RIGOL TECHNOLOGIES,DP711,DP7A000000001,00.01.05", {"": (32, 5.3)}, 0.01, 0.01),
    "DP712": ("RIGOL TECHNOLOGIES,DP712,DP7B000000001,00.01.05", {"": (53, 3.2)}, 0.01, 0.01),
    "DP832": ("RIGOL TECHNOLOGIES,DP832,DP8C000000001,00.01.16", {"": (32, 3.2)}, 0.01, 0.001),
    "E3634A": (
        "HEWLETT-PACKARD,E3634A,0,2.4-6.1-2.1",
        {"P25V": (25.75, 7.21), "P50V": (51.5, 4.12)},
        0.001,
        0.0005,
    ),
}
REPLY_S, MEASURING_S = 0.02, 0.1
MOST_PROTECTION_V = 55.0


class ScpiSupplyDevice(SupplyDevice):
    MODELS = tuple(FACTS)

    def __init__(self, module: BenchModule, model: str, seed: int) -> None:
        self.identity, self._ranges, self.step_v, self.step_a = FACTS[model]
        super().__init__(module, model, seed)
        self._is_rigol = model.startswith("DP")
        self.has_crowbar = not self._is_rigol
        self._protection_v = self.trip_v = MOST_PROTECTION_V if self.has_crowbar else math.inf
        self._ending = "\r\n" if model == "DP832" else "\n"
        self._range = next(iter(self._ranges))
        self._is_remote = self._is_rigol
        self._channel = 1
        self._interpreter = Interpreter(self._obey)
        self._unread = ""

    def write(self, data: bytes, unseen_s: float = 0.0) -> None:
        *lines, self._unread = (self._unread + data.decode("latin-1")).split(self._ending)
        for line in lines:
            if (answer := self._interpreter.run(line)) is not None:
                ending = "\n" if self._is_rigol else "\r\n"
                wait_s = MEASURING_S if "MEAS" in line.upper() else REPLY_S
                self._reply((answer + ending).encode(), wait_s)

    def _obey(self, header: str, argument: str) -> str | None:
        if header in ("SYST:REM", "SYST:LOC"):
            self._is_remote = self._is_rigol or header == "SYST:REM"
            return None
        if not self._is_remote:
            raise Refused(550)
        if self._is_rigol:
            argument = re.sub("^CH1,?", "", argument, flags=re.I)
        header, (most_v, most_a) = header.removeprefix("SOUR:"), self._ranges[self._range]
        is_wired = self._channel == 1
        if header == "VOLT":
            self.set_v = round(number(argument, 0, most_v), 3) if is_wired else self.set_v
        elif header == "CURR":
            self.set_a = round(number(argument, 0, most_a), 3) if is_wired else self.set_a
        elif header == "APPL":
            for setting, value in zip(("VOLT", "CURR"), argument.split(","), strict=False):
                self._obey(setting, value)
        elif header == "OUTP":
            self.output_on = switch(argument) if is_wired else self.output_on
        elif header == "INST:NSEL" and self._is_rigol:
            self._channel = int(number(argument, 1, 3 if self.model == "DP832" else 1))
        elif header == "VOLT:RANG" and not self._is_rigol:
            names = dict(zip(("LOW", "HIGH"), self._ranges, strict=True))
            name = choice(argument, *names, *self._ranges)
            self._range = names.get(name, name)
            most_v, most_a = self._ranges[self._range]
            self.set_v, self.set_a = min(self.set_v, most_v), min(self.set_a, most_a)
        elif header.startswith("VOLT:PROT") and self.has_crowbar:
            return self._protect(header.removeprefix("VOLT:PROT"), argument)
        else:
            return self._answer(header, is_wired)
        return None

    def _protect(self, node: str, argument: str) -> str | None:
        is_on = self.trip_v < math.inf
        answers = {
            "?": f"{self._protection_v:+.8E}",
            ":STAT?": str(int(is_on)),
            ":TRIP?": str(int(self.tripped == "voltage")),
        }
        if node in answers:
            return answers[node]
        if node == "":
            self._protection_v = number(argument, 1, MOST_PROTECTION_V)
        elif node == ":STAT":
            is_on = switch(argument)
        elif node == ":CLE":
            self.tripped = None
        else:
            raise Refused(-113)
        self.trip_v = self._protection_v if is_on else math.inf
        return None

    def _answer(self, header: str, is_wired: bool) -> str:
        numbers = {"VOLT?": self.set_v, "CURR?": self.set_a, "MEAS:CURR?": self.meter_a}
        numbers |= dict.fromkeys(("MEAS?", "MEAS:VOLT?"), self.meter_v)
        if header in numbers:
            return format(numbers[header] * is_wired, ".3f" if self._is_rigol else "+.8E")
        is_on = self.output_on and is_wired
        is_limited = is_on and self.is_limited
        words = {"*IDN?": self.identity, "OUTP?": str(int(is_on)), "VOLT:RANG?": self._range}
        if self._is_rigol:
            words = {
                "*IDN?": self.identity,
                "OUTP?": "ON" if is_on else "OFF",
                **dict.fromkeys(("OUTP:MODE?", "OUTP:CVCC?"), "CC" if is_limited else "CV"),
                "INST:NSEL?": str(self._channel),
            }
        if header not in words:
            raise Refused(-113)
        return words[header]
