"""The link: which lines are obeyed, and what happens when none come."""

from .commands import Commands
from .loop import NOW_US, TICKS_MASK
from .protocol import (
    BAD_FRAME,
    LONGEST_COMMAND,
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

SILENCE_US = 700000  # With a string under test. Also the longest that a command may be on its way.
LONG_SILENCE_US = 30000000  # With none, or with a person typing.
LONGEST_WAIT_US = 150000  # A query waits this long for a capture to end. A host waits 0.2 s.
MOST_ERRORS = 8
# A capture's conversions between two looks at the link: few while a line is coming in.
SHORT_RUN, LONG_RUN = 4, 80
NEVER = -1


class Server:
    def __init__(self, rig: Rig) -> None:
        self.rig = rig
        self._board = rig.board
        self._commands = Commands(rig)
        self._reader = LineReader()
        self._errors: list[str] = []
        self._session = rig.board.random_number() % 900000 + 1
        self._number, self._reply = 0, b""
        self._heard_us = NEVER
        self._late = True  # Whether the silence before the latest line was too long.
        self._waiting = b""

    def poll(self) -> None:
        capturing = self.rig.poll(SHORT_RUN if self._reader.length else LONG_RUN)
        if self._waiting:
            if not capturing:
                self._answer_now(self._waiting)
            return
        silent_us = (self.rig.state[NOW_US] - self._heard_us) & TICKS_MASK
        self._late = silent_us >= SILENCE_US or self._heard_us == NEVER
        if self._late:
            self._note_silence(silent_us)
        left = 1 if capturing else LONGEST_COMMAND
        while left:
            left -= 1
            byte = self._board.read_byte()
            if byte < 0:
                return
            line = self._reader.feed(byte)
            if line is not None:
                self._take(line, capturing)
                return

    def _note_silence(self, silent_us: int) -> None:
        rules = self.rig.rules
        urgent = rules.under_test >= 0 and not rules.manual
        if self._heard_us != NEVER and (urgent or silent_us >= LONG_SILENCE_US):
            self._reset()

    def _take(self, line: bytes, capturing: bool) -> None:
        if not line:  # In a capture, this is the keep-alive that needs no reply.
            if capturing and not self._late:
                self._heard_us = self.rig.state[NOW_US]
        elif capturing and b"?" in line and self.rig.capture.left_us() <= LONGEST_WAIT_US:
            self._waiting = line
        else:
            self._answer_now(line)

    def _answer_now(self, line: bytes) -> None:
        self._waiting = b""
        self.rig.keep_time()
        reply = self.answer(line)
        if reply:
            self._board.write(reply)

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
                self._heard_us, self.rig.rules.manual = self.rig.state[NOW_US], False
                # Whoever sent it may have given up long ago, and a ping costs them nothing.
                require(
                    header[-1:] == "?" or not self._late,
                    "too long since the last line",
                    OUT_OF_ORDER,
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
            self._heard_us = self.rig.state[NOW_US]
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
        self._heard_us, self.rig.rules.manual = NEVER, False
        self.rig.go_to_rest()

    def _new_session(self) -> None:
        """Lines that are still on their way belong to the old one, and so are refused."""
        self._session, self._number, self._reply = self._session % 999999 + 1, 0, b""


def _split(text: str) -> "tuple[str, list[str]]":
    header, _, rest = text.strip().upper().partition(" ")
    return header.lstrip(":"), [part.strip() for part in rest.split(",")] if rest.strip() else []
