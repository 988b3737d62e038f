"""What stands of a string's judgements at dusk and by daylight, and which losses may yet pass.

The judge and a site's health both ask. It needs no SciPy, so `status` starts at once.
"""

from pcs_sim.lights.covers import covers_of, with_covers
from pcs_sim.lights.seen import TREND_EVENINGS, Lights, Seen
from pcs_sim.lights.together import LOOK_DAYS, both_lights, left_to_dusk, look_in_days

__all__ = [
    "LOOK_DAYS",
    "TREND_EVENINGS",
    "Lights",
    "Seen",
    "both_lights",
    "covers_of",
    "left_to_dusk",
    "look_in_days",
    "with_covers",
]
