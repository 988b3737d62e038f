"""What is stored, in the forms that the outputs show."""

import time
from datetime import datetime
from zoneinfo import ZoneInfo

from pcs_sim.control import CLOCK_SET_S
from pcs_sim.lights import Seen
from pcs_sim.results import Result, make_result
from pcs_sim.store import keys
from pcs_sim.store.store import Store, StoredResult
from pcs_sim.values import Site


def iso_time(site: Site, unix_time_s: float) -> str | None:
    """None if the board's clock had not been set."""
    if unix_time_s < CLOCK_SET_S:
        return None
    return datetime.fromtimestamp(unix_time_s, ZoneInfo(site.timezone)).isoformat(
        timespec="seconds"
    )


def public_result(site: Site, stored: StoredResult) -> Result:
    time = iso_time(site, stored.turn.unix_time_s)
    return make_result(None, stored.turn.string, time, stored.measurement, stored.judgement)


def as_seen(stored: StoredResult) -> Seen:
    return Seen(stored.turn.unix_time_s, stored.measurement, stored.judgement)


def present_s(store: Store) -> float:
    """A simulated site lives in its own time."""
    simulated = store.get(keys.SIMULATION) if store.site.simulated else None
    return float(simulated["unix_time_s"]) if simulated else time.time()
