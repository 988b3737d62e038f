"""Measurements held against their baselines: findings, verdicts and trends.

readings.py reduces each turn to a few numbers. sound.py and troubles.py say what a sound array
gives, and model.py joins them. signatures.py says what each fault does, and choose.py picks one.
"""

from pcs_sim.analysis.judge.case import SAME_EVENING_S, Case
from pcs_sim.analysis.judge.datasheet import datasheet_baseline
from pcs_sim.analysis.judge.history import (
    BASELINE_EVENINGS,
    POOLED_EVENINGS,
    TREND_EVENINGS,
    is_fit_for_baseline,
    joins_baseline,
    last_found,
    pooled_with,
    with_history,
)
from pcs_sim.analysis.judge.power import baseline_curve, stc_curve
from pcs_sim.analysis.judge.verdicts import judge_array

__all__ = [
    "BASELINE_EVENINGS",
    "POOLED_EVENINGS",
    "SAME_EVENING_S",
    "TREND_EVENINGS",
    "Case",
    "baseline_curve",
    "datasheet_baseline",
    "is_fit_for_baseline",
    "joins_baseline",
    "judge_array",
    "last_found",
    "pooled_with",
    "stc_curve",
    "with_history",
]
