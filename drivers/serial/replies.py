"""The rig's replies as values. A sound frame may still hold nonsense, so each is checked."""

import base64
import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import wraps
from typing import TypeVar

from drivers.firmware.protocol import checksum
from hal import BackendLimits, HalError, Position, Sense, SourceKind, SwitchState

T = TypeVar("T")

WATCH_EVERY_S = 1.0


@dataclass(frozen=True)
class RigFacts:
    limits: BackendLimits
    rests_generating: bool
    max_averaged: int
    volts_per_count: float
    amps_per_count: dict[Sense, float]
    revision: int
    has_thermometer: bool


@dataclass(frozen=True)
class Progress:
    number: int
    state: str
    samples: int
    sense: Sense
    age_s: float


def _checked(parse: Callable[[str], T]) -> Callable[[str], T]:
    @wraps(parse)
    def checking(reply: str) -> T:
        try:
            return parse(reply)
        except (ValueError, KeyError, OverflowError):
            raise HalError(
                f'the rig\'s reply "{reply[:60]}" makes no sense; is its firmware ours?'
            ) from None

    return checking


def _positive(text: str) -> float:
    if not 0 < float(text) < math.inf:
        raise ValueError(text)
    return float(text)


@_checked
def facts(reply: str) -> RigFacts:
    told = {key: value for key, _, value in (part.partition("=") for part in reply.split(","))}
    limits = BackendLimits(
        channels=int(_positive(told["channels"])),
        settle_s=_positive(told["settle_ms"]) / 1e3,
        min_interval_s=_positive(told["conversion_us"]) / 1e6,
        max_samples=int(_positive(told["max_samples"])),
        source_kind=SourceKind(told["source"]),
        source_max_v=_positive(told["source_max_v"]),
        source_max_a=_positive(told["source_max_a"]),
        has_reverse=told["reverse"] == "1",
        source_max_j=_positive(told["source_max_j"]),
        max_pulse_s=_positive(told["pulse_max_s"]),
        max_voltage_v=_positive(told["max_voltage_v"]),
        controls_inverter=False,
        watch_every_s=WATCH_EVERY_S,
    )
    return RigFacts(
        limits,
        told["rest"] == "generate",
        int(_positive(told["max_averaged"])),
        _positive(told["volts_per_count"]),
        {sense: _positive(told[f"amps_per_count_{sense}"]) for sense in Sense},
        int(told.get("revision", "1")),
        told.get("thermometer") == "1",
    )


@_checked
def switches(reply: str) -> SwitchState:
    sw1, sw2, *sw3 = reply.lower().split(",")
    return SwitchState(
        None if sw1 == "?" else Sense(sw1),
        {"on": True, "off": False, "?": None}[sw2],
        tuple(None if position == "?" else Position(position) for position in sw3),
    )


@_checked
def on_off(reply: str) -> bool:
    return {"ON": True, "OFF": False}[reply]


@_checked
def hold(reply: str) -> tuple[bool, bool]:
    """Return whether the rig is held open, and whether its hold and trip would outlast a reset."""
    held, saved = reply.split(",")
    return {"ON": True, "OFF": False}[held], {"SAVED": True, "UNSAVED": False}[saved]


@_checked
def temperature_c(reply: str) -> float | None:
    if reply == "NONE":
        return None
    if not -55 <= float(reply) <= 125:
        raise ValueError(reply)
    return float(reply)


@_checked
def seconds(microseconds: str) -> float:
    return int(microseconds) / 1e6


@_checked
def reading(reply: str) -> tuple[float, float]:
    voltage_v, current_a = map(float, reply.split(","))
    if not math.isfinite(voltage_v + current_a):
        raise ValueError(reply)
    return voltage_v, current_a


@_checked
def progress(reply: str) -> Progress:
    number, state, samples, sense, age_ms = reply.split(",")
    return Progress(int(number), state, int(samples), Sense(sense.lower()), int(age_ms) / 1e3)


@_checked
def block(reply: str) -> tuple[int, int, bytes]:
    """Return the capture's number, the first sample's index, and the bytes."""
    number, start, length, crc, text = reply.split(",")
    data = base64.b64decode(text, validate=True)
    if len(data) != int(length) or len(data) % 8 or not data or checksum(data) != crc:
        raise ValueError(reply)
    return int(number), int(start), data
