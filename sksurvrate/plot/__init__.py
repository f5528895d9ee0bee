"""Displays: `from_estimator` computes and draws, and `plot` draws again. They need matplotlib."""

from ._calibration import CalibrationDisplay
from ._curves import HazardDisplay, IncidenceDisplay, SurvivalDisplay
from ._estimates import CoefficientDisplay, FrailtyDisplay
from ._residuals import ResidualDisplay
from ._search import CutpointDisplay

__all__ = [
    "CalibrationDisplay",
    "CoefficientDisplay",
    "CutpointDisplay",
    "FrailtyDisplay",
    "HazardDisplay",
    "IncidenceDisplay",
    "ResidualDisplay",
    "SurvivalDisplay",
]
