"""An effect as a curve, over a column's values or over time."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._compose import final_estimator
from .._core import core_of
from .._design.layout import Layout
from .._design.splines import splines_of
from .._numerics.arrays import Floats
from ..models._effects import effect_table, find_effect
from ._display import Display, plain_log_axis

_N_POINTS = 200


class EffectDisplay(Display):
    """A hazard ratio with its limits, over a column's values or over time.

    Parameters
    ----------
    table : DataFrame
        As from `effect_table`.
    xlabel : str, default ""
        What the values are.
    name : str, optional
        The curve's name in the legend.
    """

    def __init__(self, table: pd.DataFrame, xlabel: str = "", name: str | None = None) -> None:
        super().__init__(table)
        self.xlabel = xlabel
        self.name = name

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        column: Any,
        values: ArrayLike | None = None,
        *,
        reference: Any = None,
        level: float = 0.95,
        name: str | None = None,
        ax: Any = None,
    ) -> EffectDisplay:
        """Draw a column's effect.

        Parameters
        ----------
        estimator : fitted estimator, Pipeline or search
        column, values, reference, level
            As in `effect_table`. By default the values span the middle 99% of a smooth column,
            or are the times that stand for the intervals.
        name : str, optional
            The curve's name in the legend, to tell several apart on one `ax`.
        ax : matplotlib Axes, optional

        Returns
        -------
        EffectDisplay
        """
        model = final_estimator(estimator)
        if not hasattr(model, "effect_table"):
            raise TypeError(f"{type(model).__name__} has no effect_table, so there is no curve.")
        column, timed = find_effect(model, column)
        if values is None:
            values = _default_values(core_of(model).layout, column, timed)
        table = effect_table(model, column, values, reference=reference, level=level)
        return cls(table, "Time" if timed else column, name).plot(ax)

    def _draw(self, ax: Any, style: dict[str, Any]) -> None:
        table, ratio = self.table, self.table.columns[3]
        continuous = pd.api.types.is_numeric_dtype(table["value"])
        if continuous:
            table = table.sort_values("value")
        x = (table["value"] if continuous else table["value"].astype(str)).to_numpy()
        estimate, lower, upper = table[[ratio, "lower", "upper"]].to_numpy().T
        points = {} if continuous else {"marker": "o", "ls": ""}
        (line,) = ax.plot(x, estimate, **({"label": self.name} | points | style))
        if continuous:
            band = {"color": line.get_color(), "alpha": 0.25, "lw": 0}
            ax.fill_between(x, lower, upper, **band)
        else:
            ax.vlines(x, lower, upper, color=line.get_color())
        ax.axhline(1, color="grey", ls="--", lw=1)
        ax.set(xlabel=self.xlabel, ylabel=ratio.replace("_", " ").capitalize(), yscale="log")
        plain_log_axis(ax.yaxis)
        if self.name is not None:
            ax.legend()


def _default_values(layout: Layout, column: str, timed: bool) -> Floats:
    if timed:
        return layout.scheme.trend_times
    if (spline := splines_of(layout.coding).get(column)) is None:
        raise ValueError(f"{column!r} is not smooth, so give the values to draw it at.")
    return np.linspace(spline.quantiles[0], spline.quantiles[-1], _N_POINTS)
