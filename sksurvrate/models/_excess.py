"""Regression for the hazard in excess of a population's."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._core import Adjusted
from .._dask.methods import by_partition
from .._likelihoods.excess import Excess
from .._numerics.arrays import Floats
from .._numerics.curves import Curves
from . import _cells
from ._likelihood_core import LikelihoodCore
from ._likelihood_model import LikelihoodModel


class ExcessHazard(LikelihoodModel):
    """A known background rate plus an excess hazard, ``baseline[j] * exp(x'b)`` in interval j.

    This is the relative survival model of Dickman and others (2004), for patients, episodes or a
    table of counts. Ratios, the baseline and all predictions are those of the excess alone, so
    survival is net survival. An interval's excess rate may be estimated as exactly 0.

    Parameters
    ----------
    cutpoints : sequence of float, int or None, default None
        As in `PiecewiseExpPH`, or for a table as in `MultiplicativeHazard`. Unless the baseline is
        shaped or smoothed, None gives fewer intervals: the cube root of the number of deaths.
    background : column, optional
        The known rate, per one unit of time: a row's at its exit (read only for deaths), or a
        cell's expected deaths over its exposure. Without it, the known rate is the ``_rate`` that
        ``ExposureOffset(standard=...)`` adds.
    time, exposure : column, optional
        For a table whose y is counts, as in `MultiplicativeHazard`.
    strategy, closed, categorical_features, reference, interactions, strata, time_effects
        As in `PiecewiseExpPH`.
    baseline, alpha, l1_ratio, smoothing, smooth_features
        As in `PiecewiseExpPH`.
    cluster, design_strata, lonely_cluster, max_iter, tol
        As in `PiecewiseExpPH`.
    cov_type : {"auto", "model", "robust", "quasi"}, default "auto"
        As in `MultiplicativeHazard`; "quasi" is for tables. Model-based errors are from the
        observed information.

    Attributes
    ----------
    deviance_, pearson_, df_resid_, dispersion_ : float
        After a fit to a table, as in `MultiplicativeHazard`.
    log_likelihood_ : float
        Like `score`, it leaves out the integral of the background, which has no parameter. So it
        compares only among excess hazard models with one background.

    It also has the attributes of `PiecewiseExpPH`.

    Examples
    --------
    >>> cells = pd.DataFrame({"stage": ["I", "II"], "years": 1000, "known": [0.02, 0.03]})
    >>> model = ExcessHazard(exposure="years", background="known").fit(cells, [50, 120])
    >>> model.summary()["hazard_ratio"].round(2).to_dict()
    {'stage[II]': 3.0}
    """

    def __init__(
        self,
        cutpoints: Any = None,
        *,
        background: str | int | None = None,
        time: str | int | None = None,
        exposure: str | int | None = None,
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
        max_iter: int = 100,
        tol: float = 1e-6,
    ) -> None:
        self.cutpoints = cutpoints
        self.background = background
        self.time = time
        self.exposure = exposure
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

    def _likelihood(self) -> Excess:
        return Excess(baseline=self.baseline, quasi=self.cov_type == "quasi")

    def __sksurvrate_core__(self) -> LikelihoodCore:
        return _ExcessCore(self)

    deviance_, pearson_ = _cells.deviance, _cells.pearson
    df_resid_, dispersion_ = _cells.df_resid, _cells.dispersion
    goodness_of_fit = _cells.goodness_of_fit

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """Tabulate the coefficients, whose ``hazard_ratio`` is a ratio of excess hazards.

        It warns if a table's counts vary more than Poisson errors allow, unless `cov_type` was
        chosen.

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
        """Predict each cell's excess deaths per unit of exposure.

        Parameters
        ----------
        X : table of shape (n, p)
            As in `MultiplicativeHazard.predict_rate`.

        Returns
        -------
        ndarray of shape (n,)
        """
        return _cells.cell_rates(LikelihoodCore(self), X, net=True)

    @by_partition
    def predict_events(self, X: Any) -> Floats:
        """Predict each cell's excess deaths: its excess rate times its exposure.

        Parameters
        ----------
        X : table of shape (n, p)
            As for `predict_rate`, with the exposure.

        Returns
        -------
        ndarray of shape (n,)
        """
        return _cells.cell_events(LikelihoodCore(self), X, self.predict_rate(X))


class _ExcessCore(LikelihoodCore):
    def curves(self, X: Any, **options: Any) -> Curves:
        self.warn_of_dropped_keys(X)
        return super().curves(X, **options)

    def adjusted(self, X: Any, y: Any, sample_weight: Any) -> Adjusted:
        """Count each death by its chance of being an excess one, so that cuts follow the excess."""
        likelihood, rows = self.model._likelihood(), self.held_out(X, y, sample_weight).weighted()
        spells = likelihood.prepare(rows, self.layout.from_zero()).attributed(self.fit)
        # A cut may still go at a death that has no such chance.
        events = np.maximum(spells.events, np.finfo(float).eps * rows.events)
        free = likelihood.baseline == "free" and not self.specification.penalties.smoothed
        risk = np.exp(spells.final_log_risk(self.fit.coef))
        return Adjusted(replace(rows, events=events), self.layout, risk, free)
