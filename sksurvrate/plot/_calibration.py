"""Predicted probabilities against observed ones."""

from __future__ import annotations

from typing import Any

import pandas as pd
from numpy.typing import ArrayLike

from ..metrics import calibration_table
from ..metrics._held_out import HeldOut
from ._display import Display

_DIAGONAL = "perfect calibration"


class CalibrationDisplay(Display):
    """What happened against what was predicted, in groups of like predictions.

    Parameters
    ----------
    table : DataFrame
        As from `calibration_table`, with the column ``time``, and ``cause`` if the probabilities
        are cumulative incidences.
    name : str, optional
        The model's name in the legend.
    """

    def __init__(self, table: pd.DataFrame, name: str | None = None) -> None:
        super().__init__(table)
        self.name = name

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        X: Any,
        y: Any,
        time: float,
        *,
        n_bins: int = 10,
        cause: Any = None,
        sample_weight: ArrayLike | None = None,
        level: float = 0.95,
        name: str | None = None,
        ax: Any = None,
    ) -> CalibrationDisplay:
        """Draw a model's calibration: of survival, or for competing risks of each incidence.

        Parameters
        ----------
        estimator : fitted estimator, Pipeline or search
        X, y
            Held-out data.
        time, n_bins, sample_weight, level
            As in `calibration_table`.
        cause : label, optional
            Among competing risks, the one cause to draw.
        name : str, optional
            The model's name in the legend, to tell several apart on one `ax`.
        ax : matplotlib Axes, optional

        Returns
        -------
        CalibrationDisplay
        """
        data = HeldOut.of(estimator, X, y, sample_weight, cause)
        predicted = data.probabilities(time)
        table = _tabulate(
            data.y, predicted, time, n_bins=n_bins, sample_weight=data.weight, level=level
        )
        return cls(table, name).plot(ax)

    @classmethod
    def from_predictions(
        cls,
        y_true: Any,
        y_pred: ArrayLike,
        time: float,
        *,
        n_bins: int = 10,
        cause: Any = None,
        sample_weight: ArrayLike | None = None,
        level: float = 0.95,
        name: str | None = None,
        ax: Any = None,
    ) -> CalibrationDisplay:
        """Draw the calibration of any predictions, such as those pooled over folds.

        Parameters
        ----------
        y_true, y_pred, time, n_bins, cause, sample_weight, level
            As in `calibration_table`.
        name, ax
            As in `from_estimator`.

        Returns
        -------
        CalibrationDisplay
        """
        table = _tabulate(
            y_true, {cause: y_pred}, time, n_bins=n_bins, sample_weight=sample_weight, level=level
        )
        return cls(table, name).plot(ax)

    def _draw(self, ax: Any, style: dict[str, Any]) -> None:
        by_cause = "cause" in self.table
        if _DIAGONAL not in ax.get_legend_handles_labels()[1]:
            # Through a point of the data, since the axes stretch to show the one that is given.
            point = (self.table["predicted"].iloc[0],) * 2
            ax.axline(point, slope=1, color="grey", ls="--", lw=1, zorder=0, label=_DIAGONAL)
        groups = self.table.groupby("cause", sort=False) if by_cause else [(None, self.table)]
        for cause, rows in groups:
            label = ", ".join(str(part) for part in (self.name, cause) if part is not None)
            x, y, lower, upper = rows[["predicted", "observed", "lower", "upper"]].to_numpy().T
            (line,) = ax.plot(x, y, **({"marker": "o", "label": label or "model"} | style))
            ax.vlines(x, lower, upper, color=line.get_color(), alpha=0.5, lw=1)

        low, high = ax.dataLim.min.min(), ax.dataLim.max.max()
        margin = 0.05 * (high - low) or 0.05
        span = (low - margin, high + margin)
        what = "incidence" if by_cause else "survival"
        if "time" in self.table:
            what += f" at time {self.table['time'].iloc[0]:g}"
        ax.set(xlim=span, ylim=span, xlabel=f"Predicted {what}", ylabel=f"Observed {what}")
        ax.set_box_aspect(1)
        ax.legend()


def _tabulate(y: Any, predicted: dict[Any, Any], time: float, **options: Any) -> pd.DataFrame:
    tables = []
    for cause, values in predicted.items():
        table = calibration_table(y, values, time, cause=cause, **options).assign(time=time)
        tables.append(table if cause is None else table.assign(cause=cause))
    return pd.concat(tables).reset_index()
