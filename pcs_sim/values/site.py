"""What the diagnoser knows about a site. The store keeps it, so reading needs no configuration."""

import re
from dataclasses import dataclass

from pcs_sim.values.recording import Floors, StringInfo


@dataclass(frozen=True)
class SiteString:
    name: str
    info: StringInfo = StringInfo()
    cable_ohm: float = 0.0
    modules: int | None = None  # In series. Known even where the data sheet is not trusted.
    parallel: int | None = None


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

    def with_names(self, text: str) -> str:
        """The hardware speaks of channels, and people of strings."""

        def named(match: re.Match[str]) -> str:
            known = 0 < (number := int(match[1])) <= len(self.strings)
            return f'string "{self.strings[number - 1].name}" on {match[0]}' if known else match[0]

        return re.sub(r'(?<!" on )\bchannel (\d{1,4})\b', named, text)
