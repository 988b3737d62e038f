"""What a logger leaves in a file: NULs as padding, blocks never written, a last row cut short."""

import re

from pcs_sim.errors import Unreadable

LONGEST_PADDING = 64  # Bytes, unless most runs are longer. A lost block of a disk has 512 or more.
MOST_CONTROL_SHARE = 0.02  # Random bytes have a tenth.
HEAD_BYTES = 256
COMPARED_ROWS = 5
_CONTROLS = bytes([*range(1, 9), *range(14, 26), *range(28, 31)])
_NULS = re.compile(rb"\0+")  # As in "8.5\0\0".
_AFTER_A_TEXT = re.compile(rb"(?<=[A-Za-z)\]])\0{1,64}(?=[,;\t|\r\n])")  # As in "Roof\0\0,8.5".
_ERASED = re.compile(rb"\xff{4,}")  # Flash memory that was never written reads ff ff ff ff.
_WORDS_FIRST = re.compile(rb'[\s"]*(#|[A-Za-z]{2}|[A-Za-z][^-+\d])')  # "V,I", but not "e-03,8.5".
# The "401e-02" of "36.8,1.401e-02", or the "401" of "36,8;1,401".
_DECIMALS = re.compile(rb"(?:\.|[\s;|][-+]?\d+,)(\d+(?:[eE][-+]?\d+)?)$")
_CUT_NUMBER = re.compile(rb"[\s,;|]([-+]?\d[\d.eE+-]*),?$")  # The "1.4e-" of "36.8,1.4e-".


def erased_as_nuls(data: bytes) -> bytes:
    return _ERASED.sub(lambda run: bytes(len(run[0])), data) if b"\xff" * 4 in data else data


def mended(data: bytes) -> tuple[bytes, list[int]]:
    """Return the text, and the lines that were emptied because only a part of them is left."""
    ends_in_nuls = data.endswith(b"\0")
    data, lost = data.rstrip(b"\0\x1a"), list[int]()
    if b"\0" in data:
        _refuse_binary(data)
        if b"\n" not in data.strip():  # Each row was written as a C string, with no line end.
            data = _NULS.sub(b"\n", data)
        lines = _without_padding(data).split(b"\n")
        for k in [k for k, line in enumerate(lines) if b"\0" in line]:
            # The ends of two different rows may meet at a hole. Only a heading is surely whole.
            before, *_, after = _NULS.split(lines[k])
            lines[k] = after if _WORDS_FIRST.match(after) else b""
            if before.strip() or lines[k] != after:
                lost.append(k)
        data = b"\n".join(lines)
    if _is_cut_short(data, ends_in_nuls):
        data = data[: data.rindex(b"\n") + 1]
        lost.append(data.count(b"\n"))
    return data, lost


def _refuse_binary(data: bytes) -> None:
    """By its start, since a power cut may leave a block of anything further on."""
    head = data.replace(b"\0", b"")[:HEAD_BYTES]
    if len(head) - len(head.translate(None, _CONTROLS)) > MOST_CONTROL_SHARE * len(head):
        raise Unreadable("this is not a text file or an xlsx workbook")


def _without_padding(data: bytes) -> bytes:
    """NULs on row after row fill a buffer of fixed length. A space cannot join two numbers."""
    data = _AFTER_A_TEXT.sub(b" ", data)
    lengths = sorted(match.end() - match.start() for match in _NULS.finditer(data))
    if len(lengths) < max(3, data.count(b"\n") / 10):
        return data
    longest = max(LONGEST_PADDING, 2 * lengths[len(lengths) // 2])
    return _NULS.sub(lambda run: b" " if len(run[0]) <= longest else run[0], data)


def _is_cut_short(data: bytes, ends_in_nuls: bool) -> bool:
    """The last row has no line end, and fewer cells or decimals than the rows before it."""
    *before, last = (line.rstrip() for line in data[-2000:].split(b"\n")[-COMPARED_ROWS - 1 :])
    cell = _CUT_NUMBER.search(last)
    if len(before) < COMPARED_ROWS or cell is None:
        return False
    mark = next((mark for mark in (b"\t", b";", b"|") if mark in before[-1]), b",")
    if last.count(mark) < min(line.count(mark) for line in before):
        return True
    lengths = {_decimals(line) for line in before}
    if len(lengths) > 1 or not (usual := lengths.pop()):
        return ends_in_nuls  # Nothing tells whether it is whole, and the power did fail.
    is_typed_zero = not cell[1].strip(b"-0.") and not ends_in_nuls
    return _decimals(last) < usual and not is_typed_zero


def _decimals(line: bytes) -> int:
    match = _DECIMALS.search(line)
    return len(match[1]) if match else 0
