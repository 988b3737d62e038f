"""What a user can say to settle a file that is ambiguous."""

from dataclasses import dataclass

from pcs_sim.errors import InputError
from pcs_sim.files.cells.units import unit_of

AREA_CM2 = (1e-6, 1e6)


@dataclass(frozen=True)
class ReadOptions:
    columns: tuple[str, str] | None = None  # Voltage and current: headings, or numbers from 1.
    units: tuple[str, str] | None = None
    decimal: str | None = None
    area_cm2: float | None = None  # Turns a current density into a current.


def read_options(
    columns: str | None, units: str | None, decimal: str | None, area_cm2: float | None = None
) -> ReadOptions:
    def pair(text: str | None, name: str, example: str) -> tuple[str, str] | None:
        first, comma, second = (text or "").partition(",")
        if text is not None and not (first.strip() and comma and second.strip()):
            raise InputError(f"{name} takes the voltage's and the current's, such as {example}")
        return None if text is None else (first.strip(), second.strip())

    unit_pair = pair(units, "--units", "mV,mA")
    if unit_pair and [u and u.role for u in map(unit_of, unit_pair)] != ["voltage", "current"]:
        raise InputError(
            f'--units: "{units}" is not a unit of voltage and one of current, '
            "such as mV,mA or V,mA/cm2"
        )
    if decimal not in (None, ".", ","):
        raise InputError('--decimal must be "." or ","')
    if area_cm2 is not None and not AREA_CM2[0] <= area_cm2 <= AREA_CM2[1]:
        raise InputError(f"--area must be from {AREA_CM2[0]:g} to {AREA_CM2[1]:g} cm²")
    return ReadOptions(pair(columns, "--columns", "1,2"), unit_pair, decimal, area_cm2)
