"""A hazard model made of any Poisson regressor."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.utils import Tags

from .._compose import fit_weighted
from .._core import Adjusted
from .._dask.methods import by_partition
from .._design.coding import declared_factors
from .._design.features import (
    Features,
    dummy_features,
    filled,
    learn_native,
    native_features,
    require_complete,
)
from .._design.follow_up import FollowUp, read_follow_up, require_events
from .._design.layout import Layout
from .._design.matrix import Design
from .._design.paths import split_paths
from .._design.scheme import Scheme
from .._design.terms import Terms
from .._inputs.limits import check_episodes
from .._inputs.options import check_choice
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
from ._regressor_checks import check_loss, takes_missing

# An event with no exposure is given this share of the mean episode's. That is small enough to
# leave the likelihood as it is, and large enough for regressors that work in float32.
_LEAST_EXPOSURE = 1e-6


class HazardRegressor(SurvivalModel):
    """Learn the hazard as any function of covariates and time, with a Poisson regressor.

    The regressor is fitted to each episode's events over exposure, weighted by exposure, which is
    the piecewise exponential likelihood. Its features are the coded covariates and, last, the
    start of the interval. An event with no exposure is given a millionth of the mean episode's.

    Missing covariates go through as NaN if the regressor's tags allow them, or if it is a Pipeline
    that imputes them. A missing level is NaN in each of its factor's columns.

    Parameters
    ----------
    regressor : estimator
        One with a Poisson loss whose `fit` takes ``sample_weight``, such as
        ``HistGradientBoostingRegressor(loss="poisson")``.
    cutpoints, strategy, closed, categorical_features, reference, interactions
        As in `PiecewiseExpPH`.
    native_categories : bool, default False
        Whether to give the regressor a DataFrame in which each factor is one column of dtype
        ``category``, and not an array with dummies. Many and unseen levels are then the
        regressor's affair, and `reference` and `interactions` do not apply.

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
    _native = False  # as fitted; models saved before there was a choice lack it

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
        native_categories: bool = False,
    ) -> None:
        self.regressor = regressor
        self.cutpoints = cutpoints
        self.strategy = strategy
        self.closed = closed
        self.categorical_features = categorical_features
        self.reference = reference
        self.interactions = interactions
        self.native_categories = native_categories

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
        check_loss(self.regressor)
        check_choice("native_categories", self.native_categories, (False, True))
        everyone = read_follow_up(X, self._fit_frame(X), y, sample_weight)
        rows = everyone.weighted()
        require_events(rows.events.any())
        # Episodes are built here, and the regressor may give each interval effects of its own.
        scheme = everyone.scheme(self.cutpoints, self.strategy, self.closed).coarsened()
        scheme = scheme.within(*rows.span())
        layout = self._learn_layout(rows, scheme.settled(*rows.cell_totals(scheme, None)))

        spell, interval, events, time = _episodes(rows, layout)
        counts = (time > 0) | (events > 0)
        time = np.where(time > 0, time, _LEAST_EXPOSURE * time.mean())[counts]
        spell, interval, events = spell[counts], interval[counts], events[counts]
        self._native, weight = self.native_categories, rows.weight[spell]
        x = _read_features(rows.frame, layout, self._native).take(spell)
        features = _with_time(x, interval, layout, self._native)
        self.regressor_ = fit_weighted(
            clone(self.regressor), features, events / time, weight * time
        )
        self.regressor_features_ = np.array([*layout.names, "_time"], dtype=object)
        self._layout, self._fingerprint = layout, rows.fingerprint()
        self._pooled_rate = float(weight @ events / (weight @ time))
        scheme = layout.scheme
        self.cutpoints_, self.origin_, self.times_ = scheme.cuts, scheme.origin, scheme.finite_stops
        return self

    def _learn_layout(self, rows: FollowUp, scheme: Scheme) -> Layout:
        terms = Terms.read(self.get_params(deep=False), self._input_names)
        names, declared = terms.covariates, declared_factors(self.categorical_features, terms.names)
        if not takes_missing(self.regressor):
            require_complete(rows.frame, names)
        rows = replace(rows, frame=filled(rows.frame, names, declared))
        warn_of_stray_columns(rows.frame, names, rows.outcomes())
        if not self.native_categories:
            layout = terms.learn(rows, scheme)
            return replace(layout, centre=np.zeros_like(layout.centre))
        if self.reference is not None or self.interactions is not None:
            raise ValueError(
                "reference and interactions describe dummy columns, and native_categories=True "
                "makes none. Leave them out, or put any products in columns of X."
            )
        coding, centre = learn_native(rows.frame, names, declared), np.zeros(len(names))
        return Layout(coding, centre, scheme, None, None, tuple(names), rows.constant_rate)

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
        spell, interval, events, time = _episodes(rows, core.layout)
        rates = core.rates(core.uncentred(rows.frame).take(spell), interval)
        weight, ended = rows.weight[spell], events > 0
        if (rates[ended] == 0).any():
            warn("The score is -inf: the regressor gives some events a rate of 0. Regularize it.")
        log_rate = core.layout.log_rate(rows)
        known = 0 if log_rate is None else rows.weight[rows.event] @ log_rate[rows.event]
        total = known + weight[ended] @ safe_log(rates[ended]) - weight @ (rates * time)
        return float(total) / rows.total_weight

    @by_partition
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

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = takes_missing(self.regressor)
        return tags


class _RegressorCore(OneHazard):
    @property
    def time(self) -> Time:
        return "rate"

    def uncentred(self, frame: pd.DataFrame) -> Design:
        if not takes_missing(self.model.regressor_):
            require_complete(frame, [variable.name for variable in self.layout.coding.variables])
        return _read_features(frame, self.layout, self.model._native)

    def rates(self, x: Design, period: Ints) -> Floats:
        if len(x) == 0:
            return np.empty(0)
        features = _with_time(x, period, self.layout, self.model._native)
        rates = np.asarray(self.model.regressor_.predict(features), dtype=float).ravel()
        if not (rates >= 0).all():
            raise ValueError(
                "The regressor predicted a negative or missing rate. Use one with a Poisson loss, "
                "such as HistGradientBoostingRegressor(loss='poisson')."
            )
        return rates

    def log_risk(self, x: Design, period: Ints) -> Floats:
        return safe_log(self.rates(x, period) / self.model._pooled_rate)

    def effect_changes(self) -> Ints:
        return np.arange(1, len(self.layout.scheme))

    def curves(self, X: Any, **options: Any) -> Curves:
        layout, paths = self.layout, self.paths(X, **options)[0]
        x, scheme = self.uncentred(paths.frame), layout.scheme
        pieces = Pieces(layout, paths, x, *split_paths(paths, scheme.cuts))
        rates = np.empty(len(pieces.source))
        for some in chunks(len(rates), x.width + 1):
            rates[some] = self.rates(x.take(pieces.source[some]), pieces.period[some])
        assert paths.rate is not None
        unit = RateBaseline(scheme.cuts, np.ones((1, len(scheme))), scheme.end)
        return pieces.curves(unit, scale(paths.rate[pieces.source], rates), scheme.origin)

    def adjusted(self, X: Any, y: Any, sample_weight: Any) -> Adjusted:
        layout, rows = self.layout, self.held_out(X, y, sample_weight).weighted()
        halfway = np.full(len(rows), len(layout.scheme) // 2)
        rates = self.rates(self.uncentred(rows.frame), halfway)
        return Adjusted(rows, layout, _known_rates(rows, layout) * rates, free_baseline=True)


def _episodes(rows: FollowUp, layout: Layout) -> tuple[Ints, Ints, Floats, Floats]:
    """Return each episode's spell, interval, events, and exposure times known rate."""
    scheme = layout.scheme
    entry, exit, first, last = locate(rows.entry, rows.exit, scheme.cuts, scheme.spills(rows.event))
    check_episodes(int((last - first + 1).sum()), len(layout.names) + 1)
    spell, interval, start, stop = split(entry, exit, first, last, scheme.cuts)
    events = rows.events[spell] * (interval == last[spell])
    return spell, interval, events, (stop - start) * _known_rates(rows, layout)[spell]


def _read_features(frame: pd.DataFrame, layout: Layout, native: bool) -> Design:
    return (native_features if native else dummy_features)(layout.coding, frame)


def _with_time(x: Design, interval: Ints, layout: Layout, native: bool) -> Floats | pd.DataFrame:
    """Return what the regressor is given."""
    starts = layout.scheme.starts[interval]
    if not native:
        return np.column_stack([x.toarray(), starts])
    assert isinstance(x, Features)
    return x.toframe(layout.names).assign(_time=starts)


def _known_rates(rows: FollowUp, layout: Layout) -> Floats:
    log_rate = layout.log_rate(rows)
    return np.ones(len(rows)) if log_rate is None else np.exp(log_rate)
