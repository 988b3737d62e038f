"""Keithley's 2400 family. Each run is a list that the instrument ends, and switches off, itself."""

import math
import re
from collections.abc import Sequence

from drivers.instruments.link import Driver, InstrumentLink, twice
from drivers.instruments.scpi import Scpi
from hal import HalError
from hal.instrument import Corner, InstrumentKind, Model, Point

_2400 = (Corner(21, 1.05), Corner(210, 0.105)), (20, 40, 60, 80, 100, 120, 160)
_2425 = (Corner(21, 3.15), Corner(105, 1.05)), (10, 20, 30, 40, 50, 60, 80)
# The corners, and the steps of the over-voltage protection.
MODELS = {
    "2400": _2400,
    "2400-LV": ((Corner(20, 1.05),), (20,)),
    "2401": ((Corner(20, 1.05),), (20,)),
    "2420": ((Corner(21, 3.15), Corner(63, 1.05)), (6, 12, 18, 24, 30, 36, 48)),
    "2425": _2425,
    "2430": _2425,
    "2440": ((Corner(10.5, 5.25), Corner(42, 1.05)), (4, 8, 12, 16, 20, 24, 32)),
    "2450": _2400,
}
TOP_RANGE_FROM_V = 22.0
PROBE_A = 1e-4  # Too little to load a lit module or to harm a reversed one.
DELAY_S = 0.02
MOST_POINT_S = 0.3  # With a change of range at every point.
LIST_CHUNK = 20  # Its input buffer is small, and the line has no flow control.
OVERFLOW = 9e37
COMPLIANCE_BITS = 1 << 3 | 1 << 16
PROTECTION_BIT = 1 << 4
UNLOCKED_V = 20.0  # A 2450 goes no higher unless its interlock is closed.
# The owner's settings that we change, and put back. Each reads back in a form that it also takes.
KEPT = (":SOUR:VOLT:PROT", ":SYST:RSEN", ":SOUR:CLE:AUTO", ":SENS:AVER:STAT", ":TRIG:DEL")


class Keithley2400(Driver):
    def __init__(self, link: InstrumentLink, four_wire: bool = True) -> None:
        super().__init__(link)
        self._scpi = Scpi(link, "\r\n")
        self._four_wire = four_wire
        self._protection_steps_v: tuple[int, ...] = ()
        self._most_v = 0.0
        self._is_running = self._has_interlock = False
        self._found: dict[str, str] = {}

    def connect(self) -> Model:
        self._link.port.open()
        for _ in range(2):
            heard = self._scpi.identity()
            if found := re.search(rb"KEITHLEY[^,]*, *MODEL +([\w-]+) *, *(\w*)", heard, re.I):
                break
        number = found[1].decode().upper().removesuffix("-C") if found else ""
        if not found or number not in MODELS:
            raise self._link.stranger("keithley-2400", heard)
        if number == "2450" and (language := self._scpi.ask("*LANG?")) != "SCPI2400":
            raise HalError(
                f"the Keithley 2450 is set to the command set {language[:20]}; choose SCPI2400 "
                "in its system settings and restart it"
            )
        corners, self._protection_steps_v = MODELS[number]
        self._has_interlock = number == "2450"
        return Model(
            f"Keithley {number}",
            InstrumentKind.SOURCE_METER,
            corners,
            1e-4,
            1e-7,
            found[2].decode(),
            "Check both sense leads: a loose one drives the output up." if self._four_wire else "",
        )

    def prepare(self, limits: Corner) -> None:
        """No *RST: that would close the output's relay on a lit module."""
        scpi, self._most_v = self._scpi, limits.voltage_v
        # The instrument rounds down to a step, and takes anything above the last as no limit.
        steps_v = (step for step in self._protection_steps_v if step >= limits.voltage_v)
        protection_v = next(steps_v, math.ceil(limits.voltage_v))
        scpi.send("*CLS")
        self._check_interlock(limits.voltage_v)
        self._found = self._found or {header: self._setting(header) for header in KEPT}
        for command in (
            ":SOUR:FUNC VOLT",
            f":SYST:RSEN {'ON' if self._four_wire else 'OFF'}",
            ":SENS:FUNC:CONC ON",
            ':SENS:FUNC:OFF "RES"',
            ':SENS:FUNC "VOLT","CURR"',
            ":SENS:CURR:RANG:AUTO ON",
            f":SENS:CURR:PROT {PROBE_A:g}",
            ":SENS:CURR:NPLC 1",
            ":SOUR:VOLT 0",  # The output passes through this level on its way to a list.
            f":SOUR:VOLT:RANG {limits.voltage_v:.6g}",
            f":SOUR:VOLT:PROT {protection_v}",
            f":SOUR:DEL {DELAY_S:g}",
            ":SENS:AVER:STAT OFF",
            ":ARM:SOUR IMM",
            ":TRIG:SOUR IMM",
            ":TRIG:DEL 0",
            ":FORM:DATA ASC",
            ":FORM:ELEM VOLT,CURR,TIME,STAT",
            ":SOUR:VOLT:MODE LIST",
            ":SOUR:SWE:RANG BEST",
            ":SOUR:SWE:CAB NEV",  # Points at the current limit are measured like any other.
            ":ARM:COUN 1",
            ":SOUR:CLE:AUTO ON",
            ":SOUR:CLE:AUTO:MODE TCO",
        ):
            scpi.send(command)
            scpi.check(command)
        self._expect(":SOUR:FUNC?", "VOLT", "source")
        self._expect(":OUTP:SMOD?", "HIMP", "output's off state")
        for query, wanted, setting in (
            (":SYST:RSEN?", self._four_wire, "four-wire sensing"),
            (":SOUR:CLE:AUTO?", True, "automatic output-off"),
        ):
            if scpi.is_on(query) != wanted:
                raise self._link.not_taken(setting, int(wanted), int(not wanted))
        answer = scpi.ask(":SOUR:VOLT:PROT?")
        found_v = math.inf if answer == "NONE" else self._link.number(":SOUR:VOLT:PROT?", answer)
        is_a_step = protection_v in self._protection_steps_v
        if found_v < limits.voltage_v or (is_a_step and found_v > protection_v):
            raise self._link.not_taken("over-voltage protection", protection_v, f"{found_v:g}")

    def read_terminals_v(self) -> float | None:
        """Ask for 0 V with next to no current: a lit module then keeps its own voltage.

        Sourcing no current instead could harm the instrument, if the module is not what it is
        said to be. The list's second voltage is there to choose the range, and is kept under
        any bypass diode's rating.
        """
        return self.measure([0.0, min(self._most_v, TOP_RANGE_FROM_V)], PROBE_A)[0].voltage_v

    def measure(self, voltages_v: Sequence[float], current_a: float) -> list[Point]:
        scpi, link, count = self._scpi, self._link, len(voltages_v)
        scpi.send(f":SENS:CURR:PROT {current_a:.6g}", f":TRIG:COUN {count}")
        if not math.isclose(found_a := scpi.number(":SENS:CURR:PROT?"), current_a, rel_tol=0.005):
            raise link.not_taken("current limit", f"{current_a:g}", f"{found_a:g}")
        self._load(voltages_v)
        self._is_running, started_s = True, link.now_s()
        scpi.send(":READ?")
        try:
            answer = link.line(":READ?", 3 + MOST_POINT_S * count, is_long=True)
        except HalError:
            self.off()
            scpi.check("the sweep")  # A query that is refused gets no answer.
            raise
        self._is_running = False
        scpi.check("the sweep")
        values = [link.number(":READ?", field) for field in answer.split(",")]
        if len(values) != 4 * count:
            raise HalError(
                f"{link.port.name}: the sweep was cut short or garbled: {len(values) // 4} points "
                f"came of {count}"
            )
        first_s = values[2]
        each_s = (values[-2] - first_s) / (count - 1) if count > 1 else DELAY_S
        points = []
        for k in range(count):
            voltage_v, drawn_a, time_s, status = values[4 * k : 4 * k + 4]
            if abs(voltage_v) > OVERFLOW:  # Only the sign is known.
                voltage_v = math.copysign(math.inf, voltage_v)
            limited = bool(int(status) & COMPLIANCE_BITS)
            if int(status) & PROTECTION_BIT and not limited:
                raise HalError(
                    "the sweep is held at the over-voltage limit; check the sense leads, "
                    "or give --two-wire"
                )
            at_s = started_s + each_s + time_s - first_s
            points.append(Point(voltage_v, -drawn_a, at_s, each_s, limited))
        return points

    def off(self) -> None:
        if self._is_running:  # Anything else would wait in the queue until the sweep had ended.
            self._scpi.send("\x03", ":ABOR")
        # Only this off state opens the relay. The others hold the terminals at 0 V.
        self._scpi.send("", ":OUTP:SMOD HIMP", ":OUTP OFF")
        self._link.drain(0.3 if self._is_running else 0.0)
        self._expect(":OUTP:SMOD?", "HIMP", "output's off state")
        if self._scpi.is_on(":OUTP?"):
            raise self._link.not_taken("output", "off", "on")
        self._is_running = False

    def _check_interlock(self, voltage_v: float) -> None:
        # Despite its name, the query gives 1 when the interlock is closed.
        is_needed = self._has_interlock and voltage_v > UNLOCKED_V
        if is_needed and self._scpi.ask_if_known(":OUTP:INT:TRIP?") == "0":
            raise HalError(
                f"the Keithley 2450's interlock is open, and above {UNLOCKED_V:g} V it must be "
                f"closed; this sweep goes to {voltage_v:.3g} V"
            )

    def _setting(self, header: str) -> str:
        def exchange() -> str:
            if (answer := self._scpi.ask(f"{header}?")) not in ("NONE", "ON", "OFF"):
                self._link.number(f"{header}?", answer)
            return answer

        return twice(exchange)

    def _put_back(self) -> None:
        """The next `:READ?` must not run our list. The relay stays open, for a lit module."""
        if not self._found or self._is_running:  # A run that is under way needs its auto-off.
            return
        scpi = self._scpi
        scpi.send("", "*CLS")
        for command in (
            ":SOUR:VOLT:MODE FIX",
            ":SOUR:LIST:VOLT 0",
            ":TRIG:COUN 1",
            f":SENS:CURR:PROT {PROBE_A:g}",
            *(f"{header} {value}" for header, value in self._found.items()),
        ):
            scpi.send(command)
            scpi.check(command)
        self._expect(":SOUR:VOLT:MODE?", "FIX", "source's mode")
        for header, value in self._found.items():
            self._expect(f"{header}?", value.upper(), header)

    def _load(self, voltages_v: Sequence[float]) -> None:
        scpi, link = self._scpi, self._link
        for start in range(0, len(voltages_v), LIST_CHUNK):
            chunk = ",".join(f"{v:.6g}" for v in voltages_v[start : start + LIST_CHUNK])
            command = ":SOUR:LIST:VOLT:APP" if start else ":SOUR:LIST:VOLT"
            scpi.send(f"{command} {chunk}")
            scpi.check("the list of voltages")
        if (answer := scpi.ask_if_known(":SOUR:LIST:VOLT?")) is None:
            return  # It took the list without an error, and the gate checks the readings.
        found_v = [link.number(":SOUR:LIST:VOLT?", field) for field in answer.split(",")]
        if len(found_v) != len(voltages_v):
            raise link.not_taken("list's length", len(voltages_v), len(found_v))
        for wanted, found in zip(voltages_v, found_v, strict=True):
            if abs(found - wanted) > 1e-3 * self._most_v:
                raise link.not_taken("voltage", f"{wanted:g}", f"{found:g}")

    def _expect(self, query: str, wanted: str, setting: str) -> None:
        if not (found := self._scpi.ask(query)).strip('"').upper().startswith(wanted):
            raise self._link.not_taken(setting, wanted, ascii(found[:20]))
