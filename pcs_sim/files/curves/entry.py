"""What reading a file gives: its recordings, and an account of how each was read."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import datetime

from pcs_sim.errors import Unreadable
from pcs_sim.files.grids.grid import Grid
from pcs_sim.files.tables.unused import Claim
from pcs_sim.values import Recording


@dataclass(frozen=True, slots=True)
class Provenance:
    """Where in its file a recording was found, and how it was read."""

    voltage: str  # Which column, and in what unit.
    current: str
    place: str  # Where in the file the first point is.
    left_out: tuple[str, ...] = ()  # These are among the recording's notes too.
    layout: str = ""
    sheet: str = ""


@dataclass(frozen=True, slots=True)
class Entry:
    recording: Recording
    time: str | None = None
    provenance: Provenance | None = None  # None for a curve that came from no file.

    @property
    def unix_time_s(self) -> float | None:
        return datetime.fromisoformat(self.time).timestamp() if self.time else None


@dataclass
class LeftOut:
    """Counts the rows that take no part, by their reason, and keeps track of those that do."""

    counts: dict[tuple[str, str], tuple[int, str]] = field(default_factory=dict)
    claims: list[Claim] = field(default_factory=list)
    refusals: list[Unreadable] = field(default_factory=list)

    @contextmanager
    def sheet_may_fail(self, grid: Grid) -> Iterator[None]:
        """One sheet that cannot be read is counted, and does not stop a workbook's others."""
        try:
            yield
        except Unreadable as error:
            if not grid.sheet:
                raise
            self.refusals.append(error)
            self.claims.append(Claim(grid, grid.lines()))
            self.add(f'called "{grid.sheet}" could not be read', 1, str(error), "sheet")

    def add(self, reason: str, count: int, where: str, noun: str = "row") -> None:
        so_far, first = self.counts.get((reason, noun), (0, where))
        self.counts[reason, noun] = (so_far + count, first)

    def notes(self) -> tuple[str, ...]:
        return tuple(
            f"{count} {noun}s {reason} and took no part (first at {where})."
            if count > 1
            else f"{count} {noun} {reason} and took no part ({where})."
            for (reason, noun), (count, where) in self.counts.items()
        )
