"""Confidence limits for counts and their weighted sums."""

import numpy as np
from scipy.special import betaincinv, gammaincinv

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


def ratio_limits(count: Floats, other: Floats, level: float) -> tuple[Floats, Floats]:
    """Return exact limits for the mean of a Poisson count, in units of another's mean over it."""
    tail = tail_probability(level)
    with np.errstate(invalid="ignore", divide="ignore"):
        low = np.where(count > 0, betaincinv(count, other + 1, tail), 0)
        high = betaincinv(count + 1, other, 1 - tail)
        return other * low / (1 - low), other * high / (1 - high)
