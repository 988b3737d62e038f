"""Pure functions from captures to verdicts, with no I/O and no clock.

Data flows through curve/ or evening/, then fit/, stc/ and judge/. pipeline.py leads one recording
through the first three.
"""

from pcs_sim.analysis.curve import FEWEST_POINTS, LOAD_SIGN_NOTE, clean_curve
from pcs_sim.analysis.fit import fitted_current_a
from pcs_sim.analysis.judge import (
    SAME_EVENING_S,
    TREND_EVENINGS,
    Case,
    baseline_curve,
    datasheet_baseline,
    judge_array,
    light_ratios,
    stc_curve,
    with_history,
)
from pcs_sim.analysis.numeric import median
from pcs_sim.analysis.pipeline import Analysed, measure

__all__ = [
    "FEWEST_POINTS",
    "LOAD_SIGN_NOTE",
    "SAME_EVENING_S",
    "TREND_EVENINGS",
    "Analysed",
    "Case",
    "baseline_curve",
    "clean_curve",
    "datasheet_baseline",
    "fitted_current_a",
    "judge_array",
    "light_ratios",
    "measure",
    "median",
    "stc_curve",
    "with_history",
]
