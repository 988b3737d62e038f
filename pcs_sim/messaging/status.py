"""A site's retained `status`, as a centre reads it."""

from typing import Annotated

from pydantic import BaseModel, Field, ValidationError

from pcs_sim.config import Name
from pcs_sim.health import Cause, Trouble
from pcs_sim.messaging.message import MOST_STRINGS, Malformed, first_error
from pcs_sim.results import phrases

MOST_BYTES = 1_000_000
Names = Annotated[list[Name], Field(max_length=MOST_STRINGS)]


class _Told(BaseModel):
    kind: str
    detail: str
    strings: Names = []


class SiteStatus(BaseModel):
    site: Name
    simulated: bool = False
    centre: bool = False  # Whether it sends its evenings to one.
    troubles: list[_Told] | None = None
    # All that a site of the first release tells.
    fault: str | None = None
    store_trouble: str | None = None
    overdue: Names = []

    def told(self) -> list[Trouble]:
        """A newer site's kind of trouble is not dropped for being unknown here."""
        if self.troubles is not None:
            kinds = {str(kind): kind for kind in Cause if kind is not Cause.SILENT}
            return [
                Trouble(kinds.get(t.kind, Cause.OTHER), t.detail[:2000], tuple(t.strings))
                for t in self.troubles
            ]
        causes = ((Cause.STOPPED, self.fault), (Cause.STORE, self.store_trouble))
        found = [Trouble(kind, phrases.sentence(text[:2000])) for kind, text in causes if text]
        if self.overdue:
            found.append(Trouble(Cause.OVERDUE, "The site gives no reason.", tuple(self.overdue)))
        return found


def decode_status(payload: bytes) -> SiteStatus:
    if len(payload) > MOST_BYTES:
        raise Malformed(f"{len(payload):,} bytes is over the limit of {MOST_BYTES:,}")
    try:
        return SiteStatus.model_validate_json(payload)
    except ValidationError as error:
        raise Malformed(first_error(error)) from None
