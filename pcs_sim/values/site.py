"""What the diagnoser knows about a site. The store keeps it, so reading needs no configuration."""

from dataclasses import dataclass

from pcs_sim.values.recording import Floors, StringInfo


@dataclass(frozen=True)
class SiteString:
    name: str
    info: StringInfo = StringInfo()
    cable_ohm: float = 0.0


@dataclass(frozen=True)
class Site:
    name: str
    timezone: str = "UTC"
    strings: tuple[SiteString, ...] = ()
    floors: Floors = Floors()
    commission: bool = True  # Whether a string's first sound evening becomes its baseline.
    simulated: bool = False
    installed: str | None = None  # An ISO date.
    periods: tuple[tuple[float, int], ...] = (
        (0.0, 30),
    )  # (From this age in years, every so many days).

    def string(self, name: str) -> SiteString:
        return next((s for s in self.strings if s.name == name), SiteString(name))
