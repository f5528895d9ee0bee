"""Placing cuts from the event times."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._numerics.arrays import Bools, Floats, Ints
from .._numerics.grid import TOLERANCE

_MAX_COARSE_CUTS = 30
# At each end of the default grid, intervals start at this many events and grow by this factor.
_FIRST_EVENTS, _GROWTH = 3, 1.5


@dataclass(frozen=True)
class EventTimes:
    """What placing cuts needs to know of the data, which may be on other machines.

    `ranked` gives the event times with given ranks from 0, and `below` the number of events before
    given times (or at them too, for side "right").
    """

    count: int
    origin: float
    end: float
    ranked: Callable[[Ints], Floats]
    below: Callable[[Floats, Any], Ints]

    @classmethod
    def of(cls, entry: Floats, exit: Floats, event: Bools) -> EventTimes:
        times = np.sort(exit[event])
        return cls(len(times), entry.min(), exit.max(), times.take, times.searchsorted)


def distinct(times: Floats) -> Floats:
    """Sort times, and keep one of each run that differs only by rounding: its first."""
    times = np.unique(times)
    return times[np.diff(times, prepend=-np.inf) > TOLERANCE * times]


def tied(*times: Floats) -> list[Floats]:
    """Make equal the times that differ only by rounding, across several arrays."""
    marks = distinct(np.concatenate([t[np.isfinite(t)] for t in times]))
    return [
        np.where(np.isfinite(t), marks[np.searchsorted(marks, t, "right") - 1], t) for t in times
    ]


def coarse_count(n_events: int) -> int:
    """Return the number of cuts at which a histogram's bias and variance balance."""
    return int(np.clip(int(np.cbrt(n_events)) - 1, 0, _MAX_COARSE_CUTS))


def place(n_cuts: int, strategy: str, closed: str, events: EventTimes) -> Floats:
    """Place a number of cuts, less any that the data have no room for."""
    if n_cuts == 0 or events.count == 0:
        return np.empty(0)
    share = np.arange(1, n_cuts + 1) / (n_cuts + 1)
    if strategy == "uniform":
        cuts: Floats = events.origin + share * (events.end - events.origin)
    elif strategy == "log":
        at_zero = events.below(np.zeros(1), "right")
        low = events.origin or events.ranked(np.minimum(at_zero, events.count - 1))[0]
        cuts = low * (events.end / low) ** share if low else np.empty(0)
    else:
        cuts = _at_ranks(share * (events.count - 1), closed, events)
    return _inside(cuts, events)


def refine(coarse: Floats, closed: str, events: EventTimes) -> Floats:
    """Add cuts to the `coarse_count` quantiles, so that coefficients come out as Cox's.

    Intervals hold about events^(2/3) / 2, and shrink towards both ends. A hazard changes fastest
    there, and so does the mix of those at risk.
    """
    n, n_coarse = events.count, coarse_count(events.count) + 1
    if n_coarse == 1:
        return coarse
    n_even = n_coarse * max(round(2 * np.cbrt(n) / n_coarse), 2)
    even: Floats = np.arange(2, n_even - 1) / n_even * (n - 1)
    # Sizes that grow geometrically sum to a geometric sequence, less this constant.
    shift = _FIRST_EVENTS / (_GROWTH - 1)
    n_graded = round(np.log1p(even[0] / shift) / np.log(_GROWTH))
    sums = np.geomspace(shift, even[0] + shift, n_graded + 1)[1:-1] - shift
    graded = np.round(sums) - 0.5  # half-way between two events
    cuts: Floats = _at_ranks(np.concatenate([graded, even, n - 1 - graded[::-1]]), closed, events)
    cuts = cuts[~np.isin(_before(cuts, closed, events), _before(coarse, closed, events))]
    return _inside(np.append(cuts, coarse), events)


def _inside(cuts: Floats, events: EventTimes) -> Floats:
    cuts = distinct(cuts)
    return cuts[(cuts > events.origin * (1 + TOLERANCE)) & (cuts * (1 + TOLERANCE) < events.end)]


def _at_ranks(position: Floats, closed: str, events: EventTimes) -> Floats:
    """Interpolate quantiles as numpy does, keeping those that leave an event in every interval."""
    ranks = np.concatenate([np.floor(position), np.ceil(position)]).astype(np.intp)
    low, high = np.split(events.ranked(ranks), 2)
    cuts = low + (high - low) * (position % 1)
    before = _before(cuts, closed, events)
    return cuts[(np.diff(before, prepend=0) > 0) & (before < events.count)]


def _before(cuts: Floats, closed: str, events: EventTimes) -> Ints:
    return events.below(cuts * (1 + (TOLERANCE if closed == "right" else -TOLERANCE)), closed)
