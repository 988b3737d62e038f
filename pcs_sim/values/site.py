"""What the diagnoser knows about a site. The store keeps it, so reading needs no configuration."""

from dataclasses import dataclass

from pcs_sim.values.recording import Floors, StringInfo

MOST_DRIVEN_IN_A_GROUP = 4  # Modules in series.


@dataclass(frozen=True)
class SiteString:
    name: str
    info: StringInfo = StringInfo()
    cable_ohm: float = 0.0
    modules: int | None = None  # In series. Known even where the data sheet is not trusted.
    parallel: int | None = None

    @property
    def needs_pulse(self) -> bool:
        """Long strings in parallel get too small a pulse for Rs, or none at all."""
        return (self.parallel or 1) == 1 or (self.modules or 1) <= MOST_DRIVEN_IN_A_GROUP


@dataclass(frozen=True)
class Site:
    name: str
    timezone: str = "UTC"
    strings: tuple[SiteString, ...] = ()
    floors: Floors = Floors()
    commission: bool = True  # Whether a string's first sound evening becomes its baseline.
    simulated: bool = False
    installed: str | None = None  # An ISO date.
    # (From this age in years, every so many days). Empty: measured by hand, so never due.
    periods: tuple[tuple[float, int], ...] = ((0.0, 30),)
    daylight_ratio: float | None = None  # The light that its ratings allow a look in. None: off.

    def string(self, name: str) -> SiteString:
        return next((s for s in self.strings if s.name == name), SiteString(name))
