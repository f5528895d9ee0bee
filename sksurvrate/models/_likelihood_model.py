"""The base of the estimators that maximize a likelihood."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from sklearn.utils.metaestimators import available_if

from .._core import core_of
from .._dask.frames import columns_only
from .._dask.methods import by_partition, mean_score
from .._design.layout import Layout
from .._inputs.frames import is_dask
from .._inputs.hashing import reading_once
from .._inputs.reserved import RESERVED
from .._likelihoods.base import Likelihood
from .._numerics.arrays import Floats
from .._numerics.fit import Fit
from .._warnings import called_from
from . import _effects, _residuals, _tables
from ._display import html_method, mime_bundle
from ._likelihood_core import LikelihoodCore
from ._predictions import SurvivalModel, has_time

M = TypeVar("M", bound="LikelihoodModel")


def _has_smooths(model: Any) -> bool:
    return "smooth_features" in model.get_params(deep=False)


class LikelihoodModel(SurvivalModel):
    """A regression. A subclass has a constructor and `_likelihood`, and needs nothing else.

    Whichever of `PiecewiseExpPH`'s options its constructor has take their usual meanings.
    """

    _layout: Layout
    _fit: Fit

    _repr_html_, _repr_mimebundle_ = html_method, mime_bundle
    residuals = _residuals.residuals
    effect_table = available_if(_has_smooths)(_effects.effect_table)
    smooth_summary = available_if(_has_smooths)(_effects.smooth_summary)

    def _likelihood(self) -> Likelihood:
        raise NotImplementedError

    def __sksurvrate_core__(self) -> LikelihoodCore:
        return LikelihoodCore(self)

    def fit(self: M, X: Any, y: Any, sample_weight: Any = None) -> M:
        """Maximize the likelihood.

        Parameters
        ----------
        X : table of shape (n, p)
            Covariates and any columns that parameters name, or episodes from `IntervalSplitter`.
        y : target of shape (n,)
            From `make_target`, or an equivalent structured array or DataFrame.
        sample_weight : array-like of shape (n,), optional
            Frequency weights under model-based errors, and sampling weights under robust ones.

        Returns
        -------
        self
        """
        core = LikelihoodCore(self)
        self._fit_frame(columns_only(X))
        with reading_once():
            sample = core.specification.read(X, y, sample_weight)
            return core.store(sample, core.specification.solve(sample))

    @property
    def coef_(self) -> Floats:
        """The coefficients, in the order of ``coef_names_``."""
        coef = core_of(self).fit.coef
        # These selectors take the k-th coefficient for the k-th column, and offer no hook.
        if called_from("sklearn.feature_selection", depth=2):
            columns = [name for name in self._input_names if name not in RESERVED]
            if columns != list(self._layout.names):
                raise ValueError(
                    "Selecting by coef_ needs one coefficient for each column of X, which factors, "
                    "interactions, time effects, strata and ids upset. Use "
                    "SequentialFeatureSelector, or code the columns as numbers beforehand."
                )
        return coef

    @coef_.setter
    def coef_(self, coef: Floats) -> None:
        self._fit = replace(self._fit, coef=np.asarray(coef, dtype=float))

    @property
    def df_design_(self) -> float:
        """The degrees of freedom of limits and tests: clusters less design strata, or inf.

        Under quasi-Poisson errors it is ``df_resid_``.
        """
        return core_of(self).fit.covariance.df

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """Return the mean log-likelihood per row of y; higher is better.

        A row contributes d log h(t) - H(entry, t). There is no d log(exposure) term, so scores of
        different interval schemes can be compared.

        Parameters
        ----------
        X, y, sample_weight
            As in `fit`.

        Returns
        -------
        float
        """
        core = LikelihoodCore(self)
        if is_dask(X) and core.likelihood.takes_partitions:
            return mean_score(self, X, y, sample_weight)
        rows = core.held_out(X, y, sample_weight)
        total = core.likelihood.log_likelihood(rows.weighted(), core.layout, core.fit)
        return total / rows.total_weight

    @by_partition
    def predict(self, X: Any) -> Floats:
        """Predict the log relative risk x'b; higher is worse.

        Parameters
        ----------
        X : table of shape (n, p)

        Returns
        -------
        ndarray of shape (n,)
            With terms that change with time, that of the first interval.
        """
        return LikelihoodCore(self).predict(X)

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """Tabulate the coefficients, with Wald tests and limits.

        Parameters
        ----------
        level : float, default 0.95
            The confidence level.

        Returns
        -------
        DataFrame
            By term: ``coef, se, z, p, hazard_ratio, lower, upper``. The limits are the ratio's,
            which is called ``odds_ratio`` under a logit link and ``time_ratio`` in an accelerated
            life model. Smooth terms are in `smooth_summary`. A lasso has only the estimates, and
            NaN for the rest.
        """
        return _tables.summary(LikelihoodCore(self), level)

    def parameter_table(self, level: float = 0.95) -> pd.DataFrame:
        """Tabulate the parameters that are neither coefficients nor free rates.

        They are those of a parametric law, a shaped baseline's ``intercept`` and ``slope``, and a
        frailty's log variances, all at covariates 0 and reference levels.

        Parameters
        ----------
        level : float, default 0.95
            The confidence level.

        Returns
        -------
        DataFrame
            By parameter: ``estimate, se, lower, upper``. It is empty if there are none.
        """
        core = LikelihoodCore(self)
        return _tables.parameter_table(
            core, core.likelihood.parameters(core.fit, core.layout), level
        )

    @available_if(has_time("rate", "jump", "period"))
    def baseline_table(self, level: float = 0.95) -> pd.DataFrame:
        """Tabulate the baseline, at covariates 0 and reference levels.

        Parameters
        ----------
        level : float, default 0.95
            The confidence level.

        Returns
        -------
        DataFrame
            By interval, after a ``stratum`` column if there are strata: ``start, stop, events,
            exposure, hazard, lower, upper, survival``. The last interval stops at the longest
            follow-up, and `survival` is that at `stop`. A rate of 0 has no upper limit here (NaN).
            If a table's time labels give no starts they are the index, and ``start``, ``stop`` and
            ``survival`` are NaN.
        """
        return _tables.baseline_table(LikelihoodCore(self), level)
