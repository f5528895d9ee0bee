"""Displays: `from_estimator` computes and draws, and `plot` draws again. They need matplotlib."""

from ._calibration import CalibrationDisplay
from ._curves import IncidenceDisplay, SurvivalDisplay
from ._effects import EffectDisplay
from ._estimates import CoefficientDisplay, FrailtyDisplay
from ._hazard import HazardDisplay
from ._residuals import ResidualDisplay
from ._search import CutpointDisplay

__all__ = [
    "CalibrationDisplay",
    "CoefficientDisplay",
    "CutpointDisplay",
    "EffectDisplay",
    "FrailtyDisplay",
    "HazardDisplay",
    "IncidenceDisplay",
    "ResidualDisplay",
    "SurvivalDisplay",
]
