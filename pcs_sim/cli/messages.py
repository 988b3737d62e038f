"""Lines for the person at the terminal, on stderr."""

import re
import sys

from pcs_sim.errors import InputError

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


def confirm_energising(already_given: bool) -> None:
    if not already_given and ask("Energise? Type yes: ").lower() not in ("y", "yes"):
        raise InputError("nothing was energised; answer yes, or give --yes")
