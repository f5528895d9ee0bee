"""The log-rank test."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse.csgraph import connected_components

from .._design.follow_up import read_follow_up, require_events
from .._design.groups import Groups
from .._design.risk_sets import risk_sets
from .._design.terms import Terms
from .._inputs.frames import as_frame
from .._inputs.limits import MAX_BASELINE_VALUES, MAX_PARAMETERS
from .._inputs.options import listing
from .._inputs.suspicions import unlike_counts, warn_of_stray_columns
from .._inputs.values import id_codes, key_column
from .._numerics.arrays import Floats, bin_sums, safe_ratio, weighted_gram
from .._numerics.pvalues import chi_bar_pvalue
from .._warnings import warn


@dataclass(frozen=True)
class LogRankResult:
    """A log-rank test.

    Attributes
    ----------
    statistic : float
        Chi-squared if the groups have the same hazard.
    df : int
        One less than the number of groups, if they are ever at risk together.
    pvalue : float
    table : DataFrame
        Each group's ``observed`` and ``expected`` events, indexed by its values.
    """

    statistic: float
    df: int
    pvalue: float
    table: pd.DataFrame = field(repr=False, compare=False)


def logrank_test(X: Any, y: Any, *, strata: Any = None, sample_weight: Any = None) -> LogRankResult:
    """Test whether groups have the same hazard, as R's `survdiff` does.

    Subjects must be independent. For clusters or sampling weights, use `wald_test` on a `CoxPH`
    with robust errors.

    Parameters
    ----------
    X : table of shape (n, p)
        Each combination of its columns, other than `strata`, is a group.
    y : target of shape (n,)
        With one cause. It may have delayed entry or start/stop rows.
    strata : column or list of columns, optional
        Groups are compared within these.
    sample_weight : array-like of shape (n,), optional
        The number of subjects that each row stands for.

    Returns
    -------
    LogRankResult

    Examples
    --------
    >>> from sksurvrate.datasets import load_rossi
    >>> X, y = load_rossi(return_X_y=True)
    >>> round(logrank_test(X[["fin"]], y).pvalue, 4)
    0.0501
    """
    frame = as_frame(X)
    terms = Terms.read({"strata": strata}, list(frame.columns))
    rows = read_follow_up(X, frame, y, sample_weight).weighted()
    require_events(rows.event.any())
    _check_counts(rows.weight)
    warn_of_stray_columns(rows.frame, terms.covariates, rows.outcomes())
    groups, group = Groups.learn(rows.frame, terms.covariates)
    stratum = None
    if name := terms.roles.get("strata"):
        stratum = id_codes(key_column(rows.frame, name), f"Column {name!r}")[0]
    closed = "right" if rows.brought is None else rows.brought.closed
    exposure = risk_sets(rows, stratum, rows.span()[0], closed)[1]
    if len(groups) > MAX_PARAMETERS or len(groups) * exposure.n_cells > MAX_BASELINE_VALUES:
        raise ValueError(
            f"{len(groups):,} groups at {exposure.n_cells:,} times of events are too many to "
            "compare. Keep only the columns that define the groups, or round the times."
        )

    counts = rows.weight * rows.events
    events = bin_sums(exposure.last, counts, exposure.n_cells)
    expected, variance = _moments(exposure.totals_by(group, len(groups), rows.weight), events)
    observed = bin_sums(group, counts, len(groups))
    # Among groups that are ever at risk together the excesses sum to 0, so one is left out.
    linked = connected_components(variance != 0, directed=False)[1]
    free = np.setdiff1d(np.arange(len(groups)), np.unique(linked, return_index=True)[1])
    if len(free) == 0:
        raise ValueError(
            "There is nothing to compare: no two groups are at risk together at an event. Groups "
            f"come from X's columns other than strata: {listing(terms.covariates) or 'none'}."
        )
    excess = (observed - expected)[free]
    statistic = float(excess @ np.linalg.solve(variance[np.ix_(free, free)], excess))
    table = groups.table().set_index(terms.covariates).assign(observed=observed, expected=expected)
    return LogRankResult(statistic, len(free), chi_bar_pvalue(statistic, len(free)), table)


def _check_counts(weight: Floats) -> None:
    remedy = (
        "but the log-rank test counts a weight as that many subjects. For sampling weights use "
        "wald_test on CoxPH(cov_type='robust')."
    )
    if (weight != np.rint(weight)).any():
        raise ValueError(f"sample_weight has fractions, {remedy}")
    if reason := unlike_counts(weight):
        warn(f"{reason}, {remedy}")


def _moments(at_risk: Floats, events: Floats) -> tuple[Floats, Floats]:
    """Return the hypergeometric mean and covariance of the groups' events, summed over times."""
    total = at_risk.sum(axis=1)
    share = at_risk / total[:, None]
    shared = weighted_gram(share, events * safe_ratio(total - events, total - 1))
    np.fill_diagonal(shared, 0)
    return events @ share, np.diag(shared.sum(axis=1)) - shared
