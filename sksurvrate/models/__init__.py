"""The estimators."""

from ._piecewise import PiecewiseExpPH

__all__ = ["PiecewiseExpPH"]
