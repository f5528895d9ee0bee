"""Tables of effects that are curves: over a column's values, or over time."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._core import Core, core_of
from .._design.layout import Layout
from .._design.splines import Smooth, splines_of
from .._inputs.frames import find_column
from .._inputs.options import listing
from .._inputs.values import numbers
from .._numerics.arrays import Bools, Floats, Ints, safe_exp
from .._numerics.grid import snap
from .._numerics.pvalues import wald_pvalue
from ._tables import critical_value_or_nan

# A test's rank is rounded up once it passes a whole number by this much, as in Wood (2013).
_ROUND_UP = 0.05


def effect_table(
    self: Any, column: Any, values: ArrayLike, *, reference: Any = None, level: float = 0.95
) -> pd.DataFrame:
    """Tabulate a column's effect at some of its values, or at some times if it changes with time.

    Parameters
    ----------
    column : column of X
        For a factor whose effect changes with time, one of its terms, such as ``"stage[III]"``.
    values : array-like
        Values or levels of the column. For a time effect they are times, and the effect is that of
        one unit in the interval that holds each.
    reference : value, optional
        What to compare with. By default it is the median of a smooth column's training values, a
        factor's reference level, or else 0; for a time effect, no effect.
    level : float, default 0.95
        The confidence level.

    Returns
    -------
    DataFrame
        ``value, coef, se, hazard_ratio, lower, upper``, with the ratio named as in `summary`. Any
        column that interacts with this one is at 0 or its reference level.
    """
    core = core_of(self)
    layout, covariance = core.layout, core.fit.covariance
    name, timed = find_effect(self, column)
    own = _coefficients_of(layout, name)
    at = pd.Series(np.atleast_1d(np.asarray(values, dtype=object))).infer_objects()
    rows = _over_time if timed else _over_values
    contrast = rows(layout, name, own, at, reference)
    coef = contrast @ core.fit.coef[own]
    variance = ((contrast @ covariance.coef[np.ix_(own, own)]) * contrast).sum(axis=1)
    se = np.sqrt(np.maximum(variance, 0))
    se[(contrast[:, core.fit.aliased[own]] != 0).any(axis=1)] = np.nan
    margin = critical_value_or_nan(core, level) * se
    ratios = {core.likelihood.ratio_name: coef, "lower": coef - margin, "upper": coef + margin}
    columns = {"value": at, "coef": coef, "se": se}
    return pd.DataFrame(columns | {key: safe_exp(value) for key, value in ratios.items()})


def find_effect(model: Any, column: Any) -> tuple[str, bool]:
    """Return the name of a column or term, and whether its effect changes with time."""
    layout = core_of(model).layout
    known = column in layout.coding.names
    name = column if known else find_column(column, model._input_names, "column")
    return name, bool(changes_with_time(layout)[_coefficients_of(layout, name)].any())


def changes_with_time(layout: Layout) -> Bools:
    """Mark the coefficients of the terms whose effects change with time."""
    if layout.effects is None:
        return np.zeros(len(layout.names), dtype=bool)
    return np.repeat([bool(form) for form in layout.forms], layout.coding.widths)[layout.columns]


def _coefficients_of(layout: Layout, name: str) -> Ints:
    """Return the places of a variable's main effect, or of one column of the design."""
    coding = layout.coding
    own = np.repeat([term == (name,) for term in coding.terms], coding.widths).astype(bool)
    own = own if own.any() else np.array(coding.names, dtype=object) == name
    if not own.any():
        raise ValueError(f"{name!r} is not a covariate of this model, so it has no effect.")
    return np.flatnonzero(own[layout.columns])


def _over_time(layout: Layout, name: str, own: Ints, at: pd.Series, reference: Any) -> Floats:
    assert layout.effects is not None
    layout.require_starts()
    if len(columns := np.unique(layout.columns[own])) > 1:
        terms = listing(layout.coding.names[k] for k in columns)
        raise ValueError(f"Each level of {name!r} has its own curve. Name one of {terms}.")
    shape, scheme = layout.effects.shape[:, own], layout.scheme

    def rows(times: Floats) -> Floats:
        if (times < 0).any():
            raise ValueError(f"The effect of {name!r} changes with time, so give times >= 0.")
        _, period, on_cut = snap(times, scheme.cuts)
        return shape[period - (on_cut & (scheme.closed == "right" or scheme.bounded))]

    against = 0 if reference is None else rows(numbers(pd.Series([reference]), "reference"))
    return rows(numbers(at, "values")) - against


def _over_values(layout: Layout, name: str, own: Ints, at: pd.Series, reference: Any) -> Floats:
    variable = next((v for v in layout.coding.variables if v.name == name), None)
    if variable is None:
        raise ValueError(f"{name!r} is a term, which summary() has. Name a column of X.")
    spline = splines_of(layout.coding).get(name)

    def rows(values: pd.Series, what: str) -> Floats:
        if variable.levels is not None:
            return 1.0 * (variable.codes(values.to_frame(name))[:, None] == variable.contrasts)
        x = numbers(values, what)
        return x[:, None] if spline is None else np.column_stack([x, spline.bends(x)])

    if reference is None and spline is not None:
        reference = spline.median
    return rows(at, "values") - (
        0 if reference is None else rows(pd.Series([reference]), "reference")
    )


def smooth_summary(self: Any) -> pd.DataFrame:
    """Tabulate the smooth terms, which `summary` leaves out.

    Returns
    -------
    DataFrame
        By term: ``edf``, its effective degrees of freedom, and Wood's (2013) approximate
        ``statistic`` and ``pvalue`` for no effect at all. A straight line has an `edf` of 1 over
        a column's values, and of 2 over time.
    """
    core = core_of(self)
    smooths, smoothness, rows = core.layout.smooths, core.fit.smoothness, []
    for k, smooth in enumerate(smooths):
        assert smoothness is not None
        straight = np.sum(~core.fit.aliased[smooth.coefficients]) - smooth.n_bends
        rank = int(np.ceil(straight + smoothness.rank[k] - _ROUND_UP))
        rows.append((straight + smoothness.edf[k], *_test(core, smooth, rank)))
    index = pd.Index([smooth.name for smooth in smooths], dtype=object, name="term")
    return pd.DataFrame(rows, index, ["edf", "statistic", "pvalue"], dtype=float)


def _test(core: Core, smooth: Smooth, rank: int) -> tuple[float, float]:
    """Test the curve's `rank` leading components: the penalty has all but removed the rest."""
    layout, own = core.layout, smooth.coefficients
    covariance = core.fit.covariance.coef[np.ix_(own, own)]
    if rank == 0 or np.isnan(covariance).any():
        return np.nan, np.nan
    if spline := splines_of(layout.coding).get(smooth.name):
        design = np.column_stack([spline.quantiles, spline.bends(spline.quantiles)])
        design -= design.mean(axis=0)
    else:
        assert layout.effects is not None
        design = layout.effects.shape[:, own]
    root = np.linalg.qr(design)[1]
    variance, axes = np.linalg.eigh(root @ covariance @ root.T)
    rank = min(rank, int(np.sum(variance > np.finfo(float).eps * variance[-1])))
    statistic = float(np.sum((root @ core.fit.coef[own] @ axes)[-rank:] ** 2 / variance[-rank:]))
    return statistic, float(wald_pvalue(statistic, rank, core.fit.covariance.df, core.quasi))
