"""Lines for the person at the terminal, on stderr."""

import logging
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from pcs_sim.values import Site

_CONTROL = re.compile("[\x00-\x09\x0b-\x1f\x7f-\x9f\ud800-\udfff]")


def say(text: str) -> None:
    print(_CONTROL.sub("\ufffd", text), file=sys.stderr, flush=True)


def ask(question: str) -> str:
    """With no one to answer, the answer is empty."""
    print(question, end="", file=sys.stderr, flush=True)
    answer = sys.stdin.readline() if sys.stdin else ""
    if not answer.endswith("\n") or not sys.stdin.isatty():
        say("")
    return answer.strip()


@contextmanager
def log_with_names(site: "Site") -> Iterator[None]:
    """The controller logs what the hardware says, and that knows only channels."""

    def named(record: logging.LogRecord) -> bool:
        record.msg, record.args = site.with_names(record.getMessage()), None
        return True

    handlers = list(logging.getLogger().handlers)
    for handler in handlers:
        handler.addFilter(named)
    try:
        yield
    finally:
        for handler in handlers:
            handler.removeFilter(named)
