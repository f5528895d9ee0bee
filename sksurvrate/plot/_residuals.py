"""Residuals with a smoother: over time, and against a covariate."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from .._compose import unwrap
from .._core import core_of
from .._design.splines import natural_spline
from .._inputs.frames import as_frame, check_aligned, find_column
from .._inputs.options import check_choice, critical_value, listing
from .._inputs.reserved import is_episodes
from .._inputs.target import read_weights
from .._inputs.values import kind_of, numbers
from .._numerics.arrays import Floats
from ..models._likelihood_model import LikelihoodModel
from ..models._residuals import scaled_schoenfeld
from ._display import Display

# A natural spline with five knots can show a bend or a hump, and little noise.
_N_KNOTS = 5
_POINTS_PER_KNOT = 10
# More points than this are drawn as pixels, to keep a PDF small.
_MAX_VECTOR_POINTS = 5000


class ResidualDisplay(Display):
    """Residuals, with a smoother and its pointwise limits.

    Parameters
    ----------
    table : DataFrame
        ``x, residual, weight, smooth, lower, upper``, with a row for each point.
    reference : float, default 0
        Where the smoother should lie if the model holds.
    xlabel, ylabel : str, optional
    """

    def __init__(
        self, table: pd.DataFrame, reference: float = 0.0, xlabel: str = "", ylabel: str = ""
    ) -> None:
        super().__init__(table)
        self.reference, self.xlabel, self.ylabel = reference, xlabel, ylabel

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        X: Any,
        y: Any,
        term: Any = None,
        *,
        kind: str = "schoenfeld",
        cause: Any = None,
        sample_weight: Any = None,
        level: float = 0.95,
        ax: Any = None,
    ) -> ResidualDisplay:
        """Draw Schoenfeld residuals over time, or martingale residuals against a covariate.

        The smoother is a natural spline, or the mean at each value if there are few values. Its
        limits take the points as independent, so with clusters they are only a guide.

        Parameters
        ----------
        estimator : fitted estimator, Pipeline or search
        X, y
            As for its `residuals`.
        term : str or array-like of shape (n,), optional
            For "schoenfeld", a row of `summary` whose effect is constant; it may be left out if
            there is only one. Otherwise a numeric column of X, or a value for each row of y, such
            as a covariate that is not in the model.
        kind : {"schoenfeld", "martingale", "deviance"}, default "schoenfeld"
            Schoenfeld residuals are scaled so that the smoother estimates the coefficient at each
            time. That of the others shows what the model misses of a covariate's effect.
        cause : label, optional
            Needed for `CompetingRisks`.
        sample_weight : array-like of shape (n,), optional
        level : float, default 0.95
            The confidence level.
        ax : matplotlib Axes, optional

        Returns
        -------
        ResidualDisplay
        """
        check_choice("kind", kind, ("schoenfeld", "martingale", "deviance"))
        final, seen = unwrap(estimator, X, y=y, sample_weight=sample_weight)
        core, z = core_of(final), critical_value(level)
        if not (core.by_cause or isinstance(final, LikelihoodModel)):
            raise TypeError(f"{type(final).__name__} has no residuals.")
        if core.by_cause == (cause is None):
            raise TypeError("cause= is needed for CompetingRisks, and for nothing else.")
        if kind == "schoenfeld":
            table, weight, coef = scaled_schoenfeld(final, seen, y, cause, sample_weight)
            term = _coefficient(term, list(table))
            times, values = table.index.to_numpy(), table[term].to_numpy()
            # By rank, so that a few late events do not steer the curve.
            points = _smoothed(times, values, weight, z, pd.Series(times).rank().to_numpy())
            return cls(points, coef[term], "Time", f"Coefficient of {term}").plot(ax)
        options = {"sample_weight": sample_weight} | ({} if cause is None else {"cause": cause})
        values = final.residuals(seen, y, kind, **options)
        x, weight = _covariate(term, X, len(values)), read_weights(sample_weight, len(values))
        known = np.isfinite(values)
        at = numbers(x[known], f"The covariate {x.name!r}")
        points = _smoothed(at, values[known], weight[known], z, at)
        return cls(points, 0.0, str(x.name), f"{kind.title()} residual").plot(ax)

    def _draw(self, ax: Any, style: dict[str, Any]) -> None:
        table, curve = self.table, self.table.drop_duplicates("x")
        faint = {"alpha": float(np.clip(10 / np.sqrt(len(table)), 0.05, 0.6)), "color": "grey"}
        many = len(table) > _MAX_VECTOR_POINTS
        ax.plot(table["x"], table["residual"], ".", mew=0, rasterized=many, **faint)
        marker = "o" if len(curve) <= _N_KNOTS else ""
        style = {"label": "smoother", "marker": marker, "zorder": 4} | style
        (line,) = ax.plot(curve["x"], curve["smooth"], **style)
        band = {"color": line.get_color(), "alpha": 0.25, "lw": 0, "zorder": 3}
        ax.fill_between(*curve[["x", "lower", "upper"]].to_numpy().T, **band)
        ax.axhline(self.reference, color="black", ls="--", lw=1, label="the model")
        ax.set(xlabel=self.xlabel, ylabel=self.ylabel)
        # Outside, since the points may be anywhere within.
        ax.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=2, frameon=False, borderpad=0)


def _coefficient(term: Any, names: list[str]) -> str:
    if term is None and len(names) == 1:
        return names[0]
    if not names:
        raise ValueError("The model has no term with a constant effect, so there is none to draw.")
    if not isinstance(term, str) or term not in names:
        raise ValueError(f"term must be one of the constant terms, {listing(names, 20)}.")
    return term


def _covariate(term: Any, X: Any, n_rows: int) -> pd.Series:
    """Read a column of X, or the values given, with one for each row of y."""
    if term is None:
        raise ValueError(
            "Give term: the column of X, or the values, to draw the residuals against."
        )
    frame = as_frame(X)
    if np.ndim(term) == 0 and not is_episodes(frame):
        x = frame[find_column(term, list(frame), "term")]
    elif np.shape(term) == (n_rows,):
        check_aligned(X=None if is_episodes(frame) else X, term=term)
        x = pd.Series(term)
    else:
        raise ValueError(f"term must have one value for each of the {n_rows:,} rows of y.")
    x = x.rename("Covariate") if x.name is None else x
    if kind_of(x) not in ("number", "boolean"):
        raise ValueError(
            f"{x.name!r} is not numeric, so it has no shape to check. Compare the mean residuals "
            "of its levels with groupby."
        )
    return x


def _smoothed(x: Floats, values: Floats, weight: Floats, z: float, along: Floats) -> pd.DataFrame:
    """Fit a weighted spline in `along`, with sandwich limits, since the spread is far from even."""
    root = np.sqrt(weight)
    left, sizes, _ = np.linalg.svd(_basis(along) * root[:, None], full_matrices=False)
    left = left[:, sizes > 1e-9 * sizes[0]]
    basis, coef = left / root[:, None], (root * values) @ left
    smooth, spare = basis @ coef, 1 - (left**2).sum(axis=1)
    # Residuals are enlarged by their leverage (HC3). A point fitted exactly shows no noise.
    exact = spare < 1e-9
    influence = left * (root * (values - smooth) / np.where(exact, 1, spare))[:, None]
    se = np.sqrt(np.maximum(((basis @ (influence.T @ influence)) * basis).sum(axis=1), 0))
    margin = np.where(exact, np.nan, z * se)
    columns = {"x": x, "residual": values, "weight": weight, "smooth": smooth}
    table = pd.DataFrame(columns | {"lower": smooth - margin, "upper": smooth + margin})
    return table.sort_values("x", kind="stable", ignore_index=True)


def _basis(x: Floats) -> Floats:
    """Return a natural spline's basis, or indicators if x has few values."""
    distinct = np.unique(x)
    if len(distinct) <= _N_KNOTS:
        return (x[:, None] == distinct) * 1.0
    n_knots = int(np.clip(len(x) // _POINTS_PER_KNOT, 2, _N_KNOTS))
    shares = np.linspace(0.05, 0.95, n_knots)
    knots = np.unique(np.quantile(x, shares))
    if len(knots) < min(n_knots, 3):  # most rows share one value
        knots = np.quantile(distinct, shares)
    return natural_spline(knots, np.eye(len(knots)), x)
