"""Direct and indirect standardization."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._inputs.options import check_number, listing
from .._inputs.values import non_negative
from .._numerics.arrays import Floats, bin_sums, first_true, safe_ratio, scale
from .._warnings import warn
from ._counts import Counts
from ._limits import gamma_limits, poisson_limits, ratio_limits
from ._populations import standard_population
from ._ratios import over_expected, rate_ratios


def direct_standardize(
    table: Any,
    *,
    events: Any,
    exposure: Any,
    over: Any,
    by: Any = None,
    standard: Any = "pooled",
    standard_group: Any = None,
    reference: Any = None,
    per: float = 1,
    level: float = 0.95,
) -> pd.DataFrame:
    """Average each group's specific rates with the weights of one standard population.

    Parameters
    ----------
    table : DataFrame
        Cells; those that differ only in other columns are summed.
    events, exposure : column
        The counts and the time at risk (or mid-year population).
    over : column or list of columns
        What to adjust for, usually age.
    by : column or list of columns, optional
        The groups to compare.
    standard : str or Series, default "pooled"
        The table's own total exposure, one of "who2000", "segi", "esp1976", "esp2013" and
        "us2000", or weights indexed by `over`. Age groups are matched by their bounds: coarser
        ones sum the standard's weights, and finer ones are pooled.
    standard_group : label, optional
        Take this one of the `by` groups as the standard instead.
    reference : label, optional
        One of the `by` groups, to divide each standardized rate by.
    per : float, default 1
        The exposure that rates are per, such as 100,000.
    level : float, default 0.95
        The confidence level of Fay and Feuer's gamma limits.

    Returns
    -------
    DataFrame
        By group: ``crude_rate, rate, se, lower, upper``. With `reference`, also ``ratio,
        ratio_lower, ratio_upper``, whose limits are normal on the log scale.

    Examples
    --------
    >>> from sksurvrate.datasets import load_ghana_kenya
    >>> table = load_ghana_kenya().frame
    >>> direct_standardize(
    ...     table, events="deaths", exposure="months", over="age", by="country", per=1000
    ... )["rate"].round(1).to_dict()
    {'Ghana': 16.7, 'Kenya': 20.0}
    """
    check_number("per", per, positive=True)
    counts = Counts.read(table, events, exposure, over, by)
    if _is_internal(standard, standard_group):
        weights = counts.internal_standard(standard_group)[1]
    else:
        given = _read_standard(
            standard_population(standard) if isinstance(standard, str) else standard
        )
        counts, matching = counts.matched(given)
        used = matching.standard >= 0
        weights = bin_sums(matching.standard[used], given.to_numpy()[used], matching.n_blocks)
        if given[~used].any():
            warn(
                f"The table has no cells for the standard's {listing(given.index[~used])}, so the "
                "rates are standardized over the other groups only (truncated rates)."
            )
    if not weights.any():
        raise ValueError("The standard gives the table's groups no weight.")
    counts.check_exposed()
    empty = (counts.time == 0) & (weights > 0) & (counts.time.sum(axis=1, keepdims=True) > 0)
    if empty.any():
        warn(
            f"There is no exposure in {listing(counts.names(empty))}. Its rate counts as 0, which "
            "lowers the standardized rate; wider groups or indirect standardization avoid that."
        )

    step = per * safe_ratio(weights / weights.sum(), counts.time)
    rate, variance = (step * counts.events).sum(axis=1), (step**2 * counts.events).sum(axis=1)
    lower, upper = gamma_limits(rate, variance, step.max(axis=1), level)
    crude = per * safe_ratio(counts.events.sum(axis=1), counts.time.sum(axis=1))
    columns = {
        "crude_rate": crude,
        "rate": rate,
        "se": variance**0.5,
        "lower": lower,
        "upper": upper,
    }
    result = pd.DataFrame(columns, counts.groups)
    result[~counts.time.any(axis=1)] = np.nan
    if reference is None:
        return result
    return result.assign(**rate_ratios(result, counts.position(reference, "reference"), level))


def indirect_standardize(
    table: Any,
    *,
    events: Any,
    exposure: Any,
    over: Any,
    by: Any = None,
    standard: Any = "pooled",
    standard_group: Any = None,
    per: float = 1,
    level: float = 0.95,
) -> pd.DataFrame:
    """Compare each group's events with those expected at one standard's rates.

    Parameters
    ----------
    table, events, exposure, over, by, standard_group
        As in `direct_standardize`.
    standard : "pooled" or Series, default "pooled"
        The table's own pooled rates, or rates per one unit of exposure, indexed by `over`.
    per : float, default 1
        The exposure that the result's ``rate`` is per. It does not rescale `standard`.
    level : float, default 0.95
        The confidence level of the exact Poisson limits, which take the standard as known.
        Against `standard_group`, the other groups' limits allow for its noise too.

    Returns
    -------
    DataFrame
        By group: ``observed, expected, smr``, the ratio's ``lower`` and ``upper`` limits, and
        ``rate``, the ratio times the standard's crude rate. For a Series, that crude rate is the
        mean of its rates over the table's total exposure.
    """
    check_number("per", per, positive=True)
    counts = Counts.read(table, events, exposure, over, by)
    if _is_internal(standard, standard_group):
        their_events, their_time = counts.internal_standard(standard_group)
        lacking = (their_time == 0) & (counts.time + counts.events > 0)
        if lacking.any():
            raise ValueError(
                f"The standard has no exposure, and so no rate, for "
                f"{listing(counts.names(lacking))}. Use wider groups or another standard."
            )
        rates = safe_ratio(their_events, their_time)
    else:
        counts, rates = _external_rates(counts, standard)
        their_time = counts.time.sum(axis=0)
    counts.check_exposed()

    observed, expected = counts.events.sum(axis=1), counts.time @ rates
    if per > 1 and 0 < observed.sum() * per**0.5 < expected.sum():
        warn(
            f"{expected.sum():.4g} events are expected and {observed.sum():g} observed. standard "
            f"must be rates per one unit of exposure, and yours seem to be per {per:g}."
        )
    limits: Any = poisson_limits(observed, level)
    if standard_group is not None:
        # The expected count is as noisy as a Poisson count of this size.
        size = safe_ratio(expected**2, safe_ratio(counts.time, their_time) ** 2 @ their_events)
        own = np.array([group == standard_group for group in counts.groups])
        limits = np.where(own, limits, ratio_limits(observed, size, level))
    smr, lower, upper = (over_expected(n, expected, observed) for n in (observed, *limits))
    crude = per * safe_ratio(rates @ their_time, their_time.sum())
    columns = {
        "observed": observed,
        "expected": expected,
        "smr": smr,
        "lower": lower,
        "upper": upper,
    }
    return pd.DataFrame(columns | {"rate": scale(smr, crude)}, counts.groups)


def _is_internal(standard: Any, standard_group: Any) -> bool:
    pooled = isinstance(standard, str) and standard == "pooled"
    if standard_group is not None and not pooled:
        raise ValueError("Give standard or standard_group, not both.")
    return pooled


def _read_standard(standard: Any) -> pd.Series:
    if not isinstance(standard, pd.Series | Mapping):
        raise ValueError(
            "standard must be 'pooled' or a Series indexed by the groups of over; got "
            f"{standard if isinstance(standard, str) else type(standard).__name__!r}. Named "
            "standards are populations, for direct standardization only."
        )
    series = pd.Series(standard)
    return pd.Series(non_negative(series, "standard"), series.index)


def _external_rates(counts: Counts, standard: Any) -> tuple[Counts, Floats]:
    given = _read_standard(standard)
    counts, matching = counts.matched(given)
    used = np.flatnonzero(matching.standard >= 0)
    if (block := first_true(np.bincount(matching.standard[used]) > 1)) is not None:
        raise ValueError(
            f"The table's group {counts.ages[block]!r} spans the standard's "
            f"{listing(given.index[matching.standard == block])}, and rates cannot be pooled "
            "without their exposure. Give the standard's rate for the whole group."
        )
    return counts, given.to_numpy()[used[np.argsort(matching.standard[used])]]
