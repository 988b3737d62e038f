"""A capture into memory that was set aside at start-up."""

from array import array

from .settings import MAX_SAMPLES

MISSED = -(1 << 29)  # In place of a sample for which the loop came too late.
IDLE, ARMED, RUNNING, DONE = "IDLE", "ARMED", "RUNNING", "DONE"


class Capture:
    def __init__(self) -> None:
        self.counts = array("i", range(2 * MAX_SAMPLES))  # Voltage and current, in turn.
        self.state = IDLE
        self.number = 0
        self.samples = 0
        self.sw1 = "a"
        self.age_ms = 0
        self._averaged = 1
        self._position = self._filled = self._taken = self._voltage = self._current = 0

    def arm(self, samples: int, averaged: int, sw1: str) -> None:
        self.number = self.number % 9999 + 1
        self.samples, self._averaged, self.sw1, self.state = samples, averaged, sw1, ARMED

    def start(self) -> None:
        self._position = -1
        self._filled = self._taken = self._voltage = self._current = self.age_ms = 0
        self.state = RUNNING

    def abandon(self) -> None:
        self.state = IDLE

    def add(self, conversions: int, voltage: int, current: int) -> None:
        """conversions is how many the converter has made since the last call: more than 1 if
        the loop was busy. Counting them keeps every sample in its true place in time.
        """
        self._position += conversions if self._position >= 0 else 1
        while self._position // self._averaged > self._filled:
            self._close_sample()
            if self.state != RUNNING:
                return
        self._voltage += voltage
        self._current += current
        self._taken += 1
        if (self._position + 1) % self._averaged == 0:
            self._close_sample()

    def _close_sample(self) -> None:
        at, taken = 2 * self._filled, self._taken
        self.counts[at] = (self._voltage + taken // 2) // taken if taken else MISSED
        self.counts[at + 1] = (self._current + taken // 2) // taken if taken else MISSED
        self._taken = self._voltage = self._current = 0
        self._filled += 1
        if self._filled == self.samples:
            self.state = DONE
