"""Measures of predictive accuracy, and scorers for ``scoring=``."""

from ._brier import brier_score, integrated_brier_score
from ._concordance import concordance_index
from ._scorers import concordance_scorer, make_brier_scorer

__all__ = [
    "brier_score",
    "concordance_index",
    "concordance_scorer",
    "integrated_brier_score",
    "make_brier_scorer",
]
