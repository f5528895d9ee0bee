"""Tidy tables of predicted probabilities with delta-method limits."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from .._inputs.target import read_weights
from .._numerics.arrays import Floats, Rows, safe_exp, safe_ratio

# Blocks of subjects and times, with the gradients of their values along a last axis.
Gradients = Iterator[tuple[Rows, Rows, Floats]]


def curve_table(
    name: str,
    values: Floats,
    times: Floats,
    gradients: Gradients,
    variance: Callable[[Floats], Floats],
    *,
    z: float,
    average: bool,
    sample_weight: Any,
) -> pd.DataFrame:
    """Tabulate (n, T, C) probabilities by row, then curve (column "curve"), then time."""

    def errors(gradient: Floats) -> Floats:
        return np.sqrt(variance(gradient.reshape(-1, gradient.shape[-1]))).reshape(
            gradient.shape[:-1]
        )

    if average:
        weight = read_weights(sample_weight, len(values))
        if not weight.any():
            raise ValueError("sample_weight is zero for every row. Give some a positive weight.")
        weight = weight / weight.sum()
        mean = None
        for rows, span, gradient in gradients:
            mean = np.zeros((len(times), *gradient.shape[2:])) if mean is None else mean
            mean[span] += np.tensordot(weight[rows], gradient, axes=1)
        values = np.tensordot(weight, values, axes=1)[None]
        se = values if mean is None else errors(mean)[None]
    elif sample_weight is not None:
        raise ValueError("sample_weight weights the mean curve, so it needs average=True.")
    else:
        se = np.empty_like(values)
        for rows, span, gradient in gradients:
            se[rows, span] = errors(gradient)

    row, curve, time = np.indices((len(values), values.shape[2], len(times))).reshape(3, -1)
    value, se = np.clip(values[row, time, curve], 0, 1), se[row, time, curve]
    # Limits on the log(-log) scale stay inside 0 to 1.
    inside = (value > 0) & (value < 1)
    power = safe_exp(z * safe_ratio(se, -value * np.log(np.where(inside, value, 1))))
    columns = {"row": "average" if average else row, "curve": curve, "time": times[time]}
    limits = {"lower": value**power, "upper": value ** (1 / power)}
    return pd.DataFrame(columns | {name: value, "se": se} | limits)
