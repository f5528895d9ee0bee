"""The Cox model."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._design.coding import Coding
from .._design.follow_up import FollowUp
from .._design.layout import Layout
from .._design.risk_sets import RiskSets, risk_sets
from .._design.scheme import Scheme
from .._design.spells import Spells
from .._inputs.options import check_choice
from .._likelihoods.cox import PartialLikelihood
from .._likelihoods.profile import Fit
from .._numerics.arrays import Floats, Ints
from .._numerics.baselines import StepBaseline
from .._numerics.grid import NUDGE
from .._numerics.sandwich import Scores
from .._warnings import warn
from ..inference._contract import Structure
from ._base import Sample
from ._reports import Regression


class CoxPH(Regression):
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
    cluster, design_strata, cov_type, max_iter, tol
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
        strata: str | int | None = None,
        time_effects: Any = None,
        alpha: float = 0.0,
        cluster: str | int | None = None,
        design_strata: str | int | None = None,
        cov_type: str = "auto",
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
        self.cluster = cluster
        self.design_strata = design_strata
        self.cov_type = cov_type
        self.max_iter = max_iter
        self.tol = tol

    _has_rates = False
    _has_many_jumps = True

    @property
    def _weights_are_copies(self) -> bool:
        return self.ties == "breslow"

    def _lay_out_sample(self, rows: FollowUp, scheme: Scheme) -> Sample:
        check_choice("ties", self.ties, ("efron", "breslow"))
        layout = self._lay_out(rows, scheme.within(*rows.span()), self._learn_strata(rows.frame))
        self._risk_sets, spells = _at_event_times(rows, layout)
        return Sample(layout, spells, rows)

    def _timed(self, scheme: Scheme, coding: Coding, rows: Any) -> Scheme:
        return (
            super()._timed(scheme, coding, rows) if self._has_trend(coding) else scheme.coarsened()
        )

    def _likelihood(self, spells: Spells) -> PartialLikelihood:
        return PartialLikelihood(spells, self.ties == "efron")

    def _estimate(self, sample: Sample, start: Floats | None) -> Fit:
        return self._likelihood(sample.spells).fit(
            ridge=self._ridge, stopping=self._stopping, start=start
        )

    def _scores(self, sample: Sample, fit: Fit) -> Scores:
        return self._likelihood(sample.spells).scores(fit)

    def _log_likelihood(self, rows: FollowUp) -> float:
        if rows.events.any():
            # No baseline is needed, so the strata may be new ones, such as other matched sets.
            layout = self._layout
            strata = None if layout.strata is None else layout.strata.relearned(rows.frame)
            scheme = replace(layout.scheme, origin=rows.span()[0])
            spells = _at_event_times(rows, replace(layout, scheme=scheme, strata=strata))[1]
            if spells.exposure.totals(np.ones(len(spells))).max() > 1:
                return self._likelihood(spells).value(self.coef_)
        warn(
            "No event here has anyone else at risk, so every Cox model scores 0. Use larger folds "
            "that keep strata whole; leave-one-out needs a full likelihood, as in PiecewiseExpPH."
        )
        return 0.0

    def _adopt(self, layout: Layout) -> None:
        super()._adopt(layout)
        self.times_ = np.union1d(self._risk_sets.times, layout.scheme.end)

    def _baseline(self) -> StepBaseline:
        sets, jumps = self._risk_sets, np.exp(self._fit.log_baseline)
        return StepBaseline(
            sets.times, sets.keys, jumps, self.times_[-1] if sets.ends is None else sets.ends
        )

    @property
    def _curve_origin(self) -> float:
        # A curve has to start just before an event at the origin, to count it.
        at_origin = self._risk_sets.times[0] <= self.origin_ * (1 + NUDGE)
        return self.origin_ * (1 - NUDGE) - np.finfo(float).tiny if at_origin else self.origin_

    def _cell_periods(self) -> Ints:
        return self._risk_sets.periods(self._layout.scheme)

    def _cell_bounds(self) -> tuple[Ints, Floats, Floats]:
        stratum, stop = (
            self._risk_sets.keys // len(self._risk_sets.times),
            self._risk_sets.cell_times,
        )
        return stratum, np.where(np.diff(stratum, prepend=-1), self.origin_, np.roll(stop, 1)), stop

    def _estimates(self) -> pd.Series:
        if not self._layout.names:
            raise TypeError(
                "There are no coefficients, and the jumps differ between samples. Give a "
                "statistic, such as lambda fitted: fitted.predict_survival(X_new, [12])."
            )
        return super()._estimates()

    def _shaped(self, by_cell: Floats) -> Floats:
        return by_cell

    def _accrued(self, hazard: Floats, width: Floats) -> Floats:
        return hazard * self._layout.rate

    def _structure(self) -> Structure:
        strata = self._layout.strata
        family = f"{self.ties.title()}'s partial likelihood"
        family += "" if strata is None else f" within {strata.name!r}"
        cuts = np.empty(0) if self._layout.effects is None else self.cutpoints_
        return replace(super()._structure(), family=family, cuts=cuts)


def _at_event_times(rows: FollowUp, layout: Layout) -> tuple[RiskSets, Spells]:
    scheme = layout.scheme
    sets, exposure = risk_sets(rows, layout.stratum(rows.frame), scheme.origin, scheme.closed)
    return sets, layout.spells(
        rows, exposure, None if layout.effects is None else sets.periods(scheme)
    )
