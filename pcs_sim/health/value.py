"""The health value, and its form in JSON."""

from dataclasses import dataclass
from enum import StrEnum
from typing import Any

from pcs_sim.results import Result, phrases
from pcs_sim.store import StoredResult
from pcs_sim.values import Site


class Cause(StrEnum):
    """What can be wrong with a site, other than a finding on a string. The gravest come first."""

    STOPPED = "stopped"
    RIG_LOST = "rig_lost"
    NOT_RUNNING = "not_running"
    SILENT = "silent"
    FOREIGN_STORE = "foreign_store"
    STORE = "store"
    UNMEASURABLE = "unmeasurable"
    NO_LIGHT = "no_light"
    OVERDUE = "overdue"
    BASELINE_NEEDED = "baseline_needed"
    CLOCK = "clock"
    MQTT = "mqtt"
    WEB = "web"
    OTHER = "other"  # Told to a centre by a site of a newer release.


TITLES = {
    Cause.STOPPED: "Generation is stopped",
    Cause.RIG_LOST: "The rig is lost",
    Cause.NOT_RUNNING: "The daemon is not running",
    Cause.SILENT: "The site has gone silent",
    Cause.FOREIGN_STORE: "The store is another site's",
    Cause.STORE: "Results cannot be stored",
    Cause.UNMEASURABLE: "Measurements fail",
    Cause.NO_LIGHT: "No light: snow, or an open isolator",
    Cause.OVERDUE: "Diagnosis overdue",
    Cause.BASELINE_NEEDED: "A new baseline is needed",
    Cause.CLOCK: "The clock cannot be trusted",
    Cause.MQTT: "MQTT is not working",
    Cause.WEB: "The status page is not working",
    Cause.OTHER: "The site reports trouble",
}
# These stop every diagnosis, so what is known of the strings may be out of date.
BLINDING = tuple(Cause)[: list(Cause).index(Cause.UNMEASURABLE)]


@dataclass(frozen=True)
class Trouble:
    kind: Cause
    detail: str  # The cause, and what to do, in whole sentences.
    strings: tuple[str, ...] = ()  # Empty if it concerns the whole site.

    @property
    def gravity(self) -> int:
        """A key for sorting, the gravest first."""
        return list(Cause).index(self.kind)

    @property
    def title(self) -> str:
        whose = f" for {phrases.listed(self.strings)}" if self.strings else ""
        return TITLES[self.kind] + whose

    @property
    def text(self) -> str:
        return f"{self.title}. {self.detail}"

    def to_dict(self) -> dict[str, Any]:
        return {
            "kind": str(self.kind),
            "title": self.title,
            "detail": self.detail,
            "strings": list(self.strings),
        }


@dataclass(frozen=True)
class StringHealth:
    name: str
    result: Result | None = None  # With every finding that no measurement has cleared.
    stored: StoredResult | None = None  # What that result rests on.
    latest: StoredResult | None = None
    caveats: tuple[str, ...] = ()  # How it differs from the latest. They lead its notes too.

    @property
    def problem(self) -> bool:
        return self.result is not None and self.result.needs_attention


@dataclass(frozen=True)
class Health:
    site: Site
    strings: tuple[StringHealth, ...]
    troubles: tuple[Trouble, ...]  # The gravest first.
    notices: tuple[str, ...]  # Worth knowing, but no trouble.
    running: bool
    state: str | None
    fault: str | None
    alarms: tuple[tuple[str | None, str], ...]  # With their times. They are past, not present.
    trace: str | None
    daylight_looks: int = 0  # In the last year,
    daylight_cost_wh: float = 0.0  # and the generation that they gave up.

    @property
    def daylight_cost(self) -> str | None:
        if not self.daylight_looks:
            return None
        looks = "look" if self.daylight_looks == 1 else "looks"
        return (
            f"In the last year {self.daylight_looks} daylight {looks} gave up "
            f"{self.daylight_cost_wh:,.1f} Wh of generation."
        )

    @property
    def results(self) -> list[Result]:
        return [string.result for string in self.strings if string.result]

    @property
    def ok(self) -> bool:
        """What --check, the metrics and Home Assistant's problem sensor go by."""
        return not self.troubles and not any(string.problem for string in self.strings)

    @property
    def leading_trouble(self) -> Trouble | None:
        """The gravest, unless a string's need of a visit matters more."""
        first = self.troubles[0] if self.troubles else None
        if first and (first.kind in BLINDING or not any(r.needs_visit for r in self.results)):
            return first
        return None

    @property
    def headline(self) -> str:
        if trouble := self.leading_trouble:
            return trouble.title
        return phrases.headline(self.results, len(self.strings))

    def trouble(self, kind: Cause) -> Trouble | None:
        return next((trouble for trouble in self.troubles if trouble.kind is kind), None)

    @property
    def store_trouble(self) -> str | None:
        trouble = self.trouble(Cause.FOREIGN_STORE) or self.trouble(Cause.STORE)
        return trouble.detail if trouble else None

    @property
    def overdue(self) -> list[str]:
        late = {name for t in self.troubles if t.kind is Cause.OVERDUE for name in t.strings}
        return [string.name for string in self.strings if string.name in late]

    def to_dict(self) -> dict[str, Any]:
        """What `status --json` and /status.json give beside the results, and MQTT as `status`."""
        return {
            "site": self.site.name,
            "simulated": self.site.simulated,
            "ok": self.ok,
            "headline": self.headline,
            "troubles": [trouble.to_dict() for trouble in self.troubles],
            "notices": list(self.notices),
            "strings": [
                {
                    "string": string.name,
                    "verdict": string.result and string.result.verdict,
                    "urgency": string.result and string.result.urgency,
                    "problem": string.problem,
                }
                for string in self.strings
            ],
            "running": self.running,
            "state": self.state,
            "fault": self.fault,
            "store_trouble": self.store_trouble,
            "overdue": self.overdue,
            "alarms": [{"time": time, "text": text} for time, text in self.alarms],
            "trace": self.trace,
            "daylight_looks": self.daylight_looks,
            "daylight_cost_wh": self.daylight_cost_wh,
        }
