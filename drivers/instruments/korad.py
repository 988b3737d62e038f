"""Korad's KA and KD supplies and their rebrands. Nothing ends a command or a reply but a pause."""

import re

from drivers.instruments.link import twice
from drivers.instruments.supply import Supply
from hal.instrument import Corner, InstrumentKind, Model

GAP_S = 0.08
SLOW_GAP_S = 0.55  # Velleman's first firmware, after a setting or a status.
OUTPUT_BIT = 0x40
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
                    self._model = Model(name, InstrumentKind.SUPPLY, (corner,), 0.01, 0.001, serial)
                    return self._model
        raise self._link.stranger("korad", heard)

    def prepare(self, limits: Corner) -> None:
        self._send("OCP0")  # With it on, reaching the current limit would cut the output.
        super().prepare(limits)

    def _set_voltage(self, voltage_v: float) -> float:
        self._send(f"VSET1:{voltage_v:05.2f}")
        return self._number("VSET1?")

    def _set_current(self, current_a: float) -> float:
        self._send(f"ISET1:{current_a:05.3f}")
        return self._number("ISET1?")

    def _switch(self, on: bool) -> bool:
        self._send(f"OUT{on:d}")
        self._send("STATUS?")
        status = self._link.read(bool, 1.0)
        status += self._link.drain(0.03)
        if not status or status[1:].strip(b"\0\r\n"):
            raise self._link.bad_reply("STATUS?", status)
        return bool(status[0] & OUTPUT_BIT)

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
