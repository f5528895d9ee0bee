"""Warnings for input that can be fitted, but is more likely a slip than meant."""

import re
from collections.abc import Iterable

import numpy as np
import pandas as pd

from .._numerics.arrays import Floats, bin_sums
from .._warnings import warn
from .options import plain

# Counts of identical rows have some small values. Surveys publish weights times 1,000,000.
_LEAST_SCALED_WEIGHT = 1000
# A column can equal the outcome by chance in fewer rows than this.
_TELLING_ROWS = 20
_LEAST_DOUBTFUL_STRATA = 10
_TOTAL = re.compile(r"(grand |sub)?totals?|(all|both)( \w+)?|overall|sum")
# Published totals are rounded apart from their parts.
_TOTAL_SLACK = 1e-3


def unlike_counts(weight: Floats) -> str:
    """Say why weights look like a survey's and not like numbers of rows; "" if they do not."""
    if (weight != np.rint(weight)).any():
        return "sample_weight has fractions"
    if weight.min(where=weight > 0, initial=np.inf) >= _LEAST_SCALED_WEIGHT:
        return f"Every sample_weight is at least {_LEAST_SCALED_WEIGHT:,}"
    return ""


def warn_of_stray_columns(
    frame: pd.DataFrame, covariates: Iterable[str], outcomes: dict[str, Floats]
) -> None:
    """Find columns that were left in X by accident: a file's row numbers, or the outcome."""
    firsts = [values[0] for values in outcomes.values() if len(values)]
    for name in covariates:
        if re.fullmatch(r"Unnamed: \d+", name):
            warn(
                f"The covariate {name!r} had no heading in its file, so it is probably the row "
                "numbers. Drop it, or read the file with index_col=0."
            )
        column = frame[name]
        if len(column) < _TELLING_ROWS or column.dtype.kind not in "biuf":
            continue
        if isinstance(column.dtype, np.dtype) and column.to_numpy()[0] not in firsts:
            continue
        head = column.array[:_TELLING_ROWS].to_numpy(float, na_value=np.nan)
        for what, values in outcomes.items():
            if (head == values[:_TELLING_ROWS]).all() and np.array_equal(
                column.to_numpy(float, na_value=np.nan), values
            ):
                warn(
                    f"The covariate {name!r} is the same as {what}, so the model explains the "
                    "outcome by itself. Drop it from X."
                )


def warn_of_totals(frame: pd.DataFrame, keys: Iterable[str], events: Floats, time: Floats) -> None:
    """Find a level that is the sum of the others, as published tables often have."""
    for name in keys:
        column = frame[name]
        try:
            codes, levels = pd.factorize(column, use_na_sentinel=False)
        except TypeError:  # lists or the like, in a column that plays no part
            continue
        if len(levels) < 3:
            continue
        counts, exposure = (bin_sums(codes, amounts) for amounts in (events, time))
        k = int(exposure.argmax())
        excess = [2 * sums[k] / sums.sum() - 1 for sums in (exposure, counts) if sums.any()]
        if _TOTAL.fullmatch(str(levels[k]).strip().lower()):
            is_total = len(excess) > 0 and excess[0] > -_TOTAL_SLACK
        else:  # a code, such as 999: only an exact sum of many events is no coincidence
            is_total = counts[k] >= 100 and np.allclose(excess, 0, atol=1e-9)
        if is_total:
            warn(
                f"The level {plain(levels[k])!r} of {name!r} looks like the total of the others, "
                "so everyone is counted twice. Drop its rows."
            )


def warn_of_thousands(amounts: Floats, what: str) -> None:
    """Find "987" beside "1.234", where the point was a separator of thousands."""
    if amounts.max() >= 1000:
        return
    whole = amounts == np.rint(amounts)
    counts, broken = amounts[whole & (amounts > 0)], amounts[~whole]
    if len(counts) == 0 or len(broken) == 0 or broken.min() < 1:
        return
    three_places = (np.round(broken, 3) == broken).all() and (np.round(broken, 2) != broken).any()
    if three_places and np.median(counts) > 10 * np.median(broken):
        warn(
            f"{what} has values such as {broken[0]:.3f} beside {counts.max():g}, as if the point "
            "separated thousands. If so, read the file with thousands='.' and decimal=','."
        )


def warn_of_small_strata(n_strata: int, n_events: float) -> None:
    """Point out strata so small that fitting their rates moves a coefficient by over an error."""
    if n_strata > max(np.sqrt(n_events), _LEAST_DOUBTFUL_STRATA):
        warn(
            f"{n_strata:,} strata share {n_events:,.0f} events, and a rate for each of their "
            "default intervals biases the coefficients away from 0. CoxPH(strata=...) has no such "
            "bias; or give a few cutpoints."
        )
