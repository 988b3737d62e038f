"""The energy that the daylight looks of the last year gave up."""

from pcs_sim.store import keys
from pcs_sim.store.store import Store

YEAR_S = 365.25 * 86400


def note_cost(store: Store, unix_time_s: float, energy_j: float) -> None:
    costs = [*_costs(store, unix_time_s), (round(unix_time_s), round(energy_j))]
    store.put(keys.DAYLIGHT_COSTS, costs)


def yearly_cost(store: Store, now_s: float) -> tuple[int, float]:
    """How many looks the last year had, and the watt-hours that they gave up."""
    costs = _costs(store, now_s)
    return len(costs), sum(energy_j for _, energy_j in costs) / 3600


def _costs(store: Store, now_s: float) -> list[tuple[int, int]]:
    costs = store.get(keys.DAYLIGHT_COSTS) or []
    return [(time_s, energy_j) for time_s, energy_j in costs if abs(now_s - time_s) < YEAR_S]
