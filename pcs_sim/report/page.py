"""Putting the report together."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

from jinja2 import Environment, PackageLoader, StrictUndefined

from pcs_sim.analysis import Case, measure
from pcs_sim.batch import Detail
from pcs_sim.diagnoser import baseline_for, iso_time, public_result
from pcs_sim.report import chart
from pcs_sim.report.plots import charts
from pcs_sim.results import TITLES, Result, phrases
from pcs_sim.store import Store

HISTORY_POINTS = 200
ALARMS_SHOWN = 5


@dataclass(frozen=True)
class Section:
    result: Result
    charts: list[chart.Chart]


@cache
def templates() -> Environment:
    environment = Environment(
        loader=PackageLoader("pcs_sim.report", "."),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=lambda value: phrases.printable(value) if type(value) is str else value,
    )
    environment.globals.update(phrases=phrases, frame=chart)
    environment.filters["title_of"] = TITLES.get
    return environment


def file_section(result: Result, detail: Detail) -> Section:
    return Section(result, charts(detail, ()))


def render(
    title: str,
    sections: Sequence[Section],
    simulated: bool = False,
    warnings: Sequence[str] = (),
) -> str:
    numbered = list(enumerate(sections, 1))
    visits = [pair for pair in numbered if pair[1].result.needs_attention]
    visits.sort(key=lambda pair: -(pair[1].result.power_loss_w or 0.0))
    return (
        templates()
        .get_template("report.html")
        .render(
            title=title,
            sections=sorted(numbered, key=lambda pair: not pair[1].result.needs_attention),
            visits=visits,
            lost_w=sum(section.result.power_loss_w or 0.0 for _, section in visits),
            unjudged=sum(s.result.verdict in ("inconclusive", "measured") for s in sections),
            latest=max((s.result.time for s in sections if s.result.time), default=None),
            several_files=len({s.result.source for s in sections}) > 1,
            simulated=simulated,
            warnings=warnings,
        )
    )


def store_report(store: Store, banners: Sequence[str] = ()) -> str:
    site, sections = store.site, []
    for stored in store.latest():
        recording = store.recording(stored.turn)
        case = Case(stored.measurement, stored.turn.info, baseline_for(store, site, stored.turn)[0])
        detail = Detail(
            case, stored.judgement, measure(recording) if recording else None, recording
        )
        history = store.recent(stored.turn.string, HISTORY_POINTS)
        sections.append(Section(public_result(site, stored), charts(detail, history)))
    seen = {section.result.string for section in sections}
    warnings = [
        f"Equipment, {phrases.moment(iso_time(site, time_s))}: {text}"
        for time_s, text in store.alarms(ALARMS_SHOWN)
    ]
    if waiting := [string.name for string in site.strings if string.name not in seen]:
        warnings.append(f"Not measured yet: {', '.join(waiting)}")
    return render(site.name, sections, site.simulated, [*banners, *warnings])
