"""A hazard model made of any Poisson regressor."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from sklearn.base import clone

from .._compose import chain, fit_weighted
from .._design.episodes import Episodes
from .._design.follow_up import FollowUp, read_follow_up
from .._design.paths import split_paths
from .._design.scheme import Scheme
from .._inputs.limits import check_episodes
from .._numerics.arrays import Floats, Ints, chunks, safe_log, scale
from .._numerics.baselines import RateBaseline
from .._numerics.curves import Curves
from .._numerics.grid import locate, split
from .._warnings import warn
from ..inference._contract import FitStatus
from ._base import HazardModel, Sample

# An event with no exposure is given this share of the mean episode's. That is small enough to
# leave the likelihood as it is, and large enough for regressors that work in float32.
_LEAST_EXPOSURE = 1e-6


class HazardRegressor(HazardModel):
    """Learn the hazard as any function of covariates and time, with a Poisson regressor.

    The regressor is fitted to each episode's events over exposure, weighted by exposure, which is
    the piecewise exponential likelihood. Its features are the coded covariates and, last, the
    start of the interval. An event with no exposure is given a millionth of the mean episode's.

    Parameters
    ----------
    regressor : estimator
        One with a Poisson loss whose `fit` takes ``sample_weight``, such as
        ``HistGradientBoostingRegressor(loss="poisson")``.
    cutpoints, strategy, closed, categorical_features, reference, interactions
        As in `PiecewiseExpPH`.

    Attributes
    ----------
    regressor_ : estimator
        The fitted clone.
    regressor_features_ : ndarray of str
        The names of the columns that it was given.
    cutpoints_, origin_, times_
        As in `PiecewiseExpPH`.

    Examples
    --------
    >>> from sklearn.ensemble import HistGradientBoostingRegressor
    >>> from sksurvrate.datasets import make_survival
    >>> X, y = make_survival(random_state=0)
    >>> trees = HistGradientBoostingRegressor(loss="poisson", max_iter=20)
    >>> HazardRegressor(trees, cutpoints=4).fit(X, y).predict_survival(X, [1, 5]).shape
    (1000, 2)
    """

    def __init__(
        self,
        regressor: Any,
        *,
        cutpoints: Any = None,
        strategy: str = "quantile",
        closed: str = "right",
        categorical_features: Any = None,
        reference: Any = None,
        interactions: Any = None,
    ) -> None:
        self.regressor = regressor
        self.cutpoints = cutpoints
        self.strategy = strategy
        self.closed = closed
        self.categorical_features = categorical_features
        self.reference = reference
        self.interactions = interactions

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> HazardRegressor:
        """Split the follow-up and fit the regressor to the episodes.

        Parameters
        ----------
        X, y, sample_weight
            As in `PiecewiseExpPH.fit`.

        Returns
        -------
        self
        """
        _check_loss(self.regressor)
        sample = self._sample(read_follow_up(X, self._fit_frame(X), y, sample_weight))
        self._layout = layout = replace(sample.layout, centre=np.zeros_like(sample.layout.centre))
        features, events, time, weight = self._episodes(sample.rows)
        counts = (time > 0) | (events > 0)
        time = np.where(time > 0, time, _LEAST_EXPOSURE * time.mean())[counts]
        events, weight = events[counts], weight[counts]
        self._pooled_rate = float(weight @ events / (weight @ time))
        self.regressor_ = fit_weighted(
            clone(self.regressor), features[counts], events / time, weight * time
        )
        self.regressor_features_ = np.array([*layout.names, "_time"], dtype=object)
        self._adopt(layout)
        return self

    def _lay_out_sample(self, rows: FollowUp, scheme: Scheme) -> Sample:
        # Episodes are built here, and the regressor may give each interval effects of its own.
        return super()._lay_out_sample(rows, scheme.coarsened())

    def _episodes(self, rows: FollowUp) -> tuple[Floats, Floats, Floats, Floats]:
        """Return each episode's features, events, exposure times known rate, and weight."""
        scheme = self._layout.scheme
        entry, exit, first, last = locate(
            rows.entry, rows.exit, scheme.cuts, scheme.spills(rows.event)
        )
        check_episodes(int((last - first + 1).sum()), len(self._layout.names) + 1)
        spell, interval, start, stop = split(entry, exit, first, last, scheme.cuts)
        spells = self._spells(rows)
        rate = 1.0 if spells.log_rate is None else np.exp(spells.log_rate)[spell]
        events = rows.events[spell] * (interval == last[spell])
        return (
            self._features(spells.x[spell], interval),
            events,
            (stop - start) * rate,
            rows.weight[spell],
        )

    def _features(self, x: Floats, interval: Ints) -> Floats:
        return np.column_stack([x, self._layout.scheme.starts[interval]])

    def _rates(self, features: Floats) -> Floats:
        if len(features) == 0:
            return np.empty(0)
        rates = np.asarray(self.regressor_.predict(features), dtype=float).ravel()
        if not (rates >= 0).all():
            raise ValueError(
                "The regressor predicted a negative or missing rate. Use one with a Poisson loss, "
                "such as HistGradientBoostingRegressor(loss='poisson')."
            )
        return rates

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """Return the mean log-likelihood per row of y, on the scale of `PiecewiseExpPH.score`.

        Parameters
        ----------
        X, y, sample_weight
            As in `fit`.

        Returns
        -------
        float
        """
        rows, total = self._held_out(X, y, sample_weight)
        features, events, time, weight = self._episodes(rows)
        rates, ended = self._rates(features), events > 0
        if (rates[ended] == 0).any():
            warn("The score is -inf: the regressor gives some events a rate of 0. Regularize it.")
        known = self._spells(rows).totals.log_rate
        return (
            float(known + weight[ended] @ safe_log(rates[ended]) - weight @ (rates * time)) / total
        )

    def predict(self, X: Any) -> Floats:
        """Predict the log of the first interval's rate over the pooled rate; higher is worse.

        Parameters
        ----------
        X : table of shape (n, p)

        Returns
        -------
        ndarray of shape (n,)
        """
        return self._log_risk(*self._first_design(X))

    def _log_risk(self, x: Floats, period: Ints) -> Floats:
        return safe_log(self._rates(self._features(x, period)) / self._pooled_rate)

    def _curves(self, X: Any, **options: Any) -> Curves:
        paths: Episodes = self._paths(X, **options)
        layout = self._layout
        x = layout.coding.design(paths.frame, layout.centre)[0]
        piece, interval, begins = split_paths(paths, layout.scheme.cuts, 0)
        rates = np.empty(len(piece))
        for some in chunks(len(piece), x.shape[1] + 1):
            rates[some] = self._rates(self._features(x[piece[some]], interval[some]))
        assert paths.rate is not None
        unit = RateBaseline(layout.scheme.cuts, np.ones((1, len(layout.scheme))))
        risk = scale(paths.rate[piece], rates)
        return self._assemble(unit, paths, piece, begins, risk, np.zeros_like(piece))

    def _relative_risks(self, rows: FollowUp) -> Floats:
        spells = self._spells(rows)
        halfway = np.full(len(rows), len(self._layout.scheme) // 2)
        known = 1.0 if spells.log_rate is None else np.exp(spells.log_rate)
        return known * self._rates(self._features(spells.x, halfway))

    def _status(self) -> FitStatus:
        return FitStatus()

    def _estimates(self) -> Any:
        raise TypeError(
            "HazardRegressor has no coefficients. Give a statistic, such as "
            "lambda fitted: fitted.predict_survival(X_new, [12])."
        )


def _check_loss(regressor: Any) -> None:
    if not (hasattr(regressor, "fit") and hasattr(regressor, "get_params")):
        raise TypeError(f"regressor must be a scikit-learn regressor; got {regressor!r}.")
    parameters = chain(regressor, fitted=False)[-1].get_params(deep=False)
    for name in ("loss", "objective", "criterion"):
        if isinstance(parameters.get(name), str):
            if "poisson" not in parameters[name].lower():
                warn(
                    f"The regressor has {name}={parameters[name]!r}, so it does not maximize the "
                    "likelihood of a hazard. Give it a Poisson loss."
                )
            return
