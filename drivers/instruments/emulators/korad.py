"""A Korad supply. It misses a command that follows another too soon, and reports no errors."""

import math
import re

from drivers.instruments.emulators.module import BenchModule
from drivers.instruments.emulators.supply import SupplyDevice

# What it calls itself, its volts and amperes, and for how long a setting keeps it deaf.
FACTS = {
    "KA3005P": (b"KORAD KA3005P V5.8 SN:00000001", 31, 5.1, 0.04),
    "KA6003P": (b"KORADKA6003PV2.0\x01", 61, 3.1, 0.04),
    "72-2540": (b"TENMA 72-2540 V2.1\0", 31, 5.1, 0.04),
    "PS3005D": (b"VELLEMANPS3005DV1.3", 31, 5.1, 0.5),
}
COMMAND = re.compile(r"[VI]SET1:[\d.]+|(?:\*IDN|STATUS|[VI](?:SET|OUT)1)\?|[A-Z]{3,4}\d")
QUERY_S = 0.04


class KoradDevice(SupplyDevice):
    MODELS = tuple(FACTS)

    def __init__(self, module: BenchModule, model: str, seed: int) -> None:
        super().__init__(module, model, seed)
        self._identity, self._most_v, self._most_a, self._setting_s = FACTS[model]
        self.cuts_at_limit = False  # Its over-current protection.
        # Firmwares differ in where their status shows that protection, and whether it does.
        self._protection_bit = {"KA6003P": 0x80, "PS3005D": 0}.get(model, 0x20)
        self._deaf_until_s = -math.inf

    def write(self, data: bytes, unseen_s: float = 0.0) -> None:
        for command in COMMAND.findall(data.decode("latin-1")):
            earliest_s = max(self.time_s - unseen_s, self._deaf_until_s)
            if earliest_s <= self.time_s:
                is_slow = command == "STATUS?" or not command.endswith("?")
                self._deaf_until_s = earliest_s + (self._setting_s if is_slow else QUERY_S)
                self._reply(self._obey(command), 0.02)

    def _obey(self, command: str) -> bytes:
        name, _, value = command.partition(":")
        number = float(value) if re.fullmatch(r"\d+\.?\d*", value) else math.inf
        if name == "VSET1" and number <= self._most_v:
            self.set_v = round(number, 2)
        elif name == "ISET1" and number <= self._most_a:
            self.set_a = round(number, 3)
        elif name in ("OUT0", "OUT1"):
            self.output_on = name == "OUT1"
        elif name in ("OCP0", "OCP1"):
            self.cuts_at_limit = name == "OCP1"
        self.trip_a = 0.99 * self.set_a if self.cuts_at_limit else math.inf
        is_limited = self.output_on and self.is_limited
        status = (not is_limited) | 0x10 | self.output_on << 6
        status |= self._protection_bit if self.cuts_at_limit else 0
        # Old firmware leaves a character of its name in the buffer.
        left_over = self._identity[5:6] if b"V2." in self._identity else b""
        return {
            "*IDN?": self._identity,
            "STATUS?": bytes([status]),
            "VSET1?": b"%05.2f" % self.set_v,
            "ISET1?": b"%05.3f" % self.set_a + left_over,
            # Its meters show nothing while the output is off.
            "VOUT1?": b"%05.2f" % (self.meter_v * self.output_on),
            "IOUT1?": b"%05.3f" % (self.meter_a * self.output_on),
        }.get(name, b"")
