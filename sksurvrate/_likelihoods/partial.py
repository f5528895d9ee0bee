"""The partial likelihood, on spells whose cells are the event times."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._design.spells import Spells
from .._inputs.limits import check_risk_sets
from .._numerics.arrays import (
    Floats,
    Ints,
    bin_sums,
    expand_ranges,
    safe_log,
    safe_ratio,
)
from .._numerics.baseline_forms import BaselineFit
from .._numerics.exposure import Exposure
from .._numerics.fit import Fit
from .._numerics.newton import Stopping
from .._numerics.penalty import Penalty
from .._numerics.sandwich import Scores
from .profile import Profile, fit_profile, secant_start, thinned_fit


@dataclass(frozen=True)
class _Shares:
    """By cell, sums over its m tied events of w / S[l] times 1 (`jump`) and f[l] (`discount`).

    `squares` has the sums of w / S[l]^2 times 1, f[l] and f[l]^2, and `logs` the total of
    w log S[l]; see `PartialLikelihood` for the symbols.
    """

    jump: Floats
    discount: Floats
    squares: list[Floats]
    logs: float


@dataclass(frozen=True)
class PartialLikelihood:
    """Efron's or Breslow's partial likelihood.

    Exposure is 1 in each cell where a spell is at risk. In a cell with m events of mean weight w,
    let S be the sum of weight times risk over those at risk, D that over the m, and
    S[l] = S - f[l] D for l = 0, ..., m - 1, where f[l] is l / m (Efron) or 0 (Breslow). The cell
    adds its events' weighted log risks, less w * sum_l log S[l].
    """

    spells: Spells
    efron: bool

    @cached_property
    def _events(self) -> tuple[Ints, Floats, Floats]:
        """The cell, w and f of each term of the sums over l."""
        totals = self.spells.totals.events
        if not self.efron:
            cell = np.flatnonzero(totals)
            return cell, totals[cell], np.zeros(len(cell))
        cell, place = expand_ranges(np.zeros_like(self._ties), self._ties)
        ties = self._ties[cell]
        return cell, totals[cell] / ties, place / ties

    @cached_property
    def _ties(self) -> Ints:
        exposure = self.spells.exposure
        return np.bincount(exposure.last[self.spells.events > 0], minlength=exposure.n_cells)

    @cached_property
    def _tied(self) -> tuple[Ints, Spells]:
        """The cells where Efron's rule matters, and the spells that end in them, by those cells."""
        spells, last = self.spells, self.spells.exposure.last
        cells = np.flatnonzero((self._ties > 1) & self.efron)
        rows = np.flatnonzero((spells.events > 0) & (self._ties[last] > 1) & self.efron)
        some = spells.take(rows)
        exposure = Exposure.in_cells(
            np.searchsorted(cells, last[rows]), np.ones(len(rows)), len(cells)
        )
        return cells, replace(some, exposure=exposure, x=some.final_design(), effects=None)

    def _dying(self, coef: Floats) -> tuple[Floats, Floats, Floats]:
        """Return the tied events' weighted risks, and by tied cell their sums and those of x."""
        cells, tied = self._tied
        risk = tied.weight * np.exp(tied.final_log_risk(coef))
        local = tied.exposure.last
        return (
            risk,
            bin_sums(local, risk, len(cells)),
            tied.x.group_sums(local, len(cells), risk),
        )

    def _denominators(self, at_risk: Floats, dying: Floats) -> Floats:
        """Return each S[l]."""
        cell, _, fraction = self._events
        lost = np.zeros_like(at_risk)
        lost[self._tied[0]] = dying
        return at_risk[cell] - fraction * lost[cell]

    def _shares(self, at_risk: Floats, dying: Floats) -> _Shares:
        cell, weight, fraction = self._events
        total = self._denominators(at_risk, dying)
        share = weight / total

        def by_cell(values: Floats) -> Floats:
            return bin_sums(cell, values, len(at_risk))

        squares = [by_cell(share / total * fraction**power) for power in range(3)]
        return _Shares(
            by_cell(share), by_cell(share * fraction), squares, float(weight @ np.log(total))
        )

    def value(self, coef: Floats) -> float:
        totals = self.spells.totals
        shares = self._shares(self.spells.at(coef).sums()[0], self._dying(coef)[1])
        return float(totals.log_rate + totals.design @ coef - shares.logs)

    def gradient(self, coef: Floats) -> Floats:
        """Return the gradient alone, for effects that do not change with time."""
        spells, (cells, tied) = self.spells, self._tied
        risk, local = spells.weight * np.exp(spells.final_log_risk(coef)), tied.exposure.last
        tied_risk = tied.weight * np.exp(tied.final_log_risk(coef))
        total = self._denominators(
            spells.exposure.totals(risk), bin_sums(local, tied_risk, len(cells))
        )
        cell, weight, fraction = self._events
        share, size = weight / total, spells.exposure.n_cells
        risk *= spells.exposure.dot(bin_sums(cell, share, size))
        tied_risk *= bin_sums(cell, share * fraction, size)[cells][local]
        return spells.totals.design - spells.x.sums(risk) + tied.x.sums(tied_risk)

    def profile(self, coef: Floats) -> Profile:
        """Evaluate it, with the baseline's jumps that go with it (Breslow's, or Efron's)."""
        totals, risk, (cells, tied) = self.spells.totals, self.spells.at(coef), self._tied
        at_risk, moments = risk.sums()
        tied_risk, dying, dying_moments = self._dying(coef)
        shares = self._shares(at_risk, dying)
        plain, once, twice = shares.squares
        discount = shares.discount[cells]

        # Sums over l of w / S[l] times the mean of x at risk, and of w times that mean's square.
        means = plain[:, None] * moments
        means[cells] -= once[cells, None] * dying_moments
        mixed = twice[cells, None] * dying_moments - once[cells, None] * moments[cells]
        squares = moments.T @ means + dying_moments.T @ mixed
        gram = risk.gram(shares.jump) - tied.x.gram(tied_risk * discount[tied.exposure.last])
        log_jump_variance = safe_ratio(plain, shares.jump**2)[:, None, None]
        means *= safe_ratio(np.ones_like(plain), shares.jump)[:, None]
        return Profile(
            float(totals.log_rate + totals.design @ coef - shares.logs),
            totals.design - shares.jump @ moments + discount @ dying_moments,
            gram - (squares + squares.T) / 2,
            np.diag(gram),
            BaselineFit(safe_log(shares.jump), log_jump_variance, 0.0, 0.0),
            means,
        )

    def fit(self, penalty: Penalty, stopping: Stopping, start: Floats | None = None) -> Fit:
        def fit_few(few: Spells, stopping: Stopping) -> Fit:
            return PartialLikelihood(_at_own_events(few), self.efron).fit(penalty, stopping)

        spells = self.spells
        check_risk_sets(spells.exposure.n_cells, len(spells.coef_scale))
        if start is None and (rough := thinned_fit(spells, fit_few, stopping)):
            start = rough.coef
            if spells.effects is None:
                start = secant_start(self.gradient, rough, spells.coef_scale, penalty, stopping.tol)
        return fit_profile(self.profile, spells.totals, spells.coef_scale, penalty, stopping, start)

    def scores(self, fit: Fit) -> Scores:
        """Return the function of weighted score residuals that `sandwich` takes."""
        spells, cells, loading = self.spells, self._tied[0], fit.covariance.loading
        at_risk, moments = spells.at(fit.coef).sums()
        _, dying, dying_moments = self._dying(fit.coef)
        shares = self._shares(at_risk, dying)
        _, once, twice = shares.squares
        # Under ties an event's mean of x, and that in its own discount, differ from `loading`.
        event_gap = shares.jump[:, None] * moments
        event_gap[cells] -= shares.discount[cells, None] * dying_moments
        event_gap = safe_ratio(event_gap, spells.totals.events[:, None]) - loading
        discount_gap = once[:, None] * moments - shares.discount[:, None] * loading
        discount_gap[cells] -= twice[cells, None] * dying_moments

        def scores(rows: Ints, basis: Floats) -> tuple[Floats, Floats]:
            some = spells.take(rows)
            by_coef, along = some.at(fit.coef).gradient(shares.jump, basis)
            last, weight, ended = some.exposure.last, some.weight[:, None], some.events[:, None]
            own_risk = ended * np.exp(some.final_log_risk(fit.coef))[:, None]
            credit = ended + own_risk * shares.discount[last, None]
            gaps = ended * event_gap[last] + own_risk * discount_gap[last]
            by_coef = credit * some.final_design().toarray() - gaps - by_coef
            return weight * by_coef, weight * (credit * basis[last] - along)

        return scores


def _at_own_events(spells: Spells) -> Spells:
    """Drop the cells in which none of these spells has an event, which add nothing."""
    exposure, cells = spells.exposure, np.flatnonzero(spells.totals.events)
    first, passed = (
        np.searchsorted(cells, exposure.first),
        np.searchsorted(cells, exposure.last, "right"),
    )
    at_risk = exposure.dot(np.ones(exposure.n_cells)) > 0
    period = None if spells.period is None else spells.period[cells]
    return replace(
        spells, exposure=Exposure.whole(first, passed * at_risk - 1, len(cells)), period=period
    )
