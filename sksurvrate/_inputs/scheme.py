"""Interval schemes: reading, placing and trimming cuts."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .._numerics.arrays import Bools, Floats, Ints, first_true
from .._numerics.exposure import Exposure
from .._numerics.grid import TOLERANCE, locate, snap
from .._warnings import warn
from .limits import MAX_CUTS
from .options import check_choice, check_count, is_integer, listing
from .values import interval_label, numbers

_MAX_DEFAULT_CUTS = 30


@dataclass(frozen=True)
class Scheme:
    """Intervals from `origin`, divided at `cuts`. The last is open; follow-up lasts to `end`."""

    cuts: Floats
    closed: str
    origin: float = 0.0
    end: float = np.inf

    def __len__(self) -> int:
        return len(self.cuts) + 1

    @property
    def starts(self) -> Floats:
        return np.append(self.origin, self.cuts)

    @property
    def stops(self) -> Floats:
        return np.append(self.cuts, self.end)

    @property
    def finite_stops(self) -> Floats:
        """The stops, taking an open last group of a table to be as wide as the one before."""
        if np.isfinite(self.end):
            return self.stops
        starts = self.starts
        return np.append(self.cuts, starts[-1] + (starts[-1] - starts[-2] if len(self) > 1 else 1))

    @property
    def midpoints(self) -> Floats:
        return (self.starts + self.finite_stops) / 2

    @property
    def labels(self) -> list[str]:
        ends = zip(self.starts, np.append(self.cuts, np.inf), strict=True)
        return [interval_label(start, stop, self.closed) for start, stop in ends]

    def intervals(self) -> pd.IntervalIndex:
        return pd.IntervalIndex.from_breaks(np.append(self.starts, np.inf), closed=self.closed)

    def spills(self, event: Bools) -> Bools | bool:
        """Which spells reach into the next interval if they end on a cut."""
        return event if self.closed == "left" else False

    def exposure(
        self,
        entry: Floats,
        exit: Floats,
        event: Bools,
        stratum: Ints | None = None,
        n_strata: int = 1,
    ) -> Exposure:
        """Locate spells among the cells, which run through the intervals stratum by stratum."""
        entry, exit, first, last = locate(entry, exit, self.cuts, self.spills(event))
        widths = np.append(np.diff(self.starts), 0.0)
        if (entry == self.origin).all():
            tail = np.maximum(exit - self.starts[last], 0)
            return Exposure.of_runs(None, last, None, tail, widths, stratum, n_strata)
        crosses = first < last
        head = np.where(crosses, np.append(self.cuts, 0.0)[first] - entry, 0.0)
        tail = np.maximum(exit - np.where(crosses, self.starts[last], entry), 0)
        return Exposure.of_runs(first, last, head, tail, widths, stratum, n_strata)

    def within(self, origin: float, end: float, event_at_end: bool) -> Scheme:
        """Drop the cuts that have no follow-up beyond them."""
        ends, reached, on_cut = snap(np.array([origin, end]), self.cuts)
        warn_if_all_outside(self.cuts, *ends)
        spilled = self.closed == "left" and event_at_end
        stop = reached[1] - int(on_cut[1] and not spilled)
        return Scheme(self.cuts[reached[0] : stop], self.closed, float(ends[0]), float(ends[1]))

    def without_gaps(self, events: Floats, exposure: Floats) -> Scheme:
        """Join each interval that has no exposure to the one before, given totals by cell."""
        self.check_exposed(events, exposure)
        exposed = exposure.reshape(-1, len(self)).sum(axis=0) > 0
        if exposed.all():
            return self
        gaps = [label for label, seen in zip(self.labels, exposed, strict=True) if not seen]
        warn(
            f"Nobody is at risk in {listing(gaps)}, so it joins the interval before it and takes "
            "that one's rate."
        )
        return replace(self, cuts=self.starts[exposed][1:])

    def check_exposed(self, events: Floats, exposure: Floats) -> None:
        events, exposure = (v.reshape(-1, len(self)).sum(axis=0) for v in (events, exposure))
        for j in first_true((events > 0) & (exposure == 0)):
            raise ValueError(
                f"The interval {self.labels[j]} has events but no exposure, so its rate would be "
                "infinite. Remove one of its cuts, or give those events some time at risk."
            )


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


def warn_if_all_outside(cuts: Floats, origin: float, end: float) -> None:
    if len(cuts) and (cuts[0] > end or cuts[-1] < origin):
        warn(
            f"All the cuts ({listing(cuts, 4)}) are outside the follow-up, from {origin:g} to "
            f"{end:g}, so there is one interval. Give cutpoints in the unit and on the clock of y."
        )


def is_data_driven(cutpoints: Any) -> bool:
    return cutpoints is None or is_integer(cutpoints)


def make_scheme(
    cutpoints: Any, strategy: str, closed: str, event_times: Callable[[], EventTimes]
) -> Scheme:
    """Read the three parameters that define a scheme."""
    check_choice("strategy", strategy, ("quantile", "uniform", "log"))
    check_choice("closed", closed, ("right", "left"))
    if not is_data_driven(cutpoints):
        return Scheme(read_cuts(cutpoints), closed)
    return Scheme(_place(cutpoints, strategy, closed, event_times()), closed)


def read_cuts(cutpoints: Any) -> Floats:
    """Check a sequence of cuts on the main clock."""
    cuts = read_bands(cutpoints, "cutpoints")
    if len(cuts) and cuts[0] < 0:
        raise ValueError(f"cutpoints cannot be negative; got {cuts[0]:g}.")
    return cuts[cuts > 0]


def read_bands(values: Any, what: str) -> Floats:
    """Check an increasing sequence, and leave out any infinite ends."""
    if np.ndim(values) != 1:
        raise ValueError(
            f"{what} must be a sequence of times, such as [12] or [1, 6, 12]; got {values!r}."
        )
    cuts = numbers(values, what, allow_inf=True)
    _check_cut_count(len(cuts))
    slack = TOLERANCE * np.abs(np.nan_to_num(cuts[:-1], posinf=0, neginf=0))
    for k in first_true(cuts[1:] <= cuts[:-1] + slack):
        raise ValueError(
            f"{what} must increase, but {cuts[k]:g} is followed by {cuts[k + 1]:g}. Sort them and "
            "remove repeats."
        )
    return cuts[np.isfinite(cuts)]


def _check_cut_count(n_cuts: int) -> None:
    if n_cuts > MAX_CUTS:
        raise ValueError(
            f"{n_cuts:,} cuts are past the limit of {MAX_CUTS:,}. Use fewer; for a baseline that "
            "changes at every event, use CoxPH."
        )


def distinct(times: Floats) -> Floats:
    """Sort times, and keep one of each run that differs only by rounding: its first."""
    times = np.unique(times)
    return times[np.diff(times, prepend=-np.inf) > TOLERANCE * times]


def _place(n_cuts: int | None, strategy: str, closed: str, events: EventTimes) -> Floats:
    if n_cuts is None:
        # The cube root balances a histogram's bias against its variance.
        n_cuts = int(np.clip(int(np.cbrt(events.count)) - 1, 0, _MAX_DEFAULT_CUTS))
    _check_cut_count(check_count("cutpoints", n_cuts, minimum=0))
    if n_cuts == 0 or events.count == 0:
        return np.empty(0)
    share = np.arange(1, n_cuts + 1) / (n_cuts + 1)
    if strategy == "uniform":
        cuts = events.origin + share * (events.end - events.origin)
    elif strategy == "log":
        at_zero = events.below(np.zeros(1), "right")
        low = events.origin or events.ranked(np.minimum(at_zero, events.count - 1))[0]
        cuts = low * (events.end / low) ** share if low else np.empty(0)
    else:
        cuts = _quantile_cuts(share, closed, events)
    cuts = distinct(cuts)
    return cuts[(cuts > events.origin * (1 + TOLERANCE)) & (cuts * (1 + TOLERANCE) < events.end)]


def _quantile_cuts(share: Floats, closed: str, events: EventTimes) -> Floats:
    """Interpolate quantiles as numpy does, keeping those that leave an event in every interval."""
    position = share * (events.count - 1)
    ranks = np.concatenate([np.floor(position), np.ceil(position)]).astype(np.intp)
    low, high = np.split(events.ranked(ranks), 2)
    cuts = low + (high - low) * (position % 1)
    before = events.below(cuts * (1 + (TOLERANCE if closed == "right" else -TOLERANCE)), closed)
    return cuts[(np.diff(before, prepend=0) > 0) & (before < events.count)]
