"""Survival and cumulative incidence over time."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._core import core_of
from .._numerics.arrays import Floats
from .._numerics.curves import Curves
from .._numerics.product_limit_curves import ProductLimitCurves
from .._warnings import hushed, repeat
from ..models._kaplan_meier import KaplanMeier
from ._at_risk import count_at_risk, draw_at_risk, round_times
from ._labels import cause_label, labelled
from ._lines import MAX_IN_LEGEND, CurveDisplay, is_stepped, rows_to_draw, tidy, time_grid

# No screen or page shows more steps than this.
_MAX_STEPS = 5000


class SurvivalDisplay(CurveDisplay):
    """Survival curves, with pointwise bands.

    Parameters
    ----------
    table : DataFrame
        ``label, time, survival`` and optionally ``lower, upper``.
    stepped : bool, default False
        Whether to draw steps.
    at_risk : DataFrame, optional
        ``label, time, at_risk``, to write under the axis.
    name : str, optional
        Added to the label of a curve that is drawn over another of the same label.
    """

    _column = "survival"

    def __init__(
        self,
        table: pd.DataFrame,
        *,
        stepped: bool = False,
        at_risk: pd.DataFrame | None = None,
        name: str = "",
    ) -> None:
        super().__init__(table, stepped=stepped, name=name)
        self.at_risk = at_risk

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        X: Any,
        times: ArrayLike | None = None,
        *,
        labels: Sequence[Any] | None = None,
        level: float | None = 0.95,
        average: bool = False,
        at_risk: bool | ArrayLike = False,
        ax: Any = None,
        **options: Any,
    ) -> SurvivalDisplay:
        """Draw the predicted survival of each row of X.

        Parameters
        ----------
        estimator : fitted estimator, Pipeline or search
        X : table
            For all the curves of a `KaplanMeier`, its ``groups_`` or None.
        times : array-like, optional
            By default a fine grid over the follow-up.
        labels : sequence, optional
            The legend's name for each curve. By default X's index if that is text, and else the
            values in which the rows differ.
        level : float or None, default 0.95
            The bands' confidence level. There are none for None, or if the model has no errors.
        average : bool, default False
            Whether to draw the one mean curve of the rows.
        at_risk : bool or array-like, default False
            For `KaplanMeier`, whether to write the numbers at risk under the axis, or the times
            at which to.
        ax : matplotlib Axes, optional
            If it already has a curve of the same label, the new one is dashed in its colour.
        **options
            Those of `predict_survival`.

        Returns
        -------
        SurvivalDisplay
        """
        final, X, seen, curves = rows_to_draw(estimator, X, options, average=average)
        name, counts = type(final).__name__, None
        tabulate = partial(_survival, final, seen, level, average, options)
        table = labelled(_over_time(tabulate, final, curves, times), X, labels, options, name)
        if np.ndim(at_risk) or at_risk:
            if not isinstance(curves, ProductLimitCurves):
                raise TypeError(
                    f"{name} keeps no numbers at risk. Draw a KaplanMeier with at_risk=True, and "
                    "then this model with ax=display.ax_."
                )
            if average or curves.changes.size or len(curves) > MAX_IN_LEGEND:
                raise ValueError(
                    f"Numbers at risk are for the curves of up to {MAX_IN_LEGEND} groups, and not "
                    "for an average or a path. See risk_table()."
                )
            ends = table["time"].min(), table["time"].max()
            ticks = round_times(*ends) if isinstance(at_risk, bool | np.bool_) else at_risk
            counts = count_at_risk(final, curves, table["label"].unique(), ticks)
        return cls(table, stepped=is_stepped(final), at_risk=counts, name=name).plot(ax)

    def _draw(self, ax: Any, style: dict[str, Any]) -> None:
        colours = self._draw_curves(ax, style, "Survival probability")
        ax.set_ylim(top=1.01, auto=None)
        if self.at_risk is not None:
            draw_at_risk(ax, self.at_risk, colours)


class IncidenceDisplay(CurveDisplay):
    """The cumulative incidence of competing causes, with pointwise bands.

    Parameters
    ----------
    table : DataFrame
        ``label, time, incidence`` and optionally ``lower, upper``.
    stepped : bool, default False
        Whether to draw steps.
    name : str, optional
        Added to the label of a curve that is drawn over another of the same label.
    """

    _column = "incidence"

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        X: Any,
        times: ArrayLike | None = None,
        *,
        labels: Sequence[Any] | None = None,
        level: float | None = 0.95,
        average: bool = False,
        ax: Any = None,
        **options: Any,
    ) -> IncidenceDisplay:
        """Draw each cause's predicted incidence for each row of X.

        Parameters
        ----------
        estimator : fitted CompetingRisks or KaplanMeier, or a Pipeline or search of one
        X, times, labels, level, average, ax, **options
            As in `SurvivalDisplay.from_estimator`.

        Returns
        -------
        IncidenceDisplay
        """
        final, X, seen, curves = rows_to_draw(estimator, X, options, average=average)
        name = type(final).__name__
        if not core_of(final).cause_labels:
            raise TypeError(f"IncidenceDisplay needs CompetingRisks or KaplanMeier; got {name}.")
        tabulate = partial(_incidence, final, seen, level, average, options)
        table = labelled(_over_time(tabulate, final, curves, times), X, labels, options, name)
        whose = ", " + table["label"] if table["row"].nunique() > 1 or labels is not None else ""
        table = table.assign(label=table["cause"].map(cause_label) + whose)
        return cls(table, stepped=is_stepped(final), name=name).plot(ax)

    def _draw(self, ax: Any, style: dict[str, Any]) -> None:
        self._draw_curves(ax, style, "Cumulative incidence")
        ax.set_ylim(bottom=0, auto=None)


def _has_bands(final: Any, level: float | None, average: bool, options: dict[str, Any]) -> bool:
    asked = options | {"average": True} if average and isinstance(final, KaplanMeier) else options
    return level is not None and not core_of(final).why_no_limits(**asked)


def _survival(
    final: Any, X: Any, level: float | None, average: bool, options: dict[str, Any], times: Floats
) -> pd.DataFrame:
    if _has_bands(final, level, average, options):
        return final.survival_table(X, times, level=level, average=average, **options)
    own, weight = _without_weights(options, average)
    return tidy("survival", final.predict_survival(X, times, **own), times, average, weight)


def _incidence(
    final: Any, X: Any, level: float | None, average: bool, options: dict[str, Any], times: Floats
) -> pd.DataFrame:
    if _has_bands(final, level, average, options):
        return final.incidence_table(X, times, level=level, average=average, **options)
    own, weight = _without_weights(options, average)
    values = final.predict_cumulative_incidence(X, times, **own)
    return pd.concat(
        tidy("incidence", values[:, k], times, average, weight).assign(cause=cause)
        for k, cause in enumerate(final.causes_, 1)
    )


def _without_weights(options: dict[str, Any], average: bool) -> tuple[dict[str, Any], Any]:
    own = dict(options)
    return own, own.pop("sample_weight", None) if average else None


def _over_time(
    tabulate: Callable[[Floats], pd.DataFrame], final: Any, curves: Curves, times: ArrayLike | None
) -> pd.DataFrame:
    """Tabulate at the given times, or else over the follow-up: for a group, over its own."""
    grid = time_grid(final, times)
    if times is not None or not isinstance(final, KaplanMeier):
        return tabulate(grid)
    if len(grid) > _MAX_STEPS:  # even in time, and also where the events crowd
        even = np.searchsorted(grid, np.linspace(grid[0], grid[-1], _MAX_STEPS // 2)[:-1])
        grid = grid[np.append(even, np.linspace(0, len(grid) - 1, _MAX_STEPS // 2).astype(int))]
    with hushed() as caught:
        table = tabulate(np.union1d(grid, curves.end))
    repeat([each for each in caught if "stay flat" not in each[0]], "")
    row = table["row"].to_numpy()
    return table[table["time"] <= (curves.end.min() if row[0] == "average" else curves.end[row])]
