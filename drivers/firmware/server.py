"""The link: which lines are obeyed, and what happens when none come."""

from .commands import Commands
from .protocol import (
    BAD_FRAME,
    NO_SESSION,
    OUT_OF_ORDER,
    PROTECTED,
    SYNTAX,
    LineReader,
    Refusal,
    frame,
    is_plain,
    require,
    unframe,
)
from .rig import Rig

SILENCE_MS = 700  # With a string under test. Also the longest that a command may be on its way.
LONG_SILENCE_MS = 30000  # With none, or with a person typing.
MOST_ERRORS = 8
BYTES_PER_POLL = 4  # Taking in a whole line at once would cost the capture its conversions.


class Server:
    def __init__(self, rig: Rig) -> None:
        self.rig = rig
        self._board = rig.board
        self._commands = Commands(rig)
        self._reader = LineReader()
        self._errors: list[str] = []
        self._session = rig.board.random_number() % 900000 + 1
        self._number, self._reply = 0, b""
        self._silent_ms = LONG_SILENCE_MS

    def poll(self) -> None:
        rig = self.rig
        elapsed_ms = rig.poll()
        if elapsed_ms and self._silent_ms < LONG_SILENCE_MS:
            self._silent_ms += elapsed_ms
            urgent = rig.rules.under_test >= 0 and not rig.rules.manual
            if self._silent_ms >= (SILENCE_MS if urgent else LONG_SILENCE_MS):
                self._reset()
        # A pulse has the loop to itself. It ends by itself within 0.3 s, or at once on a trip.
        for _ in range(0 if rig.pulsing else BYTES_PER_POLL):
            byte = self._board.read_byte()
            if byte < 0:
                return
            line = self._reader.feed(byte)
            if line:
                self._board.write(self.answer(line))
                return

    def answer(self, line: bytes) -> bytes:
        if b"@" in line or line[-9:-8] == b"*":
            framed = unframe(line)
            return BAD_FRAME if framed is None else self._framed(*framed)
        try:
            require(is_plain(line), "not ASCII text", SYNTAX)
            reply = self._plain(line.decode())
        except Refusal as refusal:
            self._errors = self._errors[1 - MOST_ERRORS :]
            self._errors.append(refusal.text())
            return b""
        return b"" if reply is None else reply.encode() + b"\n"

    def _framed(self, session: int, number: int, text: str) -> bytes:
        header, arguments = _split(text)
        if session == self._session and number == self._number:
            return self._reply  # The host did not hear it; the work is not done twice.
        counted = session == self._session and number > self._number
        try:
            if counted:
                late = self._silent_ms >= SILENCE_MS
                self._silent_ms, self.rig.rules.manual = 0, False
                # Whoever sent it may have given up long ago, and a ping costs them nothing.
                require(
                    header[-1:] == "?" or not late, "too long since the last line", OUT_OF_ORDER
                )
            elif header not in ("*IDN?", "SYST:SESS?"):
                require(session == self._session, "that session has ended", NO_SESSION)
                raise Refusal(OUT_OF_ORDER, "an old line")
            reply = self._run(header, arguments) or "OK"
        except Refusal as refusal:
            reply = "ERR " + refusal.text()
        line = frame(session, number, reply)
        if counted and session == self._session:
            self._number, self._reply = number, line
        return line

    def _plain(self, text: str) -> "str | None":
        header, arguments = _split(text)
        rules = self.rig.rules
        if header == "SYST:MANUAL" and arguments == ["ON"]:
            self._new_session()
            rules.manual = True
        elif not (rules.manual or header[-1:] == "?" or header in ("*RST", "*CLS")):
            raise Refusal(PROTECTED, "frame this command, or first type SYST:MANUAL ON")
        if rules.manual:
            self._silent_ms = 0
        return None if header == "SYST:MANUAL" else self._run(header, arguments)

    def _run(self, header: str, arguments: "list[str]") -> "str | None":
        if header == "*RST":
            self._reset()
        elif header == "*CLS":
            self._errors = []
        elif header == "SYST:ERR?":
            return self._errors.pop(0) if self._errors else '0,"No error"'
        elif header == "SYST:SESS?":
            return f"{self._session},{self._number}"
        else:
            return self._commands.run(header, arguments)
        return None

    def _reset(self) -> None:
        self._new_session()
        self._silent_ms, self.rig.rules.manual = LONG_SILENCE_MS, False
        self.rig.go_to_rest()

    def _new_session(self) -> None:
        """Lines that are still on their way belong to the old one, and so are refused."""
        self._session, self._number, self._reply = self._session % 999999 + 1, 0, b""


def _split(text: str) -> "tuple[str, list[str]]":
    header, _, rest = text.strip().upper().partition(" ")
    return header.lstrip(":"), [part.strip() for part in rest.split(",")] if rest.strip() else []
