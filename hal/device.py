"""How a backend is opened: an entry point of `pcs_sim.backends` turns a Setup into a Device."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from hal.interfaces import Backend
from hal.limits import SafetyLimits


@dataclass(frozen=True, kw_only=True)
class Setup:
    options: Mapping[str, Any]  # The configuration's [backends.NAME] table, unchecked.
    strings: tuple[str, ...]  # Their names, by channel.
    limits: SafetyLimits
    port: str | None = None  # From --port.


class Device:
    """Opened hardware. A subclass sets backend, and overrides whatever else applies to it."""

    backend: Backend
    identity = "unnamed hardware"  # For the log, and for whoever is asked to energise it.
    simulated = False  # Simulated results are marked, and never share a store with real ones.
    rests_generating = False  # Whether the array goes on generating once the host has gone.

    def clear_trip(self) -> None:
        """An operator has cleared a latched fault, so reset any protection that has tripped."""

    def close(self) -> None:
        """Leave the hardware at rest with the source off, and release it."""
