"""The discrete-time model: a probability of the event in each period."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from .._design.episodes import Episodes
from .._design.follow_up import FollowUp
from .._design.layout import Layout
from .._design.periods import fit_periods
from .._design.risk_sets import whole_periods
from .._design.scheme import Scheme
from .._design.spells import Spells
from .._inputs.limits import check_parameters
from .._inputs.options import check_choice
from .._numerics.arrays import Floats, first_true
from .._numerics.baselines import StepBaseline
from .._numerics.delta import Dependence
from .._numerics.fit import Fit
from .._numerics.newton import Stopping
from .._numerics.penalty import Penalty
from .._numerics.sandwich import Scores
from .._numerics.scaled_curves import ScaledCurves
from .._warnings import warn
from .base import Structure, Time
from .by_cell import CellLikelihood, Pieces, scorable
from .trials import Link, discrete_log_likelihood, discrete_scorer, fit_discrete


@dataclass(frozen=True, kw_only=True)
class Discrete(CellLikelihood):
    """`Trials` has the formula. `has_cutpoints` is whether the estimator has any."""

    link_name: str
    has_cutpoints: bool
    time: ClassVar[Time] = "period"
    takes_partitions: ClassVar[bool] = True

    def __post_init__(self) -> None:
        check_choice("link", self.link_name, ("logit", "cloglog"))

    @property
    def link(self) -> Link:
        return Link(self.link_name == "logit")

    @property
    def ratio_name(self) -> str:
        return "odds_ratio" if self.link.is_logit else "hazard_ratio"

    def intervals(self, rows: Any, layout: Layout, *, trend: bool, free: bool) -> Scheme:
        chosen = layout.scheme.source == "placed" and (self.has_cutpoints or bool(rows.brought))
        return fit_periods(rows, layout.scheme, free=free, n_strata=layout.n_strata, chosen=chosen)

    def prepare(self, rows: FollowUp, layout: Layout) -> Spells:
        _refuse_rate(rows.constant_rate != 1)
        scheme, stratum = layout.scheme, layout.stratum(rows.frame)
        exposure, counts, event = whole_periods(
            rows, scheme.stops, scheme.closed, stratum, layout.n_strata
        )
        trials = replace(rows, events=event * 1.0, weight=rows.weight * counts)
        return layout.spells(trials, exposure, layout.period)

    def fit(
        self, data: Spells, layout: Layout, penalty: Penalty, stopping: Stopping, start: Fit | None
    ) -> Fit:
        check_parameters(len(layout.period) + len(layout.names))
        form = self.form(layout, penalty)
        return fit_discrete(data, self.link, form, penalty, stopping, start.coef if start else None)

    def scores(self, data: Spells, fit: Fit) -> Scores:
        return discrete_scorer(data, self.link, fit)

    def log_likelihood(self, rows: FollowUp, layout: Layout, fit: Fit) -> float:
        spells, baseline = self.prepare(rows, layout), fit.log_baseline
        if not scorable(spells.totals, baseline, layout):
            return np.nan
        survivors = spells.totals.exposure > spells.totals.events + 1e-9
        if (cell := first_true(np.isposinf(baseline) & survivors)) is not None:
            warn(
                f"The score is -inf: some survive {layout.cell_name(cell)}, which in the training "
                "data nobody did. Use fewer periods, or smoothing='auto'."
            )
        return discrete_log_likelihood(spells, self.link, fit.coef, baseline)

    def baseline_curve(self, fit: Fit, layout: Layout) -> StepBaseline:
        """Return unit jumps: under a link the baseline is no factor, so the risks hold it too."""
        n_cells, scheme = len(fit.log_baseline), layout.scheme
        return StepBaseline(scheme.stops, np.arange(n_cells), np.ones(n_cells), scheme.end)

    def curves(self, fit: Fit, layout: Layout, paths: Episodes, **options: Any) -> ScaledCurves:
        _refuse_rate(np.any(paths.rate != 1))
        pieces = Pieces.of(layout, paths, split=True)
        baseline = fit.log_baseline[pieces.stratum * len(layout.scheme) + pieces.period]
        risk = self.link.cumulative(baseline + pieces.linear(fit.coef))
        dependence = Dependence(fit.covariance, pieces.design, self.link.slope)
        return pieces.curves(
            self.baseline_curve(fit, layout), risk, layout.scheme.origin, dependence
        )

    def inverse_link(self, linear: Floats) -> Floats:
        return self.link.probability(linear)

    def accrued(self, linear: Floats, width: Floats, rate: float) -> Floats:
        return self.link.cumulative(linear)

    def structure(self, fit: Fit, layout: Layout) -> Structure:
        scheme = layout.scheme
        family = f"a {self.link_name} likelihood with closed={scheme.closed!r}"
        structure = super().structure(fit, layout)
        return replace(structure, family=family, cuts=np.empty(0))


def _refuse_rate(present: Any) -> None:
    if present:
        raise ValueError(
            "A probability cannot be multiplied by a known rate. Leave per= and standard= out of "
            "ExposureOffset, or use PiecewiseExpPH."
        )
