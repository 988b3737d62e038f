"""What a user can say to settle a file that is ambiguous."""

import re
from dataclasses import dataclass

from pcs_sim.errors import InputError


@dataclass(frozen=True)
class ReadOptions:
    columns: tuple[str, str] | None = None  # Voltage and current: headings, or numbers from 1.
    units: tuple[str, str] | None = None
    decimal: str | None = None


def read_options(columns: str | None, units: str | None, decimal: str | None) -> ReadOptions:
    def pair(text: str | None, name: str, example: str) -> tuple[str, str] | None:
        first, comma, second = (text or "").partition(",")
        if text is not None and not (first.strip() and comma and second.strip()):
            raise InputError(f"{name} takes the voltage's and the current's, such as {example}")
        return None if text is None else (first.strip(), second.strip())

    unit_pair = pair(units, "--units", "mV,mA")
    if unit_pair and not all(
        re.fullmatch(f"[kmuµμn]?{base}", unit) for unit, base in zip(unit_pair, "VA", strict=True)
    ):
        raise InputError(
            f'--units: "{units}" is not a unit of voltage and one of current, such as mV,mA'
        )
    if decimal not in (None, ".", ","):
        raise InputError('--decimal must be "." or ","')
    return ReadOptions(pair(columns, "--columns", "1,2"), unit_pair, decimal)


class Unreadable(Exception):
    """Why a file cannot be read. Whoever opened it adds its name."""
