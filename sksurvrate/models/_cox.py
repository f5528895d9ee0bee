"""The Cox model."""

from __future__ import annotations

from typing import Any

from .._likelihoods.cox import Cox
from ._likelihood_model import LikelihoodModel


class CoxPH(LikelihoodModel):
    """Proportional hazards by partial likelihood, with a baseline that jumps at each event time.

    A step baseline has no density, so `score` is the mean partial log-likelihood, over the risk
    sets of the data that it is given, and `predict_hazard` is the jump at each time.

    Parameters
    ----------
    ties : {"efron", "breslow"}, default "efron"
        The rule for tied events. As in R, Efron's counts tied rows and averages their weights, so
        only under Breslow's is a weight of 2 exactly two rows.
    cutpoints, strategy, closed
        The intervals of `time_effects`, as in `PiecewiseExpPH`. They do nothing else.
    categorical_features, reference, interactions, strata, time_effects, alpha
        As in `PiecewiseExpPH`.
    l1_ratio, smooth_features, cluster, design_strata, cov_type, lonely_cluster, max_iter, tol
        As in `PiecewiseExpPH`.

    Attributes
    ----------
    baseline_hazard_ : ndarray
        The jumps of the cumulative baseline, in the order of `baseline_table`, whose ``exposure``
        is the number at risk.
    times_ : ndarray
        The event times, and the longest follow-up.

    It also has the other attributes of `PiecewiseExpPH`, with the partial likelihood.

    Examples
    --------
    >>> from sksurvrate.datasets import load_rossi
    >>> X, y = load_rossi(return_X_y=True)
    >>> CoxPH().fit(X, y).summary().loc["fin", ["coef", "se"]].round(3).tolist()
    [-0.379, 0.191]
    """

    def __init__(
        self,
        ties: str = "efron",
        *,
        cutpoints: Any = None,
        strategy: str = "quantile",
        closed: str = "right",
        categorical_features: Any = None,
        reference: Any = None,
        interactions: Any = None,
        strata: Any = None,
        time_effects: Any = None,
        alpha: float = 0.0,
        l1_ratio: float = 0.0,
        smooth_features: Any = None,
        cluster: Any = None,
        design_strata: Any = None,
        cov_type: str = "auto",
        lonely_cluster: str = "error",
        max_iter: int = 100,
        tol: float = 1e-6,
    ) -> None:
        self.ties = ties
        self.cutpoints = cutpoints
        self.strategy = strategy
        self.closed = closed
        self.categorical_features = categorical_features
        self.reference = reference
        self.interactions = interactions
        self.strata = strata
        self.time_effects = time_effects
        self.alpha = alpha
        self.l1_ratio = l1_ratio
        self.smooth_features = smooth_features
        self.cluster = cluster
        self.design_strata = design_strata
        self.cov_type = cov_type
        self.lonely_cluster = lonely_cluster
        self.max_iter = max_iter
        self.tol = tol

    def _likelihood(self) -> Cox:
        return Cox(ties=self.ties)
