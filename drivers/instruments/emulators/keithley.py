"""A Keithley 2400 as a voltage source, with list sweeps. It does not source current."""

import math
import re
import struct
from collections import deque

from drivers.instruments.emulators.device import EmulatedDevice
from drivers.instruments.emulators.module import BenchModule, current_at, voltage_at
from drivers.instruments.emulators.scpi import Interpreter, Refused, choice, number, short, switch

# The top of each voltage range, the current up to 21 V and above it, and the protection's steps.
FACTS = {
    "2400": ((0.21, 2.1, 21, 210), 1.05, 0.105, (20, 40, 60, 80, 100, 120, 160)),
    "2420": ((0.21, 2.1, 21, 63), 3.15, 1.05, (6, 12, 18, 24, 30, 36, 48)),
    "2450": ((0.21, 2.1, 21, 210), 1.05, 0.105, (20, 40, 60, 80, 100, 120, 160)),
}
ELEMENTS = ("VOLT", "CURR", "RES", "TIME", "STAT")
# Settings that are one of a few words, or a number in a range. The first is as after *RST.
WORDS = {
    "SOUR:FUNC": ("VOLT",),
    "SOUR:VOLT:MODE": ("FIX", "LIST"),
    "OUTP:SMOD": ("NORM", "HIMP", "ZERO", "GUAR"),
    "SOUR:SWE:RANG": ("BEST", "AUTO", "FIX"),
    "SOUR:SWE:CAB": ("NEV", "EARL", "LATE"),
    "SOUR:CLE:AUTO:MODE": ("ALW", "TCO"),
    "TRIG:SOUR": ("IMM", "TLIN"),
    "ARM:SOUR": ("IMM", "BUS", "MAN", "TLIN"),
    "FORM:DATA": ("ASC", "SRE"),
    "ROUT:TERM": ("FRON", "REAR"),
}
SWITCHES = {"SYST:RSEN": False, "SOUR:CLE:AUTO": False, "FUNC:CONC": True, "CURR:RANG:AUTO": True}
SWITCHES |= {"AVER": False}
NUMBERS = {
    "CURR:NPLC": (1, 0.01, 10),
    "SOUR:DEL": (0.001, 0, 9999),
    "TRIG:DEL": (0, 0, 999.9999),
    "AVER:COUN": (10, 1, 100),
    "ARM:COUN": (1, 1, 2500),
    "TRIG:COUN": (1, 1, 2500),
}
NOT_MEASURED, OVERFLOW = 9.91e37, 9.9e37
NOISE_RATIO = 5e-6  # Of the range, at one power-line cycle.
GAIN_SD = 2e-4
UNLOCKED_EVENT_V, UNLOCKED_MOST_V = 20.0, 37.0  # Of a 2450 whose interlock is open.


class KeithleyDevice(EmulatedDevice):
    MODELS = tuple(FACTS)

    def __init__(self, module: BenchModule, model: str, seed: int) -> None:
        super().__init__(module, model, seed)
        self.ending = "\n" if model == "2450" else "\r"
        self.language = "SCPI2400"
        self.interlock_closed = True
        self._ranges_v, self._low_a, self._high_a, self._steps_v = FACTS[model]
        self._gain_v, self._gain_a = (1 + self._rng.normal(0, GAIN_SD, 2)).tolist()
        self._interpreter = Interpreter(self._obey)
        self._unread, self._waiting = "", deque[str]()
        self._to_do_v, self._fields, self._due_s = deque[float](), list[float](), 0.0
        self._run_range_v = 0.0
        self._reset()

    def _reset(self) -> None:
        self.output_on = False
        self.words = {header: words[0] for header, words in WORDS.items()}
        self._switches = dict(SWITCHES)
        self._numbers = {header: float(limits[0]) for header, limits in NUMBERS.items()}
        self._numbers |= {"SOUR:VOLT": 0.0, "SOUR:VOLT:RANG": 21.0, "CURR:PROT": 1.05e-4}
        self._numbers["SOUR:VOLT:PROT"] = self._ranges_v[-1]
        self._functions, self._elements, self._list_v = {"CURR"}, set(ELEMENTS), [0.0]

    def write(self, data: bytes, unseen_s: float = 0.0) -> None:
        before, cleared, text = data.decode("latin-1").rpartition("\x03")
        if cleared:
            self.write(before.encode("latin-1"))
            self._unread = ""
            self._waiting.clear()
            self._sending.clear()
            self._to_do_v.clear()
        *lines, self._unread = re.split("[\r\n]", self._unread + text)
        for line in lines:
            if re.fullmatch(":?ABORT?", line.strip(), re.I):
                self._to_do_v.clear()  # The output stays as it is.
            else:
                self._waiting.append(line)
        self._work()

    def _work(self) -> None:
        while self._waiting and not self._to_do_v:
            if (answer := self._interpreter.run(self._waiting.popleft())) is not None:
                self._reply((answer + self.ending).encode(), 0.01)

    def _obey(self, header: str, argument: str) -> str | None:
        header, numbers, most_v = header.removeprefix("SENS:"), self._numbers, self._ranges_v[-1]
        parts = [part.strip() for part in argument.split(",")]
        if header in ("READ?", "MEAS?", "MEAS:VOLT?", "MEAS:CURR?"):
            self._functions |= {header[5:9]} - {""}
            self._start(turn_on=header != "READ?")
        elif header.endswith("?"):
            return self._answer(header[:-1])
        elif header in WORDS:
            self.words[header] = choice(argument, *WORDS[header])
        elif header in SWITCHES:
            self._switches[header] = switch(argument)
            self.output_on &= header != "SYST:RSEN"
        elif header in NUMBERS:
            numbers[header] = number(argument, *NUMBERS[header][1:])
        elif header == "OUTP":
            self.output_on = switch(argument)
        elif header == "CURR:PROT":
            limit_a = abs(number(argument, -self._low_a, self._low_a))
            self._check_power(numbers["SOUR:VOLT:RANG"], limit_a)
            numbers[header] = limit_a
        elif header in ("SOUR:VOLT", "SOUR:VOLT:RANG"):
            voltage_v = number(argument, -most_v, most_v)
            self._check_power(abs(voltage_v), numbers["CURR:PROT"])
            numbers[header], numbers["SOUR:VOLT:RANG"] = voltage_v, self._range_v(abs(voltage_v))
        elif header == "SOUR:VOLT:PROT":
            limit_v = abs(number(argument, -most_v, most_v))
            below_v = max((s for s in self._steps_v if s <= limit_v), default=self._steps_v[0])
            numbers[header] = most_v if limit_v > self._steps_v[-1] else below_v
        elif header in ("SOUR:LIST:VOLT", "SOUR:LIST:VOLT:APP"):
            if len(parts) > 100:
                raise Refused(-222)
            kept_v = self._list_v if header.endswith("APP") else []
            self._list_v = kept_v + [number(part, -most_v, most_v) for part in parts]
        elif header in ("FUNC", "FUNC:ON", "FUNC:OFF"):
            named = {choice(part, *ELEMENTS[:3]) for part in parts}
            is_off = header == "FUNC:OFF"
            self._functions = self._functions - named if is_off else self._functions | named
        elif header == "FORM:ELEM":
            self._elements = {choice(part, *ELEMENTS) for part in parts}
        elif header == "*RST":
            self._reset()
        elif header not in ("SYST:LOC", "SYST:REM") or short(argument):
            raise Refused(-113)
        return None

    def _answer(self, header: str) -> str:
        answers = {
            "*IDN": f"KEITHLEY INSTRUMENTS INC.,MODEL {self.model},0000001,C32 /K/J",
            "SOUR:LIST:VOLT": ",".join(f"{voltage_v:+.6E}" for voltage_v in self._list_v),
            "OUTP": str(int(self.output_on)),
            "OUTP:INT:TRIP": str(int(self.interlock_closed)),
            **({"*LANG": self.language} if self.model == "2450" else {}),
            **self.words,
            **{name: str(int(on)) for name, on in self._switches.items()},
            **{name: f"{value:+.6E}" for name, value in self._numbers.items()},
        }
        if header not in answers:
            raise Refused(-113)
        return answers[header]

    def _range_v(self, voltage_v: float) -> float:
        return next(top_v for top_v in self._ranges_v if voltage_v <= top_v)

    def _check_power(self, voltage_v: float, limit_a: float) -> None:
        if voltage_v > 21 and limit_a > self._high_a:
            raise Refused(826)

    def _start(self, turn_on: bool) -> None:
        if not (self.output_on or turn_on or self._switches["SOUR:CLE:AUTO"]):
            raise Refused(803)
        numbers, is_list = self._numbers, self.words["SOUR:VOLT:MODE"] == "LIST"
        values_v = self._list_v if is_list else [numbers["SOUR:VOLT"]]
        count = int(numbers["ARM:COUN"] * numbers["TRIG:COUN"])
        if count > 2500:
            raise Refused(-221)
        highest_v = max(map(abs, values_v)) if is_list else numbers["SOUR:VOLT:RANG"]
        self._check_power(highest_v, numbers["CURR:PROT"])
        self._run_range_v = self._range_v(highest_v)
        if self.model == "2450" and not self.interlock_closed and highest_v > UNLOCKED_EVENT_V:
            self._interpreter.errors.append(5074)
            values_v = [min(voltage_v, UNLOCKED_MOST_V) for voltage_v in values_v]
        self._to_do_v.extend(values_v[k % len(values_v)] for k in range(count))
        self.output_on, self._fields, self._due_s = True, [], self.time_s + self._point_s
        if (self.words["ARM:SOUR"], self.words["TRIG:SOUR"]) != ("IMM", "IMM"):
            self._due_s = math.inf  # It waits for a trigger that nobody sends.

    @property
    def _point_s(self) -> float:
        """Each reading takes three conversions, for the zero and the reference too."""
        numbers = self._numbers
        readings = numbers["AVER:COUN"] if self._switches["AVER"] else 1
        return numbers["TRIG:DEL"] + numbers["SOUR:DEL"] + readings * 3 * numbers["CURR:NPLC"] / 50

    def _step(self, duration_s: float) -> None:
        if not self._to_do_v:
            holds_v = self._numbers["SOUR:VOLT"] if self.output_on else 0.0
            is_open = not self.output_on and self.words["OUTP:SMOD"] == "HIMP"
            self.module.warm(*((0.0, 0.0) if is_open else self._operate(holds_v)[:2]), duration_s)
        while self._to_do_v and self._due_s <= self.time_s:
            self._take(self._to_do_v.popleft())
            self._due_s += self._point_s
            if not self._to_do_v:
                self.output_on = not self._switches["SOUR:CLE:AUTO"]
                data = ",".join(f"{field:+.6E}" for field in self._fields).encode()
                if self.words["FORM:DATA"] == "SRE":
                    data = b"#0" + struct.pack(f">{len(self._fields)}f", *self._fields)
                self._reply(data + self.ending.encode(), 0.01)
        self._work()

    def _operate(self, set_v: float) -> tuple[float, float, int]:
        """Return the module's voltage and current, and the status bits of any limit."""
        curve, numbers = self.module.curve(self._switches["SYST:RSEN"]), self._numbers
        voltage_v = max(-numbers["SOUR:VOLT:PROT"], min(set_v, numbers["SOUR:VOLT:PROT"]))
        current_a = current_at(curve, voltage_v)
        if abs(current_a) <= numbers["CURR:PROT"]:
            return voltage_v, current_a, (voltage_v != set_v) << 4
        current_a = math.copysign(numbers["CURR:PROT"], current_a)
        return voltage_at(curve, current_a), current_a, 1 << 3

    def _take(self, set_v: float) -> None:
        voltage_v, current_a, status = self._operate(set_v)
        self.module.warm(voltage_v, current_a, self._point_s)
        range_a = 10.0 ** math.ceil(math.log10(max(abs(current_a) / 1.05, 1e-6)))
        noise_v, noise_a = self._rng.normal(0, NOISE_RATIO / self._numbers["CURR:NPLC"] ** 0.5, 2)
        read_v = voltage_v * self._gain_v + noise_v * self._run_range_v
        if abs(read_v) > 1.005 * self._run_range_v:
            read_v, status = math.copysign(OVERFLOW, read_v), status | 1
        has_v, has_a = "VOLT" in self._functions, "CURR" in self._functions
        status |= 1 << 2 | has_v << 11 | has_a << 12 | 1 << 14 | self._switches["SYST:RSEN"] << 22
        values = (
            read_v if has_v else set_v,
            -current_a * self._gain_a + noise_a * range_a if has_a else NOT_MEASURED,
            NOT_MEASURED,
            self._due_s,
            status,
        )
        named = zip(ELEMENTS, values, strict=True)
        self._fields += [value for name, value in named if name in self._elements]
        if status & 1 << 3 and self.words["SOUR:SWE:CAB"] != "NEV":
            self._to_do_v.clear()
