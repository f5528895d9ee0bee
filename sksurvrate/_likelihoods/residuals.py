"""What each kind of likelihood expected of some rows, and how far the rows depart from it."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._design.episodes import Episodes
from .._design.follow_up import FollowUp
from .._design.layout import Layout
from .._design.nesting import Nesting, group_weight_by_row
from .._design.spells import Spells
from .._numerics.arrays import Floats, bin_sums, group_sums
from .._numerics.baseline_forms import hazard_of
from .._numerics.fit import Fit
from .._numerics.sandwich import Scores
from .base import Likelihood
from .contrasted import Contrasted, ContrastedRates, ContrastedTrials, at_event_times, with_offset
from .cox import Cox
from .discrete import Discrete
from .excess import Excess
from .frailty.model import Frail
from .parametric.likelihood import Parametric
from .piecewise import Piecewise


@dataclass(frozen=True)
class Residuals:
    """A fit and some `rows` that have weight. Results, like `weight`, are by row of y."""

    likelihood: Likelihood
    layout: Layout
    fit: Fit
    rows: Any
    weight: Floats

    @classmethod
    def of(cls, likelihood: Likelihood, layout: Layout, fit: Fit, rows: Any) -> Residuals:
        """Leave out the rows of weight 0. A frailty's groups may bring weights of their own."""
        weight = np.zeros(rows.row.max() + 1)
        weight[rows.row], rows = rows.weight, rows.weighted()
        if isinstance(likelihood, Frail):
            nesting = Nesting.read(rows.frame, fit.details.levels)
            weight[rows.row] = rows.weight * group_weight_by_row(nesting, rows.frame, layout.roles)
            rows = replace(rows, weight=weight[rows.row]).weighted()
        return cls(likelihood, layout, fit, rows, weight)

    def by_row(self, values: Floats) -> Floats:
        """Sum over each row's spells."""
        if values.ndim == 1:
            return bin_sums(self.rows.row, values, len(self.weight))
        return group_sums(values, self.rows.row, len(self.weight))

    def events(self, training: bool) -> tuple[Floats, Floats]:
        """Return the observed and expected events. Efron's rule needs the `training` rows."""
        likelihood, rows = self.likelihood, self.rows
        if isinstance(likelihood, Discrete):
            trials = self._trials(likelihood)
            return self.by_row(trials.spells.events), self.by_row(trials.expected())
        if isinstance(likelihood, Excess):
            return self._beside_background(likelihood)
        if isinstance(likelihood, Piecewise):
            expected = self.by_row(self._accrued(self._spells()))
        elif isinstance(likelihood, Cox) and training:
            expected = self.by_row(self._expected_under_ties(likelihood))
        else:
            expected = self._along_curves()
        return self.by_row(rows.events), expected

    def _spells(self) -> Spells:
        return self._given_frailty(self.layout.from_zero().spells(self.rows))

    def _given_frailty(self, spells: Spells) -> Spells:
        if not isinstance(self.likelihood, Frail):
            return spells
        return with_offset(spells, np.log(self.likelihood.mean_frailty(self.fit, self.rows.frame)))

    def _accrued(self, spells: Spells) -> Floats:
        baseline = self.fit.log_baseline
        total = spells.at(self.fit.coef).cumulative(hazard_of(baseline))
        return np.where(spells.exposure.dot(np.isnan(baseline) * 1.0) > 0, np.nan, total)

    def _beside_background(self, likelihood: Excess) -> tuple[Floats, Floats]:
        data = likelihood.prepare(self.rows, self.layout.from_zero())
        excess = self.by_row(self._accrued(data.spells))
        if data.cells is None:
            # The background may be known only at the deaths, so each counts by its excess share.
            return self.by_row(data.attributed(self.fit).events), excess
        background = self.by_row(data.background * data.cells.time)
        return self.by_row(data.cells.events), background + excess

    def _expected_under_ties(self, likelihood: Cox) -> Floats:
        spells = likelihood.prepare(self.rows, self.layout)
        sums = ContrastedRates(spells, self.fit.coef, likelihood.ties == "efron")
        total = sums.risk.cumulative(sums.jump)
        total[sums.ended] -= sums.own_risk / spells.weight[sums.ended] * sums.discount[sums.last]
        return total

    def _along_curves(self) -> Floats:
        rows, layout, opens = self.rows, self.layout, self.rows.opens
        log_rate = layout.log_rate(rows)
        rate = np.ones(len(rows)) if log_rate is None else np.exp(log_rate)
        # Those who enter at the origin are at risk for events at it.
        at_origin = (rows.entry == layout.scheme.origin) & (self.likelihood.time == "jump")
        entry = np.where(at_origin | (rows.entry == 0), -np.inf, rows.entry)[opens]
        start, subject = np.where(opens, 0, rows.entry), np.cumsum(opens) - 1
        paths = Episodes(rows.frame, subject, start, rows.exit, rate, None, entry)
        curves = self.likelihood.curves(self.fit, layout.from_zero(), paths)
        total = curves.cumulative(rows.exit[np.roll(opens, -1), None])[:, 0]
        return bin_sums(rows.row[opens], total, len(self.weight))

    def _trials(self, likelihood: Discrete) -> ContrastedTrials:
        spells, fit = likelihood.prepare(self.rows, self.layout), self.fit
        return ContrastedTrials(spells, likelihood.link, fit.coef, fit.log_baseline)

    def scores(self) -> Floats:
        """Return the weighted scores of the covariance's parameters, net of the baseline's."""
        covariance, everyone = self.fit.covariance, np.arange(len(self.rows))
        if isinstance(self.likelihood, Frail):
            given = ContrastedRates(self._spells(), self.fit.coef, efron=False)
            return self.by_row(given.spell_scores(np.ones(len(given.jump))))
        by_coef, along = self._score_function()(everyone, covariance.loading)
        if by_coef.shape == along.shape:
            return self.by_row(by_coef - along)
        along[:, covariance.index] -= by_coef  # one cause of several that were fitted together
        return self.by_row(-along)

    def _score_function(self) -> Scores:
        if isinstance(self.likelihood, Piecewise):  # by the rows given, and not a table of them
            return Piecewise().scores(self._spells(), self.fit)
        return self.likelihood.scores(self.likelihood.prepare(self.rows, self.layout), self.fit)

    def why_no_schoenfeld(self) -> str:
        likelihood = self.likelihood
        if not isinstance(self.rows, FollowUp):
            return "a table has no event times. proportionality_test takes tables"
        if isinstance(likelihood, Parametric) and not likelihood.proportional:
            return (
                "its coefficients are not log hazard ratios. Use form='ph' without cure, or CoxPH"
            )
        if not isinstance(likelihood, Cox | Piecewise | Discrete | Parametric):
            return "its hazard is not a baseline times a relative risk. Use proportionality_test"
        return ""

    def contrasted(self) -> tuple[Contrasted, Floats]:
        """Return the events set against their risk sets, and the time of each cell."""
        likelihood = self.likelihood
        if isinstance(likelihood, Discrete):
            return self._trials(likelihood), self.layout.scheme.stops[self.layout.period]
        # Means over whole intervals would not do: within each, those at high risk leave first.
        spells, times = at_event_times(self.rows, self.layout)
        efron = not isinstance(likelihood, Cox) or likelihood.ties == "efron"
        return ContrastedRates(self._given_frailty(spells), self.fit.coef, efron), times
