"""What people did to a string between its turns, and which of its past still counts after it."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import StrEnum


class EventKind(StrEnum):
    ACCEPTED = "accepted"  # An operator took the last measurement as the baseline.
    REPAIRED = "repaired"
    RENAMED = "renamed"  # The detail is the former name.
    CHANGED = "changed"  # The configuration describes other modules or another cable.
    CORRECTED = "corrected"  # A change that is undone, or that no baseline had depended on.
    ADDED = "added"  # To the configuration of a site that had been measured before.


FRESH_STARTS = (EventKind.ACCEPTED, EventKind.REPAIRED, EventKind.CHANGED, EventKind.CORRECTED)
WORDS = {
    EventKind.ACCEPTED: "An operator accepted its last measurement as the baseline",
    EventKind.REPAIRED: "A repair was recorded",
    EventKind.RENAMED: "It was renamed, and keeps the history of its former name",
    EventKind.CHANGED: "It was changed, and needs a new baseline",
    EventKind.CORRECTED: "Its description was corrected",
    EventKind.ADDED: "It was added to the site",
}


@dataclass(frozen=True)
class StringEvent:
    kind: EventKind
    string: str
    after_turn: int  # It happened after the turn with this id, and before any with a higher.
    unix_time_s: float
    detail: str = ""

    @property
    def text(self) -> str:
        return WORDS[self.kind] + (f": {self.detail}" if self.detail else "")


def history_from(events: Sequence[StringEvent]) -> int:
    return max((e.after_turn + 1 for e in events if e.kind in FRESH_STARTS), default=0)


def baselines_from(events: Sequence[StringEvent]) -> int:
    """The first turn that was taken of the string as it is now. Events come oldest first."""
    first = 0
    for event in events:
        if event.kind in (EventKind.CHANGED, EventKind.CORRECTED):
            first = event.after_turn + 1 if event.kind is EventKind.CHANGED else 0
    return first
