"""What a trace is made of. docs/trace.md lists the kinds of event and their keys."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from hal.values import SwitchState


@dataclass(frozen=True, slots=True)
class Event:
    time_s: float  # On the backend's monotonic clock.
    kind: str
    data: Mapping[str, Any]


Listener = Callable[[Event], None]


def sw3_name(channel: int) -> str:
    return f"sw3_{channel + 1}"


def on_off(on: bool) -> str:
    return "on" if on else "off"


def positions(state: SwitchState) -> dict[str, str | None]:
    """Each switch's position, by the names that events use."""
    return {
        "sw1": state.sw1 and state.sw1.value,
        "sw2": None if state.sw2_on is None else on_off(state.sw2_on),
        **{sw3_name(k): position and position.value for k, position in enumerate(state.sw3)},
    }
