"""Korad's KA and KD supplies and their rebrands. Nothing ends a command or a reply but a pause."""

import re
from collections.abc import Sequence

from drivers.instruments.link import twice
from drivers.instruments.supply import Supply
from hal.instrument import Corner, InstrumentKind, Model, Point

GAP_S = 0.08
SLOW_GAP_S = 0.55  # Velleman's first firmware, after a setting or a status.
OUTPUT_BIT, PROTECTION_BITS = 0x40, 0xA0
CAUTION = (
    "Its over-current protection is turned off for the sweep. It is turned on afterwards, "
    "unless the supply shows that it was off before."
)
MODELS = {
    r"K[AD]3005P|PS3005D|72-2540|72-2710|S-LS-31": Corner(30, 5),
    r"K[AD]3003P|72-2535|72-2705": Corner(30, 3),
    r"K[AD]6002P|72-2545": Corner(60, 2),
    r"K[AD]6003P|72-2550": Corner(60, 3),
    r"K[AD]6005P": Corner(60, 5),
}


class Korad(Supply):
    _settle_s = 0.25
    _after_setting_s = GAP_S
    _ready_s = 0.0
    _was_protected: bool | None = None  # None until we have touched its over-current protection.
    _protected_bits: int | None = None

    def connect(self) -> Model:
        self._link.port.open()
        for _ in range(2):
            self._send("*IDN?")
            heard = self._link.read(bool, 1.0)
            heard += self._link.drain(0.15) if heard else b""
            text = heard.decode("ascii", "ignore").strip("\0\x01\r\n ")
            name, _, serial = (part.strip() for part in text.partition("SN:"))
            for pattern, corner in MODELS.items():
                if re.search(pattern, name.replace(" ", ""), re.I) and text.isprintable():
                    if re.search(r"PS3005D ?V1\.", name):
                        self._after_setting_s = SLOW_GAP_S
                    self._model = Model(
                        name, InstrumentKind.SUPPLY, (corner,), 0.01, 0.001, serial, CAUTION
                    )
                    return self._model
        raise self._link.stranger("korad", heard)

    def measure(self, voltages_v: Sequence[float], current_a: float) -> list[Point]:
        if self._was_protected is None:
            self._lift_protection()
        return super().measure(voltages_v, current_a)

    def _lift_protection(self) -> None:
        """With it on, reaching the current limit would cut the output.

        Firmwares show it in different bits of the status, or in none, so see which bit follows.
        """
        found = self._protection_bits()
        self._was_protected = True  # Until it is known not to have been.
        self._send("OCP1")
        self._protected_bits = self._protection_bits()
        self._send("OCP0")
        lifted = self._protection_bits()
        self._was_protected = lifted == self._protected_bits or found != lifted

    def _put_back(self) -> None:
        if self._was_protected:
            self._send("OCP1")
            if self._protected_bits not in (None, self._protection_bits()):
                raise self._link.not_taken("over-current protection", "on", "off")
        super()._put_back()

    def _protection_bits(self) -> int:
        return twice(self._status) & PROTECTION_BITS

    def _current_limit_a(self) -> float:
        return self._number("ISET1?")

    def _set_voltage(self, voltage_v: float) -> float:
        self._send(f"VSET1:{voltage_v:05.2f}")
        return self._number("VSET1?")

    def _set_current(self, current_a: float) -> float:
        self._send(f"ISET1:{current_a:05.3f}")
        return self._current_limit_a()

    def _switch(self, on: bool) -> bool:
        self._send(f"OUT{on:d}")
        return bool(self._status() & OUTPUT_BIT)

    def _status(self) -> int:
        self._send("STATUS?")
        status = self._link.read(bool, 1.0)
        status += self._link.drain(0.03)
        if not status or status[1:].strip(b"\0\r\n"):
            raise self._link.bad_reply("STATUS?", status)
        return status[0]

    def _read(self) -> tuple[float, float]:
        return self._number("VOUT1?"), self._number("IOUT1?")

    def _send(self, command: str) -> None:
        self._link.sleep(self._ready_s - self._link.now_s())
        self._link.drain()  # Some firmware adds a sixth character to the current limit.
        self._link.send(command)
        is_slow = command == "STATUS?" or not command.endswith("?")
        wire_s = len(command) / 960
        self._ready_s = self._link.now_s() + wire_s + (self._after_setting_s if is_slow else GAP_S)

    def _number(self, query: str) -> float:
        def exchange() -> float:
            self._send(query)
            answer = self._link.read(lambda data: len(data) >= 5, 1.0)
            if not re.fullmatch(rb"[\d ]?\d\.\d{2,3}", answer[:5].rstrip()):
                raise self._link.bad_reply(query, answer)
            return float(answer[:5])

        return twice(exchange)
