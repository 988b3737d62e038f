"""Clocks that wrap a backend's own."""

import time
from collections.abc import Callable

from hal import Clock


class AttentiveClock:
    """Sleeps in slices and calls attend() after each, which may raise to end the wait.

    Every wait in the controller comes through here, long captures too.
    """

    def __init__(self, inner: Clock, attend: Callable[[], None], slice_s: float) -> None:
        self._inner = inner
        self._attend = attend
        self._slice_s = slice_s
        self.monotonic_s = inner.monotonic_s
        self.unix_time_s = inner.unix_time_s

    def sleep(self, duration_s: float) -> None:
        while duration_s > 0:
            self._inner.sleep(min(duration_s, self._slice_s))
            duration_s -= self._slice_s
            self._attend()


class PacedClock:
    """Holds the simulator's virtual time back to so many times the real one."""

    def __init__(self, inner: Clock, speed: float) -> None:
        self._inner = inner
        self._speed = speed
        self._offset_s = time.monotonic() - inner.monotonic_s() / speed
        self.monotonic_s = inner.monotonic_s
        self.unix_time_s = inner.unix_time_s

    def sleep(self, duration_s: float) -> None:
        self._inner.sleep(duration_s)
        ahead_s = self._offset_s + self._inner.monotonic_s() / self._speed - time.monotonic()
        if ahead_s > 0.002:
            time.sleep(ahead_s)
