"""The board's flash and its thermometer."""

from drivers.sim.plant import Plant


class EmulatedFlash:
    """It outlasts the board's resets, but not this process."""

    def __init__(self) -> None:
        self.text: str | None = None
        self.is_full = False

    def read(self) -> str | None:
        return self.text

    def write(self, text: str | None) -> None:
        if self.is_full:
            raise OSError(28, "no space")
        self.text = text


class OneWire:
    """MicroPython's onewire.OneWire, with a sound DS18B20 on the back of a module."""

    def __init__(self, plant: Plant) -> None:
        self._plant = plant

    def reset(self) -> bool:
        return True

    def writebyte(self, byte: int) -> None:
        pass

    def readinto(self, data: bytearray) -> None:
        sixteenths = round(16 * self._plant.weather.at(self._plant.time_s)[1])
        data[:5] = sixteenths.to_bytes(2, "little", signed=True) + b"\x4b\x46\x7f"

    def crc8(self, data: bytearray) -> int:
        return 0
