"""Hazards over time."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._compose import final_estimator
from .._core import core_of
from .._design.paths import read_times
from .._numerics.arrays import Floats, safe_exp, safe_log
from .._numerics.curve_errors import errors_of
from .._numerics.curves import Curves
from .._numerics.grid import NUDGE, TOLERANCE
from .._warnings import hushed
from ..models._kaplan_meier import KaplanMeier
from ._display import plain_log_axis
from ._labels import cause_label, labelled
from ._lines import CurveDisplay, is_stepped, rows_to_draw, tidy, time_grid

# An average hazard is drawn for up to this many intervals, of about this many events each.
_MAX_INTERVALS, _EVENTS_EACH = 10, 10


class HazardDisplay(CurveDisplay):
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
    name : str, optional
        Added to the label of a curve that is drawn over another of the same label.
    """

    _column = "hazard"

    def __init__(
        self,
        table: pd.DataFrame,
        *,
        stepped: bool = False,
        log: bool = False,
        ylabel: str = "Hazard",
        name: str = "",
    ) -> None:
        super().__init__(table, stepped=stepped, name=name)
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

        For `KaplanMeier` it is each group's average hazard between successive `times`, by default
        in up to ten intervals of equal length.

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
        name, ylabel, core = type(final).__name__, _hazard_name(final), core_of(final)
        if X is None and not isinstance(final, KaplanMeier):
            table, ylabel = _baseline_steps(final, level), f"Baseline {ylabel.lower()}"
            return cls(table, stepped=True, log=log, ylabel=ylabel, name=name).plot(ax)
        final, X, seen, curves = rows_to_draw(estimator, X, options)
        if isinstance(final, KaplanMeier):
            table = _average_hazards(final, seen, curves, times, level, options)
        else:
            table = _hazards(final, seen, curves, time_grid(final, times), level, options)
        table, stepped = labelled(table, X, labels, options, name), core.time != "smooth"
        return cls(table, stepped=stepped, log=log, ylabel=ylabel, name=name).plot(ax)

    def _draw(self, ax: Any, style: dict[str, Any]) -> None:
        self._draw_curves(ax, style, self.ylabel)
        if self.log:
            ax.set_yscale("log")
            plain_log_axis(ax.yaxis)
        else:
            ax.set_ylim(bottom=0, auto=None)


def _hazard_name(final: Any) -> str:
    if core_of(final).time == "period":
        return "Probability in the period"
    jumps = is_stepped(final) and not isinstance(final, KaplanMeier)
    return "Jump in cumulative hazard" if jumps else "Hazard"


def _hazards(
    final: Any, X: Any, curves: Curves, times: Floats, level: float | None, options: dict[str, Any]
) -> pd.DataFrame:
    core, stepped = core_of(final), is_stepped(final)
    if core.time == "smooth" and len(times) > 1 and times[0] == 0:
        times = times[1:]  # where a hazard may be infinite
    # A step's height is the hazard at its end, and a rate's that just after its start.
    at = np.append(times[1:], times[-1]) if stepped else times * (1 + NUDGE)
    hazard = final.predict_hazard(X, at, **options)
    table = tidy("hazard", hazard, times)
    if level is None or stepped or core.clusters_shape_estimates or core.why_no_limits(**options):
        return table
    se = errors_of(curves, curves.log_hazard_gradient(at[None]))
    factor = safe_exp(core.critical_value(level, **options) * se)
    return table.assign(lower=(hazard / factor).ravel(), upper=(hazard * factor).ravel())


def _average_hazards(
    model: KaplanMeier,
    X: Any,
    curves: Curves,
    times: ArrayLike | None,
    level: float | None,
    options: dict[str, Any],
) -> pd.DataFrame:
    """Return the constant rates that give the curves' own survival over each interval."""
    n_events = model.risk_table()["events"].sum() / len(model.groups_)
    n_intervals = int(np.clip(min(n_events / _EVENTS_EACH, len(model.times_)), 2, _MAX_INTERVALS))
    span = curves.origin.min(), min(model.times_[-1], curves.end.max())
    edges = np.unique(read_times(times, np.linspace(*span, n_intervals + 1)))
    edges = np.unique(np.maximum(edges, model.origin_))
    if len(edges) < 2 or np.isinf(edges[-1]):
        raise ValueError("times are the ends of the intervals, so give two or more finite ones.")
    limits = level is not None and not core_of(model).why_no_limits(given=0)
    steps = []
    for start, stop in pairwise(edges):
        # Events at the origin belong to the first interval.
        own = options | ({"given": start} if start > model.origin_ else {})
        with hushed():  # of times past a group's follow-up, which are left blank
            if limits:
                table = model.survival_table(X, [stop], level=level or 0.95, **own)
                alive = table[["survival", "upper", "lower"]].to_numpy()
            else:
                alive = model.predict_survival(X, [stop], **own)
        followed = (curves.origin <= start) & (stop <= curves.end * (1 + TOLERANCE))
        known = (followed & (alive[:, 0] > 0))[:, None]
        steps.append(np.where(known, -safe_log(alive) / (stop - start), np.nan))
    hazard, *ends = np.transpose([*steps, steps[-1]], (2, 1, 0))
    bands = {name: end.ravel() for name, end in zip(("lower", "upper"), ends, strict=False)}
    return tidy("hazard", hazard, edges).assign(**bands)


def _baseline_steps(final: Any, level: float | None) -> pd.DataFrame:
    """Return the baseline table as steps: a point at each start, and one at each curve's end."""
    if not hasattr(final, "baseline_table"):
        raise TypeError(f"{type(final).__name__} has no baseline. Pass X, the rows to draw.")
    table = final.baseline_table(level or 0.95).reset_index()
    if table["start"].isna().any():
        core_of(final).layout.require_starts()
    parts = [table["cause"].map(cause_label)] if "cause" in table else []
    parts += [table["stratum"].map("stratum {}".format)] if "stratum" in table else []
    table["label"] = [", ".join(names) for names in zip(*parts, strict=True)] or "baseline"
    ends = table.groupby("label", sort=False).tail(1)
    ends = ends.assign(time=np.minimum(ends["stop"], final.times_[-1]))
    columns = ["label", "time", "hazard", *(["lower", "upper"] if level else [])]
    return pd.concat([table.assign(time=table["start"]), ends], ignore_index=True)[columns]
