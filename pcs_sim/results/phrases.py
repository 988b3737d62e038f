"""Results in words, shared by the terminal and the report."""

import re
from collections.abc import Mapping
from typing import Any

from pcs_sim.results.result import Result
from pcs_sim.results.wording import TITLES
from pcs_sim.values import Finding, Trend, Verdict

# Each verdict has a mark as well as a word, so that colour is never the only signal.
MARKS = {
    Verdict.FAULT: "✖",
    Verdict.INTERMITTENT: "↯",
    Verdict.SUSPECT: "▲",
    Verdict.INCONCLUSIVE: "?",
    Verdict.HEALTHY: "✔",
    Verdict.MEASURED: "•",
}
SURENESS = {
    "confirmed": "Sure: seen on more than one evening",
    "likely": "Likely: well past the limit, seen once",
    "possible": "Possible: just past the limit, seen once",
}
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]")


def printable(text: str) -> str:
    """Control characters in a name could move a terminal's cursor or turn the text round."""
    return _UNPRINTABLE.sub("\ufffd", text)


def moment(iso_time: str | None) -> str:
    return iso_time[:16].replace("T", " ") if iso_time else "time unknown"


def title(finding: Finding) -> str:
    return TITLES[finding.kind]


def cost(finding: Finding) -> str:
    ratio, watts = finding.power_loss_ratio, finding.power_loss_w
    if ratio is None:
        return "not measurable"
    if ratio < 0.0005:
        return "none in even light"
    return f"{watts:,.0f} W ({ratio:.1%})" if watts is not None else f"{ratio:.1%}"


def trend_text(trend: Trend) -> str:
    return (
        f"Trend towards {TITLES[trend.kind].lower()}: {trend.change_per_year:+.0%} a year. "
        f"At that rate it crosses the limit around {trend.crosses_limit_on}."
    )


def without_findings(result: Result) -> tuple[str, str]:
    """What to say, and what to do, when nothing was found."""
    if result.verdict is Verdict.INCONCLUSIVE:
        return "No usable measurement", "Nothing yet; measure again."
    if result.verdict is Verdict.MEASURED:
        return "No baseline to compare with", ""
    if result.trends:
        return trend_text(result.trends[0]), "Nothing yet."
    coarse = result.baseline == "datasheet"
    return "Agrees with the data sheet" if coarse else "As at its baseline", "Nothing."


def figure(value: float | None, sd: float | None = None) -> str:
    if value is None:
        return "–"
    decimals = 0 if abs(value) >= 1000 else 1 if abs(value) >= 100 else 2 if abs(value) >= 10 else 3
    if 0 < abs(value) < 0.01:
        decimals = 5
    return f"{value:,.{decimals}f}" + (f" ± {sd:,.{decimals}f}" if sd is not None else "")


def status_lines(status: Mapping[str, Any]) -> list[str]:
    lines = [
        f"Daemon: {status['state'] or 'running'}" if status["running"] else "Daemon: not running"
    ]
    if status["fault"]:
        lines.append(
            f"FAULT, generation is stopped: {status['fault']}. Mend it, "
            "then run `pcs-sim clear-fault`."
        )
    if status.get("store_trouble"):
        lines.append(f"Results cannot be stored: {status['store_trouble']}")
    if status["overdue"]:
        lines.append(f"Diagnosis overdue: {', '.join(status['overdue'])}")
    return lines
