"""The best positions for each number of cuts, on one set of training data."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from .._compose import unwrap_followed
from .._core import Adjusted, core_of
from .._design.cells import Cells
from .._design.cuts import distinct
from .._design.scheme import Scheme
from .._numerics.arrays import Floats, Ints, bin_sums
from .._numerics.grid import TOLERANCE, snap
from .._numerics.heaps import avoid_heaps
from .._numerics.segmentation import best_partitions, run_sums
from .._warnings import hushed, warn

# The dynamic programme costs the square of this, which is nothing beside a fit.
_MAX_CANDIDATES = 400
# An interval keeps at least this many events and this share of them all, so that its rate is
# an estimate and not a coincidence.
_MIN_EVENTS, _MIN_SHARE = 5, 0.005
# Heaped ages at death are about 2% of the children at risk; a renewal date takes far more.
_LARGE_HEAP = 0.03


def _sums(hazard: Adjusted, scheme: Scheme, unheaped: Floats | float) -> Floats:
    """Return the (3, S, J) counts of events, their weight less heaps, and adjusted exposure."""
    layout, rows = hazard.layout, hazard.rows
    exposure = rows.located(scheme, layout.strata)
    counts = (rows.events, rows.events * rows.weight * unheaped)
    sums = [bin_sums(exposure.last, count, exposure.n_cells) for count in counts]
    sums.append(exposure.totals(rows.weight * hazard.risk))
    return np.reshape(sums, (3, layout.n_strata, len(scheme)))


def best_cuts(pilot: Any, X: Any, y: Any, weight: Any, *, most: int) -> list[Floats]:
    """Return the best cuts for each feasible number, holding a pilot fit's coefficients fixed."""
    hazards = list(_hazards(pilot, X, y, weight))
    layout, rows = hazards[0].layout, hazards[0].rows
    closed = layout.scheme.closed
    unheaped: list[Any] = [1.0] * len(hazards)
    if isinstance(rows, Cells):
        layout.require_starts()
        candidates = np.unique(rows.start)[1:]
    else:
        candidates, unheaped = _event_candidates(
            [h.rows for h in hazards], layout.scheme.origin, closed
        )
    if len(candidates) > _MAX_CANDIDATES:
        candidates = _thin(candidates)

    scheme = Scheme(candidates, closed)
    sums = [_sums(hazard, scheme, share) for hazard, share in zip(hazards, unheaped, strict=True)]
    counts, events, at_risk = np.concatenate(sums, axis=1)
    allowed = run_sums(counts.sum(axis=0)) >= max(_MIN_EVENTS, _MIN_SHARE * counts.sum())
    for hazard, (own_counts, _, _) in zip(hazards, sums, strict=True):
        # A rate of 0 would score -inf on any held-out event, unless its neighbours hold it up.
        if hazard.free_baseline:
            for count in own_counts[own_counts.any(axis=1)]:
                allowed &= run_sums(count) > 0
    return [candidates[cuts - 1] for cuts in best_partitions(events, at_risk, allowed, most)]


def warn_of_large_heap(pilot: Any, X: Any, y: Any, weight: Any) -> None:
    """Warn if a heap that the cuts avoid would, were it real, put the curves visibly off."""
    with hushed():
        hazards = list(_hazards(pilot, X, y, weight))
    scheme, rows = hazards[0].layout.scheme, hazards[0].rows
    if isinstance(rows, Cells):
        return
    times, counts = _event_counts([hazard.rows for hazard in hazards])
    excess = counts * (1 - avoid_heaps(times, counts, scheme.origin, scheme.closed)[1])
    excess[times <= scheme.origin] = 0  # no interval could hold these alone
    time = times[excess.argmax()]
    at_risk = np.count_nonzero((rows.entry <= time) & (rows.exit >= time * (1 - TOLERANCE)))
    if (share := excess.max() / at_risk) >= _LARGE_HEAP:
        warn(
            f"An extra {share:.0%} of those at risk have the event at time {time:g}. The search "
            "takes that for rounding, and keeps its cuts away. If it is real, as when contracts "
            "end, give cutpoints on each side of it yourself, or use DiscreteTimeHazard."
        )


def _hazards(pilot: Any, X: Any, y: Any, weight: Any) -> Iterator[Adjusted]:
    final, seen = unwrap_followed(pilot, X, y)
    core = core_of(final)
    if not core.by_cause:
        yield core.adjusted(seen, y, weight)
        return
    for _, inner, target in core.causes(y):
        yield from _hazards(inner, seen, target, weight)


def _event_counts(causes: list[Any]) -> tuple[Floats, Ints]:
    observed = np.sort(np.concatenate([rows.exit[rows.event] for rows in causes]))
    times = distinct(observed)
    return times, np.bincount(snap(observed, times)[1] - 1)


def _event_candidates(causes: list[Any], origin: float, closed: str) -> tuple[Floats, list[Any]]:
    """Return the event times where a cut may go, and the share of each event that counts."""
    times, counts = _event_counts(causes)
    candidates, share = avoid_heaps(times, counts, origin, closed)
    unheaped = [
        1.0 if (share == 1).all() else share[snap(rows.exit, times)[1] - 1] for rows in causes
    ]
    return candidates, unheaped


def _thin(times: Floats) -> Floats:
    """Keep times evenly in rank, and some evenly in time, for where events are sparse."""
    n_even = _MAX_CANDIDATES // 4
    by_rank = np.linspace(0, len(times) - 1, _MAX_CANDIDATES - n_even).astype(np.intp)
    by_time = np.searchsorted(times, np.linspace(times[0], times[-1], n_even))
    return times[np.union1d(by_rank, by_time)]
