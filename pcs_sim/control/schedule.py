"""Which strings are due, and in what order to take them."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from datetime import date, datetime

from pcs_sim.control.settings import Roof, ScheduleSettings
from pcs_sim.control.turn import Standing

CLOCK_SET_S = 946684800.0  # The year 2000. A board with no battery boots in 1970.
DAY_S = 86400.0
FEWEST_TOGETHER = 3  # A string is judged beside others measured minutes apart.


def local_time(settings: ScheduleSettings, unix_time_s: float) -> datetime:
    return datetime.fromtimestamp(unix_time_s, settings.timezone)


def period_days(periods: Sequence[tuple[float, int]], installed: date, today: date) -> int:
    """Older systems are looked at more often [0050]."""
    age_years = (today - installed).days / 365.25
    reached = [days for from_years, days in periods if age_years >= from_years]
    return reached[-1] if reached else periods[0][1]


def due_channels(
    settings: ScheduleSettings,
    names: Sequence[str],
    standings: Mapping[str, Standing],
    unix_time_s: float,
    everything: bool = False,
    roofs: Sequence[Roof] = (),
) -> list[int]:
    """Return the channels to look at now, those that have waited longest first."""
    today = local_time(settings, unix_time_s).date()
    firsts_s = (s.first_time_s for s in standings.values() if s.first_time_s >= CLOCK_SET_S)
    first_s = min(firsts_s, default=unix_time_s)
    period = period_days(
        settings.periods, settings.installed or local_time(settings, first_s).date(), today
    )

    def days_since(time_s: float) -> int:
        # A turn that is dated in the future was taken by a wrong clock, or is read by one.
        return abs((today - local_time(settings, time_s).date()).days)

    due, resting, roofs = [], [], roofs or [Roof()] * len(names)
    for channel, name in enumerate(names):
        standing = standings.get(name)
        if standing is None:
            due.append((-period - 10**6, channel))
            continue
        waited = days_since(standing.last_time_s)
        is_time = days_since(standing.period_from_s or standing.last_time_s) >= period
        is_time = is_time or waited >= standing.longest_days
        if waited > 0 and (is_time or standing.repeat or everything):
            due.append((-waited, channel))
        elif waited > 0:
            resting.append((-waited, channel))
    return _with_neighbours(roofs, due, resting)


def due_by_daylight(
    names: Sequence[str],
    standings: Mapping[str, Standing],
    unix_time_s: float,
    roofs: Sequence[Roof],
) -> list[int]:
    """Return the channels for a daylight look, those that have been due longest first."""
    due: list[tuple[int, int]] = []
    resting: list[tuple[int, int]] = []
    for channel, name in enumerate(names):
        if (standing := standings.get(name)) and standing.look_due_s is not None:
            rank = math.ceil((standing.look_due_s - unix_time_s) / DAY_S)
            (due if rank <= 0 else resting).append((rank, channel))
    return _with_neighbours(roofs, due, resting)


def _with_neighbours(
    roofs: Sequence[Roof], due: list[tuple[int, int]], resting: list[tuple[int, int]]
) -> list[int]:
    """Both lists hold (rank, channel), and the lowest rank goes first."""
    if not due:
        return []
    queue, resting = sorted(due), sorted(resting)
    # Currents are compared within a group, and voltages with any string.
    for group, count in Counter(roofs[k].group for _, k in due).items():
        alike = [pair for pair in resting if roofs[pair[1]].group == group]
        queue += alike[: max(0, FEWEST_TOGETHER - count)]
    queue += [pair for pair in resting if pair not in queue][: max(0, FEWEST_TOGETHER - len(queue))]
    return _roof_by_roof(roofs, queue)


def _roof_by_roof(roofs: Sequence[Roof], queue: list[tuple[int, int]]) -> list[int]:
    """Keep each group together, since its currents are compared. queue holds (rank, channel).

    Of groups that rank alike the eastern goes first: at dusk it is the first to be too dim, and
    at dawn the first to be too bright.
    """
    ranks: dict[str | None, tuple[int, float, int]] = {}
    for rank, k in queue:
        ranks.setdefault(roofs[k].group, (rank, -roofs[k].eastward_ratio, k))
    return sorted((k for _, k in queue), key=lambda k: ranks[roofs[k].group])
