"""The best places to cut, by dynamic programming."""

import numpy as np
from scipy.special import xlogy

from .arrays import Bools, Floats, Ints, safe_ratio


def best_partitions(events: Floats, at_risk: Floats, allowed: Bools, most: int) -> list[Ints]:
    """Return the cuts that maximize the likelihood, for each feasible number from 0 to `most`.

    Parameters
    ----------
    events, at_risk : (L, J)
        Events and risk-weighted exposure in J fine intervals, for L separate baselines. A run of
        intervals with sums D and R scores D log(D / R), summed over the baselines.
    allowed : (J + 1, J + 1)
        Whether the intervals from a up to b may be one run.
    most : int

    Returns
    -------
    list of arrays
        Each cut as the fine interval that it starts.
    """
    gain = np.zeros(allowed.shape)
    for count, exposure in zip(map(run_sums, events), map(run_sums, at_risk), strict=True):
        gain += xlogy(count, safe_ratio(count, exposure, 1.0))
        allowed = allowed & ((exposure > 0) | (count == 0))
    gain[~allowed] = -np.inf

    best, previous, partitions = gain[0], list[Ints](), [np.empty(0, dtype=np.intp)]
    for _ in range(most):
        totals = best[:, None] + gain
        best = totals.max(axis=0)
        if np.isneginf(best[-1]):
            break
        previous.append(totals.argmax(axis=0))
        cuts = [len(best) - 1]
        for step in reversed(previous):
            cuts.append(step[cuts[-1]])
        partitions.append(np.array(cuts[:0:-1]))
    return partitions


def run_sums(values: Floats) -> Floats:
    """Return the matrix whose entry (a, b) is the sum of values[a:b], without subtracting."""
    later = np.triu(np.broadcast_to(values, (len(values) + 1, len(values))))
    return np.pad(np.cumsum(later, axis=1), ((0, 0), (1, 0)))
