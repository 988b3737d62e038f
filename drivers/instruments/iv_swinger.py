"""IV Swinger 2, a tracer that lets a lit module charge a capacitor. Its EEPROM is only read."""

import re
from collections.abc import Sequence
from statistics import linear_regression

from drivers.instruments.link import BadReply, Driver, InstrumentLink
from hal import HalError
from hal.instrument import Corner, InstrumentKind, Model, Point

BOOT_S = 5.0
LINE_S = 5.0
SWEEP_S = 70.0
IDLE = "Waiting for go message or config message"
DONE = "Config processed"
# Sketches from before October 2019 answer a setting that they lack with the error alone.
ANSWERED = "Config (not )?processed|ERROR:.*"
FULL_COUNT = 4095
TAIL_RATIO = 0.15  # Of Isc: below this the curve is nearly straight.
MOST_DROOP_RATIO = 1.06
LEAST_VOC_COUNT = 10
LEAST_ISC_COUNT = 100
CAPACITOR_V = 80.0
MARKER = 123456.789
# The EEPROM's addresses, with the values of the standard parts.
R1, R2, RF, RG, SHUNT, V_GAIN, I_GAIN = 8, 12, 16, 20, 24, 28, 32
V_OFFSET, I_OFFSET, BANDGAP = 48, 52, 56
STANDARD = {R1: 150e3, R2: 7500.0, RF: 75e3, RG: 1000.0, SHUNT: 5000.0, V_GAIN: 1e6, I_GAIN: 1e6}
STANDARD |= {V_OFFSET: 0.0, I_OFFSET: 0.0, BANDGAP: 0.0}


class IvSwinger(Driver):
    def __init__(self, link: InstrumentLink) -> None:
        super().__init__(link)
        self._parts = dict(STANDARD)
        self._reference_v = 5.0

    def connect(self) -> Model:
        link = self._link
        link.port.open()
        # Opening the port restarts the board, unless the line has no DTR; it is then idle.
        heard = link.read(re.compile(rb"(?m)^Ready\r?\n").search, BOOT_S)
        try:
            lines = self._exchange("Config: DUMP_EEPROM", ANSWERED)
        except BadReply:
            if b"Ready" in heard:
                raise
            raise link.stranger("iv-swinger", heard) from None
        is_calibrated = self._calibrate(lines)
        self._exchange("Ready", "Received host message: Ready")
        if b"Ready" in heard or "Ready" in lines:
            self._lines("Ready", IDLE, LINE_S)
        step_v, step_a = (self._volts(1) - self._volts(0)), (self._amps(1) - self._amps(0))
        corner = Corner(min(CAPACITOR_V, self._volts(FULL_COUNT)), self._amps(FULL_COUNT))
        caution = "One with a mechanical relay is good for 60 V and 10 A only."
        if not is_calibrated:
            caution += " This one holds no calibration, so the standard parts are assumed."
        return Model("IV Swinger 2", InstrumentKind.TRACER, (corner,), step_v, step_a, "", caution)

    def prepare(self, limits: Corner) -> None:
        """It has no source to set."""

    def read_terminals_v(self) -> float | None:
        lines = self._exchange("Config: READ_ADC 1", ANSWERED)
        if lines[-1] != DONE:  # Old sketches lack the command.
            return None
        if not (found := re.search(r"ADC CH0 \(voltage\): *(\d+)", "\n".join(lines))):
            raise self._link.bad_reply("READ_ADC", " ".join(lines[1:]).encode("latin-1"))
        return self._volts(int(found[1]))

    def measure(self, voltages_v: Sequence[float], current_a: float) -> list[Point]:
        # The board adds its noise floor to this threshold at every sweep, and keeps the sum.
        setting = f"Config: MIN_ISC_ADC {LEAST_ISC_COUNT}"
        if self._exchange(setting, ANSWERED)[-1] != DONE:
            raise HalError(f'the IV Swinger 2 refused "{setting}"')
        text = "\n".join(self._exchange("Go", "Output complete", SWEEP_S))
        bandgap = re.search(r"Bandgap total ADC: *([1-9]\d*) iterations: *(\d+)", text)
        if bandgap and self._parts[BANDGAP]:
            mean_count = int(bandgap[1]) / max(int(bandgap[2]), 1)
            self._reference_v = round(self._parts[BANDGAP] / 1e6 * 1024 / mean_count, 3)
        rows = re.findall(r"(?m)^(\d+) CH0:(\d+) CH1:(\d+)$", text)
        voc = re.search(r"(?m)^Voc CH0:(\d+) CH1:(\d+)$", text)
        total = re.search(r"Number of recorded points: *(\d+)", text)
        if not (voc and total and [int(row[0]) for row in rows] == list(range(int(total[1])))):
            raise HalError(f"{self._link.port.name}: the curve came garbled, with points missing")
        if int(voc[1]) < LEAST_VOC_COUNT:
            raise HalError("no voltage: the module is dark, not connected, or reversed in polarity")
        if "Polling for stable Isc timed out" in text:
            raise HalError(
                "too little light, or light that flickers: the IV Swinger 2 needs a steady "
                f"{self._amps(LEAST_ISC_COUNT):.2g} A to start"
            )
        now_s = self._link.now_s()
        # The Isc line is left out: its 0 V is not a measurement.
        counts = [(int(row[1]), int(row[2])) for row in rows]
        droop = _droop_ratio(counts, int(voc[1]), int(voc[2]))
        points = [
            Point(self._volts(v / droop), self._amps(i), now_s, 0.0, max(v, i) >= FULL_COUNT)
            for v, i in counts
        ]
        return [*points, Point(self._volts(int(voc[1])), 0.0, now_s, 0.0)]

    def off(self) -> None:
        """Only a sweep closes its relay, and the board opens it again by itself."""

    def _calibrate(self, lines: list[str]) -> bool:
        dump = [line for line in lines if line.startswith("EEPROM")]
        found = (re.fullmatch(r"EEPROM addr: *(\d+) +value: *(-?[\d.]+)", line) for line in dump)
        stored = {int(f[1]): self._link.number("DUMP_EEPROM", f[2]) for f in found if f}
        if not dump:
            return False
        if abs(stored.get(0, 0.0) - MARKER) < 0.01:
            addresses = range(R1, R1 + 4 * int(stored.get(4, 0)), 4)
            if addresses and all(address in stored for address in addresses):
                self._parts |= {address: stored[address] for address in addresses}
                if all(self._parts[address] > 0 for address in (R2, RG, SHUNT, V_GAIN, I_GAIN)):
                    return True
        raise HalError(f"{self._link.port.name}: the calibration came garbled, or is damaged")

    def _volts(self, count: float) -> float:
        parts = self._parts
        raw_v = count * self._reference_v / 4096 * (parts[R1] + parts[R2]) / parts[R2]
        return (raw_v * parts[V_GAIN] + parts[V_OFFSET]) / 1e6

    def _amps(self, count: int) -> float:
        parts = self._parts
        shunt_v = count * self._reference_v / 4096 / (1 + parts[RF] / parts[RG])
        return (shunt_v / (parts[SHUNT] / 1e6) * parts[I_GAIN] + parts[I_OFFSET]) / 1e6

    def _exchange(self, message: str, last: str, timeout_s: float = LINE_S) -> list[str]:
        self._link.send(f"{message}\n")
        lines = self._lines(message, f"Received host message: {message}", LINE_S)
        if not re.fullmatch(last, lines[-1]):
            lines += self._lines(message, last, timeout_s)
        return lines

    def _lines(self, asked: str, last: str, timeout_s: float) -> list[str]:
        """Everything up to the line that matches last. Lines that we do not know may be in it."""
        lines, deadline_s = list[str](), self._link.now_s() + timeout_s
        while not (lines and re.fullmatch(last, lines[-1])):
            if self._link.now_s() > deadline_s + LINE_S:
                raise self._link.bad_reply(asked, lines[-1].encode("latin-1"))
            lines.append(self._link.line(asked, max(deadline_s - self._link.now_s(), 1.0)))
        return lines


def _droop_ratio(counts: list[tuple[int, int]], voc_count: int, zero_count: int) -> float:
    """How much too high the sweep's voltages read, from where its tail meets no current.

    The relay's coil pulls the converter's reference down, and only Voc is read without it.
    The current's calibration is made with the relay closed, and so allows for this already.
    """
    most = TAIL_RATIO * max((i for _, i in counts), default=0)
    tail = [(i - zero_count, v) for v, i in counts if i <= most]
    if len({i for i, _ in tail}) < 2:
        return 1.0
    ratio = linear_regression(*zip(*tail, strict=True)).intercept / voc_count
    return ratio if 1 < ratio < MOST_DROOP_RATIO else 1.0
