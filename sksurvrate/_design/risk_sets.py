"""Who is at risk at each event time, or in each whole period."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._numerics.arrays import Bools, Floats, Ints
from .._numerics.exposure import Exposure
from .._numerics.grid import snap
from .cuts import distinct
from .follow_up import FollowUp
from .scheme import Scheme


@dataclass(frozen=True)
class RiskSets:
    """The distinct event `times`, and for each cell, stratum * len(times) + its time's position.

    `ends` is when each stratum's follow-up ends, if there are strata.
    """

    times: Floats
    keys: Ints
    ends: Floats | None = None

    @property
    def cell_times(self) -> Floats:
        return self.times[self.keys % len(self.times)]

    def periods(self, scheme: Scheme) -> Ints:
        """Return the interval of each cell."""
        _, reached, on_cut = snap(self.cell_times, scheme.cuts)
        return reached - (on_cut & (scheme.closed == "right"))


def risk_sets(
    rows: FollowUp, stratum: Ints | None, origin: float, closed: str
) -> tuple[RiskSets, Exposure]:
    """Find the risk sets of spells with at least one event: entry < time <= exit.

    Those who enter at the origin are at risk for events at it, and an event with no exposure is in
    its own risk set. Where episodes closed on the left meet, the later one is at risk.
    """
    event = rows.event
    times = distinct(rows.exit[event])
    _, passed, at_exit = snap(rows.exit, times)
    entered = np.zeros_like(passed)
    if rows.entry.max() > origin:
        _, entered, at_entry = snap(rows.entry, times)
        continued = ~rows.opens & (closed == "left")
        entered -= at_entry & (continued | (rows.entry <= origin))
        passed -= at_exit & np.roll(continued, -1)
        entered = np.where(event, np.minimum(entered, passed - 1), entered)
    keys, ends = np.arange(len(times)), None
    if stratum is not None:
        ends = np.zeros(stratum.max() + 1)
        np.maximum.at(ends, stratum, rows.exit)
        entered, passed = entered + stratum * len(times), passed + stratum * len(times)
        keys = np.unique(passed[event] - 1)
        entered, passed = np.searchsorted(keys, entered), np.searchsorted(keys, passed)
    return RiskSets(times, keys, ends), Exposure.whole(entered, passed - 1, len(keys))


def whole_periods(
    rows: FollowUp, ends: Floats, closed: str, stratum: Ints | None = None, n_strata: int = 1
) -> tuple[Exposure, Bools, Bools]:
    """Place spells in periods that stop at `ends`: also say which count, and which have an event.

    A spell counts in each period that it lives to the end of or has its event in, so start/stop
    rows that meet inside a period count once between them.
    """
    _, completed, on_end = snap(rows.exit, ends)
    period = completed - (on_end & (closed == "right"))
    event = rows.event & (period < len(ends))
    last = np.where(event, period, completed - 1)
    first = snap(rows.entry, ends)[1]
    first = np.where(event, np.minimum(first, last), first)
    return Exposure.whole(first, last, len(ends), stratum, n_strata), first <= last, event
