"""Signals that ask a long-running command to end."""

import signal
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

NAMES = ("SIGTERM", "SIGINT", "SIGHUP")


@dataclass
class StopFlag:
    is_set: bool = False


@contextmanager
def stop_on_signals(*more_names: str) -> Iterator[StopFlag]:
    """A handler that only sets a flag cannot cut a relay's move or a transaction in two."""
    flag = StopFlag()
    numbers = [getattr(signal, name) for name in (*NAMES, *more_names) if hasattr(signal, name)]
    # A signal that our parent has us ignore, as nohup does, stays ignored.
    numbers = [n for n in numbers if n == signal.SIGTERM or signal.getsignal(n) != signal.SIG_IGN]
    before = [signal.signal(number, lambda *_: setattr(flag, "is_set", True)) for number in numbers]
    try:
        yield flag
    finally:
        for number, handler in zip(numbers, before, strict=True):
            signal.signal(number, handler)
