"""What happened to a simulated site: its true faults, set against what the controller found."""

from collections.abc import Iterator
from datetime import datetime
from zoneinfo import ZoneInfo

from pcs_sim.config import DAY_S, FaultTable
from pcs_sim.results import TITLES
from pcs_sim.simulation.site import SimulatedSite
from pcs_sim.store import StoredResult
from pcs_sim.values import Verdict

MOST_LINES = 20
MOST_ALARMS = 1000
Line = tuple[float, str]  # The Unix time, and what happened then.


def story(site: SimulatedSite) -> list[str]:
    start_s, now_s = site.plant.spec.sky.start.timestamp(), site.hardware.clock.unix_time_s()
    lines = [*_commissioning(site), *_alarms(site)]
    history = list(site.store.history()) if site.simulated.faults else []
    for fault in site.simulated.faults:
        begin_s = start_s + fault.start_day * DAY_S
        end_s = now_s if fault.last_day is None else min(now_s, start_s + fault.last_day * DAY_S)
        if begin_s < end_s:
            lines += _fault(fault, site.simulated.named_as(fault), history, begin_s, end_s)
            if end_s < now_s:
                lines.append((end_s, f"{_name(fault)} ends."))
    zone = ZoneInfo(site.config.site.timezone)
    told = [
        f"Day {(time_s - start_s) // DAY_S:<3.0f} "
        f"{datetime.fromtimestamp(time_s, zone):%Y-%m-%d}  {text}"
        for time_s, text in sorted(lines, key=lambda line: line[0])
    ]
    if len(told) > MOST_LINES:
        told[MOST_LINES - 1 :] = [f"... and {len(told) - MOST_LINES + 1} more."]
    return told


def _name(fault: FaultTable) -> str:
    if fault.kind == "snow" and fault.string is None:
        return "Every string: snow"
    contact = f" in {fault.contact}" if fault.contact else ""
    return (
        f"{f'String {fault.string}' if fault.string else 'Hardware'}: "
        f"{fault.kind.replace('_', ' ')}{contact}"
    )


def _commissioning(site: SimulatedSite) -> Iterator[Line]:
    store, names = site.store, [string.name for string in site.config.strings]
    turns = [
        [turn_id for turn_id, by in store.baselines(name) if by == "commissioning"]
        for name in names
    ]
    having = [own for own in turns if own]
    if having and (last := store.result(max(map(max, having)))):
        who = "every string" if all(turns) else f"{len(having)} of {len(names)} strings"
        least, most = min(map(len, having)), max(map(len, having))
        count = f"{least} to {most}" if least < most else str(most)
        evenings = f"{count} evenings" if most > 1 else f"{count} evening"
        yield (
            last.turn.unix_time_s,
            f"Commissioned: {who} has a baseline, from {evenings}.",
        )


def _alarms(site: SimulatedSite) -> Iterator[Line]:
    first_s: dict[str, float] = {}
    for time_s, text in site.store.alarms(MOST_ALARMS):
        first_s.setdefault(text, time_s)
    return ((time_s, f"Alarm: {text}.") for text, time_s in first_s.items())


def _fault(
    fault: FaultTable, kind: str, history: list[StoredResult], begin_s: float, end_s: float
) -> Iterator[Line]:
    growth = f", growing over {fault.ramp_days:g} days" if fault.ramp_days else ""
    yield begin_s, f"{_name(fault)} begins{growth}."
    if fault.string is None or fault.contact:
        return  # The hardware's faults show as alarms.
    seen = [
        stored
        for stored in history
        if stored.turn.string == fault.string and begin_s <= stored.turn.unix_time_s < end_s
    ]
    naming = [s for s in seen if any(f.kind == kind for f in s.judgement.findings)]
    if not naming:
        why = "no turn has named it" if seen else "the string has had no turn with it"
        yield end_s, f"{_name(fault)} has not been found: {why}."
        return
    first = naming[0]
    title = next(TITLES[f.kind] for f in first.judgement.findings if f.kind == kind)
    light = " by daylight" if first.turn.daylight else ""
    yield (
        first.turn.unix_time_s,
        f'{_name(fault)} is found{light}, as "{title}" ({first.judgement.verdict}).',
    )
    sure = next((s for s in naming if s.judgement.verdict is Verdict.FAULT), first)
    if sure is not first:
        yield sure.turn.unix_time_s, f"{_name(fault)} is confirmed as a fault."
