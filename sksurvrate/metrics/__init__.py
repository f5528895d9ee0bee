"""Measures of predictive accuracy, and scorers for ``scoring=``."""

from ._auc import cumulative_dynamic_auc
from ._brier import brier_score, integrated_brier_score
from ._calibration import calibration_table
from ._concordance import concordance_index
from ._scorers import concordance_scorer, make_auc_scorer, make_brier_scorer

__all__ = [
    "brier_score",
    "calibration_table",
    "concordance_index",
    "concordance_scorer",
    "cumulative_dynamic_auc",
    "integrated_brier_score",
    "make_auc_scorer",
    "make_brier_scorer",
]
