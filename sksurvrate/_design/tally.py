"""The numbers at risk, events and censorings of each group at each time."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from .._numerics.arrays import Floats, Ints, bin_sums
from .._numerics.grid import NUDGE, TOLERANCE, snap
from .._numerics.product_limit import ProductLimit, running
from .follow_up import FollowUp


@dataclass(frozen=True)
class Tally:
    """A row for each group and time at which anyone entered late or left, sorted by both.

    Attributes
    ----------
    group, time, censored : (m,)
    at_risk : (m,)
        The weight with entry < time <= exit, which has held since the group's row before.
    events : (m, C)
        By cause.
    """

    group: Ints
    time: Floats
    at_risk: Floats
    events: Floats
    censored: Floats

    @classmethod
    def count(
        cls, rows: FollowUp, group: Ints, cause: Ints, n_causes: int
    ) -> tuple[Tally, Ints, Ints]:
        """Tally spells; also return each one's first and last position in `risk_sets`.

        `cause` is 0 for no event. Ties are settled as in `risk_sets.risk_sets`.
        """
        late, entry, exit = _times_at_risk(rows)
        clock, position = _ranked(np.append(exit, entry[late]))
        keys, place = np.unique(
            np.append(group, group[late]).astype(np.int64) * len(clock) + position,
            return_inverse=True,
        )
        owner, (leaves, enters) = keys // len(clock), np.split(place, [len(rows)])
        size, width = len(keys), 1 + n_causes
        ended = bin_sums(leaves * width + cause, rows.weight, size * width).reshape(size, width)
        events = np.ascontiguousarray(ended[:, 1:])

        # Summing from each group's end keeps the small risk sets there exact.
        starts = np.flatnonzero(np.diff(owner, prepend=-1))
        net = np.split(ended.sum(axis=1) - bin_sums(enters, rows.weight[late], size), starts[1:])
        at_risk = np.concatenate([np.cumsum(part[::-1])[::-1] for part in net])
        # Whether anyone is left is told by counting, since weights do not cancel exactly.
        heads = np.cumsum((np.bincount(leaves, None, size) - np.bincount(enters, None, size))[::-1])
        nobody_left = heads[::-1] == np.bincount(leaves[cause > 0], None, size)
        at_risk[nobody_left] = events.sum(axis=1)[nobody_left]

        passed = np.append(0, np.cumsum(events.any(axis=1)))
        first = passed[starts[group]]
        first[late] = passed[enters + 1]
        tally = cls(owner, clock[keys % len(clock)], at_risk, events, ended[:, 0].copy())
        return tally, first, passed[leaves + 1] - 1

    @cached_property
    def risk_sets(self) -> tuple[ProductLimit, Ints]:
        """The rows that have events, and their groups."""
        rows = np.flatnonzero(self.events.any(axis=1))
        sets = ProductLimit(self.time[rows], self.at_risk[rows], self.events[rows])
        return sets, self.group[rows]

    @cached_property
    def bounds(self) -> Ints:
        """(G + 1,) Where each group's rows start, and where the last one's stop."""
        return np.searchsorted(self.group, np.arange(self.group[-1] + 2))

    @property
    def ends(self) -> Floats:
        """(G,) When each group's follow-up ends."""
        return self.time[self.bounds[1:] - 1]

    def at_exits(self) -> pd.DataFrame:
        """Tabulate the times at which anyone left, indexed by group."""
        events = self.events.sum(axis=1)
        table = _table(self.group, self.time, self.at_risk, events, self.censored)
        return table[(events > 0) | (self.censored > 0)]

    def at(self, times: Floats, origin: float) -> pd.DataFrame:
        """Tabulate sorted times, with those who left since the time before, indexed by group."""
        left, parts = np.column_stack([self.events.sum(axis=1), self.censored]), []
        for start, stop in zip(self.bounds[:-1], self.bounds[1:], strict=True):
            _, passed, on_row = snap(times, self.time[start:stop])
            at_risk = np.append(self.at_risk[start:stop], 0)[passed - on_row]
            since = np.diff(running(left[start:stop])[np.append(0, passed)], axis=0)
            parts.append(np.column_stack([at_risk * (times >= origin * (1 - TOLERANCE)), since]))
        group = np.repeat(np.arange(len(parts)), len(times))
        return _table(group, np.tile(times, len(parts)), *np.vstack(parts).T)


def _times_at_risk(rows: FollowUp) -> tuple[Ints, Floats, Floats]:
    """Return the spells that enter late, and times such that entry < time <= exit is at risk."""
    entry, exit = rows.entry, rows.exit
    late = np.flatnonzero(entry > rows.span()[0] * (1 + TOLERANCE))
    early = rows.event & (exit <= entry * (1 + TOLERANCE))  # such an event is in its own risk set
    if rows.brought is not None and rows.brought.closed == "left":
        continued = ~rows.opens
        early, exit = early | continued, exit * (1 - NUDGE * np.roll(continued, -1))
    return late, np.minimum(entry * (1 - NUDGE * early), exit), exit


def _ranked(times: Floats) -> tuple[Floats, Ints]:
    """Return the times that differ by more than rounding, and each one's position among them."""
    exact, position = np.unique(times, return_inverse=True)
    new = np.diff(exact, prepend=-np.inf) > TOLERANCE * exact
    return exact[new], (np.cumsum(new) - 1)[position]


def _table(group: Ints, time: Floats, *counts: Floats) -> pd.DataFrame:
    table = pd.DataFrame(dict(zip(("at_risk", "events", "censored"), counts, strict=True)), group)
    table = table.astype(np.int64) if (table % 1 == 0).all(axis=None) else table
    table.insert(0, "time", time)
    return table
