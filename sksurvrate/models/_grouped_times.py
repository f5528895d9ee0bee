"""Noticing times that were recorded too coarsely to be taken as exact."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._design.cuts import tied
from .._design.follow_up import FollowUp
from .._inputs.suspicions import unlike_counts
from .._numerics.arrays import Floats, Ints, bin_sums, safe_ratio
from .._numerics.sums import reduced
from .._warnings import warn

# If a share q of those at risk tie, log ratios and cumulative hazards come out too small by q / 2
# to q of their size, and their relative errors are at best about 1 / sqrt(events). The warning
# needs a bias large enough to matter, and to bring the coverage of 95% limits down to about 90%.
_LEAST_SHARE, _LEAST_ERRORS = 0.05, 0.75
# This many rows give the share to a few per cent, in a small part of a large fit's time.
_MOST_ROWS = 5000


def warn_of_grouped_times(rows: Any) -> None:
    """Warn if so many events are tied that a continuous-time fit is biased against its errors."""
    share, n_events = tied_share(rows)
    if share >= _LEAST_SHARE and share / 2 * np.sqrt(n_events) >= _LEAST_ERRORS:
        warn(
            f"The times look grouped: on average {share:.0%} of those at risk have the event at "
            "one and the same time. Taking such times as exact pulls the coefficients towards 0 "
            "and makes survival too high. DiscreteTimeHazard('cloglog') fits the same hazard "
            "ratios to grouped times. Giving cutpoints silences this."
        )


def tied_share(rows: Any) -> tuple[float, float]:
    """Return the mean share of the others at risk who tie with an event, and how many events."""
    entry, exit, events, weight, copies = reduced(rows, _sampled, _pooled)
    # A whole weight is that many subjects, and a survey's is one.
    subjects = np.ones_like(weight) if unlike_counts(weight) else weight
    n_events = float(copies * subjects @ events)
    weight = copies * weight
    one_subject = weight / subjects
    entry, exit = tied(entry, exit)
    times, at = np.unique(exit, return_inverse=True)
    # A row is at risk at the times after its entry; at the origin, also at that time itself.
    first = np.where(entry > entry.min(), np.searchsorted(times, entry, side="right"), 0)
    changes = bin_sums(first, weight, len(times) + 1) - bin_sums(at + 1, weight, len(times) + 1)
    ending = bin_sums(at, weight * events)
    at_risk = np.maximum(np.cumsum(changes)[:-1], ending)
    share = safe_ratio(np.maximum(ending[at] - one_subject, 0), at_risk[at] - one_subject)
    return float(safe_ratio(weight * events @ share, weight @ events)), n_events


def _sampled(rows: FollowUp) -> Floats:
    """Return some rows' entry, exit, events and weight, and how many rows each stands for."""
    at = _some(len(rows))
    copies = np.full(len(at), len(rows) / len(at))
    return np.array([rows.entry[at], rows.exit[at], rows.events[at], rows.weight[at], copies])


def _pooled(samples: Sequence[Floats]) -> Floats:
    whole = np.hstack(samples)
    kept = whole[:, _some(whole.shape[1])]
    kept[-1] *= whole.shape[1] / kept.shape[1]
    return kept


def _some(n_rows: int) -> Ints:
    if n_rows <= _MOST_ROWS:
        return np.arange(n_rows)
    # At random, since a fixed stride could fall in step with each subject's rows.
    return np.random.default_rng(0).choice(n_rows, _MOST_ROWS, replace=False)
