"""Tables of events and exposure: reading them, and making them from follow-up."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._inputs.bands import Bands
from .._inputs.limits import check_cells
from .._inputs.options import listing, plain
from .._inputs.suspicions import warn_of_thousands
from .._inputs.values import group_codes, numbers, row_name
from .._numerics.arrays import Floats, Ints, bin_sums, first_true, safe_ratio
from .._numerics.exposure import Exposure
from .._numerics.grid import TOLERANCE, snap
from .cuts import EventTimes
from .follow_up import FollowUp, Rowset
from .scheme import Scheme, is_data_driven, make_scheme, warn_if_all_outside


@dataclass(frozen=True)
class Cells(Rowset):
    """Spells that each spend `time` at risk in the one interval that contains `start`."""

    time: Floats
    start: Floats

    def interval(self, scheme: Scheme) -> Ints:
        return snap(self.start, scheme.cuts)[1]

    def exposure(self, scheme: Scheme, stratum: Ints | None, n_strata: int) -> Exposure:
        cell = self.interval(scheme) + (0 if stratum is None else stratum * len(scheme))
        return Exposure.in_cells(cell, self.time, n_strata * len(scheme))

    def fingerprint(self) -> dict[str, float]:
        """Return the sums that follow-up also has, and one that only the same cells share."""
        counts = self.weight * self.events
        return {
            "events": float(counts.sum()),
            "exposure": float(self.weight @ self.time),
            f"events times exposure over {len(self)} cells": float(counts @ self.time),
        }


def cell_name(frame: pd.DataFrame, position: int, keys: Sequence[str]) -> str:
    """Name a cell by its row and its first few keys."""
    values = ", ".join(f"{key}={plain(frame[key].iloc[position])}" for key in keys[:6])
    return f"{row_name(frame, position)}{f' ({values})' if values else ''}"


def cell_amounts(values: Any, what: str, frame: pd.DataFrame, keys: Sequence[str]) -> Floats:
    """Read counts or exposure, which need not be whole but cannot be negative."""
    amounts = numbers(values, what)
    if len(amounts) != len(frame):
        raise ValueError(f"X has {len(frame):,} rows but {what} has {len(amounts):,}.")
    if (k := first_true(amounts < 0)) is not None:
        raise ValueError(
            f"{what} is negative ({amounts[k]:g}) in the cell at {cell_name(frame, k, keys)}. "
            "Correct it; if it is a code for unknown, drop the cell yourself."
        )
    warn_of_thousands(amounts, what)
    return amounts


def table_scheme(cells: Cells, bands: Bands, cutpoints: Any, strategy: str, closed: str) -> Scheme:
    """Return a table's own intervals, or a regrouping of them, over the cells that hold data."""
    if bands.starts[0] < 0:
        raise ValueError(f"The time group {bands.labels[0]!r} starts before 0. Shift the clock.")
    group = np.searchsorted(bands.starts, cells.start)
    first, last = group.min(), group.max()
    origin, end = bands.starts[first], bands.stops[last]
    if cutpoints is None:
        # The stops too, so that a group that the table skips is found as a gap.
        cuts = np.append(bands.starts, bands.stops[:-1])
        cuts = np.unique(snap(cuts, bands.starts)[0])
    else:
        events = bin_sums(group, cells.events * cells.weight, len(bands.starts))
        cuts = _regroup(bands, events, cutpoints, strategy)
        warn_if_all_outside(cuts, origin, end)
    cuts = cuts[(cuts > origin) & (cuts <= bands.starts[last])]
    return Scheme(cuts, bands.closed or closed, float(origin), float(end))


def _regroup(bands: Bands, events: Floats, cutpoints: Any, strategy: str) -> Floats:
    starts, before = bands.starts, np.append(0, np.cumsum(events))

    def event_times() -> EventTimes:
        # Each group's events stand at its start, whose own interval is the one after a cut there.
        return EventTimes(
            max(round(before[-1]), 1),
            starts[0],
            starts[-1] * (1 + 1e-6),
            lambda rank: starts[np.searchsorted(before[1:-1], rank, side="right")],
            lambda time, side: before[np.searchsorted(starts, time, side=side)],
        )

    cuts = make_scheme(cutpoints, strategy, "left", event_times).cuts
    if is_data_driven(cutpoints):
        return np.unique(starts[np.abs(cuts[:, None] - starts).argmin(axis=1)])
    cuts = snap(cuts, starts)[0]
    # A bare last start has no known width.
    check_within_intervals(bands, bands.stops if bands.stated else np.append(starts[1:], 0), cuts)
    return cuts


def check_within_intervals(bands: Bands, stops: Floats, cuts: Floats) -> None:
    """Refuse cuts that fall inside a group."""
    low = np.searchsorted(cuts, bands.starts * (1 + TOLERANCE), side="right")
    high = np.searchsorted(cuts, stops * (1 - TOLERANCE), side="left")
    if (k := first_true(high > low)) is not None:
        raise ValueError(
            f"The cut at {cuts[low[k]]:g} falls inside the time group {bands.labels[k]!r}, and a "
            f"table cannot be split more finely. Cut at its starts: {listing(bands.starts)}."
        )


def tabulate(
    rows: FollowUp, scheme: Scheme, keys: Sequence[str], *, by_rate: bool = False
) -> Cells:
    """Sum follow-up by `keys` and interval, and keep the cells that hold anything.

    The cells' rate is that of their spells if `by_rate` keeps those apart, else their mean.
    """
    columns = {f"Column {key!r}": rows.frame[key] for key in keys}
    if by_rate and rows.rate is not None:
        columns["'_rate'"] = pd.Series(rows.rate)
    group, example = group_codes(columns, len(rows))
    check_cells(len(example), len(scheme), len(keys))
    exposure = rows.exposure(scheme, group, len(example))
    events = bin_sums(exposure.last, rows.weight * rows.events, exposure.n_cells)
    time = exposure.totals(rows.weight)
    kept = np.flatnonzero((time > 0) | (events > 0))
    source, interval = example[kept // len(scheme)], kept % len(scheme)
    rate = None if rows.rate is None else rows.rate[source]
    if rows.rate is not None and not by_rate:
        rows.log_rate()  # to refuse a missing or impossible rate
        rate = safe_ratio(exposure.totals(rows.weight * rows.rate)[kept], time[kept])
    frame = rows.frame[list(keys)].iloc[source].reset_index(drop=True)
    position, ones = np.arange(len(kept)), np.ones(len(kept))
    return Cells(frame, position, events[kept], ones, rate, time[kept], scheme.starts[interval])
