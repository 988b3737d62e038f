"""The fleet's page: where to send the van, and which sites are in trouble."""

import logging
import os
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path

from pcs_sim.centre.index import SiteSummary, summaries
from pcs_sim.diagnoser import DAY_S
from pcs_sim.errors import InputError
from pcs_sim.health import site_health
from pcs_sim.report import templates, write_report
from pcs_sim.results import Result, phrases
from pcs_sim.store import Store
from pcs_sim.system import write_text

log = logging.getLogger(__name__)


def write_reports(root: Path, now_s: float) -> list[SiteSummary]:
    """Write fleet.html, and then the report of each site that has changed since its last."""
    sites = write_fleet_page(root, now_s)
    for site in outdated(root, sites):
        write_site_report(root, site, now_s)
    return sites


def write_fleet_page(root: Path, now_s: float) -> list[SiteSummary]:
    sites = summaries(root, now_s)
    page = (
        templates()
        .get_template("fleet.html")
        .render(
            title="Fleet",
            sites=sites,
            visits=ranked(sites, needs_visit=True),
            watched=ranked(sites, needs_visit=False),
            troubled=troubled(sites),
            silent=[
                (site, int((now_s - site.last_s) / DAY_S))
                for site in sites
                if site.is_silent and site.last_s
            ],
        )
    )
    write_text(root / "fleet.html", page)
    return sites


def ranked(sites: Sequence[SiteSummary], needs_visit: bool) -> list[tuple[SiteSummary, Result]]:
    found = [(site, r) for site in sites for r in site.found if r.needs_visit == needs_visit]
    return sorted(found, key=lambda pair: phrases.by_urgency(pair[1]))


def troubled(sites: Sequence[SiteSummary]) -> list[SiteSummary]:
    """Those with a trouble other than silence, the gravest first."""
    found = [site for site in sites if len(site.troubles) > site.is_silent]
    return sorted(found, key=lambda site: site.troubles[0].gravity)


def outdated(root: Path, sites: Sequence[SiteSummary]) -> Iterator[SiteSummary]:
    for site in sites:
        with suppress(OSError):
            if os.stat(f"{root}/sites/{site.id}/report.html").st_mtime_ns >= site.changed_ns:
                continue
        yield site


def write_site_report(root: Path, site: SiteSummary, now_s: float) -> None:
    """One site's failure must not keep the others from their reports."""
    try:
        with Store(root / "sites" / site.id) as store:
            write_report(store, health=site_health(store, None, now_s, at_centre=True))
    except Exception as error:
        is_a_bug = not isinstance(error, InputError)
        log.error("site %s has no new report: %s", site.id, error, exc_info=is_a_bug)
