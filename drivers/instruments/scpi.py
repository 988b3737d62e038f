"""The few habits that all SCPI instruments share."""

import re

from drivers.instruments.link import BadReply, InstrumentLink, twice
from hal import HalError

QUEUE_LENGTH = 32
SWITCH = {"1": True, "ON": True, "0": False, "OFF": False}


class Scpi:
    def __init__(self, link: InstrumentLink, ending: str) -> None:
        self.ending = ending
        self._link = link
        self._unknown: set[str] = set()

    def send(self, *commands: str) -> None:
        for command in commands:
            self._link.send(command + self.ending)

    def identity(self) -> bytes:
        """The raw answer, since it may come from any kind of instrument."""
        self._link.drain()
        self.send("*IDN?")
        return self._link.read(re.compile(rb"[^\r\n][\r\n]").search, 1.2).strip()

    def ask(self, query: str, is_long: bool = False) -> str:
        self._link.drain()
        self.send(query)
        return self._link.line(query, is_long=is_long)

    def ask_if_known(self, query: str) -> str | None:
        """None if the instrument says that it has no such query. Its error queue is emptied."""
        try:
            return None if query in self._unknown else self.ask(query, is_long=True)
        except BadReply:
            if not any(error.startswith("-113") for error in self.take_errors()):
                raise
        self._unknown.add(query)
        return None

    def number(self, query: str) -> float:
        return twice(lambda: self._link.number(query, self.ask(query)))

    def is_on(self, query: str) -> bool:
        def exchange() -> bool:
            answer = self.ask(query)
            if (state := SWITCH.get(answer.upper().lstrip("+"))) is None:
                raise self._link.bad_reply(query, answer.encode("latin-1"))
            return state

        return twice(exchange)

    def take_errors(self) -> list[str]:
        errors: list[str] = []
        while len(errors) < QUEUE_LENGTH and (error := twice(self._next_error)):
            errors.append(error)
        return errors

    def check(self, doing: str) -> None:
        """Raise the oldest error in the instrument's queue. This also waits for it to catch up."""
        if error := self._next_error():
            raise HalError(f"{self._link.port.name}: the instrument refused {doing}: {error}")

    def _next_error(self) -> str | None:
        answer = self.ask(":SYST:ERR?")
        if not (code := re.match(r"([-+]?\d+) *,", answer)):
            raise self._link.bad_reply(":SYST:ERR?", answer.encode("latin-1"))
        return answer[:80] if int(code[1]) else None
