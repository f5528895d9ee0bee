"""Confidence limits for counts and their weighted sums."""

import numpy as np
from scipy.special import gammaincinv

from .._inputs.options import tail_probability
from .._numerics.arrays import Floats, safe_ratio


def poisson_limits(count: Floats, level: float) -> tuple[Floats, Floats]:
    """Return exact limits for the mean of a Poisson count."""
    return gamma_limits(count, count, np.ones_like(count), level)


def gamma_limits(
    total: Floats, variance: Floats, step: Floats, level: float
) -> tuple[Floats, Floats]:
    """Return Fay and Feuer's limits for a weighted sum of counts whose largest weight is `step`."""
    tail = tail_probability(level)

    def quantile(mean: Floats, variance: Floats, probability: float) -> Floats:
        shape = safe_ratio(mean**2, variance, 1.0)
        return gammaincinv(shape, probability) * safe_ratio(variance, mean)

    return quantile(total, variance, tail), quantile(total + step, variance + step**2, 1 - tail)
