"""Tidy tables of predicted probabilities with delta-method limits."""

from typing import Any

import numpy as np
import pandas as pd

from .._inputs.target import read_weights
from .._numerics.arrays import Floats, safe_exp, safe_ratio


def read_shares(sample_weight: Any, n_subjects: int, average: bool) -> Floats | None:
    """Return each subject's share in the mean curve, or None for separate curves."""
    if not average:
        if sample_weight is not None:
            raise ValueError("sample_weight weights the mean curve, so it needs average=True.")
        return None
    # The curves of subjects with weight 0 were never made.
    weight = read_weights(
        sample_weight, len(sample_weight) if np.ndim(sample_weight) else n_subjects
    )
    return weight[weight > 0] / weight.sum()


def curve_table(
    values: Floats, se: Floats, times: Floats, z: float, share: Floats | None, causes: Any = None
) -> pd.DataFrame:
    """Tabulate (n, T, 1) survival, or the (n, T, C) incidences of `causes`, with times last."""
    average = share is not None
    if share is not None:
        values = np.tensordot(share, values, axes=1)[None]
    row, curve, time = np.indices((len(values), values.shape[2], len(times))).reshape(3, -1)
    value, se = np.clip(values[row, time, curve], 0, 1), se[row, time, curve]
    # Limits on the log(-log) scale stay inside 0 to 1.
    inside = (value > 0) & (value < 1)
    power = safe_exp(z * safe_ratio(se, -value * np.log(np.where(inside, value, 1))))
    columns: dict[str, Any] = {"row": "average" if average else row}
    if causes is None:
        columns |= {"time": times[time], "survival": value}
    else:
        columns |= {"cause": causes[curve], "time": times[time], "incidence": value}
    limits = {"lower": value**power, "upper": value ** (1 / power)}
    return pd.DataFrame(columns | {"se": se} | limits)
