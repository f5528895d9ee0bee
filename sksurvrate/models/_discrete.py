"""The discrete-time hazard model."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._design.cuts import distinct
from .._design.follow_up import FollowUp, require_events
from .._design.layout import Layout, count_strata
from .._design.paths import read_times
from .._design.periods import period_ends
from .._design.risk_sets import whole_periods
from .._design.scheme import Scheme
from .._design.spells import Spells
from .._inputs.limits import check_parameters
from .._inputs.options import check_choice
from .._likelihoods.discrete import Link, discrete_log_likelihood, discrete_scores, fit_discrete
from .._likelihoods.profile import Fit
from .._numerics.arrays import Floats, Ints, first_true
from .._numerics.baselines import StepBaseline
from .._numerics.grid import snap
from .._numerics.sandwich import Scores
from .._warnings import warn
from ..inference._contract import Structure
from ._base import Sample
from ._reports import Regression


class DiscreteTimeHazard(Regression):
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
    alpha, smoothing, cluster, design_strata, cov_type, max_iter, tol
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
        strata: str | int | None = None,
        time_effects: Any = None,
        baseline: str = "free",
        alpha: float = 0.0,
        smoothing: float = 0.0,
        cluster: str | int | None = None,
        design_strata: str | int | None = None,
        cov_type: str = "auto",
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
        self.smoothing = smoothing
        self.cluster = cluster
        self.design_strata = design_strata
        self.cov_type = cov_type
        self.max_iter = max_iter
        self.tol = tol

    _has_rates = False

    @property
    def _varies_by_interval(self) -> bool:
        return True

    @property
    def _cuts_go_later(self) -> bool:
        return False  # a period's jump is at its end, and is its own

    @property
    def _link(self) -> Link:
        check_choice("link", self.link, ("logit", "cloglog"))
        return Link(self.link == "logit")

    @property
    def _ratio_name(self) -> str:
        return "odds_ratio" if self.link == "logit" else "hazard_ratio"

    def _lay_out_sample(self, rows: FollowUp, scheme: Scheme) -> Sample:
        origin, strata = rows.span()[0], self._learn_strata(rows.frame)
        chosen = scheme.source == "placed" and (self.cutpoints, rows.brought) != (None, None)
        free, n_strata = self._baseline_is_free(), count_strata(strata)
        ends = period_ends(rows, scheme, free=free, n_strata=n_strata, chosen=chosen)
        ends = ends[snap(np.array([origin]), ends)[1][0] :]
        if len(ends) == 0:
            raise ValueError(
                f"Periods end at the cutpoints, so at least one must come after time {origin:g}, "
                "when follow-up starts."
            )
        exposure, counts, event = whole_periods(rows, ends, scheme.closed)
        require_events(bool(event.any()))
        if 2 * event.sum() < rows.event.sum():
            warn(
                f"{1 - event.sum() / rows.event.sum():.0%} of the events come after the last cut, "
                f"at {ends[-1]:g}, and count as censored there. End cutpoints where the study "
                "ends; if this is meant, censor y there yourself."
            )
        ends = ends[: exposure.last[counts].max() + 1]
        # A period without events can have no effects of its own, and shares the next one's.
        coarse = scheme.coarse if scheme.source == "given" else None
        if scheme.source == "default" and len(ends) > len(distinct(rows.exit)):
            coarse = ends[np.unique(exposure.last[event])[:-1]]
        layout = self._lay_out(
            rows, Scheme(ends[:-1], scheme.closed, origin, ends[-1], coarse=coarse), strata
        )
        check_parameters(layout.n_strata * len(ends) + len(layout.names))
        self._fingerprint["ends of periods"] = float(ends.sum())
        return Sample(layout, _in_periods(rows, layout), rows)

    def _timed(self, scheme: Scheme, coding: Any, rows: Any) -> Scheme:
        return scheme  # no period is open

    def _estimate(self, sample: Sample, start: Floats | None) -> Fit:
        return fit_discrete(
            sample.spells, self._link, start=start, **self._solver_options(sample.layout)
        )

    def _scores(self, sample: Sample, fit: Fit) -> Scores:
        return partial(discrete_scores, sample.spells, self._link, fit)

    def _log_likelihood(self, rows: FollowUp) -> float:
        spells, baseline = _in_periods(rows, self._layout), self._fit.log_baseline
        if not self._scorable(spells, baseline):
            return np.nan
        totals = spells.totals
        if (
            cell := first_true(np.isposinf(baseline) & (totals.exposure > totals.events + 1e-9))
        ) is not None:
            warn(
                f"The score is -inf: some survive {self._cell_name(cell)}, which in the training "
                "data nobody did. Use fewer periods, or smoothing."
            )
        return discrete_log_likelihood(spells, self._link, self.coef_, baseline)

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
        ends = self._fitted("cutpoints_")
        period = np.arange(len(ends))
        if times is not None:
            _, period, on_end = snap(read_times(times, ends), ends)
            period -= on_end & (self._layout.scheme.closed == "right")
        at = ends[np.minimum(period, len(ends) - 1)]
        jumps = super().predict_hazard(X, at, subject=subject, start=start, **options)
        if (period == len(ends)).any():
            warn(f"The last period ends at {ends[-1]:g}, so later hazards are NaN.")
        return np.where(period < len(ends), -np.expm1(-jumps), np.nan)

    def _adopt(self, layout: Layout) -> None:
        super()._adopt(layout)
        self.cutpoints_ = layout.scheme.stops

    def _period_labels(self, scheme: Scheme) -> list[str]:
        return super()._period_labels(replace(scheme, cuts=scheme.stops))[:-1]

    def _baseline(self) -> StepBaseline:
        n_cells = len(self._fit.log_baseline)
        return StepBaseline(self.cutpoints_, np.arange(n_cells), np.ones(n_cells), self.times_[-1])

    def _piece_risk(self, linear: Floats, rate: Floats, stratum: Ints, period: Any) -> Floats:
        _refuse_rate((rate != 1).any())
        return self._link.cumulative(
            linear + self._fit.log_baseline[stratum * len(self.times_) + period]
        )

    def _inverse_link(self, linear: Floats) -> Floats:
        return -np.expm1(-self._link.cumulative(linear))

    def _accrued(self, hazard: Floats, width: Floats) -> Floats:
        return self._link.cumulative(self._linear_baseline())

    def _slope(self, cumulative: Floats) -> Floats:
        return self._link.slope(cumulative)

    def _structure(self) -> Structure:
        family = f"a {self.link} likelihood with closed={self._layout.scheme.closed!r}"
        return replace(super()._structure(), family=family, cuts=np.empty(0))


def _in_periods(rows: FollowUp, layout: Layout) -> Spells:
    _refuse_rate(rows.constant_rate != 1)
    scheme, stratum = layout.scheme, layout.stratum(rows.frame)
    exposure, counts, event = whole_periods(
        rows, scheme.stops, scheme.closed, stratum, layout.n_strata
    )
    trials = replace(rows, events=event * 1.0, weight=rows.weight * counts)
    return layout.spells(trials, exposure, layout.period)


def _refuse_rate(present: bool) -> None:
    if present:
        raise ValueError(
            "A probability cannot be multiplied by a known rate. Leave per= and standard= out of "
            "ExposureOffset, or use PiecewiseExpPH."
        )
