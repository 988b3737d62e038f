"""The date and time that a logger writes beside a curve."""

import re
from collections.abc import Sequence
from datetime import UTC, tzinfo

from pcs_sim.files.cells.headings import words_of
from pcs_sim.files.facts.metadata import iso_time

NO_ZONE = (
    "The time is only in the name: it needs the year first, and an offset or a line such as "
    '"# timezone: Asia/Tokyo" at the top of the file.'
)
DATE = re.compile(r"\d{1,4}([-/.])\d{1,2}\1\d{1,4}([ T].*)?")  # "1.4.26" or "2026-04-01 09:00".
_CLOCK = re.compile(r"\d{1,2}:\d\d.{0,20}")  # "9:00" or "09:00:00 PM".
_TIME_WORDS = re.compile(r"^(date|time|fecha|datum|日時)", re.I)  # "Timestamp" or "Datum".


def stamp_of(
    names: Sequence[str], row: Sequence[str], zone: tzinfo | None
) -> tuple[str, str | None]:
    """Return the row's time as it is written, and in ISO form if it says when."""
    cells = [cell.strip() for cell in row]
    at = next((k for k, cell in enumerate(cells) if DATE.fullmatch(cell)), None)
    if at is None:
        headed = (c for n, c in zip(names, cells, strict=False) if _TIME_WORDS.search(n))
        return next(headed, "") or next(filter(_CLOCK.fullmatch, cells), ""), None
    clock = [cell for cell in cells[at + 1 : at + 2] if _CLOCK.fullmatch(cell)]
    stamp = cells[at] if ":" in cells[at] else " ".join([cells[at], *clock])
    is_utc = "utc" in words_of("".join(names[at : at + 1]))
    return stamp, iso_time(stamp, UTC if is_utc else zone) if ":" in stamp else None
