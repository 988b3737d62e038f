"""Numbered, checksummed requests over a port that may lose, repeat or garble anything."""

import random
import re

from drivers.firmware import protocol
from drivers.serial.port import Port
from hal import Denied, HalError, LinkLost

REPLY_S = 0.2
ATTEMPTS = 4
HANDSHAKE_ATTEMPTS = 8  # A board may still be starting.
LONGEST_REPLY = 4096
PING_AFTER_S = 0.2  # The rig allows 0.7 s.
# A traceback from the firmware's own files. Its first line that is not indented is the cause.
STOPPED = re.compile(rb'File "(?:main|/?firmware/\w+)\.py".*\n(\w+.*)\n')


class Link:
    """A request may be repeated whatever it does, because the rig obeys each number only once."""

    def __init__(self, port: Port) -> None:
        self.port = port
        self.identity = ""
        self.sessions = 0  # How many have been opened: what was armed in one is gone in the next.
        self.busy_until_s = 0.0  # The rig does not listen during a pulse.
        self.quiet_until_s = 0.0  # A capture runs, which building a reply would disturb.
        self._session: int | None = None
        self._number = 0
        self._heard_s = self._nudged_s = 0.0
        self._echoed = False
        self._buffer = b""
        self._noise = b""
        self._interruption: HalError | None = None

    def close(self) -> None:
        self._session = None
        self.port.close()

    def ask(self, command: str) -> str:
        self.raise_interruption()
        self.quiet_until_s = 0.0  # The command may end the capture.
        if self._session is None:
            self._connect()
        elif self.port.monotonic_s() - self._heard_s > PING_AFTER_S and "?" not in command:
            self._request("SYST:PING?")
        return self._request(command)

    def raise_interruption(self) -> None:
        if self._interruption is not None:
            error, self._interruption = self._interruption, None
            raise error

    def keep_alive(self) -> None:
        """Never raises: if this finds the link broken, the next request or wait says so."""
        now_s = self.port.monotonic_s()
        if (
            self._session is not None
            and now_s - max(self._heard_s, self._nudged_s) > PING_AFTER_S
            and now_s > self.busy_until_s
        ):
            try:
                if now_s < self.quiet_until_s:
                    self._nudge()
                else:
                    self._request("SYST:PING?")
            except HalError as error:
                self._interruption = error

    def _nudge(self) -> None:
        """An empty line keeps a capture alive, and gets no reply."""
        try:
            self.port.write(b"\n")
        except LinkLost:
            self.close()
            raise
        self._nudged_s = self.port.monotonic_s()

    def _connect(self) -> None:
        try:
            self.port.open()
        except HalError as error:
            # Just after it is plugged in again, a port may be busy or not yet ours to open.
            raise (LinkLost(str(error)) if self.identity else error) from None
        self._buffer, self._noise, self._echoed = b"", b"", False
        try:
            identity = self._exchange(0, random.randrange(10**6), "*IDN?", HANDSHAKE_ATTEMPTS)
            maker, _, rest = identity.partition(",")
            if maker != "pcs-sim" or rest.rpartition(",")[2] != str(protocol.VERSION):
                raise HalError(
                    f'{self.port.name}: wrong firmware: "{identity}" does not speak protocol '
                    f"{protocol.VERSION}; flash the files from `pcs-sim firmware`"
                )
            if self.identity not in ("", identity):
                raise HalError(f"{self.port.name}: this is another rig than before ({identity})")
            session, _, number = self._exchange(
                0, random.randrange(10**6), "SYST:SESS?", ATTEMPTS
            ).partition(",")
            self.identity, self._session, self._number = identity, int(session), int(number)
            self.sessions += 1
            self._request("SYST:PING?")
        except BaseException:
            self.close()
            raise

    def _request(self, command: str) -> str:
        assert self._session is not None
        self._number += 1
        try:
            reply = self._exchange(self._session, self._number, command, ATTEMPTS)
        except LinkLost:
            self.close()
            raise
        self._heard_s = self.port.monotonic_s()
        if not reply.startswith("ERR "):
            return reply
        code, _, reason = reply[4:].partition(",")
        reason = reason.strip('"')
        if code == str(protocol.NO_SESSION):
            self._session = None
            raise HalError("the rig was reset, or heard nothing for too long and went to rest")
        if code == str(protocol.TRIPPED):
            raise HalError(f"the rig has tripped: {reason}")
        raise Denied(f"the rig refused {command}: {reason}")

    def _exchange(self, session: int, number: int, command: str, attempts: int) -> str:
        line, port = protocol.frame(session, number, command), self.port
        for attempt in range(attempts):
            # The newline ends any half line that the rig is still holding.
            port.write(line if session and not attempt else b"\n" + line)
            deadline_s = max(port.monotonic_s(), self.busy_until_s) + REPLY_S
            reply = self._await((session, number, command), deadline_s)
            if reply is not None:
                return reply
        raise self._silence(line, handshake=not self.identity)

    def _await(self, sent: tuple[int, int, str], deadline_s: float) -> str | None:
        expired = False
        while not expired:
            # Look once more after the deadline, in case it was this process that was held up.
            expired = self.port.monotonic_s() > deadline_s
            *lines, rest = (self._buffer + self.port.read()).split(b"\n")
            self._buffer = rest[-LONGEST_REPLY:]
            for line in lines:
                framed = protocol.unframe(line[max(line.rfind(b"@"), 0) :].strip())
                if framed == sent:  # No reply repeats its command.
                    self._echoed = True
                    self._note_noise(line[: line.rfind(b"@")])
                elif framed is not None and framed[:2] == sent[:2]:
                    return framed[2]
                elif framed is None and not line.endswith(protocol.BAD_FRAME.strip()):
                    self._note_noise(line)
        return None

    def _note_noise(self, line: bytes) -> None:
        """Keep the beginning, where a board says why it stopped."""
        if line.strip():
            self._noise = (self._noise + line + b"\n")[:LONGEST_REPLY]

    def _silence(self, line: bytes, handshake: bool) -> HalError:
        name, heard = self.port.name, self._noise + self._buffer
        if stopped := STOPPED.search(heard):
            cause = stopped[1].decode("ascii", "replace").strip()[:200]
            return (HalError if handshake else LinkLost)(
                f'{name}: the rig\'s firmware has stopped with "{cause}"; mend that and reset it'
            )
        # The prompt waits for a CR. It echoes what is typed, but neither obeys nor echoes an LF.
        is_typed = self._buffer.endswith(line.strip())
        if is_typed or (handshake and (b">>>" in heard or b"Traceback" in heard)):
            return (HalError if handshake else LinkLost)(
                f"{name}: MicroPython is at its prompt, so the firmware is not running; "
                "take the jumper off GP28 and reset the board, or flash it as in docs/rig.md"
            )
        if handshake and self._echoed:
            return HalError(f"{name}: only an echo comes back; is the line looped back?")
        if not handshake or not heard.strip():
            return LinkLost(f"{name}: the rig does not answer; check its power and its firmware")
        text = heard.replace(b"\r", b"").replace(b"\n", b" ").strip()
        if sum(32 <= byte < 127 for byte in text) < 0.85 * len(text):
            return HalError(f"{name}: only garbage comes back, so the baud rate is probably wrong")
        return HalError(
            f"{name}: wrong firmware or another device; "
            f'it says "{text[-60:].decode("ascii", "replace")}"'
        )
