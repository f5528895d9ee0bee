"""The discrete-time hazard model."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._core import core_of
from .._dask.methods import by_partition
from .._design.paths import read_times
from .._inputs.alignment import check_per_row
from .._likelihoods.discrete import Discrete
from .._numerics.arrays import Floats
from .._numerics.grid import snap
from .._warnings import warn
from ._likelihood_model import LikelihoodModel


class DiscreteTimeHazard(LikelihoodModel):
    """A binary regression of the event in each period on being at risk at its start.

    Periods end at the cutpoints, and later follow-up is censored at the last of those given. A
    row censored inside a period counts through the period before.

    Parameters
    ----------
    link : {"logit", "cloglog"}, default "logit"
        Proportional odds, or proportional hazards for grouped continuous time.
    cutpoints : sequence of float, int or None, default None
        The ends of the periods, or how many cuts to place within the follow-up. None takes the
        cuts that episodes bring, or else every period that the times count; if they count none,
        each distinct time.
    closed : {"right", "left"}, default "right"
        Whether periods are (a, b] or [a, b). Times in completed units need "left".
    strategy, categorical_features, reference, interactions, strata, time_effects, baseline
        As in `PiecewiseExpPH`, with the baseline on the scale of the link.
    alpha, l1_ratio, smoothing, smooth_features
        As in `PiecewiseExpPH`.
    cluster, design_strata, cov_type, lonely_cluster, max_iter, tol
        As in `PiecewiseExpPH`. Model-based errors come from the observed information.

    Attributes
    ----------
    baseline_hazard_ : ndarray of shape (n_periods,) or (n_strata, n_periods)
        Conditional probabilities, at covariates 0 and reference levels.
    cutpoints_, times_ : ndarray
        The ends of the periods.

    It also has the other attributes of `PiecewiseExpPH`. In `baseline_table`, ``exposure`` is the
    number at risk.

    Examples
    --------
    >>> from sksurvrate.datasets import load_rossi
    >>> X, y = load_rossi(return_X_y=True)
    >>> model = DiscreteTimeHazard(cutpoints=[13, 26, 39, 52]).fit(X[["fin"]], y)
    >>> model.summary()["odds_ratio"].round(2).to_dict()
    {'fin': 0.68}
    """

    def __init__(
        self,
        link: str = "logit",
        *,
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
        smooth_features: Any = None,
        smoothing: float | str = 0.0,
        cluster: Any = None,
        design_strata: Any = None,
        cov_type: str = "auto",
        lonely_cluster: str = "error",
        max_iter: int = 100,
        tol: float = 1e-6,
    ) -> None:
        self.link = link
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
        self.smooth_features = smooth_features
        self.smoothing = smoothing
        self.cluster = cluster
        self.design_strata = design_strata
        self.cov_type = cov_type
        self.lonely_cluster = lonely_cluster
        self.max_iter = max_iter
        self.tol = tol

    def _likelihood(self) -> Discrete:
        return Discrete(
            baseline=self.baseline, link_name=self.link, has_cutpoints=self.cutpoints is not None
        )

    @by_partition
    def predict_hazard(
        self,
        X: Any,
        times: ArrayLike | None = None,
        *,
        subject: ArrayLike | None = None,
        start: ArrayLike | None = None,
        **options: Any,
    ) -> Floats:
        """Predict the probability of the event in a period, for those at risk at its start.

        Parameters
        ----------
        X, subject, start, **options
            As in `predict_survival`.
        times : array-like, optional
            A time in each period wanted. By default, every period.

        Returns
        -------
        ndarray of shape (n_subjects, n_times)
            NaN after the last period.
        """
        check_per_row(X, subject=subject, times=times, per_row=options.get("per_row"))
        ends = core_of(self).layout.scheme.stops
        period = np.arange(len(ends))
        if times is not None:
            _, period, on_end = snap(read_times(times, ends), ends)
            period -= on_end & (self._layout.scheme.closed == "right")
        at = ends[np.minimum(period, len(ends) - 1)]
        jumps = super().predict_hazard(X, at, subject=subject, start=start, **options)
        if (period == len(ends)).any():
            warn(f"The last period ends at {ends[-1]:g}, so later hazards are NaN.")
        return np.where(period < len(ends), -np.expm1(-jumps), np.nan)
