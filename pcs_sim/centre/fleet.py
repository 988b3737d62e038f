"""The fleet's list: where to send the van, and who has gone silent."""

from dataclasses import dataclass
from pathlib import Path

from pcs_sim.diagnoser import DAY_S, allowed_days, iso_time, public_result
from pcs_sim.errors import InputError
from pcs_sim.report import store_report, templates
from pcs_sim.results import Result
from pcs_sim.store import FILE_NAME, Store
from pcs_sim.system import write_text


@dataclass(frozen=True)
class SiteSummary:
    id: str
    name: str
    strings: int = 0
    visits: tuple[Result, ...] = ()  # Only these are kept, so memory does not grow with the fleet.
    last_time: str | None = None
    silent_days: int | None = None
    simulated: bool = False
    trouble: str | None = None


def write_reports(root: Path, now_s: float) -> list[SiteSummary]:
    """Write fleet.html, and the report of each site that has changed since its last."""
    sites = [_summary(path.parent, now_s) for path in sorted(root.glob(f"sites/*/{FILE_NAME}"))]
    page = (
        templates()
        .get_template("fleet.html")
        .render(
            title="Fleet",
            sites=sites,
            visits=ranked(sites),
            silent=[site for site in sites if site.silent_days is not None or site.trouble],
        )
    )
    write_text(root / "fleet.html", page)
    return sites


def ranked(sites: list[SiteSummary]) -> list[tuple[SiteSummary, Result]]:
    visits = [(site, result) for site in sites for result in site.visits]
    return sorted(visits, key=lambda pair: -(pair[1].power_loss_w or 0.0))


def _summary(folder: Path, now_s: float) -> SiteSummary:
    report = folder / "report.html"
    try:
        with Store(folder) as store:
            site, latest = store.site, store.latest()
            if (
                not report.exists()
                or report.stat().st_mtime_ns <= (folder / FILE_NAME).stat().st_mtime_ns
            ):
                write_text(report, store_report(store))
            standings = [store.standing(stored.turn.string) for stored in latest]
    except InputError as error:
        return SiteSummary(folder.name, folder.name, trouble=str(error))
    if not latest:
        return SiteSummary(folder.name, site.name)
    last_s = max(stored.turn.unix_time_s for stored in latest)
    quiet_days = int((now_s - last_s) / DAY_S)
    first_s = min(row[0] for row in standings if row)
    results = [public_result(site, stored) for stored in latest]
    return SiteSummary(
        id=folder.name,
        name=site.name,
        strings=len(results),
        visits=tuple(result for result in results if result.needs_attention),
        last_time=iso_time(site, last_s),
        silent_days=quiet_days if quiet_days > allowed_days(site, now_s, first_s) else None,
        simulated=site.simulated,
    )
