"""What the judge is given about one string."""

from dataclasses import dataclass

from pcs_sim.values import Baseline, Dated, Kind, Measurement, StringInfo

YEAR_S = 365.25 * 86400
LONGEST_LIFE_YEARS = 50.0
SAME_EVENING_S = 3600.0


@dataclass(frozen=True)
class Case:
    measurement: Measurement
    info: StringInfo = StringInfo()
    baseline: Baseline | None = None
    unix_time_s: float | None = None
    recent: tuple[Dated, ...] = ()  # The evenings just before, oldest first, to pool with.
    installed_s: float | None = None
    known: tuple[Kind, ...] = ()  # What its last conclusive evening found.
    needs_pulse: bool = True  # Whether an evening is whole only with its voltage flow.

    def years_at(self, unix_time_s: float | None) -> float | None:
        """Since the first baseline. None if a clock was missing, or plainly wrong."""
        return years_between(
            self.baseline.turns[0].unix_time_s if self.baseline else None, unix_time_s
        )

    @property
    def age_years(self) -> float | None:
        known = (years_between(self.installed_s, self.unix_time_s), self.years_at(self.unix_time_s))
        return max((years for years in known if years is not None), default=None)


def years_between(since_s: float | None, until_s: float | None) -> float | None:
    if since_s is None or until_s is None:
        return None
    years = (until_s - since_s) / YEAR_S
    return years if abs(years) < LONGEST_LIFE_YEARS else None
