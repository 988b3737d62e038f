"""What every emulated instrument has: a module, a clock and a serial line that takes its time."""

from abc import ABC, abstractmethod
from collections import deque

import numpy as np

from drivers.instruments.emulators.module import BenchModule

STEP_S = 0.05


class EmulatedDevice(ABC):
    MODELS: tuple[str, ...]  # The first is the default.
    baud = 9600

    def __init__(self, module: BenchModule, model: str, seed: int) -> None:
        self.module, self.model = module, model
        self.time_s = 0.0
        self.output_on = False
        self.abuses: list[str] = []  # What would have harmed a real instrument or module.
        self._rng = np.random.default_rng([seed, 1])
        self._stepped_s = 0.0
        self._sending: deque[tuple[float, bytes]] = deque()

    @abstractmethod
    def write(self, data: bytes, unseen_s: float = 0.0) -> None:
        """Take the host's bytes, which may have been waiting for up to unseen_s."""

    @abstractmethod
    def _step(self, duration_s: float) -> None:
        """Move the circuit on by this long, to time_s."""

    def opened(self) -> None:
        """The host has opened the port."""
        self._sending.clear()

    def run_until(self, time_s: float) -> None:
        while self._stepped_s + STEP_S <= time_s:
            self.time_s = self._stepped_s = self._stepped_s + STEP_S
            self._step(STEP_S)
        self.time_s = max(self.time_s, time_s)

    def read(self) -> bytes:
        data = b""
        while self._sending and self._sending[0][0] <= self.time_s:
            data += self._sending.popleft()[1]
        return data

    def _reply(self, data: bytes, after_s: float) -> None:
        at_s = max(self.time_s + after_s, self._sending[-1][0] if self._sending else 0.0)
        for start in range(0, len(data), 32):
            piece = data[start : start + 32]
            at_s += 10 * len(piece) / self.baud
            self._sending.append((at_s, piece))

    def _abuse(self, what: str) -> None:
        if what not in self.abuses:
            self.abuses.append(what)
