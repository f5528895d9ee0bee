"""Exact quantiles and means of curves whose hazard is piecewise constant, or in jumps."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from scipy.special import exprel

from .arrays import Bools, Floats, Ints, chunks, count_leading, safe_ratio, scale
from .grid import TOLERANCE

if TYPE_CHECKING:
    from .curves import Curves


def time_to_reach(curves: Curves, level: Floats) -> Floats:
    """Return the first time at which the cumulative hazard is `level` (n, 1); inf if never."""
    nearly = level * (1 - TOLERANCE)  # survival of exactly a half may round up
    low, high = curves.origin[:, None], np.full((len(curves), 1), np.inf)
    for marks in (curves.knots[None], curves.changes):
        padded = np.pad(marks, ((0, 0), (1, 1)), constant_values=((0, 0), (0, np.inf)))

        def short(k: Ints, padded: Floats = padded) -> Bools:
            time = np.take_along_axis(padded, k + 1, axis=1)
            return np.isfinite(time) & (curves.cumulative(time) < nearly)

        passed = count_leading(short, marks.shape[1], level.shape)
        low = np.maximum(low, np.take_along_axis(padded, passed, axis=1))
        high = np.minimum(high, np.take_along_axis(padded, passed + 1, axis=1))
    if curves.stepped:
        return np.where(np.isnan(curves.cumulative(high)), np.nan, high)
    rate = curves.hazard(np.where(np.isinf(high), 2 * low + 1, (low + high) / 2))
    return low + safe_ratio(level - curves.cumulative(low), rate, np.inf)


def mean(curves: Curves, horizon: float) -> Floats:
    """Return the expectation of min(T, horizon)."""
    out = np.empty(len(curves))
    if curves.stepped:  # survival changes only at the knots, which all subjects share
        starts = np.append(0, curves.knots[curves.knots < horizon])
        widths = np.diff(starts, append=horizon)
        for rows in chunks(len(curves), len(starts)):
            total = curves.take(rows).cumulative(starts[None])
            # Survival that has only underflowed is still positive, and may last for ever.
            last = np.exp(-np.minimum(total[:, -1], 700)) * (total[:, -1] != np.inf)
            out[rows] = np.exp(-total[:, :-1]) @ widths[:-1] + scale(last, widths[-1])
        return out
    for rows in chunks(len(curves), curves.n_breaks):
        part = curves.take(rows)
        edges = np.minimum(part.breaks(np.array([horizon])), horizon)
        total = part.cumulative(edges)
        alive = np.exp(-total)
        with np.errstate(invalid="ignore"):
            share = exprel(-np.diff(total))
        out[rows] = edges[:, 0] + scale(alive[:, :-1], np.diff(edges) * share).sum(axis=1)
        if np.isinf(horizon):
            rate = part.hazard(2 * edges[:, -1:] + 1)[:, 0]
            # Survival that has only underflowed is still positive, and lasts for ever.
            never = (rate == 0) & np.isfinite(total[:, -1])
            out[rows] += np.where(never, np.inf, safe_ratio(alive[:, -1], rate))
    return out
