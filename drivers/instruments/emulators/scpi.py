"""An SCPI interpreter: long and short forms, optional nodes, chains and the error queue."""

import re
from collections.abc import Callable, Iterator

OPTIONAL = {"LEV", "IMM", "AMPL", "DC", "SCAL", "NEXT", "SEQ", "LAY"}
QUEUE_LENGTH = 10
ERRORS = {
    -104: "Data type error",
    -113: "Undefined header",
    -221: "Settings conflict",
    -222: "Data out of range",
    -224: "Illegal parameter value",
    550: "Command not allowed in local",
    803: "Not permitted with OUTPUT off",
    826: "Attempt to exceed power limit",
    5074: "Output voltage limited",
}


class Refused(Exception):
    """Its argument is a key of ERRORS."""


def short(word: str) -> str:
    """SCPI's rule: four letters, or three if the fourth is a vowel."""
    word = word.strip("'\" ").upper().removesuffix(":DC").removesuffix("1")
    if len(word) <= 4 or word.startswith("*"):
        return word
    return word[:3] if word[3] in "AEIOU" else word[:4]


def number(text: str, low: float, high: float) -> float:
    try:
        value = {"MIN": low, "MAX": high}[short(text)] if text.isalpha() else float(text)
    except (KeyError, ValueError):
        raise Refused(-104) from None
    if not low <= value <= high:
        raise Refused(-222)
    return value


def choice(text: str, *allowed: str) -> str:
    if short(text) not in allowed:
        raise Refused(-224)
    return short(text)


def switch(text: str) -> bool:
    return text == "1" or choice(text, "ON", "OFF", "0") == "ON"


class Interpreter:
    """obey takes a header in its short form, such as SOUR:VOLT?, and the text after it."""

    def __init__(self, obey: Callable[[str, str], str | None]) -> None:
        self.errors: list[int] = []
        self._obey = obey

    def run(self, line: str) -> str | None:
        answers = []
        try:
            for header, argument in _commands(line):
                if header == "SYST:ERR?":
                    code = self.errors.pop(0) if self.errors else 0
                    answers.append(f'{code},"{ERRORS.get(code, "No error")}"')
                elif header == "*CLS":
                    self.errors.clear()
                elif header == "*OPC?":
                    answers.append("1")
                elif (answer := self._obey(header, argument)) is not None:
                    answers.append(answer)
        except Refused as error:  # The rest of the line is dropped.
            self.errors = [*self.errors, error.args[0]][:QUEUE_LENGTH]
        return ";".join(answers) if answers else None


def _commands(line: str) -> Iterator[tuple[str, str]]:
    path: list[str] = []
    for command in filter(None, map(str.strip, line.split(";"))):
        header, *argument = re.split(r"\s+", command, maxsplit=1)
        nodes = [short(node) for node in header.rstrip("?").lstrip(":").split(":")]
        if not header.startswith("*"):
            nodes = nodes if header.startswith(":") else path + nodes
            path = nodes[:-1]
        nodes = [node for node in nodes if node not in OPTIONAL]
        if len(nodes) > 1 and nodes[-1] == "STAT" and nodes[-2] != "PROT":
            nodes.pop()
        yield ":".join(nodes) + ("?" if header.endswith("?") else ""), "".join(argument)
