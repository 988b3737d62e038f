"""A site's health: the one value that the terminal, the report, MQTT and the centre all show.

No output decides for itself whether all is well.
"""

from pcs_sim.health.assess import site_health, view
from pcs_sim.health.lateness import overdue, silent_after_s
from pcs_sim.health.live import Live
from pcs_sim.health.value import Cause, Health, StringHealth, Trouble

__all__ = [
    "Cause",
    "Health",
    "Live",
    "StringHealth",
    "Trouble",
    "overdue",
    "silent_after_s",
    "site_health",
    "view",
]
