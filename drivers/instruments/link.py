"""Bytes and lines to and from an instrument, and what its silence or nonsense most likely means."""

import logging
import math
import re
from collections.abc import Callable
from typing import TypeVar

from drivers.serial.port import Port
from hal import HalError

log = logging.getLogger(__name__)
T = TypeVar("T")

REPLY_S = 2.0
CATCH_UP_S = 1.0
MOST_BYTES = 20_000
# How each kind of instrument gives itself away, by its name on the command line.
SIGNATURES = {
    "keithley-2400": r"KEITHLEY",
    "scpi-supply": r"RIGOL|KEYSIGHT|AGILENT|HEWLETT",
    "korad": r"KORAD|TENMA|VELLEMAN|RND ?320|S-LS-31",
    "iv-swinger": r"IV Swinger|Received host message|^Ready",
}


class BadReply(HalError):
    """Nothing came, or nothing that makes sense. Asking again may help."""


class InstrumentLink:
    """attend is called during every wait, and may raise to end it."""

    def __init__(self, port: Port, attend: Callable[[], None] = lambda: None) -> None:
        self.port = port
        self.now_s = port.monotonic_s
        self._attend = attend
        self._unread = b""

    def sleep(self, duration_s: float) -> None:
        until_s = self.now_s() + duration_s
        while (left_s := until_s - self.now_s()) > 1e-6:
            self.port.sleep(min(left_s, 0.1))
            self._attend()

    def send(self, text: str) -> None:
        self.port.write(text.encode("ascii"))

    def read(
        self, is_whole: Callable[[bytes], object], timeout_s: float = REPLY_S, is_long: bool = False
    ) -> bytes:
        """Return what has come once it is whole, or once the time is up.

        A long answer is waited for as long as it keeps coming, since the line may be slow.
        """
        data, self._unread = self._unread, b""
        deadline_s, cut_off_s = self.now_s() + timeout_s, math.inf
        while not is_whole(data) and len(data) < MOST_BYTES and self.now_s() < cut_off_s:
            self._attend()
            # A host that was held up beyond the deadline still takes what has come meanwhile.
            is_late, more = self.now_s() > deadline_s, self.port.read()
            data += more
            if more and is_long:
                deadline_s = max(deadline_s, self.now_s() + REPLY_S)
            elif is_late:
                cut_off_s = min(cut_off_s, self.now_s() + (CATCH_UP_S if more else 0.0))
        return data

    def drain(self, quiet_s: float = 0.0) -> bytes:
        return self.read(lambda _: False, quiet_s)

    def line(self, asked: str, timeout_s: float = REPLY_S, is_long: bool = False) -> str:
        """The next line that is not empty. It may end in CR, LF or both."""
        whole = re.compile(rb"[\r\n\x11\x13]*+([^\r\n]++)[\r\n]")  # XON and XOFF are no text.
        data = self.read(whole.match, timeout_s, is_long)
        if not (found := whole.match(data)):
            raise self.bad_reply(asked, data.strip())
        self._unread = data[found.end() :]
        return found[1].translate(None, b"\x11\x13").decode("latin-1").strip()

    def number(self, asked: str, text: str) -> float:
        try:
            if math.isfinite(value := float(text)):
                return value
        except ValueError:
            pass
        raise self.bad_reply(asked, text.encode("latin-1") or b" ")

    def bad_reply(self, asked: str, data: bytes) -> BadReply:
        if not data:
            return BadReply(
                f"{self.port.name}: no answer to {asked}; check the power, the cable, "
                "--baud and --instrument"
            )
        return BadReply(
            f"{self.port.name}: the answer to {asked} is garbage ({repr(data[:30])[1:]}); "
            "check the cable, --baud and --instrument"
        )

    def not_taken(self, setting: str, wanted: object, found: object) -> BadReply:
        return BadReply(
            f"{self.port.name}: the {setting} was set to {wanted} but reads back as {found}"
        )

    def stranger(self, expected: str, heard: bytes) -> HalError:
        """Why what is on the port is not a known model of the expected instrument."""
        if not heard:  # Most instruments answer this, and it changes nothing in any.
            self.send("\r\n*IDN?\r\n")
            heard = self.read(lambda data: len(data) > 60 or b"\n" in data[2:], 1.2)
        text = heard.decode("latin-1").strip("\0\x01\xbc\r\n ")
        shown = re.split("[\r\n]", text)[0][:70]
        for name, signature in SIGNATURES.items():
            if re.search(signature, text, re.I | re.M):
                if name == expected:
                    return self.unknown_model(shown)
                return HalError(
                    f'{self.port.name}: wrong instrument: "{shown}" is no {expected}; '
                    f"try --instrument {name}"
                )
        if len(shown) > 8 and shown.isascii() and shown.isprintable():
            return HalError(
                f'{self.port.name}: wrong instrument or unknown model: "{shown}" is no '
                f"{expected} whose limits are known"
            )
        return self.bad_reply("the request for its name", heard)

    def unknown_model(self, name: str) -> HalError:
        return HalError(
            f'{self.port.name}: unknown model "{name}"; its limits are not known, so it is not used'
        )


class Driver:
    """What every driver does in the same way."""

    def __init__(self, link: InstrumentLink) -> None:
        self._link = link

    def reopen(self) -> None:
        self._link.port.open()

    def sleep(self, duration_s: float) -> None:
        self._link.sleep(duration_s)

    def close(self) -> None:
        try:
            twice(self._put_back)
        except HalError as error:
            log.warning("the instrument's settings could not be put back; check them: %s", error)
        finally:
            self._link.port.close()

    def _put_back(self) -> None:
        """Leave the instrument at least as safe for its next user as it was found."""


def twice(exchange: Callable[[], T]) -> T:
    """One lost byte should not end a sweep."""
    try:
        return exchange()
    except BadReply:
        return exchange()
