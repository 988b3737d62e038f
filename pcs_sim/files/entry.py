"""What reading a file gives: its recordings, and an account of how each was read."""

from dataclasses import dataclass, field
from datetime import datetime

from pcs_sim.values import Recording


@dataclass(frozen=True, slots=True)
class Reading:
    voltage: str  # Which column, and in what unit.
    current: str
    place: str  # Where in the file the first point is.
    left_out: tuple[str, ...] = ()  # These are among the recording's notes too.
    layout: str = ""


@dataclass(frozen=True, slots=True)
class Entry:
    recording: Recording
    time: str | None = None
    reading: Reading | None = None  # None for a curve that came from no file.

    @property
    def unix_time_s(self) -> float | None:
        return datetime.fromisoformat(self.time).timestamp() if self.time else None


@dataclass
class LeftOut:
    """Counts the rows that take no part, by their reason."""

    counts: dict[tuple[str, str], tuple[int, str]] = field(default_factory=dict)

    def add(self, reason: str, count: int, where: str, noun: str = "row") -> None:
        so_far, first = self.counts.get((reason, noun), (0, where))
        self.counts[reason, noun] = (so_far + count, first)

    def notes(self) -> tuple[str, ...]:
        return tuple(
            f"{count} {noun}{'s' * (count > 1)} {reason} and took no part "
            f"({'first at ' * (count > 1)}{where})."
            for (reason, noun), (count, where) in self.counts.items()
        )
