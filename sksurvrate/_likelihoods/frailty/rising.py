"""What integrating out a gamma frailty leaves of a subcluster's count of events."""

import numpy as np
from scipy import special

from ..._numerics.arrays import Floats

# The Euler-Maclaurin formula is good to 1e-11 once a count, or the gamma's shape, is this large.
_LARGE = 1000


def rising(events: Floats, low: float) -> Floats:
    """Return sum_{k < events} log(1 + k low), and its two derivatives by log low, as (3, F).

    Counts need not be whole: the sum is then the ratio of gamma functions that it stands for.
    """
    if low == 0:
        return np.zeros((3, len(events)))
    counts = np.minimum(events, _LARGE).astype(np.intp)
    step = low * np.arange(counts.max())
    table = np.zeros((3, len(step) + 1))
    np.cumsum([np.log1p(step), step / (1 + step), step / (1 + step) ** 2], 1, out=table[:, 1:])
    sums = table.take(counts, axis=1)
    rest = np.flatnonzero(events != counts)
    for formula, some in (
        (_by_euler_maclaurin, rest[counts[rest] + 1 / low >= _LARGE]),
        (_by_gamma_function, rest[counts[rest] + 1 / low < _LARGE]),
    ):
        if len(some):
            sums[:, some] += formula(events[some], low) - formula(1.0 * counts[some], low)
    return sums


def _by_gamma_function(count: Floats, low: float) -> Floats:
    """Return the sums of `rising`, less constants. They cancel badly at a large shape."""
    shape = 1 / low
    first = shape * special.digamma(shape + count)
    second = shape**2 * special.zeta(2, shape + count)
    log = special.gammaln(shape + count) + count * np.log(low)
    return np.array([log, count - first, first + second])


def _by_euler_maclaurin(count: Floats, low: float) -> Floats:
    """Return the sums of `rising`, less constants."""
    x = low * count
    log, share = np.log1p(x), x / (1 + x)
    integral = np.array([(1 + x) * log - x, x - log, log - share]) / low
    term = np.array([log, share, share / (1 + x)])
    slope = low * np.array([1 / (1 + x), 1 / (1 + x) ** 2, (1 - x) / (1 + x) ** 3])
    return integral - term / 2 + slope / 12
