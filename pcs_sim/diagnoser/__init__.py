"""Where the store and the analysis meet: it stores each turn and judges each evening.

It also holds what an operator can do to a store.
"""

from pcs_sim.diagnoser import export, operations
from pcs_sim.diagnoser.diagnoser import StoreDiagnoser
from pcs_sim.diagnoser.evenings import (
    baseline_for,
    is_fit_for_baseline,
    judge_evening,
    measure_safely,
)
from pcs_sim.diagnoser.identity import rename, renames, take_over
from pcs_sim.diagnoser.operations import DAY_S, known_strings, reanalyse

__all__ = [
    "DAY_S",
    "StoreDiagnoser",
    "baseline_for",
    "export",
    "is_fit_for_baseline",
    "judge_evening",
    "known_strings",
    "measure_safely",
    "operations",
    "reanalyse",
    "rename",
    "renames",
    "take_over",
]
