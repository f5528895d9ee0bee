"""Tables of a fit's estimates with their errors."""

from itertools import compress

import numpy as np
import pandas as pd

from .._core import Core
from .._likelihoods.base import Parameters
from .._likelihoods.by_cell import CellLikelihood
from .._warnings import warn
from ..inference._wald import wald_table
from ._likelihood_core import COLLAPSE
from ._penalties import NO_LASSO_ERRORS


def summary(core: Core, level: float) -> pd.DataFrame:
    se = np.sqrt(np.maximum(np.diag(core.fit.covariance.coef), 0))
    se[core.fit.aliased] = np.nan
    shown, covariance = core.layout.parametric, core.fit.covariance
    if covariance.refusal not in ("", NO_LASSO_ERRORS):
        raise ValueError(covariance.refusal)
    terms, ratio = list(compress(core.layout.names, shown)), core.likelihood.ratio_name
    return wald_table(ratio, terms, core.fit.coef[shown], se[shown], level, covariance.df)


def critical_value_or_nan(core: Core, level: float) -> float:
    """Return NaN for a lasso, which has no limits, so that its tables still give the estimates."""
    return np.nan if core.fit.covariance.refusal == NO_LASSO_ERRORS else core.critical_value(level)


def parameter_table(core: Core, parameters: Parameters, level: float) -> pd.DataFrame:
    covariance, estimate = core.fit.covariance, parameters.estimate
    z = critical_value_or_nan(core, level) if len(estimate) else 0
    se = np.sqrt(covariance.variance(parameters.gradient)) if covariance.covers_baseline else np.nan
    columns = {
        "estimate": estimate,
        "se": se,
        "lower": estimate - z * se,
        "upper": estimate + z * se,
    }
    return pd.DataFrame(columns, pd.Index(parameters.names, dtype=object, name="parameter"))


def baseline_table(core: Core, level: float) -> pd.DataFrame:
    likelihood, layout, fit = core.likelihood, core.layout, core.fit
    assert isinstance(likelihood, CellLikelihood)
    cells, linear = likelihood.cells(fit, layout), likelihood.linear_baseline(fit, layout)
    se = np.sqrt(fit.covariance.cell_variance(layout.zero_design(cells.period)))
    margin, inverse_link = critical_value_or_nan(core, level) * se, likelihood.inverse_link
    if fit.covariance.covers_baseline and np.any(fit.covariance.collapsed_cells):
        warn(f"Some of these limits are NaN. {COLLAPSE}")
    accrued = pd.Series(likelihood.accrued(linear, cells.stop - cells.start, layout.rate))
    columns = {
        "start": cells.start,
        "stop": cells.stop,
        "events": fit.events,
        "exposure": fit.exposure,
        "hazard": inverse_link(linear),
        "lower": np.where(np.isposinf(linear), np.nan, inverse_link(linear - margin)),
        "upper": np.where(np.isneginf(linear), np.nan, inverse_link(linear + margin)),
        "survival": np.exp(-accrued.groupby(cells.stratum).cumsum(skipna=False).to_numpy()),
    }
    table = pd.DataFrame(columns)
    if layout.strata is not None:
        table.insert(0, "stratum", pd.Index(layout.strata.levels)[cells.stratum])
    if layout.unplaced is None:
        return table
    labels = pd.Index(layout.unplaced.labels, name=layout.unplaced.name)
    return table.assign(start=np.nan, stop=np.nan, survival=np.nan).set_axis(labels[cells.period])
