"""What the models of a table's cells share: predictions by cell, and goodness of fit."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from .._core import core_of
from .._design.cells import Cells
from .._design.tables import cell_starts, time_at_risk
from .._inputs.reserved import covariate_frame, read_rate
from .._likelihoods.tabulated import TableFit
from .._numerics.arrays import Floats, safe_exp, scale
from .._warnings import warn
from ._likelihood_core import LikelihoodCore


def cell_rates(core: LikelihoodCore, X: Any, *, net: bool = False) -> Floats:
    """Return each cell's rate. A `net` one leaves out any known rate that X brings."""
    frame, layout, fit = core.frame(X), core.layout, core.fit
    if len(frame) == 0:  # as a partition may be
        return np.empty(0)
    start, n = cell_starts(frame, layout), len(frame)
    rows, zeros, ones = np.arange(n), np.zeros(n), np.ones(n)
    rate = None if net else read_rate(frame)
    spells = layout.spells(Cells(covariate_frame(frame), rows, zeros, ones, rate, ones, start))
    log_rate = fit.log_baseline[spells.exposure.last] + spells.final_log_risk(fit.coef)
    if np.isnan(log_rate).any():
        warn("Some rates are NaN: their stratum had no exposure in that interval.")
    return safe_exp(log_rate)


def cell_events(core: LikelihoodCore, X: Any, rates: Floats) -> Floats:
    if len(rates) == 0:
        return rates
    return scale(rates, time_at_risk(core.frame(X), core.layout.roles, core.layout.from_table))


def _table_fit(model: Any) -> TableFit:
    table = core_of(model).fit.details
    if table is None:
        raise AttributeError(
            "Goodness of fit needs a fit to a table of counts, and this one was to follow-up. "
            "tabulate_rates makes such a table of episodes."
        )
    return table


def _statistic(name: str, doc: str) -> property:
    return property(lambda model: getattr(_table_fit(model), name), doc=doc)


deviance = _statistic("deviance", "Twice the log-likelihood that a rate for each cell would add.")
pearson = _statistic("pearson", "Pearson's statistic.")
df_resid = _statistic("df_resid", "The cells that have exposure, less the parameters.")
dispersion = _statistic("dispersion", "``pearson_ / df_resid_``; NaN if ``df_resid_`` is 0.")


def goodness_of_fit(self: Any) -> pd.DataFrame:
    """Test the Poisson model of a table against a rate for each cell.

    It warns if over a fifth of the cells expect under one event.

    Returns
    -------
    DataFrame
        The rows ``deviance`` and ``pearson``, with ``statistic, df, pvalue``.
    """
    table = _table_fit(self)
    statistic = np.array([table.deviance, table.pearson])
    pvalue = chdtrc(table.df_resid, statistic) if table.df_resid > 0 else np.nan
    columns = {"statistic": statistic, "df": table.df_resid, "pvalue": pvalue}
    if table.sparse:
        warn(
            "Many cells expect under one event, so these statistics are not chi-squared and the "
            "p-values may mislead. Merge cells, or test added terms with likelihood_ratio_test."
        )
    return pd.DataFrame(columns, pd.Index(["deviance", "pearson"], name="test"))


def warn_if_overdispersed(table: TableFit | None, cov_type: str) -> None:
    if table is not None and table.overdispersed and cov_type == "auto":
        warn(
            f"The table is overdispersed: Pearson's statistic is {table.dispersion:.3g} times its "
            "degrees of freedom, so these errors are too small. Add the missing terms, or set "
            "cov_type='quasi' or 'robust'. cov_type='model' keeps them."
        )
