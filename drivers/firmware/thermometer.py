"""One DS18B20 on a 1-Wire line. Talking to it blocks for up to 14 ms, so the rig says when."""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

EVERY_MS = 5000
CONVERTING_MS = 800  # The data sheet allows 750 at 12 bits.
FRESH_MS = 120000
SKIP_ROM, CONVERT, READ_SCRATCHPAD = 0xCC, 0x44, 0xBE
POWER_ON = 0x0550  # 85 °C, with a sound CRC: it lost power since it was told to convert.


class Thermometer:
    def __init__(self, wire: "Any") -> None:
        """wire is MicroPython's onewire.OneWire."""
        self._wire = wire
        self._scratchpad = bytearray(9)
        self._converting = False
        self._asked_ms = EVERY_MS  # How long ago it was last told to convert.
        self._age_ms = 0
        self._celsius: float | None = None

    def celsius(self) -> "float | None":
        return self._celsius if self._age_ms < FRESH_MS else None

    def age(self, elapsed_ms: int) -> None:
        self._asked_ms = min(self._asked_ms + elapsed_ms, FRESH_MS)
        self._age_ms = min(self._age_ms + elapsed_ms, FRESH_MS)

    def attend(self) -> None:
        if self._converting and self._asked_ms >= CONVERTING_MS:
            self._converting, self._age_ms = False, self._asked_ms
            self._celsius = self._read()
        elif self._asked_ms >= EVERY_MS:
            self._converting, self._asked_ms = self._tell(CONVERT), 0
            if not self._converting:
                self._celsius = None

    def _tell(self, command: int) -> bool:
        if not self._wire.reset():
            return False
        self._wire.writebyte(SKIP_ROM)
        self._wire.writebyte(command)
        return True

    def _read(self) -> "float | None":
        data = self._scratchpad
        if not self._tell(READ_SCRATCHPAD):
            return None
        self._wire.readinto(data)
        # A shorted line reads as zeros, which pass the CRC; but five bits of byte 4 are always 1.
        if self._wire.crc8(data) or data[4] & 0x1F != 0x1F:
            return None
        raw = data[1] << 8 | data[0]
        celsius = ((raw ^ 0x8000) - 0x8000) / 16
        return celsius if raw != POWER_ON and -55 <= celsius <= 125 else None
