"""Ratios of standardized rates, and of observed to expected events."""

import numpy as np
import pandas as pd

from .._inputs.options import critical_value, listing
from .._numerics.arrays import Floats, safe_ratio
from .._warnings import warn
from ._matching import group_label


def rate_ratios(rates: pd.DataFrame, reference: int, level: float) -> dict[str, Floats]:
    """Divide independent groups' rates by that in one row, with limits on the log scale."""
    rate, se, highest = (rates[name].to_numpy() for name in ("rate", "se", "upper"))
    base = rate[reference]
    if not base > 0:
        warn(
            f"The reference, {group_label(rates.index[reference])!r}, has no events, so the ratios "
            "are NaN. Choose another."
        )
        base = np.nan
    elif (rate == 0).any():
        warn(
            f"There are no events in {listing(map(group_label, rates.index[rate == 0]))}. Its "
            "ratio is 0, and ratio_upper is the upper limit of its rate over the reference's rate."
        )
    relative = safe_ratio(se, rate)
    factor = np.exp(critical_value(level) * np.hypot(relative, relative[reference]))
    factor[reference] = 1
    ratio = rate / base
    upper = np.where(rate == 0, highest / base, ratio * factor)
    return {"ratio": ratio, "ratio_lower": ratio / factor, "ratio_upper": upper}


def over_expected(count: Floats, expected: Floats, observed: Floats) -> Floats:
    """Divide the `observed` events, or a limit of them. With none expected it is inf or NaN."""
    unknown = np.where(observed > 0, np.inf, np.nan)
    return np.where(expected > 0, safe_ratio(count, expected), unknown)
