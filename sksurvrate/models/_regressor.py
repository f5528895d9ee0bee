"""A hazard model made of any Poisson regressor."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from sklearn.base import clone

from .._compose import chain, fit_weighted
from .._core import Adjusted
from .._design.follow_up import FollowUp, read_follow_up, require_events
from .._design.layout import Layout
from .._design.matrix import Design
from .._design.terms import Terms
from .._inputs.limits import check_episodes
from .._inputs.suspicions import warn_of_stray_columns
from .._likelihoods.base import Time
from .._likelihoods.by_cell import Pieces
from .._numerics.arrays import Floats, Ints, chunks, safe_log, scale
from .._numerics.baselines import RateBaseline
from .._numerics.curves import Curves
from .._numerics.grid import locate, split
from .._warnings import warn
from ._one_hazard import OneHazard
from ._predictions import SurvivalModel

# An event with no exposure is given this share of the mean episode's. That is small enough to
# leave the likelihood as it is, and large enough for regressors that work in float32.
_LEAST_EXPOSURE = 1e-6


class HazardRegressor(SurvivalModel):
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

    _gives_limits = False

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

    def __sksurvrate_core__(self) -> OneHazard:
        return _RegressorCore(self)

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
        everyone = read_follow_up(X, self._fit_frame(X), y, sample_weight)
        rows, terms = (
            everyone.weighted(),
            Terms.read(self.get_params(deep=False), self._input_names),
        )
        require_events(rows.events.any())
        warn_of_stray_columns(rows.frame, terms.covariates, rows.outcomes())
        # Episodes are built here, and the regressor may give each interval effects of its own.
        scheme = everyone.scheme(self.cutpoints, self.strategy, self.closed).coarsened()
        scheme = scheme.within(*rows.span())
        layout = terms.learn(rows, scheme.settled(*rows.cell_totals(scheme, None)))
        layout = replace(layout, centre=np.zeros_like(layout.centre))

        features, events, time, weight = _episodes(rows, layout)
        counts = (time > 0) | (events > 0)
        time = np.where(time > 0, time, _LEAST_EXPOSURE * time.mean())[counts]
        events, weight = events[counts], weight[counts]
        self.regressor_ = fit_weighted(
            clone(self.regressor), features[counts], events / time, weight * time
        )
        self.regressor_features_ = np.array([*layout.names, "_time"], dtype=object)
        self._layout, self._fingerprint = layout, rows.fingerprint()
        self._pooled_rate = float(weight @ events / (weight @ time))
        scheme = layout.scheme
        self.cutpoints_, self.origin_, self.times_ = scheme.cuts, scheme.origin, scheme.finite_stops
        return self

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
        core = _RegressorCore(self)
        rows = core.held_out(X, y, sample_weight).weighted()
        features, events, time, weight = _episodes(rows, core.layout)
        rates, ended = core.rates(features), events > 0
        if (rates[ended] == 0).any():
            warn("The score is -inf: the regressor gives some events a rate of 0. Regularize it.")
        log_rate = core.layout.log_rate(rows)
        known = 0 if log_rate is None else rows.weight[rows.event] @ log_rate[rows.event]
        total = known + weight[ended] @ safe_log(rates[ended]) - weight @ (rates * time)
        return float(total) / rows.total_weight

    def predict(self, X: Any) -> Floats:
        """Predict the log of the first interval's rate over the pooled rate; higher is worse.

        Parameters
        ----------
        X : table of shape (n, p)

        Returns
        -------
        ndarray of shape (n,)
        """
        return _RegressorCore(self).predict(X)


class _RegressorCore(OneHazard):
    @property
    def time(self) -> Time:
        return "rate"

    def rates(self, features: Floats) -> Floats:
        if len(features) == 0:
            return np.empty(0)
        rates = np.asarray(self.model.regressor_.predict(features), dtype=float).ravel()
        if not (rates >= 0).all():
            raise ValueError(
                "The regressor predicted a negative or missing rate. Use one with a Poisson loss, "
                "such as HistGradientBoostingRegressor(loss='poisson')."
            )
        return rates

    def log_risk(self, x: Design, period: Ints) -> Floats:
        return safe_log(self.rates(_features(x, period, self.layout)) / self.model._pooled_rate)

    def effect_changes(self) -> Ints:
        return np.arange(1, len(self.layout.scheme))

    def curves(self, X: Any, **options: Any) -> Curves:
        layout, paths = self.layout, self.paths(X, **options)[0]
        pieces, scheme = Pieces.of(layout, paths, split=True), layout.scheme
        rates = np.empty(len(pieces.source))
        for some in chunks(len(rates), pieces.x.width + 1):
            x = pieces.x.take(pieces.source[some])
            rates[some] = self.rates(_features(x, pieces.period[some], layout))
        assert paths.rate is not None
        unit = RateBaseline(scheme.cuts, np.ones((1, len(scheme))), scheme.end)
        return pieces.curves(unit, scale(paths.rate[pieces.source], rates), scheme.origin)

    def adjusted(self, X: Any, y: Any, sample_weight: Any) -> Adjusted:
        layout, rows = self.layout, self.held_out(X, y, sample_weight).weighted()
        halfway = np.full(len(rows), len(layout.scheme) // 2)
        rates = self.rates(_features(self.uncentred(rows.frame), halfway, layout))
        return Adjusted(rows, layout, _known_rates(rows, layout) * rates, free_baseline=True)


def _episodes(rows: FollowUp, layout: Layout) -> tuple[Floats, Floats, Floats, Floats]:
    """Return each episode's features, events, exposure times known rate, and weight."""
    scheme = layout.scheme
    entry, exit, first, last = locate(rows.entry, rows.exit, scheme.cuts, scheme.spills(rows.event))
    check_episodes(int((last - first + 1).sum()), len(layout.names) + 1)
    spell, interval, start, stop = split(entry, exit, first, last, scheme.cuts)
    features = _features(rows.coded(layout.coding, layout.centre).take(spell), interval, layout)
    events = rows.events[spell] * (interval == last[spell])
    return features, events, (stop - start) * _known_rates(rows, layout)[spell], rows.weight[spell]


def _features(x: Design, interval: Ints, layout: Layout) -> Floats:
    return np.column_stack([x.toarray(), layout.scheme.starts[interval]])


def _known_rates(rows: FollowUp, layout: Layout) -> Floats:
    log_rate = layout.log_rate(rows)
    return np.ones(len(rows)) if log_rate is None else np.exp(log_rate)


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
