"""The firmware on its plant, behind a cable that can be made to misbehave."""

import random
from collections import deque
from dataclasses import dataclass
from typing import cast

from drivers.emulator import parts
from drivers.emulator.board import PlantBoard
from drivers.firmware.board import Board
from drivers.firmware.loop import PULSE_US, SAMPLES
from drivers.firmware.memory import Flash, Memory
from drivers.firmware.rig import Rig
from drivers.firmware.server import Server
from drivers.firmware.settings import Settings, sample_memory
from drivers.firmware.thermometer import Thermometer
from drivers.sim.plant import Plant

BOOT_NOISE = b"\xff\x00MicroPython on an emulated board\r\n@12"


@dataclass
class Cable:
    """The shares are chances for each byte, except that a delay or repeat takes a whole write."""

    drop_share: float = 0.0
    corrupt_share: float = 0.0
    repeat_share: float = 0.0
    delay_share: float = 0.0
    delay_s: float = 0.3


class _Direction:
    def __init__(self, cable: Cable, rng: random.Random) -> None:
        self._cable, self._rng = cable, rng
        self._queue: deque[tuple[float, bytes]] = deque()

    def put(self, data: bytes, now_s: float) -> None:
        cable, rng = self._cable, self._rng
        if cable.drop_share or cable.corrupt_share:
            data = bytes(
                byte ^ (1 << rng.randrange(8)) if rng.random() < cable.corrupt_share else byte
                for byte in data
                if rng.random() >= cable.drop_share
            )
        self._queue.append((now_s + cable.delay_s * (rng.random() < cable.delay_share), data))
        if rng.random() < cable.repeat_share:
            self._queue.append((now_s, data))

    def take(self, now_s: float) -> bytes:
        """Bytes never overtake each other, so one delay holds up all that follow."""
        data = b""
        while self._queue and self._queue[0][0] <= now_s:
            data += self._queue.popleft()[1]
        return data


class Emulator:
    """Time passes only in run_until, so the caller may keep it real or virtual."""

    def __init__(self, plant: Plant, settings: Settings, cable: Cable, seed: int = 0) -> None:
        self.board = PlantBoard(plant, settings, seed)
        self.flash = parts.EmulatedFlash()
        self.cable = cable
        self._settings = settings
        rng = random.Random(seed)
        self._inward, self._outward = _Direction(cable, rng), _Direction(cable, rng)
        self.reset()

    def reset(self) -> None:
        self.board.power_cycle()
        board, settings, memory = self.board, self._settings, Memory(cast(Flash, self.flash))
        thermometer = Thermometer(parts.OneWire(board.plant)) if settings.thermometer else None
        self.server = Server(
            Rig(cast(Board, board), settings, sample_memory(), memory, thermometer)
        )
        self.board.write(BOOT_NOISE)

    def write(self, data: bytes) -> None:
        self._inward.put(data, self.board.time_s)

    def read(self) -> bytes:
        return self._outward.take(self.board.time_s)

    def run_until(self, time_s: float, or_reply: bool = False) -> None:
        board = self.board
        while board.time_s < time_s:
            board.received.extend(self._inward.take(board.time_s))
            board.may_skip = not (board.received or board.state[PULSE_US] or board.state[SAMPLES])
            self.server.poll()
            if board.sent:
                self._outward.put(bytes(board.sent), board.time_s)
                board.sent.clear()
                if or_reply:
                    return
