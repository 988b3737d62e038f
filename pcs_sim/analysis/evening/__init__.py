"""From one turn's raw sweeps to one curve: the zero, the fading light, and the two flows joined."""

from pcs_sim.analysis.evening.merge import Merged, merge_flows
from pcs_sim.analysis.evening.triage import (
    Zeroed,
    bypass_state,
    is_clipped,
    remove_zero,
    wiring_fault,
)

__all__ = [
    "Merged",
    "Zeroed",
    "bypass_state",
    "is_clipped",
    "merge_flows",
    "remove_zero",
    "wiring_fault",
]
