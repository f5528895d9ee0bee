"""Child mortality from birth histories, with jackknife errors."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from .._inputs.options import as_list, check_choice, critical_value, listing, tail_probability
from .._inputs.values import non_negative
from .._numerics.arrays import Bools, Floats, Ints, bin_sums, group_sums, safe_ratio
from .._warnings import warn
from ._births import LONGEST_RECALL, Births

_MEASURES = ["neonatal", "postneonatal", "infant", "child", "under_five"]
_OFFICIAL_CUTS = (1, 3, 6, 12, 24, 36, 48, 60)
# What is left of a total, once its only unit is taken out, is rounding of about this share.
_ROUNDING = 1e-12

Span = tuple[float, float]


def child_mortality(
    births: Any,
    *,
    by: Any = None,
    periods: Sequence[float] = (0, 5),
    method: str = "dhs",
    cutpoints: Sequence[float] | None = None,
    level: float = 0.95,
) -> pd.DataFrame:
    """Estimate neonatal, infant and under-five mortality from a DHS birth file.

    Parameters
    ----------
    births : table
        A row for each birth, with the standard variables in upper or lower case: ``b3`` and
        ``v008``, the dates of the birth and of the interview as century month codes; ``b7``, the
        age at death in months, which is missing for the living; ``v005``, the weight; and
        ``v021``, the primary sampling unit. If it has ``b5``, that must agree with ``b7``.
    by : column or list of columns, optional
        The groups to estimate for.
    periods : sequence of float, default (0, 5)
        The bounds of the periods, in years before each woman's interview.
    method : {"dhs", "rates"}, default "dhs"
        "dhs" is the synthetic cohort life table of the survey reports, in which a cohort that is
        partly in a period counts half. "rates" is deaths over exposure, with deaths at
        ``b7 + 0.5``.
    cutpoints : sequence of float, optional
        Ages in months, which must include 1 and 12. By default 1, 3, 6, 12, 24, 36, 48 and 60.
    level : float, default 0.95
        The confidence level.

    Returns
    -------
    DataFrame
        By group, ``period`` (its start in years before the interview) and ``measure`` (neonatal,
        postneonatal, infant, child, under_five): ``rate, se, lower, upper`` per 1,000. Postneonatal
        is infant less neonatal, and child is among those who reach age 1. The error is the
        jackknife's, over the group's k sampling units, and the limits are on the logit scale, with
        Student's t on k - 1 degrees of freedom. What the data cannot give is NaN, with a warning.

    Examples
    --------
    >>> import pandas as pd
    >>> births = pd.DataFrame({"b3": range(1280, 1400), "v008": 1400, "v005": 1, "b7": None})
    >>> births["v021"] = births["b3"] % 7
    >>> births.loc[[50, 60, 70, 80, 90], "b7"] = [24, 0, 6, 0, 2]
    >>> child_mortality(births).loc[0, "rate"].round(1).loc[["neonatal", "infant"]].to_dict()
    {'neonatal': 33.3, 'infant': 66.7}
    """
    check_choice("method", method, ("dhs", "rates"))
    tail_probability(level)
    bounds, ages = _read_periods(periods), _read_ages(cutpoints, whole=method == "dhs")
    data = Births.read(births, by)
    count = _by_cohort if method == "dhs" else _by_exposure
    # Deaths and what they are divided by, as (2, units, periods, ages).
    sums = np.array(
        [_unit_sums(data, count, period, ages) for period in pairwise(bounds)]
    ).transpose(2, 3, 0, 1)
    totals = np.array([_by_group(part, data.group) for part in sums])
    others = totals[:, data.group] - sums
    others[others <= _ROUNDING * totals[:, data.group]] = 0
    rate, dropped = (_measures(part[0], part[1], ages, method) for part in (totals, others))

    k = np.bincount(data.group)
    squares = _by_group((dropped - rate[data.group]) ** 2, data.group)
    se = np.sqrt(((k - 1) / k)[:, None, None] * squares)
    multiple = np.array([critical_value(level, max(size - 1, 1)) for size in k])[:, None, None]
    margin = multiple * safe_ratio(se, rate * (1 - rate), np.nan)
    columns = {
        "rate": rate,
        "se": se,
        "lower": np.where(rate == 0, 0, expit(logit(rate) - margin)),
        "upper": expit(logit(rate) + margin),
    }
    index = _index(data.labels, bounds[:-1] / 12)
    table = pd.DataFrame({name: 1000 * values.ravel() for name, values in columns.items()}, index)
    _warn_of_gaps(table)
    return table


def _read_periods(periods: Any) -> Floats:
    """Return the bounds in months."""
    months = 12 * non_negative(as_list(periods), "periods")
    whole = np.rint(months)
    in_order = len(months) > 1 and (np.diff(whole) > 0).all()
    calendar_years = in_order and whole[0] > 12 * LONGEST_RECALL
    if not in_order or calendar_years or np.abs(months - whole).max() > 1e-6:
        raise ValueError(
            "periods must be two or more increasing bounds, in years before the interview and "
            f"each a whole number of months, such as (0, 5, 10); got {periods!r}."
        )
    return whole


def _read_ages(cutpoints: Any, *, whole: bool) -> Floats:
    """Return the bounds of the age groups, from 0 to 60 months."""
    cuts = non_negative(_OFFICIAL_CUTS if cutpoints is None else as_list(cutpoints), "cutpoints")
    if (np.diff(cuts) <= 0).any() or not np.isin([1, 12], cuts).all() or cuts[-1] > 60:
        raise ValueError(
            "cutpoints must be increasing ages in months, up to 60, and include 1 and 12, where "
            f"the neonatal period and infancy end; got {cutpoints!r}."
        )
    if whole and (cuts != np.rint(cuts)).any():
        raise ValueError("Under method='dhs', cutpoints must be whole months, as b7 is.")
    return np.union1d(cuts, [0, 60])


def _by_cohort(since: Floats, died: Floats, period: Span, age: Span) -> tuple[Floats, Floats]:
    """Return each child's share of the deaths at some ages, and of the survivors to their start.

    It counts half for reaching each end of the ages within the period.
    """

    def reaches(months: float) -> Bools:
        return (period[0] + months < since) & (since <= period[1] + months)

    share = 0.5 * reaches(age[0]) + 0.5 * reaches(age[1])
    # A death that was reported came before the interview, so none of it lies after the period.
    fatal = share + 0.5 * ((age[0] < since) & (since <= age[1])) if period[0] == 0 else share
    survived = died >= age[0]
    return fatal * (survived & (died < age[1])), share * survived


def _by_exposure(since: Floats, died: Floats, period: Span, age: Span) -> tuple[Floats, Floats]:
    """Return whether each child died at some ages within a period, and its months at risk."""
    entry, exit = np.maximum(since - period[1], age[0]), np.minimum(since - period[0], age[1])
    death = died + 0.5
    return 1.0 * ((entry < death) & (death <= exit)), np.maximum(np.minimum(exit, death) - entry, 0)


def _unit_sums(
    data: Births, count: Callable[..., tuple[Floats, Floats]], period: Span, ages: Floats
) -> list[list[Floats]]:
    """Return, by age group, each sampling unit's weighted deaths and denominator."""
    near = (period[0] < data.since_birth) & (data.since_birth <= period[1] + ages[-1])
    since, died, weight, unit = (
        values[near] for values in (data.since_birth, data.age_at_death, data.weight, data.unit)
    )
    return [
        [bin_sums(unit, weight * part, len(data.group)) for part in count(since, died, period, age)]
        for age in pairwise(ages)
    ]


def _by_group(values: Floats, group: Ints) -> Floats:
    sums = group_sums(values.reshape(len(values), -1), group, group[-1] + 1)
    return sums.reshape(-1, *values.shape[1:])


def _measures(deaths: Floats, at_risk: Floats, ages: Floats, method: str) -> Floats:
    """Turn sums by age, along the last axis, into the five probabilities of dying."""
    ratio = safe_ratio(deaths, at_risk, np.nan)
    # In a tiny group, deaths that count in full can outnumber survivors who count half.
    survive = 1 - np.minimum(ratio, 1) if method == "dhs" else np.exp(-ratio * np.diff(ages))
    month, year = np.searchsorted(ages, [1, 12])
    neonatal, infant, child, under_five = (
        1 - survive[..., some].prod(axis=-1)
        for some in (slice(month), slice(year), slice(year, None), slice(None))
    )
    return np.stack([neonatal, infant - neonatal, infant, child, under_five], axis=-1)


def _index(groups: pd.Index | None, starts: Floats) -> pd.MultiIndex:
    periods = starts.astype(int) if (starts == np.rint(starts)).all() else starts
    n_groups = 1 if groups is None else len(groups)
    group, period, measure = np.indices((n_groups, len(starts), len(_MEASURES))).reshape(3, -1)
    keys = [] if groups is None else [groups.get_level_values(k) for k in range(groups.nlevels)]
    # Levels in the order of the rows keep the index sorted, so that pandas can look rows up.
    coded = [pd.factorize(key, sort=True) for key in keys]
    return pd.MultiIndex(
        [*(levels for _, levels in coded), periods, _MEASURES],
        [*(own[group] for own, _ in coded), period, measure],
        names=[*(key.name for key in keys), "period", "measure"],
    )


def _warn_of_gaps(table: pd.DataFrame) -> None:
    known, remedy = table["rate"].notna(), "Use longer periods or larger groups."
    gaps = {
        "The rate is NaN for {}: nobody was at risk at some of its ages.": ~known,
        "The error is NaN for {}: at some of its ages, all at risk were in one sampling unit.": (
            known & table["se"].isna()
        ),
        "The upper limit is NaN for {}: nobody died, or all did, so the jackknife sees no error.": (
            table["se"].notna() & table["upper"].isna()
        ),
    }
    for message, rows in gaps.items():
        if rows.any():
            warn(f"{message.format(listing(table.index[rows], 3))} {remedy}")
