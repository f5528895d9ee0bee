"""Times that events were rounded to, and where cuts may go in spite of them."""

from typing import Literal

import numpy as np
from scipy.ndimage import median_filter

from .arrays import Floats, Ints

# A time is a heap when its count tops its neighbours' by a quarter and four standard errors.
_HEAP_RATIO, _HEAP_ERRORS = 1.25, 4.0
_NEIGHBOURS = 5


def avoid_heaps(times: Floats, counts: Ints, origin: float, closed: str) -> tuple[Floats, Floats]:
    """Return the places where a cut may go, and the share of each time's events that count.

    No cut may fall in a heap's catchment, from which it is taken to have drawn its excess, and that
    excess does not count. But where catchments overlap, time was simply recorded coarsely, as in
    whole years: there the heaps are the data, and a cut may go half-way between two of them.
    """
    unheaped = _without_excess(counts, times[0] <= origin)
    heaps = np.flatnonzero(unheaped < counts)
    low, high = _catchments(times, counts, unheaped, heaps, origin)

    meets = np.flatnonzero(high[:-1] > low[1:])
    halfway = (times[heaps[meets]] + times[heaps[meets + 1]]) / 2
    high[meets] = low[meets + 1] = halfway
    coarse = heaps[np.union1d(meets, meets + 1)]
    unheaped[coarse] = counts[coarse]

    # A cut between two times is at the earlier if intervals are closed on the right.
    cuts = times[:-1] if closed == "right" else times[1:]
    side: Literal["left", "right"] = "right" if closed == "right" else "left"
    free = np.searchsorted(low, cuts, side) == np.searchsorted(high, cuts, side)
    return np.union1d(cuts[free & (cuts > origin)], halfway), unheaped / counts


def _without_excess(counts: Ints, at_origin: bool) -> Ints:
    """Replace the count of each heap by that of the times near it."""
    padded = np.pad(counts, 1)
    # The median sees past neighbours that a heap has drained; the neighbours spare a smooth peak.
    typical = median_filter(counts, 2 * _NEIGHBOURS + 1, mode="mirror")
    typical = np.max([typical, padded[:-2], padded[2:]], axis=0)
    heaped = counts > _HEAP_RATIO * typical + _HEAP_ERRORS * np.sqrt(typical)
    # A high first count is real, as in the first month of life, unless it has no exposure and the
    # times after it are continuous, so that an interval could close in on it.
    heaped[0] &= at_origin and typical[0] == 1
    return np.where(heaped, typical, counts)


def _catchments(
    times: Floats, counts: Ints, unheaped: Ints, heaps: Ints, origin: float
) -> tuple[Floats, Floats]:
    """Reach out on each side of each heap over half as many events as its excess."""
    through, half = np.cumsum(unheaped), (counts - unheaped)[heaps] / 2
    first = np.searchsorted(through, (through - unheaped)[heaps] - half, side="right")
    last = np.searchsorted(through, through[heaps] + half)
    low = times[np.maximum(np.minimum(first, heaps - 1), 0)]
    high = times[np.minimum(np.maximum(last, heaps + 1), len(times) - 1)]
    # Nobody rounds 5 months to 12, so even a huge heap leaves the rest of the clock open.
    at = times[heaps]
    radius = np.where(at > origin, (at - origin) / 2, np.inf)
    return np.maximum(low, at - radius), np.minimum(high, at + radius)
