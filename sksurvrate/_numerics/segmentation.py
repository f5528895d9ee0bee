"""The best places to cut, by dynamic programming."""

import numpy as np
from scipy.ndimage import median_filter
from scipy.special import xlogy

from .arrays import Bools, Floats, Ints, safe_ratio

# A time is a heap when its count tops its neighbours' by a quarter and four standard errors.
_HEAP_RATIO, _HEAP_ERRORS = 1.25, 4.0
_NEIGHBOURS = 5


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


def find_heaps(counts: Ints, at_origin: bool) -> tuple[Floats, Bools]:
    """Find the times that too many events were rounded to, given the count at each distinct time.

    Return the share of each time's events to believe, and whether a cut may fall between it and
    the next. None may within a heap's catchment: the times on each side that hold half as many
    events as its excess, from which it is taken to have drawn them.
    """
    padded = np.pad(counts, 1)
    # The median sees past neighbours that a heap has drained; the neighbours spare a smooth peak.
    typical = median_filter(counts, 2 * _NEIGHBOURS + 1, mode="mirror")
    typical = np.max([typical, padded[:-2], padded[2:]], axis=0)
    heaped = counts > _HEAP_RATIO * typical + _HEAP_ERRORS * np.sqrt(typical)
    # A high first count is real, as in the first month of life, unless it has no exposure and the
    # times after it are continuous, so that an interval could close in on it.
    heaped[0] &= at_origin and typical[0] == 1
    believed = np.where(heaped, typical, counts)
    through = np.cumsum(believed)
    open_after = np.ones(len(counts), dtype=bool)
    for k in np.flatnonzero(heaped):
        half = (counts[k] - typical[k]) / 2
        first = np.searchsorted(through, through[k] - believed[k] - half, side="right")
        open_after[
            min(first, max(k - 1, 0)) : max(np.searchsorted(through, through[k] + half), k + 1)
        ] = False
    return believed / counts, open_after
