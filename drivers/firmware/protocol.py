"""Lines and their frames, for both ends. docs/protocol.md is the reference."""

from binascii import crc32

VERSION = 1
REVISION = 3  # Each adds to the version, and takes nothing away.
LONGEST_COMMAND = 120
BAD_FRAME = b"!CRC\n"

# SCPI's error numbers, and above zero our own.
SYNTAX, UNKNOWN, PROTECTED, CONFLICT, RANGE, NO_DATA = -102, -113, -203, -221, -222, -230
NO_SESSION, OUT_OF_ORDER, TRIPPED = 101, 102, 103


class Refusal(Exception):
    def __init__(self, code: int, reason: str) -> None:
        super().__init__(reason)
        self.code = code
        self.reason = reason

    def text(self) -> str:
        return f'{self.code},"{self.reason}"'


def require(allowed: object, reason: str, code: int = CONFLICT) -> None:
    if not allowed:
        raise Refusal(code, reason)


def checksum(data: "bytes | memoryview") -> str:
    return f"{crc32(data) & 0xFFFFFFFF:08X}"


def frame(session: int, number: int, text: str) -> bytes:
    body = f"@{session}.{number} {text}".encode()
    return body + b"*" + checksum(body).encode() + b"\n"


def unframe(line: bytes) -> "tuple[int, int, str] | None":
    """Return the session, number and text; or None unless the line is a whole, sound frame."""
    body = line[:-9]
    if line[:1] != b"@" or line[-9:].upper() != b"*" + checksum(body).encode():
        return None
    tag, space, text = body[1:].partition(b" ")
    session, _, number = tag.partition(b".")
    if not (space and session.isdigit() and number.isdigit() and is_plain(text)):
        return None
    return int(session.decode()), int(number.decode()), text.decode()


def is_plain(data: bytes) -> bool:
    return not data or (min(data) >= 32 and max(data) < 127)


def number_in(text: str, low: float, high: float) -> float:
    try:
        value = float(text)
    except ValueError:
        raise Refusal(SYNTAX, "not a number") from None
    _check_range(value, low, high)
    return value


def whole_in(text: str, low: int, high: int) -> int:
    require(text.isdigit(), "not a whole number", SYNTAX)
    _check_range(int(text), low, high)
    return int(text)


def _check_range(value: float, low: float, high: float) -> None:
    """Formatting is slow on the board, so a reason is worded only when it is needed."""
    if not low <= value <= high:  # So NaN fails too.
        raise Refusal(RANGE, f"must be from {low} to {high}")


def one_of(text: str, choices: "tuple[str, ...]") -> str:
    if text not in choices:
        raise Refusal(RANGE, "must be one of " + " ".join(choices))
    return text


class LineReader:
    """Collects bytes into lines, which end in LF, CR or both. A long one is dropped, not cut."""

    def __init__(self) -> None:
        self._buffer = bytearray(LONGEST_COMMAND)
        self.length = 0
        self._after_cr = False

    def feed(self, byte: int) -> "bytes | None":
        length, after_cr = self.length, self._after_cr
        self._after_cr = byte == 13
        if byte != 10 and byte != 13:
            if length < LONGEST_COMMAND:
                self._buffer[length] = byte
            if length <= LONGEST_COMMAND:
                self.length = length + 1
            return None
        if not length:
            return None if after_cr else b""
        self.length = 0
        return bytes(self._buffer[:length]).strip() if length <= LONGEST_COMMAND else b"@"
