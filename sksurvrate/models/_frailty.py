"""Shared and nested frailty."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr, stdtr
from sklearn.utils.metaestimators import available_if

from .._core import core_of
from .._inputs.frames import find_column
from .._inputs.options import check_choice, critical_value
from .._likelihoods.frailty.dependence import kendall_taus
from .._likelihoods.frailty.laws import LAWS
from .._likelihoods.frailty.mixture import posterior_moments
from .._likelihoods.frailty.model import Frail
from .._numerics.arrays import Floats, safe_exp
from . import _cells
from ._likelihood_core import LikelihoodCore
from ._likelihood_model import LikelihoodModel


def _names_a_table(model: NestedFrailty) -> bool:
    return model.time is not None or model.exposure is not None


class NestedFrailty(LikelihoodModel):
    """Piecewise exponential hazards with a shared frailty at one or two nested levels.

    A member of subcluster j of cluster i has hazard ``v[i] * w[i, j] * baseline * exp(x'b)``, where
    the frailties v and w are independent with mean 1. The exact marginal likelihood is maximized.

    Predictions take ``frailty=``: "marginal" (the default) averages over the frailties,
    "posterior" does so given the training data of the row's cluster, and a number fixes ``v * w``.
    A whole-number ``sample_weight`` repeats a row within its subcluster; a survey's weights go in
    `cluster_weight`. `score` is the marginal log-likelihood of the clusters that it is given, per
    row, so folds should keep clusters whole.

    Parameters
    ----------
    cluster : column
        The ids of the top level.
    subcluster : column, optional
        The ids of the lower level, read within their cluster. Without it the frailty is shared.
    distribution : {"gamma", "lognormal", "inverse_gaussian"}, default "gamma"
        That of v. w is gamma.
    solver : {"newton", "em"}, default "newton"
        "em" is Sastry's algorithm, which is slower and reaches the same maximum.
    cov_type : {"model", "opg", "robust"}, default "model"
        Errors from the observed information, the outer product of the clusters' scores, or the
        sandwich of the two. Sampling weights or design strata always bring the sandwich.
    truncated : bool, default False
        Whether to condition each cluster on its members' survival from time 0 to `entry`, which
        needs one row per subject. The default only leaves out the time before entry, which is
        right for start/stop rows.
    cluster_weight : column, optional
        Each cluster's sampling weight, on any scale. It multiplies the cluster's log-likelihood.
    subcluster_weight : column, optional
        Each subcluster's sampling weight. They are scaled to average 1 within each cluster.
    design_strata : column, optional
        The strata within which clusters were sampled.
    time, exposure : column, optional
        The time groups and time at risk of a table whose y is counts, as in `MultiplicativeHazard`.
    cutpoints, strategy, closed, categorical_features, reference, interactions, strata
        As in `PiecewiseExpPH`.
    time_effects, baseline, alpha, smoothing, lonely_cluster, max_iter, tol
        As in `PiecewiseExpPH`.

    Attributes
    ----------
    frailty_variance_ : Series
        The variance of each level's frailty (not of its log), by column name. It may be 0.

    It also has the attributes of `PiecewiseExpPH`, which describe the hazard at frailty 1.

    Examples
    --------
    >>> from sksurvrate.datasets import load_cgd
    >>> X, y = load_cgd(return_X_y=True)
    >>> model = NestedFrailty("id", cutpoints=[]).fit(X[["id", "treat"]], y)
    >>> model.frailty_variance_.round(2).to_dict()
    {'id': 0.91}
    """

    def __init__(
        self,
        cluster: Any = None,
        subcluster: Any = None,
        *,
        distribution: str = "gamma",
        solver: str = "newton",
        cov_type: str = "model",
        truncated: bool = False,
        cluster_weight: str | int | None = None,
        subcluster_weight: str | int | None = None,
        design_strata: Any = None,
        lonely_cluster: str = "error",
        time: str | int | None = None,
        exposure: str | int | None = None,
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
        smoothing: float = 0.0,
        max_iter: int = 200,
        tol: float = 1e-6,
    ) -> None:
        self.cluster = cluster
        self.subcluster = subcluster
        self.distribution = distribution
        self.solver = solver
        self.cov_type = cov_type
        self.truncated = truncated
        self.cluster_weight = cluster_weight
        self.subcluster_weight = subcluster_weight
        self.design_strata = design_strata
        self.lonely_cluster = lonely_cluster
        self.time = time
        self.exposure = exposure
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
        self.smoothing = smoothing
        self.max_iter = max_iter
        self.tol = tol

    def _likelihood(self) -> Frail:
        return Frail(
            baseline=self.baseline,
            distribution=self.distribution,
            solver=self.solver,
            truncated=self.truncated,
            outer_product=self.cov_type == "opg",
        )

    @property
    def frailty_variance_(self) -> pd.Series:
        """The variance of each level's frailty, by column name."""
        details = core_of(self).fit.details
        levels = list(details.levels)
        return pd.Series(details.variances[: len(levels)], levels, name="variance")

    def frailty_summary(self, level: float = 0.95) -> pd.DataFrame:
        """Tabulate the frailty variances, with errors, limits and tests.

        Parameters
        ----------
        level : float, default 0.95
            The confidence level.

        Returns
        -------
        DataFrame
            By column name: ``variance, se, lower, upper``, with Wald limits on the log scale; the
            likelihood-ratio ``statistic`` against the model without that level, and its ``p``,
            halved because 0 is on the boundary; ``percentile_ratio``, the frailty's 90th
            percentile over its 10th; and ``kendall_tau``, the dependence of two like members of a
            group (for a cluster, of two in different subclusters). A variance of 0 has no error or
            upper limit (NaN); see `profile_limits`. Under sandwich errors the statistic is divided
            by its design effect.
        """
        variance, likelihood, fit = self.frailty_variance_, self._likelihood(), self._fit
        if fit.covariance.refusal:
            raise ValueError(fit.covariance.refusal)
        n, df = len(variance), fit.covariance.df
        statistics = (fit.details.statistics / likelihood.design_effects(fit))[:n]
        relative = np.where(
            variance > 0, np.sqrt(np.diag(fit.covariance.parameters)[-2:][:n]), np.nan
        )
        factor = safe_exp(critical_value(level, df) * relative)
        tail = ndtr(-np.sqrt(statistics)) if np.isinf(df) else stdtr(df, -np.sqrt(statistics))
        laws = (LAWS[self.distribution], LAWS["gamma"])
        columns = {
            "variance": variance,
            "se": variance * relative,
            "lower": (variance / factor).fillna(0.0),
            "upper": variance * factor,
            "statistic": statistics,
            "p": np.where(statistics > 0, tail, 1.0),
            "percentile_ratio": [
                law.percentile_ratio(v) for law, v in zip(laws, variance, strict=False)
            ],
            "kendall_tau": kendall_taus(likelihood.frailty(fit))[:n],
        }
        return pd.DataFrame(columns).rename_axis("level")

    def predict_frailty(self, X: Any, of: str | int | None = None) -> Floats:
        """Predict each row's frailty: its mean given the training data, which is 1 for a new id.

        Parameters
        ----------
        X : table of shape (n, p)
            Only the id columns are needed.
        of : column, optional
            The `cluster` or `subcluster` column, for that level's frailty alone. By default, the
            product of the two.

        Returns
        -------
        ndarray of shape (n,)
        """
        core, likelihood = LikelihoodCore(self), self._likelihood()
        frame, details = core.first_rows(X), core.fit.details
        if of is None:
            return likelihood.mean_frailty(core.fit, frame)
        name = find_column(of, self._input_names, "of")
        check_choice("of", name, details.levels)
        depth = details.levels.index(name)
        position = details.nesting.find(frame, details.levels[: depth + 1])[depth]
        means = posterior_moments(details.families, likelihood.frailty(core.fit), depth)[0]
        return np.append(means, 1.0)[position]

    @available_if(_names_a_table)
    def predict_rate(self, X: Any) -> Floats:
        """Predict each cell's events per unit of exposure, at frailty 1.

        Times `predict_frailty`, it is the smoothed rate of the cell's own area.

        Parameters
        ----------
        X : table of shape (n, p)
            Cells, with their time group.

        Returns
        -------
        ndarray of shape (n,)
        """
        return _cells.cell_rates(LikelihoodCore(self), X)

    @available_if(_names_a_table)
    def predict_events(self, X: Any) -> Floats:
        """Predict each cell's number of events at frailty 1: its rate times its exposure.

        Parameters
        ----------
        X : table of shape (n, p)
            As for `predict_rate`, with the exposure.

        Returns
        -------
        ndarray of shape (n,)
        """
        return _cells.cell_events(LikelihoodCore(self), X, self.predict_rate(X))
