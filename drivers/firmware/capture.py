"""A capture into memory that was set aside at start-up. The loop fills it."""

from array import array

from .loop import CONVERSION_US, INTERVAL_US, NOW_US, ORIGIN_US, SAMPLES, SLOT, TICKS_MASK

IDLE, ARMED, RUNNING, DONE = "IDLE", "ARMED", "RUNNING", "DONE"


class SampleBuffer:
    def __init__(self, loop_state: "array[int]", counts: "array[int]") -> None:
        self.counts = counts
        self.number = 0
        self.samples = 0
        self.sw1 = "a"
        self.age_ms = 0
        self._loop = loop_state
        self._stage = IDLE

    @property
    def state(self) -> str:
        return DONE if self._stage == RUNNING and not self._loop[SAMPLES] else self._stage

    def arm(self, samples: int, averaged: int, sw1: str) -> None:
        self.number = self.number % 9999 + 1
        self.samples, self.sw1, self._stage = samples, sw1, ARMED
        self._loop[SAMPLES] = 0
        self._loop[INTERVAL_US] = averaged * CONVERSION_US

    def start(self) -> None:
        """With the next conversion."""
        self._loop[SLOT] = -1
        self._loop[SAMPLES] = self.samples
        self._stage, self.age_ms = RUNNING, 0

    def abandon(self) -> None:
        self._loop[SAMPLES] = 0
        self._stage = IDLE

    def left_us(self) -> int:
        """How long a running capture has still to go."""
        loop = self._loop
        spent_us = 0 if loop[SLOT] < 0 else (loop[NOW_US] - loop[ORIGIN_US]) & TICKS_MASK
        return loop[SAMPLES] * loop[INTERVAL_US] - spent_us
