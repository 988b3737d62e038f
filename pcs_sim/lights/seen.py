"""What a string has shown so far, in each light."""

from dataclasses import dataclass, replace

from pcs_sim.values import Finding, Judgement, Kind, Measurement, Verdict

DAY_S = 86400.0
TREND_EVENINGS = 24  # How far back a string's past counts.


@dataclass(frozen=True)
class Seen:
    """One turn, and what was made of it."""

    unix_time_s: float
    measurement: Measurement
    judgement: Judgement

    @property
    def is_conclusive(self) -> bool:
        return self.judgement.verdict is not Verdict.INCONCLUSIVE

    @property
    def passing(self) -> list[Finding]:
        """The losses of light that had not yet lasted."""
        findings = self.judgement.findings
        return [f for f in findings if f.may_be_cover and f.kind is not Kind.OPEN_CIRCUIT]

    def days_until(self, later: "Seen") -> float:
        return (later.unix_time_s - self.unix_time_s) / DAY_S


@dataclass(frozen=True)
class Lights:
    """A string's turns since its last fresh start, oldest first."""

    dusks: tuple[Seen, ...] = ()
    looks: tuple[Seen, ...] = ()
    baseline_looks: tuple[Seen, ...] = ()
    is_in_sight: bool = False  # Whoever measures it can see any snow or shade for themselves.

    def conclusive(self) -> "Lights":
        return replace(
            self,
            dusks=tuple(dusk for dusk in self.dusks if dusk.is_conclusive),
            looks=tuple(look for look in self.looks if look.is_conclusive),
        )
