"""The commands with which an operator tells the store what was done on site."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from pcs_sim.cli.messages import say
from pcs_sim.cli.options import DEFAULT_STATE, Json, State
from pcs_sim.errors import InputError

LONGEST_NOTE = 500


def _refresh_report(state: Path) -> None:
    """A report that was left in the folder must not go on saying what no longer holds."""
    from pcs_sim.report import page, write_report
    from pcs_sim.store import Store

    if (state / page.FILE_NAME).exists():
        try:
            with Store(state) as store:
                write_report(store)
        except InputError as error:
            say(f"The report is now out of date: {error}")


def baseline(
    action: Annotated[
        str, Argument(help="show, or accept the latest measurement after replacing modules.")
    ] = "show",
    strings: Annotated[list[str] | None, Argument(metavar="[STRING]...")] = None,
    state: State = DEFAULT_STATE,
    as_json: Json = False,
) -> None:
    """Show the evenings that make each baseline, or start a new one. Earlier ones are kept."""
    from pcs_sim.cli import output
    from pcs_sim.diagnoser import operations
    from pcs_sim.results import phrases
    from pcs_sim.store import Store, public_result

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
                    f"{result.string}: the measurement of {phrases.moment(result.time)} starts "
                    f"a new baseline.{caution}"
                )
            _refresh_report(state)
        in_force = {
            (name, daylight): store.baseline_ids(name, daylight=daylight)
            for name in names
            for daylight in (False, True)
        }
        rows = [
            (public_result(site, kept), by, turn_id, ids)
            for (name, daylight), ids in in_force.items()
            for turn_id, by in store.baselines(name, daylight)
            if (kept := store.result(turn_id))
        ]
    if as_json:
        output.print_json(
            {**r.to_dict(), "accepted_by": by, "in_force": turn_id in ids}
            for r, by, turn_id, ids in rows
        )
        return
    output.print_table(
        ("String", "Measured", "Accepted by", "In force", "Rs Ω", "Rsh Ω"),
        (
            (
                r.string,
                phrases.occasion(r),
                by,
                f"yes, {ids.index(turn_id) + 1} of {len(ids)}" if turn_id in ids else "no",
                phrases.figure(r.rs_ohm, r.rs_sd_ohm),
                phrases.figure(r.rsh_ohm, r.rsh_sd_ohm),
            )
            for r, by, turn_id, ids in rows
        ),
    )
    if derived := [name for name in names if not in_force[name, False]]:
        output.print_lines(f"Compared with the data sheet only: {', '.join(derived)}")


def repair(
    strings: Annotated[list[str], Argument(metavar="STRING...")],
    note: Annotated[str, Option(metavar="TEXT", help="What was done, for the history.")] = "",
    state: State = DEFAULT_STATE,
) -> None:
    """Record a repair. The next dusk checks it, and what was seen before no longer counts."""
    from pcs_sim.diagnoser import operations
    from pcs_sim.results import printable
    from pcs_sim.store import Store

    if len(note) > LONGEST_NOTE:
        raise InputError(f"--note takes at most {LONGEST_NOTE} characters")
    with Store(state) as store, store.transaction():
        for name in dict.fromkeys(operations.known_strings(store, strings)):
            operations.record_repair(store, name, printable(note))
    say("The repair is recorded. Any finding stands until the next measurement has cleared it.")
    _refresh_report(state)


def adopt(
    config: Annotated[str, Option(metavar="FILE", help="The site's new configuration.")],
    state: State = DEFAULT_STATE,
) -> None:
    """Say that a configuration which the store refuses does describe the same site."""
    from pcs_sim.config import load_config, site_of
    from pcs_sim.diagnoser import take_over
    from pcs_sim.store import Store, present_s

    site = site_of(load_config(config))
    with Store(state) as store:
        # Only the rig can say whether it is the emulator.
        site = replace(site, simulated=site.simulated or store.site.simulated)
        for line in take_over(store, site, present_s(store), adopt=True):
            say(line)
    say(f'The store in {state} is now that of "{site.name}".')
    _refresh_report(state)


def diagnose(state: State = DEFAULT_STATE) -> None:
    """Ask for every string to be diagnosed at the next dusk."""
    from pcs_sim.store import Store, keys

    with Store(state) as store:
        store.put(keys.DIAGNOSE_AFTER, store.last_turn_id())
    say("Every string is due at the next usable dusk; tomorrow's, if it was measured today.")


def clear_fault(state: State = DEFAULT_STATE) -> None:
    """Clear a latched fault once its cause is mended. The hardware is then checked again."""
    from pcs_sim.diagnoser import operations
    from pcs_sim.health import site_health
    from pcs_sim.store import Store

    with Store(state) as store:
        cause = operations.clear_fault(store)
        if cause is None and (health := site_health(store)).fault:
            raise InputError(
                f"the daemon could not store its fault ({health.fault}), so it cannot hear of this "
                f"either. First mend the store: {health.store_trouble}"
            )
    say(f"Cleared: {cause}" if cause else "No fault is latched.")
    if cause:
        _refresh_report(state)
