"""The registers that the firmware's loop uses, as objects that act when they are indexed."""

from binascii import crc_hqx
from collections.abc import Callable, Iterator

from drivers.firmware.board import PINS

SET, CLEAR = 5, 6
DATA = 2
RECEIVED = 4  # The SPI's status: a byte waits, and it is never busy.
READY, STOP, ADC_SELECT, DAC_SELECT, ENABLE = (
    1 << PINS[name]
    for name in ("adc_ready", "emergency_stop", "adc_select", "dac_select", "source_enable")
)


def converter_frame(voltage: int, current: int, was_reset: bool) -> bytes:
    words = (0x0500 if was_reset else 0x0100) << 56 | (voltage & 0xFFFFF) << 28
    body = (words | (current & 0xFFFFF) << 4).to_bytes(9)
    return body + (crc_hqx(body, 0xFFFF) << 8).to_bytes(3)


class Block:
    def __init__(
        self, read: Callable[[], int], write: Callable[[int, int], None] = lambda *_: None
    ) -> None:
        self._read, self._write = read, write

    def __getitem__(self, word: int) -> int:
        return self._read()

    def __setitem__(self, word: int, value: int) -> None:
        self._write(word, value)


class Spi:
    def __init__(self) -> None:
        self.coming: Iterator[int] = iter(())
        self.last_word = 0  # The last two bytes sent.

    def __getitem__(self, word: int) -> int:
        return next(self.coming, 0) if word == DATA else RECEIVED

    def __setitem__(self, word: int, value: int) -> None:
        self.last_word = (self.last_word & 255) << 8 | value
