"""The Cox model: a baseline with a jump at each event time, fitted by partial likelihood."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from .._design.follow_up import FollowUp
from .._design.layout import Layout
from .._design.risk_sets import RiskSets, risk_sets
from .._design.scheme import Scheme
from .._design.spells import Spells
from .._inputs.limits import check_risk_sets
from .._inputs.options import check_choice
from .._numerics.arrays import Floats, safe_exp
from .._numerics.baselines import StepBaseline
from .._numerics.fit import Fit
from .._numerics.grid import NUDGE
from .._numerics.newton import Stopping
from .._numerics.path import Surface
from .._numerics.penalty import Penalty
from .._numerics.sandwich import Scores
from .._warnings import warn
from .base import Structure, Time
from .by_cell import BaselineCells, CellLikelihood
from .partial import PartialLikelihood


@dataclass(frozen=True, kw_only=True)
class AtEventTimes(Spells):
    """Spells whose cells are the risk `sets`."""

    sets: RiskSets

    @classmethod
    def of(cls, rows: FollowUp, layout: Layout) -> AtEventTimes:
        scheme = layout.scheme
        sets, exposure = risk_sets(rows, layout.stratum(rows.frame), scheme.origin, scheme.closed)
        period = None if layout.effects is None else sets.periods(scheme)
        return cls(**vars(layout.spells(rows, exposure, period)), sets=sets)


@dataclass(frozen=True, kw_only=True)
class Cox(CellLikelihood):
    """`PartialLikelihood` has the formula. A fit's `details` are its risk sets."""

    ties: str
    time: ClassVar[Time] = "jump"

    def __post_init__(self) -> None:
        check_choice("ties", self.ties, ("efron", "breslow"))

    @property
    def weights_are_copies(self) -> bool:
        return self.ties == "breslow"

    def intervals(self, rows: Any, layout: Layout, *, trend: bool, free: bool) -> Scheme:
        scheme = layout.scheme.within(*rows.span())
        return scheme.with_last_time(rows) if trend else scheme.coarsened()

    def prepare(self, rows: FollowUp, layout: Layout) -> AtEventTimes:
        return AtEventTimes.of(rows, layout)

    def partial(self, spells: Spells) -> PartialLikelihood:
        return PartialLikelihood(spells, self.ties == "efron")

    def fit(
        self,
        data: AtEventTimes,
        layout: Layout,
        penalty: Penalty,
        stopping: Stopping,
        start: Fit | None,
    ) -> Fit:
        fit = self.partial(data).fit(penalty, stopping, start.coef if start else None)
        return replace(fit, details=data.sets)

    def surface(self, data: Spells, layout: Layout, penalty: Penalty) -> Surface | None:
        if data.effects is not None:
            return None
        exact, quick = self.partial(data), self.partial(replace(data, x=data.x.rounded()))
        check_risk_sets(data.exposure.n_cells, len(data.coef_scale))
        return Surface(exact.profile, quick.gradient, data.coef_scale, data.totals.events.sum())

    def scores(self, data: Spells, fit: Fit) -> Scores:
        return self.partial(data).scores(fit)

    def log_likelihood(self, rows: FollowUp, layout: Layout, fit: Fit) -> float:
        if rows.events.any():
            # No baseline is needed, so the strata may be new ones, such as other matched sets.
            strata = None if layout.strata is None else layout.strata.relearned(rows.frame)
            scheme = replace(layout.scheme, origin=rows.span()[0])
            spells = self.prepare(rows, replace(layout, scheme=scheme, strata=strata))
            if spells.exposure.totals(np.ones(len(spells))).max() > 1:
                return self.partial(spells).value(fit.coef)
        warn(
            "No event here has anyone else at risk, so every Cox model scores 0. Use larger folds "
            "that keep strata whole; leave-one-out needs a full likelihood, as in PiecewiseExpPH."
        )
        return 0.0

    def times(self, fit: Fit, layout: Layout) -> Floats:
        return np.union1d(fit.details.times, layout.scheme.end)

    def origin(self, fit: Fit, layout: Layout) -> float:
        origin = layout.scheme.origin
        if fit.details.times[0] > origin * (1 + NUDGE):
            return origin
        return float(origin * (1 - NUDGE) - np.finfo(float).tiny)  # to count an event at it

    def baseline_curve(self, fit: Fit, layout: Layout) -> StepBaseline:
        sets: RiskSets = fit.details
        ends = layout.scheme.end if sets.ends is None else sets.ends
        return StepBaseline(sets.times, sets.keys, np.exp(fit.log_baseline), ends)

    def cells(self, fit: Fit, layout: Layout) -> BaselineCells:
        sets: RiskSets = fit.details
        stratum, stop = sets.keys // len(sets.times), sets.cell_times
        start = np.where(np.diff(stratum, prepend=-1), layout.scheme.origin, np.roll(stop, 1))
        return BaselineCells(stratum, sets.periods(layout.scheme), start, stop)

    def accrued(self, linear: Floats, width: Floats, rate: float) -> Floats:
        return safe_exp(linear) * rate

    def baseline_hazard(self, fit: Fit, layout: Layout) -> Floats:
        return safe_exp(self.linear_baseline(fit, layout))  # strata differ in their jumps' number

    def estimates(self, fit: Fit, layout: Layout) -> dict[str, float]:
        if not layout.names:
            raise TypeError(
                "There are no coefficients, and the jumps differ between samples. Give a "
                "statistic, such as lambda fitted: fitted.predict_survival(X_new, [12])."
            )
        return super().estimates(fit, layout)

    def structure(self, fit: Fit, layout: Layout) -> Structure:
        family = f"{self.ties.title()}'s partial likelihood"
        family += "" if layout.strata is None else f" within {layout.strata.name!r}"
        cuts = np.empty(0) if layout.effects is None else layout.scheme.cuts
        return replace(super().structure(fit, layout), family=family, cuts=cuts)
