"""What people did to a string between its turns, and which of its past still counts after it."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import StrEnum


class EventKind(StrEnum):
    ACCEPTED = "accepted"  # An operator took the last measurement as the baseline.
    REPAIRED = "repaired"
    RENAMED = "renamed"  # The detail is the former name.
    CHANGED = "changed"  # The configuration describes other modules or another cable.
    RESTORED = "restored"  # It describes again the string that the baseline was taken of.


@dataclass(frozen=True)
class Event:
    kind: EventKind
    string: str
    after_turn: int  # It happened after the turn with this id, and before any with a higher.
    unix_time_s: float
    detail: str = ""


def history_from(events: Sequence[Event]) -> int:
    return max((e.after_turn + 1 for e in events if e.kind is not EventKind.RENAMED), default=0)


def baselines_from(events: Sequence[Event]) -> int:
    """The first turn that was taken of the string as it is now. Events come oldest first."""
    first = 0
    for event in events:
        if event.kind in (EventKind.CHANGED, EventKind.RESTORED):
            first = event.after_turn + 1 if event.kind is EventKind.CHANGED else 0
    return first
