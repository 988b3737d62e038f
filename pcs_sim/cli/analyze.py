"""pcs-sim analyze"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Exit, Option

from pcs_sim.cli.messages import say
from pcs_sim.cli.options import EXIT_FOUND, EXIT_INPUT, Check, Jobs, Json, Scheduler
from pcs_sim.errors import InputError
from pcs_sim.values import Method

if TYPE_CHECKING:
    from pcs_sim.files import ReadOptions


def analyze(
    files: Annotated[
        list[Path], Argument(metavar="FILE...", help="I-V files, or folders of them.")
    ],
    baseline: Annotated[
        list[Path] | None,
        Option(metavar="FILE", help="The same strings when sound. Repeat it, or name a folder."),
    ] = None,
    together: Annotated[
        bool, Option("--together", help="The files are successive evenings of one array.")
    ] = False,
    cells: Annotated[int | None, Option(help="Cells in series in the whole string.")] = None,
    bypass_diodes: Annotated[int | None, Option(help="Bypass diodes in the whole string.")] = None,
    isc_stc: Annotated[float | None, Option(metavar="A", help="Isc at STC.")] = None,
    voc_stc: Annotated[
        float | None,
        Option(metavar="V", help="The string's Voc at STC; stands in for a thermometer."),
    ] = None,
    temperature: Annotated[
        float | None, Option(metavar="C", help="The modules' temperature.")
    ] = None,
    technology: Annotated[
        str | None, Option(help="The kind of cell, if not crystalline silicon.")
    ] = None,
    module: Annotated[
        str | None,
        Option(help='A CEC name, a .PAN file, or "isc=9,voc=38,imp=8.45,vmp=31,cells=60".'),
    ] = None,
    modules: Annotated[int, Option(min=1, max=100, help="How many of --module are in series.")] = 1,
    cable_ohm: Annotated[float, Option(min=0, max=100, help="Added to the data sheet's Rs.")] = 0.0,
    method: Annotated[Method, Option(help="How Rs and Rsh are found.")] = Method.AUTO,
    columns: Annotated[
        str | None, Option(metavar="V,I", help="Headings, or numbers from 1.")
    ] = None,
    units: Annotated[str | None, Option(metavar="V,I", help="Such as mV,mA or V,mA/cm2.")] = None,
    area: Annotated[
        float | None, Option(metavar="CM2", help="The cell's area, for a current density.")
    ] = None,
    decimal: Annotated[str | None, Option(metavar="MARK", help="The decimal mark: . or ,")] = None,
    explain: Annotated[
        bool, Option("--explain", help="Say how each file was read, before the results.")
    ] = False,
    report: Annotated[Path | None, Option(metavar="FILE", help="Write an HTML report.")] = None,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    as_json: Json = False,
    check: Check = False,
) -> None:
    """Analyse I-V files. Flags override what a file says about itself."""
    from pcs_sim import batch
    from pcs_sim.batch import ordered_map, string_of
    from pcs_sim.cli import output
    from pcs_sim.files import read_options
    from pcs_sim.results import Result
    from pcs_sim.system import write_text

    given = batch.given_info(
        {
            "cells": cells,
            "bypass_diodes": bypass_diodes,
            "isc_stc_a": isc_stc,
            "voc_stc_v": voc_stc,
            "module_temperature_c": temperature,
            "technology": technology,
        }
    )
    if module is not None:
        given = string_of(module, modules).overridden_by(given)
    elif modules != 1:
        raise InputError("--modules counts the --module that is named with it")
    options = read_options(columns, units, decimal, area)
    job = batch.Job(given, method, options, cable_ohm=cable_ohm, keep_curves=report is not None)
    baselines = list(batch.expand(baseline or []))
    job = batch.with_baseline_files(job, baselines)
    paths = list(batch.expand(files))
    if report:
        from pcs_sim.report import page

        if report.resolve() in {path.resolve() for path in (*paths, *baselines)}:
            raise InputError(f"--report {report} would overwrite an input file")
    sections: list[page.Section] = []
    errors, attention = list[str](), list[bool]()

    def results() -> Iterator[Result]:
        loaded = map(batch.load, paths)
        if explain:  # With --json, stdout holds one object and nothing else.
            loaded = map(partial(_explained, options, say if as_json else print), loaded)
        if together:
            measured = ordered_map(partial(batch.measure_file, job), loaded, jobs, scheduler)
            outcomes = iter(batch.judge_together(job, measured))
        else:
            outcomes = ordered_map(partial(batch.analyse_file, job), loaded, jobs, scheduler)
        with output.progress() as bar:
            for outcome in bar.track(outcomes, len(paths), description="Analysing"):
                if outcome.error:
                    errors.append(outcome.error)
                    say(f"pcs-sim: {outcome.error}")
                if report:
                    sections.extend(map(page.file_section, outcome.results, outcome.details))
                if any(result.needs_attention for result in outcome.results):
                    attention[:] = [True]
                yield from outcome.results

    if as_json:
        output.print_json(result.to_dict() for result in results())
    elif everything := list(results()):
        output.print_results(everything)
    if report and sections:
        title = files[0].name if len(files) == 1 else f"{len(paths)} files"
        write_text(report, page.render(title, sections, warnings=errors))
        say(f"Report: {report}")
    if errors or (check and attention):
        raise Exit(EXIT_INPUT if errors else EXIT_FOUND)


def _explained(
    options: "ReadOptions", write: Callable[[str], None], loaded: tuple[str, bytes | InputError]
) -> tuple[str, bytes | InputError]:
    """Pass a file on to the analysis, which also reports one that cannot be read."""
    from pcs_sim.files import Unreadable, explain, read_data
    from pcs_sim.results import phrases

    source, data = loaded
    if isinstance(data, bytes):
        with suppress(Unreadable):
            for line in explain(source, read_data(data, options)):
                write(phrases.printable(line))
    return loaded
