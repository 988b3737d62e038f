"""An emulated instrument in simulated time."""

READ_SLICE_S = 0.01


class VirtualPort:
    """A drivers.serial.port.Port on which a minute takes no time."""

    name = "emulator"

    def __init__(self, device) -> None:
        self.device = device

    def open(self) -> None:
        self.device.opened()

    def close(self) -> None:
        """There is nothing to give back."""

    def write(self, data: bytes) -> None:
        self.device.write(data)

    def read(self) -> bytes:
        self.sleep(READ_SLICE_S)
        return self.device.read()

    def monotonic_s(self) -> float:
        return self.device.time_s

    def sleep(self, duration_s: float) -> None:
        self.device.run_until(self.device.time_s + duration_s)
