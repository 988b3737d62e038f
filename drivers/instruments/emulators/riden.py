"""A Riden supply: Modbus RTU functions 3, 6 and 16, and meters that refresh slowly."""

import math
import struct

import numpy as np

from drivers.instruments.emulators.module import BenchModule
from drivers.instruments.emulators.supply import SupplyDevice

# Its code, amperes, volts a count, amperes a count and the time constant of its output.
FACTS = {
    "RD6012": (60121, 12.1, 0.01, 0.01, 0.08),
    "RD6006": (60062, 6.1, 0.01, 0.001, 0.08),
    "RD6006P": (60065, 6.1, 0.001, 0.0001, 0.25),
    "RK6006": (60066, 6.1, 0.01, 0.001, 0.08),
    "RD6018": (60181, 18.1, 0.01, 0.01, 0.08),
}
REGISTERS = 120
CALIBRATION = range(55, 63)
REPLY_S, BETWEEN_REPLIES_S = 0.02, 0.1
FRAME_GAP_S = 0.02


def crc(data: bytes) -> bytes:
    value = 0xFFFF
    for byte in data:
        value ^= byte
        for _ in range(8):
            value = value >> 1 ^ 0xA001 * (value & 1)
    return value.to_bytes(2, "little")


class RidenDevice(SupplyDevice):
    MODELS = tuple(FACTS)
    baud = 115200
    refresh_s = 0.25

    def __init__(self, module: BenchModule, model: str, seed: int) -> None:
        self.code, self._most_a, self.step_v, self.step_a, self.rise_s = FACTS[model]
        super().__init__(module, model, seed)
        self.input_v, self.input_ohm = 68.0, 0.0  # Of what feeds it.
        self.trip_v, self.trip_a = 62.0, self._most_a + 0.1
        self._others: dict[int, int] = {}
        self._frame, self._heard_s, self._replied_s = b"", -math.inf, -math.inf

    def _reach_v(self) -> float:
        """It steps down, to its input / 1.1 − 1.5 V, and its input sags with the current."""
        curve = self.module.curve()
        needed_v = 1.1 * (curve.voltage_v + 1.5) - self.input_ohm * curve.current_a
        return float(np.interp(self.input_v, needed_v, curve.voltage_v))

    def write(self, data: bytes, unseen_s: float = 0.0) -> None:
        if self.time_s - self._heard_s > FRAME_GAP_S + unseen_s:
            self._frame = b""
        frame = self._frame = self._frame + data
        self._heard_s = self.time_s
        if len(frame) < 8 or crc(frame[:-2]) != frame[-2:]:
            return
        self._frame = b""
        if frame[0] == 1:
            reply = frame[:1] + self._obey(frame[1:-2])
            self._replied_s = max(self.time_s + REPLY_S, self._replied_s + BETWEEN_REPLIES_S)
            self._reply(reply + crc(reply), self._replied_s - self.time_s)

    def _obey(self, request: bytes) -> bytes:
        function, first, word = struct.unpack_from(">BHH", request)
        count = 1 if function == 6 else word
        if function not in (3, 6, 16):
            return bytes([function | 0x80, 1])
        if not 0 < count <= REGISTERS - first:
            return bytes([function | 0x80, 2])
        if function == 3:
            known = self._others | self._registers()
            words = [known.get(register, 0) for register in range(first, first + count)]
            return struct.pack(f">BB{count}H", 3, 2 * count, *words)
        values = request[3:] if function == 6 else request[6:]
        if len(values) != 2 * count:
            return bytes([function | 0x80, 3])
        for register, (value,) in enumerate(struct.iter_unpack(">H", values), first):
            self._store(register, value)
        return request[:5]

    def _registers(self) -> dict[int, int]:
        volts = {8: self.set_v, 10: self.meter_v, 82: self.trip_v}
        amps = {9: self.set_a, 11: self.meter_a, 83: self.trip_a}
        input_v = self.input_v - self.input_ohm * self.meter_a
        centiwatts = round(100 * self.meter_v * self.meter_a)
        return {
            **{0: self.code, 2: 1, 3: 140, 5: 25, 14: round(100 * input_v)},
            **{register: round(value / self.step_v) for register, value in volts.items()},
            **{register: round(value / self.step_a) for register, value in amps.items()},
            12: centiwatts >> 16,
            13: centiwatts & 0xFFFF,
            16: (None, "voltage", "current").index(self.tripped),
            17: int(self.output_on and self.is_limited),
            18: int(self.output_on),
        }

    def _store(self, register: int, value: int) -> None:
        if register == 8:
            self.set_v = min(value * self.step_v, 61.0)
        elif register == 9:
            self.set_a = min(value * self.step_a, self._most_a)
        elif register == 18:
            self.output_on, self.tripped = bool(value), None
        elif register == 82:
            self.trip_v = value * self.step_v
        elif register == 83:
            self.trip_a = value * self.step_a
        elif register in CALIBRATION:
            self._abuse("its calibration was overwritten")
        else:
            self._others[register] = value
