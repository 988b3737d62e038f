"""The three chips, register by register. Conversions are read in loop.py."""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    # machine.Pin and machine.SPI, or anything that behaves like them.
    Pin = Any
    Spi = Any


class ChipError(Exception):
    pass


def _transfer(spi: "Spi", select: "Pin", out: bytearray, back: bytearray) -> None:
    select.value(0)
    spi.write_readinto(out, back)
    select.value(1)


def crc_table() -> "list[int]":
    """For the converter's CRC-16, which by default has the CCITT polynomial."""
    table = []
    for byte in range(256):
        crc = byte << 8
        for _ in range(8):
            crc = (crc << 1 ^ (0x1021 if crc & 0x8000 else 0)) & 0xFFFF
        table.append(crc)
    return table


class Ads131m02:
    """Two channels sampled at the same instant. A frame is four 24-bit words, and its first
    word answers the command of the frame before.
    """

    ID, MODE, CLOCK = 0x00, 0x02, 0x03
    READ, WRITE = 0xA000, 0x6000
    # 24-bit words, SPI time-out on, DRDY low while data waits, and the reset flag cleared.
    MODE_VALUE = 0x0110
    CLOCK_VALUE = 0x030E  # Both channels, high resolution, OSR 1024: 4 kS/s at 8.192 MHz.

    def __init__(self, spi: "Spi", select: "Pin") -> None:
        self._spi, self._select = spi, select
        self._back = bytearray(12)

    def set_up(self) -> None:
        if self._read_register(self.ID) >> 8 != 0x22:
            raise ChipError("the converter does not answer: no ADS131M02 is found")
        for address, value in ((self.MODE, self.MODE_VALUE), (self.CLOCK, self.CLOCK_VALUE)):
            self._frame(self.WRITE | address << 7, value)
            if self._read_register(address) != value:
                raise ChipError("the converter does not keep its settings")

    def _frame(self, command: int, value: int = 0) -> int:
        out = bytearray(
            (command >> 8, command & 255, 0, value >> 8, value & 255, 0, 0, 0, 0, 0, 0, 0)
        )
        _transfer(self._spi, self._select, out, self._back)
        return self._back[0] << 8 | self._back[1]

    def _read_register(self, address: int) -> int:
        self._frame(self.READ | address << 7)
        return self._frame(0)


class Mcp4922:
    """Two 12-bit outputs, with LDAC tied low so that each follows its word at once."""

    ACTIVE_UNITY_GAIN = 0x30

    def __init__(self, spi: "Spi", select: "Pin") -> None:
        self._spi, self._select = spi, select
        self._out, self._back = bytearray(2), bytearray(2)

    def write(self, output: int, code: int) -> None:
        code = min(max(code, 0), 4095)
        self._out[0], self._out[1] = output << 7 | self.ACTIVE_UNITY_GAIN | code >> 8, code & 255
        _transfer(self._spi, self._select, self._out, self._back)


class Mcp23s17:
    """Port A drives coils and port B reads auxiliary contacts. Eight share one chip select."""

    IODIRA, IOCON, GPPUB, GPIOB, OLATA = 0x00, 0x0A, 0x0D, 0x13, 0x14
    HARDWARE_ADDRESSES = 0x08

    def __init__(self, spi: "Spi", select: "Pin", address: int) -> None:
        self._spi, self._select, self._opcode = spi, select, 0x40 | address << 1
        self._out, self._back = bytearray(3), bytearray(3)
        self._bits = 0

    def set_up(self) -> None:
        # Until this bit is set a chip may answer to address 0 instead of its own.
        self._access(0x40, self.IOCON, self.HARDWARE_ADDRESSES)
        self._access(self._opcode, self.IOCON, self.HARDWARE_ADDRESSES)
        self.write(self._bits)  # Before the pins become outputs.
        self._access(self._opcode, self.GPPUB, 0xFF)
        self._access(self._opcode, self.IODIRA, 0x00)

    def answers(self) -> bool:
        """False for a chip that is missing, or has been reset behind our back."""
        return self._access(self._opcode | 1, self.IOCON, 0) == self.HARDWARE_ADDRESSES

    def write(self, bits: int) -> None:
        self._bits = bits
        self._access(self._opcode, self.OLATA, bits)

    def read(self) -> int:
        return self._access(self._opcode | 1, self.GPIOB, 0)

    def _access(self, opcode: int, register: int, value: int) -> int:
        self._out[0], self._out[1], self._out[2] = opcode, register, value
        _transfer(self._spi, self._select, self._out, self._back)
        return self._back[2]
