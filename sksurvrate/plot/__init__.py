"""Displays: `from_estimator` computes and draws, and `plot` draws again. They need matplotlib."""

from ._curves import HazardDisplay, IncidenceDisplay, SurvivalDisplay
from ._estimates import CoefficientDisplay, FrailtyDisplay
from ._search import CutpointDisplay

__all__ = [
    "CoefficientDisplay",
    "CutpointDisplay",
    "FrailtyDisplay",
    "HazardDisplay",
    "IncidenceDisplay",
    "SurvivalDisplay",
]
