"""Curves over time."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.utils.validation import check_is_fitted

from .._compose import final_estimator, unwrap
from .._core import core_of
from .._design.paths import read_times
from .._numerics.arrays import Floats, safe_exp
from .._numerics.curve_errors import errors_of
from .._numerics.grid import NUDGE
from ._display import Display, plain_log_axis

_GRID_POINTS = 150
# More curves than this cannot be told apart, and a legend of them would hide the picture.
_MAX_IN_LEGEND = 12
# Past this many a picture is a blot, and takes minutes to draw.
_MAX_CURVES = 500


class _CurveDisplay(Display):
    """Lines of a column against ``time``, by ``label``, with bands where it has limits."""

    _column: str

    def __init__(self, table: pd.DataFrame, *, stepped: bool = False) -> None:
        super().__init__(table)
        self.stepped = stepped

    def _draw_curves(self, ax: Any, style: dict[str, Any], ylabel: str) -> None:
        curves = self.table.groupby("label", sort=False)
        for label, curve in curves:
            options = {"label": label, "drawstyle": "steps-post" if self.stepped else "default"}
            (line,) = ax.plot(curve["time"], curve[self._column], **(options | style))
            if "lower" in curve:
                band = {"color": line.get_color(), "step": "post" if self.stepped else None}
                ax.fill_between(
                    *curve[["time", "lower", "upper"]].to_numpy().T, alpha=0.2, lw=0, **band
                )
        ax.set(xlabel="Time", ylabel=ylabel)
        ax.margins(x=0)
        if len(curves) <= _MAX_IN_LEGEND:
            ax.legend()


class SurvivalDisplay(_CurveDisplay):
    """Survival curves, with pointwise bands.

    Parameters
    ----------
    table : DataFrame
        ``label, time, survival`` and optionally ``lower, upper``.
    stepped : bool, default False
        Whether to draw steps.
    """

    _column = "survival"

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
    ) -> SurvivalDisplay:
        """Draw the predicted survival of each row of X.

        Parameters
        ----------
        estimator : fitted estimator, Pipeline or search
        X : table
        times : array-like, optional
            By default a fine grid over the follow-up.
        labels : sequence, optional
            The legend's name for each curve; by default X's index.
        level : float or None, default 0.95
            The bands' confidence level. There are none for None, or if the model has no errors.
        average : bool, default False
            Whether to draw the one mean curve of the rows.
        ax : matplotlib Axes, optional
        **options
            Those of `predict_survival`.

        Returns
        -------
        SurvivalDisplay
        """
        final, seen = _unwrap_few(estimator, X, options, average=average)
        times, stepped = _grid(final, times)
        if level is not None and not core_of(final).why_no_limits(**options):
            table = final.survival_table(seen, times, level=level, average=average, **options)
        else:
            weight = options.pop("sample_weight", None)
            table = _tidy(
                "survival", final.predict_survival(seen, times, **options), times, average, weight
            )
        return cls(_labelled(table, X, labels, options), stepped=stepped).plot(ax)

    def _draw(self, ax: Any, style: dict[str, Any]) -> None:
        self._draw_curves(ax, style, "Survival probability")
        ax.set_ylim(top=1.01)


class IncidenceDisplay(_CurveDisplay):
    """The cumulative incidence of competing causes, with pointwise bands.

    Parameters
    ----------
    table : DataFrame
        ``label, time, incidence`` and optionally ``lower, upper``.
    stepped : bool, default False
        Whether to draw steps.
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
        estimator : fitted CompetingRisks, or a Pipeline or search of one
        X, times, labels, level, average, ax, **options
            As in `SurvivalDisplay.from_estimator`.

        Returns
        -------
        IncidenceDisplay
        """
        final, seen = _unwrap_few(estimator, X, options, average=average)
        if not core_of(final).by_cause:
            raise TypeError(f"IncidenceDisplay needs CompetingRisks; got {type(final).__name__}.")
        times, stepped = _grid(final, times)
        if level is not None and not core_of(final).why_no_limits(**options):
            table = final.incidence_table(seen, times, level=level, average=average, **options)
        else:
            weight = options.pop("sample_weight", None)
            values = final.predict_cumulative_incidence(seen, times, **options)
            table = pd.concat(
                _tidy("incidence", values[:, k], times, average, weight).assign(cause=cause)
                for k, cause in enumerate(final.causes_, 1)
            )
        table = _labelled(table, X, labels, options)
        whose = ", " + table["label"] if table["row"].nunique() > 1 or labels is not None else ""
        return cls(
            table.assign(label=table["cause"].map(_cause_label) + whose), stepped=stepped
        ).plot(ax)

    def _draw(self, ax: Any, style: dict[str, Any]) -> None:
        self._draw_curves(ax, style, "Cumulative incidence")
        ax.set_ylim(bottom=0)


class HazardDisplay(_CurveDisplay):
    """Hazards over time.

    Parameters
    ----------
    table : DataFrame
        ``label, time, hazard`` and optionally ``lower, upper``.
    stepped : bool, default False
        Whether to draw steps.
    log : bool, default False
        Whether the hazard's axis is logarithmic.
    ylabel : str, default "Hazard"
    """

    _column = "hazard"

    def __init__(
        self,
        table: pd.DataFrame,
        *,
        stepped: bool = False,
        log: bool = False,
        ylabel: str = "Hazard",
    ) -> None:
        super().__init__(table, stepped=stepped)
        self.log = log
        self.ylabel = ylabel

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        X: Any = None,
        times: ArrayLike | None = None,
        *,
        labels: Sequence[Any] | None = None,
        level: float | None = 0.95,
        log: bool = False,
        ax: Any = None,
        **options: Any,
    ) -> HazardDisplay:
        """Draw the predicted hazard of each row of X, or without X the baseline.

        Parameters
        ----------
        estimator : fitted estimator, Pipeline or search
        X : table, optional
        times, labels, level, ax, **options
            As in `SurvivalDisplay.from_estimator`. Rates have bands, except under frailty or a
            regressor, and so has the baseline always.
        log : bool, default False
            Whether the hazard's axis is logarithmic.

        Returns
        -------
        HazardDisplay
        """
        final = final_estimator(estimator)
        ylabel = _hazard_name(final)
        if X is None:
            table = _baseline_steps(final, level)
            return cls(table, stepped=True, log=log, ylabel=f"Baseline {ylabel.lower()}").plot(ax)
        final, seen = _unwrap_few(estimator, X, options)
        times, stepped = _grid(final, times)
        core = core_of(final)
        smooth = core.time == "smooth"
        if smooth and len(times) > 1 and times[0] == 0:
            times = times[1:]  # where a hazard may be infinite
        # A step's height is the hazard at its end, and a rate's that just after its start.
        at = np.append(times[1:], times[-1]) if stepped else times * (1 + NUDGE)
        hazard, limits = final.predict_hazard(seen, at, **options), {}
        plain = not (stepped or core.clusters_shape_estimates)
        if level is not None and plain and not core.why_no_limits(**options):
            curves = core.curves(seen, **options)
            se = errors_of(curves, curves.log_hazard_gradient(at[None]))
            factor = safe_exp(core.critical_value(level, **options) * se)
            limits = {"lower": (hazard / factor).ravel(), "upper": (hazard * factor).ravel()}
        table = _labelled(
            _tidy("hazard", hazard, times, False).assign(**limits), X, labels, options
        )
        return cls(table, stepped=not smooth, log=log, ylabel=ylabel).plot(ax)

    def _draw(self, ax: Any, style: dict[str, Any]) -> None:
        self._draw_curves(ax, style, self.ylabel)
        if self.log:
            ax.set_yscale("log")
            plain_log_axis(ax.yaxis)
        else:
            ax.set_ylim(bottom=0)


def _unwrap_few(
    estimator: Any, X: Any, options: dict[str, Any], *, average: bool = False
) -> tuple[Any, Any]:
    final, seen = unwrap(estimator, X, **options)
    n_curves = 1 if average else len(core_of(final).curves(seen, **options))
    if n_curves > _MAX_CURVES:
        raise ValueError(
            f"X would give {n_curves:,} curves, and the limit is {_MAX_CURVES}. Pass a few rows, "
            "or for survival and incidence average=True."
        )
    return final, seen


def _is_stepped(final: Any) -> bool:
    return core_of(final).time in ("jump", "period")


def _hazard_name(final: Any) -> str:
    if core_of(final).time == "period":
        return "Probability in the period"
    return "Jump in cumulative hazard" if _is_stepped(final) else "Hazard"


def _grid(final: Any, times: ArrayLike | None) -> tuple[Floats, bool]:
    check_is_fitted(final)
    default, stepped = np.append(final.origin_, final.times_), _is_stepped(final)
    if not stepped and not np.isnan(default).any():
        default = np.union1d(default, np.linspace(default[0], default[-1], _GRID_POINTS))
    return np.sort(read_times(times, np.nan_to_num(default))), stepped


def _tidy(
    name: str, values: Floats, times: Floats, average: bool, weight: Any = None
) -> pd.DataFrame:
    values = np.average(values, 0, weight)[None] if average else values
    row = "average" if average else np.repeat(np.arange(len(values)), len(times))
    return pd.DataFrame({"row": row, "time": np.tile(times, len(values)), name: values.ravel()})


def _labelled(table: pd.DataFrame, X: Any, labels: Any, options: dict[str, Any]) -> pd.DataFrame:
    rows = table["row"].unique()
    if labels is not None:
        names = list(map(str, labels))
        if len(set(names)) != len(rows) or len(names) != len(rows):
            raise ValueError(f"labels needs {len(rows)} different names, one for each curve.")
    elif options.get("subject") is not None and rows[0] != "average":
        names = list(map(str, dict.fromkeys(options["subject"])))
    elif (
        isinstance(X, pd.DataFrame)
        and X.index.is_unique
        and rows[0] != "average"
        and len(X) == len(rows)
    ):
        names = [name if isinstance(name, str) else f"row {name}" for name in X.index]
    else:
        names = [row if isinstance(row, str) else f"row {row}" for row in rows]
    return table.assign(label=table["row"].map(dict(zip(rows, names, strict=True)))).reset_index(
        drop=True
    )


def _cause_label(cause: Any) -> str:
    return cause if isinstance(cause, str) else f"cause {cause}"


def _baseline_steps(final: Any, level: float | None) -> pd.DataFrame:
    """Return the baseline table as steps: a point at each start, and one at each curve's end."""
    if not hasattr(final, "baseline_table"):
        raise TypeError(f"{type(final).__name__} has no baseline. Pass X, the rows to draw.")
    table = final.baseline_table(level or 0.95).reset_index()
    if table["start"].isna().any():
        core_of(final).layout.require_starts()
    parts = [table["cause"].map(_cause_label)] if "cause" in table else []
    parts += [table["stratum"].map("stratum {}".format)] if "stratum" in table else []
    table["label"] = [", ".join(names) for names in zip(*parts, strict=True)] or "baseline"
    ends = table.groupby("label", sort=False).tail(1)
    ends = ends.assign(time=np.minimum(ends["stop"], final.times_[-1]))
    columns = ["label", "time", "hazard", *(["lower", "upper"] if level else [])]
    return pd.concat([table.assign(time=table["start"]), ends], ignore_index=True)[columns]
