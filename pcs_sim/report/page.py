"""Putting the report together."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup, escape

from pcs_sim.analysis import Case, measure
from pcs_sim.batch import Detail
from pcs_sim.diagnoser import baseline_for
from pcs_sim.health import Health, site_health
from pcs_sim.report import chart
from pcs_sim.report.plots import charts, curves
from pcs_sim.report.timing import Timing, stored_timing
from pcs_sim.results import TITLES, Result, phrases
from pcs_sim.store import Store, iso_time
from pcs_sim.system import write_text

FILE_NAME = "report.html"
HISTORY_POINTS = 200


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
    environment.filters.update(title_of=TITLES.get, with_commands=_with_commands)
    return environment


def _with_commands(text: str) -> Markup:
    """Messages put commands between backticks."""
    escaped = str(escape(phrases.printable(text)))
    return Markup(re.sub("`(pcs-sim [a-z -]+)`", r"<code>\1</code>", escaped))


def file_section(result: Result, detail: Detail) -> Section:
    return Section(result, charts(detail, ()))


def render(
    title: str,
    sections: Sequence[Section],
    simulated: bool = False,
    warnings: Sequence[str] = (),
    health: Health | None = None,
    timing: Timing | None = None,
) -> str:
    """Files have no health: their report is of their results alone."""
    results = [section.result for section in sections]
    about_strings = phrases.headline(results, len(health.strings if health else sections))
    numbered = sorted(enumerate(sections, 1), key=lambda pair: phrases.by_urgency(pair[1].result))
    return (
        templates()
        .get_template("report.html")
        .render(
            title=title,
            health=health,
            headline=health.headline if health else about_strings,
            about_strings=about_strings,
            sections=numbered,
            found=[pair for pair in numbered if pair[1].result.findings],
            caveats={string.name: string.caveats for string in health.strings} if health else {},
            ageing=phrases.ageing(results),
            latest=max((result.time for result in results if result.time), default=None),
            several_files=len({result.source for result in results}) > 1,
            simulated=simulated,
            timing=timing,
            warnings=warnings,
        )
    )


def store_report(store: Store, health: Health | None = None) -> str:
    health = health or site_health(store)
    site, sections = health.site, []
    for string in health.strings:
        if string.result is None or (stored := string.stored) is None:
            continue
        recording = store.recording(stored.turn)
        turn = stored.turn
        time_s = turn.unix_time_s if string.result.time else None
        case = Case(stored.measurement, turn.info, baseline_for(store, site, turn)[0], time_s)
        detail = Detail(
            case, stored.judgement, measure(recording) if recording else None, recording
        )
        history = store.recent(string.name, HISTORY_POINTS)
        drawn = charts(detail, history, site.timezone)
        if not turn.daylight and (look := _look_chart(store, string.name)):
            drawn.insert(1, look)
        sections.append(Section(string.result, drawn))
    return render(site.name, sections, site.simulated, health=health, timing=stored_timing(store))


def _look_chart(store: Store, string: str) -> chart.Chart | None:
    look = store.last_conclusive(string, daylight=True)
    recording = store.recording(look.turn) if look else None
    if look is None or recording is None:
        return None
    site, turn = store.site, look.turn
    case = Case(look.measurement, turn.info, baseline_for(store, site, turn)[0], turn.unix_time_s)
    title = f"I-V curve by daylight, {phrases.moment(iso_time(site, turn.unix_time_s))}"
    return next(iter(curves(Detail(case, look.judgement, measure(recording), None), title)), None)


def write_report(store: Store, path: Path | None = None, health: Health | None = None) -> Path:
    """Return where it went: by default beside the store, or here if that is in memory."""
    if path is None:
        path = (store.database.path or Path(FILE_NAME)).with_name(FILE_NAME)
    write_text(path, store_report(store, health))
    return path
