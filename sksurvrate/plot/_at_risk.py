"""The numbers at risk under a survival curve."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._numerics.arrays import Floats
from .._numerics.product_limit_curves import ProductLimitCurves
from ..models._kaplan_meier import KaplanMeier
from ._labels import literal

# More columns of numbers than this run together under an axis of the usual width.
_MAX_STEPS = 7


def round_times(start: float, stop: float) -> Floats:
    """Return evenly spaced round times within a range."""
    if stop <= start:
        return np.array([start])
    unit = 10 ** np.floor(np.log10((stop - start) / _MAX_STEPS))
    step = next(k * unit for k in (1, 2, 5, 10) if (stop - start) / (k * unit) <= _MAX_STEPS)
    return step * np.arange(np.ceil(start / step), np.floor(stop / step + 1e-9) + 1)


def count_at_risk(
    model: KaplanMeier, curves: ProductLimitCurves, labels: Any, times: Any
) -> pd.DataFrame:
    """Return ``label, time, at_risk`` for the group of each curve."""
    table = model.risk_table(times)
    n_times = table["time"].nunique()
    rows = curves.courses.stratum[:, :1] * n_times + np.arange(n_times)
    table = table.iloc[rows.ravel()][["time", "at_risk"]].reset_index(drop=True)
    table.insert(0, "label", np.repeat(labels, n_times))
    return table


def draw_at_risk(ax: Any, table: pd.DataFrame, colours: Mapping[Any, Any]) -> None:
    """Write the numbers under the axis's label, each below a tick."""
    from matplotlib import rcParams

    size, times = 0.9 * rcParams["font.size"], table["time"].unique()
    ax.set_xticks(times)
    counts = table["at_risk"].map("{:,.0f}".format)
    # Names end clear of the first number, which may be centred on the left edge.
    margin = size * (1 + 0.33 * counts.str.len().max())

    def write(text: str, x: float, along: str, line: int, shift: float = 0, **style: Any) -> None:
        ax.annotate(
            text,
            (x, 0),
            (shift, -1.4 * size * line),
            xycoords=(along, ax.xaxis.label),
            textcoords="offset points",
            annotation_clip=False,
            va="top",
            size=size,
            **style,
        )

    write("At risk", 0, "axes fraction", 0, -margin, ha="right", weight="bold")
    for line, (label, rows) in enumerate(table.groupby("label", sort=False), 1):
        colour = colours.get(label)
        write(literal(label), 0, "axes fraction", line, -margin, ha="right", color=colour)
        for time, count in zip(rows["time"], counts[rows.index], strict=True):
            write(count, time, "data", line, ha="center", color=colour)
