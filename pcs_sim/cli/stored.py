"""The operator's commands, which work on the store beside a running daemon."""

import sys
import time
from datetime import datetime
from io import StringIO
from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option

from pcs_sim.cli.messages import say
from pcs_sim.cli.options import DEFAULT_STATE, EXIT_FOUND, Check, Jobs, Json, Scheduler, State
from pcs_sim.errors import InputError
from pcs_sim.store import keys

Strings = Annotated[
    list[str] | None, Option("--string", metavar="NAME", help="Only this string; may be repeated.")
]


def status(state: State = DEFAULT_STATE, as_json: Json = False, check: Check = False) -> None:
    """Show the daemon's state, any alarms, and each string's latest verdict."""
    from pcs_sim.cli import output
    from pcs_sim.diagnoser import public_result, site_status
    from pcs_sim.results import phrases
    from pcs_sim.store import Store, is_held

    with Store(state) as store:
        site, found = store.site, site_status(store, is_held(state), time.time())
        results = [public_result(site, stored) for stored in store.latest()]
    if as_json:
        output.print_json((result.to_dict() for result in results), **found)
    else:
        alarms = [f"Alarm, {phrases.moment(a['time'])}: {a['text']}" for a in found["alarms"]]
        for line in (
            site.name + " (simulated)" * site.simulated,
            *phrases.status_lines(found),
            *alarms,
        ):
            print(phrases.printable(line))
        output.print_results(results)
    if check and (found["fault"] or found["overdue"] or any(r.needs_attention for r in results)):
        raise Exit(EXIT_FOUND)


def history(state: State = DEFAULT_STATE, string: Strings = None, as_json: Json = False) -> None:
    """List every result, oldest first."""
    from pcs_sim.cli import output
    from pcs_sim.diagnoser import known_strings, public_result
    from pcs_sim.store import Store

    with Store(state) as store:
        site, names = store.site, known_strings(store, string or [])
        results = (public_result(site, s) for s in store.history() if s.turn.string in names)
        if as_json:
            output.print_json(result.to_dict() for result in results)
        else:
            output.print_results(list(results), dated=True)


def report(
    state: State = DEFAULT_STATE,
    output: Annotated[
        Path | None, Option("--output", "-o", metavar="FILE", help="[default: DIR/report.html]")
    ] = None,
) -> None:
    """Write the HTML report."""
    from pcs_sim.report import store_report
    from pcs_sim.store import Store
    from pcs_sim.system import write_text

    with Store(state) as store:
        write_text(output or state / "report.html", store_report(store))
    say(f"Report: {output or state / 'report.html'}")


def export(
    state: State = DEFAULT_STATE,
    output: Annotated[
        Path | None, Option("--output", "-o", metavar="PATH", help="[default: stdout]")
    ] = None,
    string: Strings = None,
    date: Annotated[
        datetime | None, Option(formats=["%Y-%m-%d"], help="That day's evening.")
    ] = None,
    baseline: Annotated[bool, Option("--baseline", help="The baselines in force.")] = False,
    every: Annotated[
        bool, Option("--all", help="Every evening, as files in the folder --output.")
    ] = False,
) -> None:
    """Write raw captures as a curve file: by default each string's latest."""
    from pcs_sim.diagnoser import iso_time, operations
    from pcs_sim.store import Store, StoredTurn
    from pcs_sim.system import write_text

    if bool(date) + baseline + every > 1 or (every and output is None):
        raise InputError("give only one of --date, --baseline and --all; and with --all, --output")
    with Store(state) as store:
        site, names = store.site, operations.known_strings(store, string or [])

        def text(turns: list[StoredTurn]) -> str:
            file = StringIO()
            operations.export(store, [turn for turn in turns if turn.string in names], file)
            return file.getvalue()

        if every and output:
            for evening in store.evenings():
                turns = [
                    t
                    for t in store.turns(evening)
                    if t.string in names and not t.failure and store.packed(t)
                ]
                if turns:
                    day = (iso_time(site, turns[0].unix_time_s) or "undated")[:10]
                    write_text(output / f"{day}-{evening}.csv", text(turns))
            return
        if date:
            dated = (
                s.turn
                for s in store.history()
                if (iso_time(site, s.turn.unix_time_s) or "").startswith(f"{date:%Y-%m-%d}")
            )
            turns = list({turn.string: turn for turn in dated}.values())
        elif baseline:
            found = (store.result(ids[-1][0]) for name in names if (ids := store.baselines(name)))
            turns = [stored.turn for stored in found if stored]
        else:
            turns = [stored.turn for stored in store.latest()]
        if output:
            write_text(output, text(turns))
        else:
            sys.stdout.buffer.write(text(turns).encode())


def baseline(
    action: Annotated[
        str, Argument(help="show, or accept the latest measurement after a repair.")
    ] = "show",
    strings: Annotated[list[str] | None, Argument(metavar="[STRING]...")] = None,
    state: State = DEFAULT_STATE,
    as_json: Json = False,
) -> None:
    """Show the baselines, or accept a new one. Earlier ones are kept."""
    from pcs_sim.cli import output
    from pcs_sim.diagnoser import operations, public_result
    from pcs_sim.results import phrases
    from pcs_sim.store import Store

    if action not in ("show", "accept") or (action == "accept" and not strings):
        raise InputError("use `baseline show [STRING]...` or `baseline accept STRING...`")
    with Store(state) as store:
        site, names = store.site, operations.known_strings(store, strings or [])
        if action == "accept":
            with store.transaction():
                accepted = [operations.accept_baseline(store, name) for name in names]
            for stored in accepted:
                result = public_result(site, stored)
                found = ", ".join(map(phrases.title, result.findings))
                caution = f" It had shown: {found}. That now counts as sound." if found else ""
                say(
                    f"{result.string}: the measurement of {phrases.moment(result.time)} is now "
                    f"the baseline.{caution}"
                )
        rows = [
            (public_result(site, kept), by, turn_id == every[-1][0])
            for name in names
            for every in [store.baselines(name)]
            for turn_id, by in every
            if (kept := store.result(turn_id))
        ]
    if as_json:
        output.print_json(
            {**r.to_dict(), "accepted_by": by, "in_force": now} for r, by, now in rows
        )
        return
    output.print_table(
        ("String", "Measured", "Accepted by", "In force", "Rs Ω", "Rsh Ω"),
        (
            (
                r.string,
                phrases.moment(r.time),
                by,
                "yes" if now else "no",
                phrases.figure(r.rs_ohm, r.rs_sd_ohm),
                phrases.figure(r.rsh_ohm, r.rsh_sd_ohm),
            )
            for r, by, now in rows
        ),
    )
    if derived := [name for name in names if name not in {r.string for r, _, _ in rows}]:
        print(phrases.printable(f"Compared with the data sheet only: {', '.join(derived)}"))


def diagnose(state: State = DEFAULT_STATE) -> None:
    """Ask for every string to be diagnosed at the next dusk."""
    from pcs_sim.store import Store

    with Store(state) as store:
        store.put(keys.DIAGNOSE_AFTER, store.last_turn_id())
    say("Every string is due at the next usable dusk; tomorrow's, if it was measured today.")


def clear_fault(state: State = DEFAULT_STATE) -> None:
    """Clear a latched fault once its cause is mended. The hardware is then checked again."""
    from pcs_sim.store import Store

    with Store(state) as store:
        cause = store.get(keys.FAULT)
        if cause:
            store.put(keys.FAULT, None)
    say(f"Cleared: {cause}" if cause else "No fault is latched.")


def reanalyze(state: State = DEFAULT_STATE, jobs: Jobs = None, scheduler: Scheduler = None) -> None:
    """Analyse the stored captures again, as after an upgrade. Earlier results are kept."""
    from pcs_sim.cli import output
    from pcs_sim.diagnoser import reanalyse
    from pcs_sim.store import FILE_NAME, Store

    # A centre's folder stands for all of its sites.
    folders = sorted(path.parent for path in state.glob(f"sites/*/{FILE_NAME}")) or [state]
    done = changed = 0
    with output.progress() as bar:
        for folder in folders:
            with Store(folder) as store:
                # An evening that the daemon is still recording is left to the daemon.
                evenings = sorted(set(store.evenings()) - set(store.unjudged_evenings()))
                before = store.last_result_id()
                task = bar.add_task(folder.name, total=len(evenings))
                for _ in reanalyse(store, evenings, jobs, scheduler):
                    bar.advance(task)
                bar.remove_task(task)
                done, changed = done + len(evenings), changed + store.last_result_id() - before
    say(f"{done} evenings analysed again; {changed} results changed.")
