"""What the driver of a bought instrument implements. None of it checks for safety."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import StrEnum
from typing import Protocol


class InstrumentKind(StrEnum):
    SUPPLY = "supply"  # Pushes current into a dark module, and cannot take any.
    SOURCE_METER = "source meter"  # Pushes or takes a small current.
    TRACER = "tracer"  # Loads a lit module, and has no source.


@dataclass(frozen=True)
class Corner:
    """A voltage and a current that may be had at once."""

    voltage_v: float
    current_a: float


@dataclass(frozen=True)
class Model:
    name: str
    kind: InstrumentKind
    corners: tuple[Corner, ...]
    step_v: float  # One count of its meters.
    step_a: float
    serial: str = ""
    caution: str = ""  # What its user should know before saying yes.


@dataclass(frozen=True)
class Point:
    voltage_v: float
    current_a: float  # Positive when the module generates.
    time_s: float  # On the host's monotonic clock.
    held_s: float  # For how long before time_s this current flowed.
    limited: bool = False  # The current stood at its limit, or at the end of the meter's range.


class Instrument(Protocol):
    """Every call may raise HalError. A driver reads back each setting that it makes."""

    def connect(self) -> Model:
        """Open the port and learn what is on it. Switches nothing."""

    def prepare(self, limits: Corner) -> None:
        """With the output off, choose the range and the protection for these limits."""

    def read_terminals_v(self) -> float | None:
        """Return the module's own voltage, or None if the instrument cannot say."""

    def measure(self, voltages_v: Sequence[float], current_a: float) -> list[Point]:
        """Apply each voltage in turn with this current limit. The output may stay on.

        A tracer chooses its own voltages, and is given none.
        """

    def off(self) -> None:
        """End whatever is running, leave the terminals open, and confirm it. Safe to repeat."""

    def reopen(self) -> None:
        """Open the port afresh, as after a pulled cable."""

    def sleep(self, duration_s: float) -> None: ...

    def close(self) -> None: ...
