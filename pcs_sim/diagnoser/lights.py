"""What a stored string has shown in each light, and when its next daylight look is due."""

from pcs_sim.analysis import BASELINE_EVENINGS
from pcs_sim.lights import Seen
from pcs_sim.store import Store, StoredTurn, as_seen

DAY_S = 86400.0
OTHER_TURNS = 12
YEAR_S = 365.25 * DAY_S
EARLIER_IN_THE_DAY_S = DAY_S / 2  # A look that is due in a day is due all that afternoon.


def other_light(store: Store, turn: StoredTurn, since: int) -> list[Seen]:
    """Its string's last turns in the other light. What an operator accepted is no finding."""
    found = store.recent(turn.string, OTHER_TURNS, since, turn.id, not turn.daylight)
    if not found:
        return []
    baselines = store.baselines(turn.string, not turn.daylight)
    accepted = max((k for k, by in baselines if by == "operator" and k < turn.id), default=0)
    return [as_seen(stored) for stored in found if stored.turn.id > accepted]


def baseline_looks(store: Store, turn: StoredTurn) -> list[Seen]:
    in_force = store.baselines_in_force(turn) if turn.daylight else []
    return [as_seen(stored) for stored in map(store.result, in_force) if stored]


def look_due_s(store: Store, string: str, wanted_after: int) -> float | None:
    """None until dusk has judged the string, since only dusk can vouch for a first look.

    wanted_after is the last turn before an operator asked for a diagnosis, or did some work.
    """
    dusk = store.last_conclusive(string)
    if dusk is None:
        return None
    look = next(iter(store.recent(string, 1, daylight=True)), None)
    if look is None or look.turn.id <= wanted_after:
        return dusk.turn.unix_time_s
    days = look.judgement.look_in_days or 1
    baseline = store.baseline_ids(string, daylight=True)
    if look.turn.id in baseline and len(baseline) < BASELINE_EVENINGS:
        days = 1
    due_s = look.turn.unix_time_s + days * DAY_S - EARLIER_IN_THE_DAY_S
    if dusk.turn.unix_time_s < look.turn.unix_time_s - YEAR_S:  # The clock was wrong.
        return dusk.turn.unix_time_s
    if dusk.turn.id > look.turn.id and dusk.judgement.look_in_days == 0:
        return min(due_s, dusk.turn.unix_time_s)
    return due_s
