"""The estimators."""

from ._competing import CompetingRisks
from ._cox import CoxPH
from ._discrete import DiscreteTimeHazard
from ._frailty import NestedFrailty
from ._multiplicative import MultiplicativeHazard
from ._parametric import ParametricSurvival
from ._piecewise import PiecewiseExpPH
from ._regressor import HazardRegressor

__all__ = [
    "CompetingRisks",
    "CoxPH",
    "DiscreteTimeHazard",
    "HazardRegressor",
    "MultiplicativeHazard",
    "NestedFrailty",
    "ParametricSurvival",
    "PiecewiseExpPH",
]
