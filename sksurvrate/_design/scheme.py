"""Interval schemes: reading, placing and trimming cuts."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np
import pandas as pd

from .._inputs.limits import MAX_CUTS
from .._inputs.options import check_choice, check_count, is_integer, listing
from .._inputs.values import interval_label, numbers
from .._numerics.arrays import Bools, Floats, Ints, first_true, safe_ratio
from .._numerics.exposure import Exposure
from .._numerics.grid import TOLERANCE, locate, snap
from .._warnings import warn
from .cuts import EventTimes, coarse_count, distinct, place, refine

# Giving each stratum an event in every interval widens the ends of the default grid. Past this many
# strata, and past the root of the events over this, the bias from that tops half an error.
_FEW_STRATA = 5
# The open interval's exposure is read in these shares of its length, each 9% past the one before.
_PROBES = np.geomspace(1e-6, 1, 161)[:-1]
# Of that exposure, what lies past this many times the median stay does not represent the rest.
_LONGEST_STAY = 10


class AtRisk(Protocol):
    """Follow-up, here or on other machines."""

    def exposure_totals(self, scheme: Scheme) -> Floats:
        """Return the weighted time at risk in each interval."""

    def time_moments(self, start: float, stop: float) -> Floats:
        """Return the weighted time at risk in a window, and the integral of time over it."""


@dataclass(frozen=True)
class Scheme:
    """Intervals from `origin`, divided at `cuts`. The last is open; follow-up lasts to `end`.

    Attributes
    ----------
    source : {"given", "placed", "default"}
        Whether the user chose the cuts, only how to place them, or nothing.
    coarse : array or None
        Under the default grid, the cuts of what needs many events: effects by interval.
    last_time : float
        The time that stands for the last interval in a trend; NaN for its midpoint.
    bounded : bool
        Whether the last interval stops at `end`, as a discrete period does.
    names : tuple of str
        A table's own labels, which serve as long as its groups are the intervals.
    named_from : float
        In a refit, the full fit's origin, so that the first interval keeps its label.
    """

    cuts: Floats
    closed: str
    origin: float = 0.0
    end: float = np.inf
    source: str = "given"
    coarse: Floats | None = None
    last_time: float = np.nan
    bounded: bool = False
    names: tuple[str, ...] = ()
    named_from: float = np.nan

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
    def trend_times(self) -> Floats:
        """The time that stands for each interval in a trend."""
        times = (self.starts + self.finite_stops) / 2
        return np.append(times[:-1], self.last_time) if self.last_time > self.starts[-1] else times

    @property
    def stated_cuts(self) -> Floats:
        """The cuts as `cutpoints` gives them: for periods, all their ends."""
        return self.stops if self.bounded else self.cuts

    def pinned(self) -> Scheme:
        """Return the `cutpoints` with which a refit to similar data keeps these intervals."""
        return Scheme(
            self.stated_cuts,
            self.closed,
            coarse=self.coarse,
            last_time=self.last_time,
            named_from=self.origin,
        )

    def coarsened(self) -> Scheme:
        if self.coarse is None:
            return self
        return replace(self, cuts=np.intersect1d(self.cuts, self.coarse), coarse=None)

    @property
    def labels(self) -> list[str]:
        if len(self.names) == len(self):
            return list(self.names)
        first = self.origin if np.isnan(self.named_from) else self.named_from
        last = self.end if self.bounded else np.inf
        ends = zip(np.append(first, self.cuts), np.append(self.cuts, last), strict=True)
        return [interval_label(start, stop, self.closed) for start, stop in ends]

    def intervals(self) -> pd.IntervalIndex:
        """Return them under the name of their source, which thus goes wherever episodes do."""
        name = None if self.source == "given" else self.source
        return pd.IntervalIndex.from_breaks(np.append(self.starts, np.inf), self.closed, name)

    def spills(self, event: Bools) -> Bools | bool:
        """Which spells reach into the next interval if they end on a cut."""
        return event if self.closed == "left" else False

    def spills_on_clocks(self, entry: Floats, exit: Floats, event: Bools) -> Bools:
        """Which spells reach into the next band of a further clock if they end on its start.

        One of no length does: a death on the day of diagnosis is not before the diagnosis.
        """
        instant = exit <= entry * (1 + TOLERANCE)
        instant[instant] = ~snap(exit[instant], self.cuts)[2]
        return instant | self.spills(event)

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
        cuts = self.cuts[reached[0] : stop]
        return replace(self, cuts=cuts, origin=float(ends[0]), end=float(ends[1]))

    def settled(self, events: Floats, exposure: Floats) -> Scheme:
        """Drop the cuts that totals by cell cannot support."""
        if self.source == "default" and self.coarse is not None and events.any():
            kept = self._cuts_with_events(events.reshape(-1, len(self)))
            if not kept.all():
                firsts = np.flatnonzero(np.append(True, kept))
                sums = (
                    np.add.reduceat(v.reshape(-1, len(self)), firsts, 1) for v in (events, exposure)
                )
                return replace(self, cuts=self.cuts[kept])._without_gaps(*sums)
        return self._without_gaps(events, exposure)

    def _cuts_with_events(self, events: Floats) -> Bools:
        """Mark the default grid's cuts, less finer ones that would leave a stratum a rate of 0."""
        if len(events) > max(_FEW_STRATA, np.sqrt(events.sum()) / _FEW_STRATA):
            return np.ones(len(self.cuts), dtype=bool)
        keep = np.append(True, np.isin(self.cuts, self.coarsened().cuts))
        firsts = np.flatnonzero(keep).tolist()
        needed = np.add.reduceat(events, firsts, axis=1) > 0
        for first, stop, strata in zip(firsts, [*firsts[1:], len(self)], needed.T, strict=True):
            counts = events[strata, :stop]
            for j in range(first + 1, stop):
                sides = counts[:, first:j], counts[:, j:]
                keep[j] = len(counts) and all(side.any(axis=1).all() for side in sides)
                first = j if keep[j] else first
        return keep[1:]

    def with_last_time(self, rows: AtRisk) -> Scheme:
        """Let the open interval stand at the mean time of its exposure, in trends."""
        start = self.starts[-1]
        if self.last_time > start or len(self) == 1 or self.end <= start * (1 + TOLERANCE):
            return self
        probe = replace(self, cuts=distinct(start + (self.end - start) * np.append(0, _PROBES)))
        stay = probe.stops[1:] - start
        at_risk = safe_ratio(rows.exposure_totals(probe)[1:], np.diff(stay, prepend=0))
        median_stay = stay[at_risk >= at_risk.max() / 2][-1]
        time, moment = rows.time_moments(start, start + _LONGEST_STAY * median_stay)
        return replace(self, last_time=float(safe_ratio(moment, time, np.nan)))

    def _without_gaps(self, events: Floats, exposure: Floats) -> Scheme:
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
        if (j := first_true((events > 0) & (exposure == 0))) is not None:
            raise ValueError(
                f"The interval {self.labels[j]} has events but no exposure, so its rate would be "
                "infinite. Remove one of its cuts, or give those events some time at risk."
            )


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
    if isinstance(cutpoints, Scheme):  # a refit keeps the intervals of the full fit
        return cutpoints
    if not is_data_driven(cutpoints):
        return Scheme(read_cuts(cutpoints), closed)
    events = event_times()
    n_cuts = coarse_count(events.count) if cutpoints is None else cutpoints
    _check_cut_count(check_count("cutpoints", n_cuts, minimum=0))
    cuts = place(n_cuts, strategy, closed, events)
    if cutpoints is not None or strategy != "quantile":
        return Scheme(cuts, closed, source="placed")
    return Scheme(refine(cuts, closed, events), closed, source="default", coarse=cuts)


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
    if (k := first_true(cuts[1:] <= cuts[:-1] + slack)) is not None:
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
