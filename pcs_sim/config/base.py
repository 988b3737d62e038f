"""What every table of the configuration has in common."""

from typing import Annotated

from pydantic import BaseModel, ConfigDict, Field

# Names reach terminals, pages and spreadsheets, so they hold no control characters.
Name = Annotated[
    str, Field(min_length=1, max_length=64, pattern=r"^[^\s\p{Cc}]([^\p{Cc}]*[^\s\p{Cc}])?$")
]


class TomlTable(BaseModel):
    """Strict: "10" is not a number and true is not 1. A key's last word is its unit."""

    model_config = ConfigDict(extra="forbid", strict=True, frozen=True, allow_inf_nan=False)
