"""The estimators."""

from ._multiplicative import MultiplicativeHazard
from ._piecewise import PiecewiseExpPH

__all__ = ["MultiplicativeHazard", "PiecewiseExpPH"]
