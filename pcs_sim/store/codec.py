"""Values as the store and the centre's messages hold them."""

import json
import struct
import zlib
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any, TypeVar

import numpy as np
from pydantic import TypeAdapter

from pcs_sim.values import Segment, Sweep

T = TypeVar("T")

SEGMENTS: tuple[Segment, ...] = ("zero", "voltage", "current", "bypass", "curve")
MOST_SAMPLES = 500_000  # In one turn; a hundred times the usual.
_HEAD = struct.Struct("<BIdd")  # Segment, samples, first time, interval (0: times follow).


_adapter: Callable[[Any], TypeAdapter[Any]] = cache(TypeAdapter)


def to_json(value: object) -> str:
    plain = _adapter(type(value)).dump_python(value, exclude_defaults=True)
    return json.dumps(plain, separators=(",", ":"), default=float)


def from_json(kind: type[T], text: str) -> T:
    value: T = _adapter(kind).validate_python(json.loads(text))
    return value


def pack(sweeps: Sequence[Sweep]) -> bytes:
    """Samples are kept as 32-bit floats, which hold any 24-bit converter's reading.

    Like bytes of successive samples are put together, which is what lets zlib halve them.
    """
    parts = []
    for sweep in sweeps:
        count = len(sweep.voltage_v)
        # A curve has no times. Even ones stand in for them, since those take no room.
        time_s = np.arange(count, dtype=float) if sweep.segment == "curve" else sweep.time_s
        interval_s = float(time_s[-1] - time_s[0]) / max(count - 1, 1)
        even = np.abs(time_s[0] + interval_s * np.arange(count) - time_s).max() < 0.01 * interval_s
        parts.append(
            _HEAD.pack(SEGMENTS.index(sweep.segment), count, time_s[0], interval_s if even else 0)
        )
        for values in (sweep.voltage_v, sweep.current_a, *([] if even else [time_s - time_s[0]])):
            parts.append(values.astype("<f4").view(np.uint8).reshape(-1, 4).T.tobytes())
    return zlib.compress(b"".join(parts), 6)


def unpack(blob: bytes) -> tuple[Sweep, ...]:
    """Raises ValueError for anything that pack() did not write."""
    try:
        reader = zlib.decompressobj()
        data, sweeps, at = reader.decompress(blob, 12 * MOST_SAMPLES), [], 0
        if not reader.eof:
            raise ValueError("the samples are cut short or too many")
        while at < len(data):
            segment, count, start_s, interval_s = _HEAD.unpack_from(data, at)
            arrays = 2 if interval_s else 3
            raw = np.frombuffer(data, np.uint8, 4 * arrays * count, at + _HEAD.size)
            shuffled = raw.reshape(arrays, 4, count).transpose(0, 2, 1).copy()
            with np.errstate(all="ignore"):
                values = shuffled.view("<f4")[..., 0].astype(np.float64)
                time_s = start_s + (interval_s * np.arange(count) if interval_s else values[2])
            if not (count and np.isfinite(values).all() and np.isfinite(time_s).all()):
                raise ValueError("a sweep is empty or holds something that is not a number")
            time_s = time_s[:0] if SEGMENTS[segment] == "curve" else time_s
            sweeps.append(Sweep(SEGMENTS[segment], values[0], values[1], time_s))
            at += _HEAD.size + len(raw)
    except (zlib.error, struct.error, IndexError) as error:
        raise ValueError(f"the samples are damaged ({error})") from None
    return tuple(sweeps)
