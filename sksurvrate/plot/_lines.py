"""What the displays of curves over time share: their times, their tables and their lines."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.utils.validation import check_is_fitted

from .._compose import final_estimator, unwrap
from .._core import core_of
from .._design.paths import read_times
from .._numerics.arrays import Floats
from .._numerics.curves import Curves
from ..models._kaplan_meier import KaplanMeier
from ._display import Display
from ._labels import literal

_GRID_POINTS = 150
# More curves than this cannot be told apart, and a legend of them would hide the picture.
MAX_IN_LEGEND = 12
# Past this many a picture is a blot, and takes minutes to draw.
_MAX_CURVES = 500
_DASHES = ("--", ":", "-.")


class CurveDisplay(Display):
    """Lines of a column against ``time``, by ``label``, with bands where it has limits."""

    _column: str

    def __init__(self, table: pd.DataFrame, *, stepped: bool = False, name: str = "") -> None:
        super().__init__(table)
        self.stepped = stepped
        self.name = name

    def _draw_curves(self, ax: Any, style: dict[str, Any], ylabel: str) -> dict[Any, Any]:
        """Return each label's colour."""
        from matplotlib import cbook, lines

        style, colours = cbook.normalize_kwargs(style, lines.Line2D), {}
        for label, curve in self.table.groupby("label", sort=False):
            options = self._beside_earlier(ax, literal(label))
            options["drawstyle"] = "steps-post" if self.stepped else "default"
            (line,) = ax.plot(curve["time"], curve[self._column], **(options | style))
            colours[label] = line.get_color()
            if "lower" in curve:
                time, lower, upper = curve[["time", "lower", "upper"]].to_numpy(float).T
                if self.stepped:  # matplotlib's own steps would lose the one before a NaN
                    time, lower, upper = (
                        time.repeat(2)[1:],
                        *np.repeat([lower, upper], 2, 1)[:, :-1],
                    )
                ax.fill_between(time, lower, upper, alpha=0.2, lw=0, color=line.get_color())
        ax.set(xlabel="Time", ylabel=ylabel)
        ax.margins(x=0.01)  # or the frame would hide a last step
        if len(colours) <= MAX_IN_LEGEND:
            ax.legend()
        return colours

    def _beside_earlier(self, ax: Any, label: str) -> dict[str, Any]:
        """Give another estimate of a curve that is already there its colour, and dashes."""
        same = [
            line
            for line in ax.lines
            if line.get_label() == label or line.get_label().startswith(f"{label} [")
        ]
        if not same:
            return {"label": label}
        return {
            "label": f"{label} [{literal(self.name) or len(same) + 1}]",
            "color": same[0].get_color(),
            "linestyle": _DASHES[(len(same) - 1) % len(_DASHES)],
        }


def rows_to_draw(
    estimator: Any, X: Any, options: dict[str, Any], *, average: bool = False
) -> tuple[Any, Any, Any, Curves]:
    """Return the final estimator, the rows as given and as it receives them, and their curves."""
    if X is not None:
        final, seen = unwrap(estimator, X, **options)
    elif isinstance(final := final_estimator(estimator), KaplanMeier) and not average:
        X = seen = final.groups_
    else:
        raise TypeError("Pass X, the rows to draw or to average.")
    curves = core_of(final).curves(seen, **options)
    if len(curves) > _MAX_CURVES and not average:
        raise ValueError(
            f"X would give {len(curves):,} curves, and the limit is {_MAX_CURVES}. Pass a few "
            "rows, or for survival and incidence average=True."
        )
    return final, X, seen, curves


def is_stepped(final: Any) -> bool:
    return core_of(final).time in ("jump", "period")


def time_grid(final: Any, times: ArrayLike | None) -> Floats:
    check_is_fitted(final)
    default = np.append(final.origin_, final.times_)
    if not is_stepped(final) and not np.isnan(default).any():
        default = np.union1d(default, np.linspace(default[0], default[-1], _GRID_POINTS))
    return np.sort(read_times(times, np.nan_to_num(default)))


def tidy(
    name: str, values: Floats, times: Floats, average: bool = False, weight: Any = None
) -> pd.DataFrame:
    values = np.average(values, 0, weight)[None] if average else values
    row = "average" if average else np.repeat(np.arange(len(values)), len(times))
    return pd.DataFrame({"row": row, "time": np.tile(times, len(values)), name: values.ravel()})
