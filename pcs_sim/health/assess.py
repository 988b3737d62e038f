"""Working a site's health out from its store, and from its daemon if one runs."""

import shutil
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from operator import attrgetter
from pathlib import Path
from typing import Any, TypeVar

from pcs_sim.control import LEAST_DAYLIGHT_RATIO
from pcs_sim.health.lateness import REASONS, overdue, silent_after_s
from pcs_sim.health.live import Live
from pcs_sim.health.standing import (
    equipment_failure,
    is_conclusive,
    string_health,
    why_inconclusive,
)
from pcs_sim.health.value import BLINDING, Cause, Health, StringHealth, Trouble
from pcs_sim.results import phrases
from pcs_sim.store import (
    DAEMON_LOCK,
    EventKind,
    Store,
    StoredResult,
    StoreError,
    is_held,
    iso_time,
    keys,
    present_s,
    yearly_cost,
)
from pcs_sim.values import Site

T = TypeVar("T")

ALARMS_SHOWN = 5
LEAST_FREE_BYTES = 1_000_000  # A large evening and its journal.
MAINTENANCE_S = 3600.0  # A daemon that was told to stop is no trouble for this long.
ADVICE = {
    Cause.STOPPED: "Mend it, then run `pcs-sim clear-fault`.",
    Cause.RIG_LOST: "The daemon keeps trying, and carries on once it is back.",
    Cause.FOREIGN_STORE: "Nothing is measured meanwhile.",
    Cause.STORE: "Nothing is measured until that is mended.",
    Cause.NO_LIGHT: (
        "Every string is dark by day. If no snow lies on the array, check the DC isolator and the "
        "main cable. It is looked at again each day."
    ),
    Cause.CLOCK: "Results have no date until it is set. Give the board NTP or a clock chip.",
}


def site_health(
    store: Store, live: Live | None = None, now_s: float | None = None, at_centre: bool = False
) -> Health:
    """The daemon passes its own live value. Anyone else gets it from the store's folder.

    A centre's own stores say that they are. at_centre is for one that was copied there.
    """
    site, folder = store.site, store.database.path and store.database.path.parent
    now_s = present_s(store) if now_s is None else now_s
    at_centre = at_centre or store.get(keys.AT_CENTRE)
    daemon = None if at_centre else store.get(keys.DAEMON)
    if live is None and folder and is_held(folder, DAEMON_LOCK):
        live = Live.read(folder)
    causes = dict(live.causes) if live else {}
    fault = causes.get(Cause.STOPPED) or store.get(keys.FAULT)
    if fault:
        causes[Cause.STOPPED] = f"FAULT: {fault}"
    if folder and _is_full(folder):
        causes.setdefault(Cause.STORE, f"{folder}: the disk is full")
    troubles = [
        Trouble(kind, f"{phrases.sentence(cause)} {ADVICE.get(kind, '')}".strip())
        for kind, cause in causes.items()
    ]
    notices = []
    if daemon and live is None:
        absence = _absence(site, daemon)
        if isinstance(absence, Trouble):
            troubles.append(absence)
        else:
            notices.append(absence)
    names = [string.name for string in site.strings] or store.strings()
    strings = tuple(string_health(store, site, name) for name in names)
    troubles += [*_failed_self_test(store), *_unmeasurable(store, strings), *_changed(store, names)]
    if any(string.latest and string.latest.judgement.no_light for string in strings):
        troubles.append(Trouble(Cause.NO_LIGHT, ADVICE[Cause.NO_LIGHT]))
    if site.daylight_ratio is not None and site.daylight_ratio < LEAST_DAYLIGHT_RATIO:
        notices.append(
            f"This site has no daylight look: its ratings allow {site.daylight_ratio:.1%} of full "
            f"sun, and a look needs {LEAST_DAYLIGHT_RATIO:.0%}. See circuit.breaking_current_a and "
            "capacitance_f."
        )
    if at_centre:
        troubles += _from_afar(store, site, now_s, {trouble.kind for trouble in troubles})
    troubles.sort(key=attrgetter("gravity"))

    late = [] if at_centre or Cause.CLOCK in causes else overdue(store, now_s)
    # What keeps strings from being measured now, or else what did at the last chance.
    present = next((t.kind for t in troubles if t.kind in BLINDING and t.kind in REASONS), None)
    missed = store.get(keys.MISSED) or ""
    why = REASONS.get(present or missed)
    troubles += _grouped(
        Cause.OVERDUE, {s.name: _why_late(s, why) for s in strings if s.name in late}
    )
    if waiting := [s.name for s in strings if s.latest is None and s.name not in late]:
        is_over = present is None and missed in BLINDING  # It no longer keeps them waiting.
        reason = "" if is_over else why or ""
        notices.append(f"Not measured yet: {phrases.listed(waiting)}. {reason}".strip())
    trace = store.get(keys.TRACE)
    looks, cost_wh = yearly_cost(store, now_s)
    return Health(
        site=site,
        strings=strings,
        troubles=tuple(sorted(troubles, key=attrgetter("gravity"))),
        notices=tuple(notices),
        running=live is not None,
        state=live.state if live else None,
        fault=fault,
        alarms=tuple((iso_time(site, time_s), text) for time_s, text in store.alarms(ALARMS_SHOWN)),
        trace=str(folder / trace) if folder and trace else None,
        daylight_looks=looks,
        daylight_cost_wh=cost_wh,
    )


def view(folder: Path, live: Live, show: Callable[[Store, Health], T]) -> T:
    """For the daemon's own outputs, which must go on when the store is unreadable or foreign."""
    shown = Live()
    shown.state, shown.causes = live.state, live.causes
    if Cause.FOREIGN_STORE not in shown.causes:
        try:
            with Store(folder) as store:
                return show(store, site_health(store, shown))
        except StoreError as error:
            shown.causes = {Cause.STORE: str(error), **shown.causes}
    with Store(None) as empty:
        empty.set_site(live.site or Site("site"))
        empty.put(keys.FAULT, live.fault)
        return show(empty, site_health(empty, shown))


def _is_full(folder: Path) -> bool:
    with suppress(OSError):
        usage = shutil.disk_usage(folder)
        return usage.total > 0 and usage.free < LEAST_FREE_BYTES
    return False


def _absence(site: Site, daemon: Mapping[str, Any]) -> Trouble | str:
    stopped_s, how = daemon["stopped_s"], "It died without a word; see its log."
    if failure := daemon.get("failure"):
        how = phrases.sentence(f"It failed: {failure}")
    if stopped_s:
        how = f"It was stopped on {phrases.moment(iso_time(site, stopped_s))}."
    if not daemon["rests_generating"]:
        detail = f"The daemon is not running, and the rig rests with the array isolated. {how}"
        return Trouble(Cause.STOPPED, detail)
    if stopped_s and 0 <= time.time() - stopped_s < MAINTENANCE_S:
        return f"The daemon is not running. {how}"
    return Trouble(Cause.NOT_RUNNING, f"{how} No string is measured until it is started.")


def _failed_self_test(store: Store) -> Iterator[Trouble]:
    """It stands until another passes, or a later turn shows for itself how the hardware is."""
    failed = store.get(keys.SELF_TEST)
    if failed and store.last_turn_id() <= failed["after_turn"]:
        cause = phrases.sentence(failed["cause"])
        yield Trouble(Cause.UNMEASURABLE, f"{cause} Mend it, then run `pcs-sim bench` again.")


def _unmeasurable(store: Store, strings: Sequence[StringHealth]) -> Iterator[Trouble]:
    """A cloud can spoil one evening. Two running, or a failure of the hardware, are trouble."""
    reasons = {}
    for string in strings:
        if (latest := string.latest) and (
            equipment_failure(latest) or sum(map(_was_spoilt, store.recent(string.name, 2))) == 2
        ):
            reasons[string.name] = why_inconclusive(latest)
    return _grouped(Cause.UNMEASURABLE, reasons)


def _was_spoilt(stored: StoredResult) -> bool:
    return not (is_conclusive(stored) or stored.judgement.no_light)


def _changed(store: Store, names: Sequence[str]) -> Iterator[Trouble]:
    changes = {e.string: e for e in store.events() if e.kind is EventKind.CHANGED}
    reasons = {}
    for name in names:
        if name in changes and store.awaits_baseline(name):
            before = store.last_conclusive(name, changes[name].after_turn + 1)
            found = ", ".join(map(phrases.title, before.judgement.findings)) if before else ""
            showed = f"Before that it showed: {found}. " if found else ""
            reasons[name] = (
                f"The configuration has changed ({changes[name].detail}), so it is compared with "
                f"the data sheet only. {showed}"
                "After the next dusk, run `pcs-sim baseline accept` on it if it is sound."
            )
    return _grouped(Cause.BASELINE_NEEDED, reasons)


def _from_afar(store: Store, site: Site, now_s: float, known: set[Cause]) -> Iterator[Trouble]:
    reported = store.get(keys.REPORTED) or {}
    for told in reported.get("troubles", ()):
        if (kind := Cause(told["kind"])) not in known:
            yield Trouble(kind, told["detail"], tuple(told["strings"]))
    if reported.get("offline"):
        yield Trouble(Cause.NOT_RUNNING, "The site is offline: its daemon or its link is down.")
    after_s, times_s = silent_after_s(store), store.first_and_last_s()
    if after_s and times_s and now_s >= after_s:
        since = phrases.moment(iso_time(site, times_s[1]))
        yield Trouble(Cause.SILENT, f"No measurement has come since {since}.")


def _why_late(string: StringHealth, hindrance: str | None) -> str:
    if hindrance is None and string.latest and not is_conclusive(string.latest):
        return f"The last measurement gave no verdict. {why_inconclusive(string.latest)}"
    return hindrance or "No dusk has been usable."


def _grouped(kind: Cause, reasons: Mapping[str, str]) -> Iterator[Trouble]:
    for reason in dict.fromkeys(reasons.values()):
        yield Trouble(kind, reason, tuple(name for name in reasons if reasons[name] == reason))
