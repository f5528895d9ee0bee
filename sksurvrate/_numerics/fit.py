"""What maximizing any likelihood gives."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .arrays import Bools, Floats
from .covariance import Covariance


def _nothing() -> Floats:
    return np.empty(0)


@dataclass(frozen=True)
class Smoothness:
    """The chosen penalties, for each smooth term and, last, for the baseline.

    `edf` is the trace of the smoother F on the penalized part, and `rank` that of 2 F - F^2.
    """

    weights: Floats
    edf: Floats
    rank: Floats


@dataclass(frozen=True)
class Fit:
    """Estimates, their covariance, and how the search for them ended.

    Attributes
    ----------
    coef, aliased, infinite : (P,)
        The coefficients, those that are held at 0, and those that run to infinity.
    log_baseline : (K,)
        By cell, at the centre of the covariates. It is empty for a model without cells.
    log_likelihood, df : float
        Without any penalty, and the effective number of parameters.
    others : (T - P,)
        Further parameters, such as a shape. They follow the coefficients in the covariance.
    events, exposure : (K,)
        The training data's weighted totals.
    details : storable, optional
        Whatever else the likelihood needs for its curves and tables.
    trouble : str
        What the user must be told of a parameter on the edge of its range.
    """

    coef: Floats
    log_baseline: Floats
    covariance: Covariance
    log_likelihood: float
    df: float
    n_iter: int
    converged: bool
    aliased: Bools
    infinite: Bools
    others: Floats = field(default_factory=_nothing)
    events: Floats = field(default_factory=_nothing)
    exposure: Floats = field(default_factory=_nothing)
    details: Any = None
    trouble: str = ""
    smoothness: Smoothness | None = None

    @property
    def regular(self) -> bool:
        """Whether every parameter has a finite, identified estimate."""
        return self.converged and not (self.aliased.any() or self.infinite.any() or self.trouble)
