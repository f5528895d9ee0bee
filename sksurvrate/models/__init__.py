"""The estimators."""

from ._competing import CompetingRisks
from ._cox import CoxPH
from ._discrete import DiscreteTimeHazard
from ._excess import ExcessHazard
from ._frailty import NestedFrailty
from ._kaplan_meier import KaplanMeier
from ._multiplicative import MultiplicativeHazard
from ._net_survival import NetSurvival
from ._parametric import ParametricSurvival
from ._path import penalty_path
from ._piecewise import PiecewiseExpPH
from ._profile_limits import profile_limits
from ._regressor import HazardRegressor

__all__ = [
    "CompetingRisks",
    "CoxPH",
    "DiscreteTimeHazard",
    "ExcessHazard",
    "HazardRegressor",
    "KaplanMeier",
    "MultiplicativeHazard",
    "NestedFrailty",
    "NetSurvival",
    "ParametricSurvival",
    "PiecewiseExpPH",
    "penalty_path",
    "profile_limits",
]
