"""What a logger leaves: padding is read through, and a row that was cut is never a point."""

import numpy as np
import pytest

from pcs_sim.files import Unreadable
from tests.files.samples import I, V, assert_is_the_curve, notes, read, rows

WHOLE = ("V,I\n" + rows("{v:.4f},{i:.4f}")).encode()
LINES = WHOLE.splitlines(True)
PADDED = {
    "after each row": WHOLE.replace(b"\n", b"   \0\n"),
    "after each line end": WHOLE.replace(b"\n", b"\r\n\0"),
    "after each cell": WHOLE.replace(b",", b"\0\0,").replace(b"\n", b"\0\n"),
    "rows of a fixed length": b"".join(line[:-1].ljust(128, b"\0") + b"\n" for line in LINES),
    "after one text": WHOLE.replace(b"V,", b"V\0\0,"),
    "after each cell, at length": WHOLE.replace(b",", b"\0\0,").replace(b"\n", b"\0\0\0\0\n"),
    "in place of line ends": WHOLE.replace(b"\n", b"\0"),
    "before the heading": bytes(4096) + WHOLE,
    "to the end of the block": WHOLE + bytes(4096),
    "erased flash": WHOLE + b"\xff" * 4096,
    "before a restart": b"".join([*LINES[:12], bytes(512), LINES[0], *LINES[12:]]),
    "in UTF-16": WHOLE.decode().encode("utf-16") + bytes(512),
}


@pytest.mark.parametrize("form", PADDED)
def test_padding_changes_nothing(form):
    (recording,) = read(PADDED[form])
    assert_is_the_curve(recording)
    assert recording.notes == ()


def assert_has_only_true_points(recording, fewest):
    sweep = recording.sweeps[0]
    points = set(zip(sweep.voltage_v.tolist(), sweep.current_a.tolist(), strict=True))
    assert points <= set(zip(V.tolist(), I.tolist(), strict=True))
    assert len(points) >= fewest


@pytest.mark.parametrize("blank", [b"\0", b"\xff"])
@pytest.mark.parametrize("text", [WHOLE, PADDED["after each row"]], ids=["plain", "padded"])
def test_a_hole_anywhere_joins_no_two_rows(text, blank):
    for start in range(100, 140):
        (recording,) = read(text[:start] + blank * 512 + text[start + 37 :])
        assert_has_only_true_points(recording, len(V) - 4)
        assert "1 row had been cut off" in notes(recording)


@pytest.mark.parametrize("tail", [b"", bytes(300)])
@pytest.mark.parametrize(
    "form", ["{v:.4f},{i:.4f}", "{v:.5e}\t{i:.5e}", "{v:.4f};{i:.4f}", "{v:.4f},{i:.4f},25"]
)
def test_a_last_row_that_was_cut_anywhere_is_no_point(form, tail):
    lines = rows(form).replace(".", "," if ";" in form else ".").splitlines(True)
    head = (form[7].join("VIT") + "\n" + "".join(lines[:27])).encode()
    for end in range(len(lines[27]) - 1):
        (recording,) = read(head + lines[27][:end].encode() + tail)
        assert_has_only_true_points(recording, 27)


def test_a_whole_last_row_needs_no_line_end():
    assert_is_the_curve(read(WHOLE[:-1])[0])
    assert_is_the_curve(read(b"".join(LINES[:-1]) + f"{V[-1]},0".encode())[0])


def test_a_block_of_stale_bytes_at_the_end_is_counted():
    (recording,) = read(WHOLE + np.random.default_rng(0).bytes(512) + bytes(9))
    assert_is_the_curve(recording)
    assert "took no part" in notes(recording)


def test_a_binary_file_is_still_refused():
    with pytest.raises(Unreadable, match="not a text file"):
        read(np.random.default_rng(0).bytes(5000))
    with pytest.raises(Unreadable, match="empty"):
        read(bytes(5000))
