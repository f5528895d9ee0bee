"""Person-time tables."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from .._dask.partitions import Partitions
from .._design.cells import Cells, tabulate
from .._design.coding import check_groupable
from .._design.follow_up import FollowUp, read_follow_up
from .._design.scheme import Scheme
from .._inputs.frames import as_frame, is_dask
from .._inputs.options import check_number, listing, tail_probability
from .._inputs.reserved import EARLIEST_ENTRY
from .._inputs.suspicions import unlike_counts
from .._inputs.values import group_codes
from .._numerics.arrays import Floats, group_sums, safe_ratio
from .._warnings import warn
from ._limits import poisson_limits
from ._ratios import over_expected

_ADDED = ("interval", "events", "exposure", "rate", "lower", "upper")


def tabulate_rates(
    X: Any,
    y: Any,
    cutpoints: Any = None,
    *,
    strategy: str = "quantile",
    closed: str = "right",
    sample_weight: Any = None,
    per: float = 1,
    level: float = 0.95,
) -> pd.DataFrame:
    """Count events and exposure by X's columns and interval, without building episodes.

    Parameters
    ----------
    X : table of shape (n, p)
        The columns to group by; or episodes, as from a Lexis split; or a Dask DataFrame.
    y : target
        One cause. With Dask, a DataFrame partitioned as X is.
    cutpoints, strategy, closed
        The intervals, as in `IntervalSplitter`. Episodes keep their own unless `cutpoints` is
        given: ``[]`` pools them all.
    sample_weight : array-like of shape (n,), optional
        Multiplies each row's events and exposure. The limits read it as a frequency.
    per : float, default 1
        The exposure that rates are per, such as 1000.
    level : float, default 0.95
        The confidence level of the exact Poisson limits.

    Returns
    -------
    DataFrame
        X's columns, then ``interval, events, exposure, rate, lower, upper``, for the cells that
        have exposure or events. Episodes with a standard's rates also give ``expected``,
        and the ratio of events to it with its limits: ``smr, smr_lower, smr_upper``.

    Examples
    --------
    >>> from sksurvrate.datasets import load_rossi
    >>> X, y = load_rossi(return_X_y=True)
    >>> tabulate_rates(X[["fin"]], y, [26], per=1000).round(1).iloc[:, :5]
       fin     interval  events  exposure  rate
    0    0  (0.0, 26.0]    32.0    5291.0   6.0
    1    0  (26.0, inf]    34.0    4393.0   7.7
    2    1  (0.0, 26.0]    22.0    5375.0   4.1
    3    1  (26.0, inf]    26.0    4750.0   5.5
    """
    check_number("per", per, positive=True)
    tail_probability(level)
    if is_dask(X):
        partitions = Partitions.read(X, y, sample_weight)
        scheme = partitions.scheme(cutpoints, strategy, closed)
        cells = _combine(partitions, partitions.map(partial(_tabulate, scheme=scheme)))
        weight, origin = partitions.weight, partitions.span()[0]
    else:
        rows = read_follow_up(X, as_frame(X), y, sample_weight)
        scheme = _scheme(rows, cutpoints, strategy, closed)
        cells, weight = _tabulate(rows.weighted(), scheme), rows.weight
        origin = rows.span()[0]

    if sample_weight is not None and (reason := unlike_counts(weight)):
        warn(
            f"{reason}, as in a survey, but lower and upper count a weight as that many rows. For "
            "limits under sampling weights use PiecewiseExpPH(cluster=...).baseline_table()."
        )
    time = cells.time / per
    lower, upper = poisson_limits(cells.events, level)
    interval = pd.Categorical.from_codes(cells.interval(scheme), scheme.intervals(), ordered=True)
    rates = (safe_ratio(count, time, np.inf) for count in (cells.events, lower, upper))
    added = dict(zip(_ADDED, (interval, cells.events, cells.time, *rates), strict=True))
    if cells.rate is not None:
        added |= _ratios(cells.events, cells.rate * cells.time, lower, upper)
    clashes = [name for name in added if name in cells.frame.columns]
    if clashes:
        raise ValueError(f"X has {listing(clashes)}, which tabulate_rates would add. Rename it.")
    table = cells.frame.assign(**added)
    if origin > 0:  # the first interval's label hides it, and a life table must know
        table.attrs[EARLIEST_ENTRY] = float(origin)
    return table


def _scheme(rows: FollowUp, cutpoints: Any, strategy: str, closed: str) -> Scheme:
    if rows.brought is None:
        return rows.scheme(cutpoints, strategy, closed)
    rows.scheme(None, strategy, closed)  # refuses a closed side other than the episodes'
    if cutpoints is None:
        return rows.brought
    # An episode's covariates and rate hold throughout it, so any other cuts are exact too.
    return replace(rows, brought=None).scheme(cutpoints, strategy, rows.brought.closed)


def _ratios(events: Floats, expected: Floats, lower: Floats, upper: Floats) -> dict[str, Floats]:
    counts = {"smr": events, "smr_lower": lower, "smr_upper": upper}
    ratios = {name: over_expected(count, expected, events) for name, count in counts.items()}
    return {"expected": expected} | ratios


def _tabulate(rows: FollowUp, scheme: Scheme) -> Cells:
    for name, column in rows.frame.items():
        check_groupable(column, name)
    varies = np.isnan(rows.constant_rate)
    return tabulate(rows if varies else replace(rows, rate=None), scheme, list(rows.frame.columns))


def _combine(partitions: Partitions, tables: list[Cells]) -> Cells:
    """Add up the tables of partitions."""
    frame = pd.concat([cells.frame for cells in tables], ignore_index=True)
    frame = partitions.with_categories(frame)
    start = np.concatenate([cells.start for cells in tables])
    for name, column in frame.items():
        check_groupable(column, name)
    keys = {f"Column {name!r}": column for name, column in frame.items()}
    group, example = group_codes(keys | {"interval": pd.Series(start)}, len(start))
    amounts = np.vstack([np.column_stack([cells.events, cells.time]) for cells in tables])
    events, time = group_sums(amounts, group, len(example)).T
    position, ones = np.arange(len(example)), np.ones(len(example))
    frame = frame.iloc[example].reset_index(drop=True)
    return Cells(frame, position, events, ones, None, time, start[example])
