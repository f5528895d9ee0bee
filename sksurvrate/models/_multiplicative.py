"""The multiplicative hazard model for tables."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from .._core import core_of
from .._dask.methods import by_partition
from .._inputs.frames import find_column
from .._inputs.options import listing
from .._likelihoods.tabulated import Tabulated
from .._numerics.arrays import Floats, safe_exp, safe_ratio
from . import _cells
from ._likelihood_core import LikelihoodCore
from ._likelihood_model import LikelihoodModel


class MultiplicativeHazard(LikelihoodModel):
    """A baseline rate by time group, times a relative risk for each factor, fitted to a table.

    X holds the factors and the exposure, and y the counts, which need not be whole. Given a
    survival target or episodes instead, it tabulates them first.

    Parameters
    ----------
    time : column, optional
        The age or duration groups: ``pd.Interval`` objects, numeric starts, or labels such as
        "<1", "1-4" and "85+", in the unit of the exposure. Labels that give no starts still fit,
        but give no curves. Without it the baseline is one rate.
    exposure : column, optional
        The time at risk, unless `ExposureOffset` comes first.
    solver : {"newton", "ipf"}, default "newton"
        "ipf" is iterative proportional fitting. It takes no penalty or baseline shape.
    cutpoints : sequence of float, int or None, default None
        Regroups the time groups, at some of their starts. None keeps them.
    interactions : list of tuples of columns, optional
        Products to add. They may include the `time` column.
    strategy, closed, categorical_features, reference, strata, time_effects, baseline, alpha
        As in `PiecewiseExpPH`.
    l1_ratio, smoothing, smooth_features, cluster, design_strata, lonely_cluster, tol
        As in `PiecewiseExpPH`.
    cov_type : {"auto", "model", "robust", "quasi"}, default "auto"
        "quasi" multiplies the model's covariance by `dispersion_`, and takes limits and p-values
        from Student's t on `df_resid_`. The others are as in `PiecewiseExpPH`.
    max_iter : int, default 1000
        The most Newton iterations, or sweeps of proportional fitting.

    Attributes
    ----------
    deviance_, pearson_, df_resid_ : float
        Goodness of fit to the cells that have exposure, and its degrees of freedom.
    dispersion_ : float
        ``pearson_ / df_resid_``, which is about 1 for Poisson counts.
    relative_risks_ : Series
        ``exp(coef_)``, by term.

    It also has the attributes of `PiecewiseExpPH`.

    Examples
    --------
    >>> from sksurvrate.datasets import load_ghana_kenya
    >>> X, deaths = load_ghana_kenya(return_X_y=True)
    >>> model = MultiplicativeHazard("age", "months", reference={"country": "Kenya"})
    >>> model.fit(X, deaths).relative_risks_.round(2).to_dict()
    {'country[Ghana]': 0.84}
    """

    def __init__(
        self,
        time: str | int | None = None,
        exposure: str | int | None = None,
        *,
        solver: str = "newton",
        cutpoints: Any = None,
        strategy: str = "quantile",
        closed: str = "right",
        categorical_features: Any = None,
        reference: Any = None,
        interactions: Any = None,
        strata: Any = None,
        time_effects: Any = None,
        baseline: str = "free",
        alpha: float = 0.0,
        l1_ratio: float = 0.0,
        smoothing: float | str = 0.0,
        smooth_features: Any = None,
        cluster: Any = None,
        design_strata: Any = None,
        cov_type: str = "auto",
        lonely_cluster: str = "error",
        max_iter: int = 1000,
        tol: float = 1e-6,
    ) -> None:
        self.time = time
        self.exposure = exposure
        self.solver = solver
        self.cutpoints = cutpoints
        self.strategy = strategy
        self.closed = closed
        self.categorical_features = categorical_features
        self.reference = reference
        self.interactions = interactions
        self.strata = strata
        self.time_effects = time_effects
        self.baseline = baseline
        self.alpha = alpha
        self.l1_ratio = l1_ratio
        self.smoothing = smoothing
        self.smooth_features = smooth_features
        self.cluster = cluster
        self.design_strata = design_strata
        self.cov_type = cov_type
        self.lonely_cluster = lonely_cluster
        self.max_iter = max_iter
        self.tol = tol

    def _likelihood(self) -> Tabulated:
        return Tabulated(baseline=self.baseline, solver=self.solver, quasi=self.cov_type == "quasi")

    deviance_, pearson_ = _cells.deviance, _cells.pearson
    df_resid_, dispersion_ = _cells.df_resid, _cells.dispersion
    goodness_of_fit = _cells.goodness_of_fit

    @property
    def relative_risks_(self) -> pd.Series:
        """The exponentials of the coefficients, by term."""
        layout = core_of(self).layout
        terms = pd.Index(layout.names, name="term")
        return pd.Series(safe_exp(self.coef_), terms, name="relative_risk")[layout.parametric]

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """Tabulate the coefficients, as `PiecewiseExpPH.summary` does.

        It warns if the counts vary more than Poisson errors allow, unless `cov_type` was chosen.

        Parameters
        ----------
        level : float, default 0.95

        Returns
        -------
        DataFrame
        """
        table = super().summary(level)
        _cells.warn_if_overdispersed(self._fit.details, self.cov_type)
        return table

    @by_partition
    def predict_rate(self, X: Any) -> Floats:
        """Predict each cell's events per unit of exposure.

        Parameters
        ----------
        X : table of shape (n, p)
            Cells, with their time group. After a fit to follow-up, give episodes or a table from
            `tabulate_rates`.

        Returns
        -------
        ndarray of shape (n,)
        """
        return _cells.cell_rates(LikelihoodCore(self), X)

    @by_partition
    def predict_events(self, X: Any) -> Floats:
        """Predict each cell's number of events: its rate times its exposure.

        Parameters
        ----------
        X : table of shape (n, p)
            As for `predict_rate`, with the exposure.

        Returns
        -------
        ndarray of shape (n,)
        """
        return _cells.cell_events(LikelihoodCore(self), X, self.predict_rate(X))

    def standardize(self, by: str | int, level: float = 0.95) -> pd.DataFrame:
        """Compare the levels of a factor, by classical and by model-based standardization.

        Parameters
        ----------
        by : column
            A factor of the model.
        level : float, default 0.95
            The confidence level.

        Returns
        -------
        DataFrame
            By level. ``observed``, ``expected`` and their ratio ``smr`` are indirect
            standardization against the pooled rates by time. ``rate`` is the crude rate that the
            model predicts if the whole table had this level, on the baseline's scale, with limits
            ``lower`` and ``upper``. ``relative_risk`` is its ratio to the reference level's, which
            without interactions is the level's entry in `relative_risks_`.
        """
        summaries = core_of(self).fit.details.levels
        name = find_column(by, self._input_names, "by")
        if name not in summaries:
            raise ValueError(
                f"by names {name!r}, but the model's factors are {listing(summaries) or 'none'}. "
                "To make a numeric column a factor, name it in categorical_features."
            )
        factor = next(v for v in self._layout.coding.variables if v.name == name)
        observed, expected, log_rate, se = summaries[name]
        margin = core_of(self).critical_value(level) * se
        columns = {
            "observed": observed,
            "expected": expected,
            "smr": safe_ratio(observed, expected, np.nan),
            "relative_risk": safe_exp(log_rate - log_rate[factor.reference]),
            "rate": safe_exp(log_rate),
            "lower": safe_exp(log_rate - margin),
            "upper": safe_exp(log_rate + margin),
        }
        return pd.DataFrame(columns, pd.Index(factor.levels, name=name))
