"""Measurements held against their baselines: findings, verdicts and trends."""

from pcs_sim.analysis.judge.datasheet import datasheet_baseline
from pcs_sim.analysis.judge.history import TREND_EVENINGS, with_history
from pcs_sim.analysis.judge.verdicts import (
    Case,
    baseline_curve,
    judge_array,
    light_ratios,
    stc_curve,
)
from pcs_sim.analysis.judge.voltage import SAME_EVENING_S

__all__ = [
    "SAME_EVENING_S",
    "TREND_EVENINGS",
    "Case",
    "baseline_curve",
    "datasheet_baseline",
    "judge_array",
    "light_ratios",
    "stc_curve",
    "with_history",
]
