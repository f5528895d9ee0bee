"""Maximizing the marginal likelihood, with variances that may be 0."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._numerics.arrays import Bools, Floats, Ints, safe_ratio
from ..._numerics.baseline_forms import BaselineForm
from ..._numerics.fit import Fit
from ..._numerics.newton import Evaluation, Solution, Stopping, find_aliased, maximize
from ..._numerics.penalty import Penalty
from ..joint import Joint
from ..piecewise import fit_piecewise
from .em import em_cycle, extrapolated
from .laws import LAWS, Law
from .likelihood import Clustered
from .quadrature import Frailty

# Variances are solved for as logs, and so never reach 0. Where the likelihood falls on leaving 0,
# a search that gets down to this variance per event of a group is on its way there.
_NEGLIGIBLE = 0.02
_START_VARIANCE, _START_RANGE = 0.5, (1e-4, 1.0)
# How closely the models that lack a level must give their log-likelihoods.
_VALUE_ERROR = 1e-7

Abandon = Callable[[Floats], bool]


@dataclass(frozen=True)
class FrailtyFit:
    """The regression, whose covariance also has the two log variances, and those variances.

    `statistics` has, for each level, twice the log-likelihood that it adds to the model without it.
    """

    fit: Fit
    variances: Floats
    statistics: Floats


@dataclass(frozen=True)
class _Candidate:
    found: Solution[Evaluation]
    active: Bools

    @property
    def variances(self) -> Floats:
        return np.exp(self.found.point[-2:]) * self.active


@dataclass(frozen=True)
class FrailtyProblem:
    """The data and the options of one fit, and any coefficients and variances to start from.

    The variance of the level `fixed` stays where it starts.
    """

    data: Clustered
    law: Law
    nested: bool
    form: BaselineForm
    penalty: Penalty
    stopping: Stopping
    em: bool
    start: Floats | None
    start_variances: Floats
    fixed: int | None = None

    def solve(self, *, outer_product: bool) -> FrailtyFit:
        """Fit each set of levels in turn, from the simpler ones, and keep the best."""
        none = self._without_frailty
        if self.nested:
            top, low = (self._with_level(none, level, stopping=self._rough) for level in (0, 1))
            simpler, level = (top, 1) if top.found.value >= low.found.value else (low, 0)
            other, both = low if level else top, none
            if simpler.active.any():
                both = self._with_level(simpler, level, other.variances[level])
            if both.active.sum() == 1:
                both = self._polished(both)
        else:
            low = none
            both = top = self._with_level(none, 0)
        gains = (both.found.value - np.array([low.found.value, top.found.value])) * both.active
        information = self._outer_product(both) if outer_product else None
        fit = self._joint.fit(both.found, self.data.pooled.totals, information)
        fit = replace(
            fit,
            df=fit.df + 1 + self.nested - both.active.sum(),
            converged=fit.converged and top.found.converged and low.found.converged,
            infinite=fit.infinite | self._poisson.infinite,
        )
        return FrailtyFit(fit, both.variances, 2 * np.maximum(gains, 0))

    def profile(self, fit: Fit, variances: Floats, level: int) -> Callable[[float], float]:
        """Return twice the drop from a fit's maximum, as a function of one level's variance.

        The rest are fitted again, the other variance too. It is NaN if that does not converge.
        """
        logs = np.log(np.where(variances > 0, variances, _START_VARIANCE))
        point = self._point(fit.coef, fit.log_baseline, logs)
        peak = self._newton(point, variances > 0, Stopping(0, self.stopping.tol)).value
        problem, is_fixed = replace(self, em=False, fixed=level), np.arange(2) == level

        def drop(variance: float) -> float:
            start = point.copy()
            start[level - 2] = np.log(variance or 1)
            active = is_fixed & (variance > 0)
            best = _Candidate(problem._newton(start, active, self.stopping), active)
            if self.nested:
                best = problem._with_level(best, 1 - level, variances[1 - level])
            return 2 * (peak - best.found.value) if best.found.converged else np.nan

        return drop

    @cached_property
    def _poisson(self) -> Fit:
        return fit_piecewise(self.data.pooled, self.form, self.penalty, self.stopping, self.start)

    @cached_property
    def _joint(self) -> Joint:
        start = self._poisson.log_baseline
        if self.form.smoothing:
            assert self.form.basis is not None
            start = np.repeat(start[:: len(self.form.basis)], len(self.form.basis))
        return Joint.around(start, self.form, self.penalty, n_others=2)

    def _point(self, coef: Floats, log_baseline: Floats, log_variances: Floats) -> Floats:
        return np.concatenate([self._joint.coordinates(log_baseline), coef, log_variances])

    @cached_property
    def _without_frailty(self) -> _Candidate:
        poisson, active = self._poisson, np.zeros(2, dtype=bool)
        point = self._point(poisson.coef, poisson.log_baseline, np.zeros(2))
        found = self._newton(point, active, Stopping(0, self.stopping.tol))
        return _Candidate(
            replace(found, n_iter=poisson.n_iter, converged=poisson.converged), active
        )

    @property
    def _rough(self) -> Stopping:
        """Stopping for a fit of which only the value matters. That errs by the last step cubed."""
        tol = max(self.stopping.tol, (_VALUE_ERROR / max(self._size, 100)) ** (1 / 3))
        return replace(self.stopping, tol=tol)

    def _polished(self, rough: _Candidate) -> _Candidate:
        if not rough.found.converged:
            return rough
        search = self._em if self.em else self._newton
        found = search(rough.found.point, rough.active, self.stopping, self._runs_away)
        return replace(rough, found=replace(found, n_iter=rough.found.n_iter + found.n_iter))

    def _with_level(
        self, simpler: _Candidate, level: int, guess: float = 0.0, stopping: Stopping | None = None
    ) -> _Candidate:
        """Add a level to a fit, unless its variance is best left at 0."""
        active = simpler.active | (np.arange(2) == level)
        log_baseline, others = self._joint.split(simpler.found.point)
        frailty = Frailty(self.law, *simpler.variances)
        data = self.data if level or simpler.active[1] else self._flattened
        slope, spread = data.leaving_zero(others[:-2], log_baseline, frailty)[:, level]
        falls = slope <= 0
        groups = len(self.data.starts if level else self.data.offsets) - 1
        floor = np.log(_NEGLIGIBLE / max(self._size / groups, 1)) if falls else -np.inf

        start = simpler.found.point.copy()
        start[level - 2] = np.log(guess / 2 or _START_VARIANCE)
        if not (guess or falls):  # the estimate by moments, which one odd group can make huge
            start[level - 2] = np.log(np.clip(safe_ratio(slope, spread, 1.0), *_START_RANGE))
        if self.fixed is None and (active == (self.start_variances > 0)).all():
            start[-2:][active] = np.log(self.start_variances[active])

        def abandon(point: Floats) -> bool:
            return point[level - 2] < floor or self._runs_away(point)

        search = self._em if self.em else self._newton
        found = search(start, active, stopping or self.stopping, abandon)
        found = replace(found, converged=found.converged and not self._runs_away(found.point))
        if found.value > simpler.found.value:
            return _Candidate(found, active)
        # A search that ran out of iterations has not shown that 0 is best.
        settled = found.converged or falls
        return replace(
            simpler, found=replace(simpler.found, converged=simpler.found.converged and settled)
        )

    def _runs_away(self, point: Floats) -> bool:
        return bool(runaway_levels(self.law, np.exp(point[-2:])).any())

    @cached_property
    def _size(self) -> float:
        return self.data.pooled.totals.events.sum()

    @cached_property
    def _flattened(self) -> Clustered:
        return self.data.flattened()

    @cached_property
    def _separated(self) -> Clustered:
        return self.data.separated()

    def _reduced(self, point: Floats, active: Bools) -> tuple[Clustered, Frailty, bool]:
        """Return the cheapest equivalent problem, and whether its two levels are swapped."""
        frailty = Frailty(self.law, *np.exp(point[-2:]) * active)
        if not active[1]:
            return self._flattened, *frailty.simplest()
        return self.data if active[0] else self._separated, frailty, False

    def _evaluate(self, point: Floats, active: Bools) -> Evaluation:
        data, frailty, swapped = self._reduced(point, active)
        log_baseline, others = self._joint.split(point)
        found = data.derivatives(others[:-2], log_baseline, frailty)
        order = _order(len(found.gradient), swapped)
        return self._joint.evaluation(
            found.value, found.gradient[order], found.information[np.ix_(order, order)]
        )

    def _newton(
        self, start: Floats, active: Bools, stopping: Stopping, abandon: Abandon = lambda _: False
    ) -> Solution[Evaluation]:
        joint = self._joint
        still = ~active | (np.arange(2) == self.fixed)
        held = np.concatenate(
            [np.zeros(joint.n_baseline, dtype=bool), self._poisson.aliased, still]
        )
        column_scale = joint.column_scale(np.append(self.data.spells.coef_scale, [1, 1]))
        return maximize(
            lambda point: self._evaluate(point, active),
            start,
            column_scale=column_scale,
            size=self._size,
            stopping=stopping,
            aliased=held,
            penalty=joint.restated,
            longest=np.append(np.full(len(start) - 2, np.inf), [2, 2]),
            abandon=abandon,
        )

    def _em(
        self, start: Floats, active: Bools, stopping: Stopping, abandon: Abandon
    ) -> Solution[Evaluation]:
        def update(point: Floats) -> Floats:
            data, frailty, swapped = self._reduced(point, active)
            log_baseline, others = self._joint.split(point)
            coef, log_baseline, frailty = em_cycle(
                data, others[:-2], log_baseline, frailty, self.form, self.penalty
            )
            variances = np.array([frailty.top, frailty.low])[_order(2, swapped)]
            return self._point(coef, log_baseline, np.log(np.where(active, variances, 1)))

        def value(point: Floats) -> float:
            data, frailty, _ = self._reduced(point, active)
            log_baseline, others = self._joint.split(point)
            penalty = self._joint.restated.value(point)
            return data.value(others[:-2], log_baseline, frailty) - penalty

        point = start
        for n_iter in range(1, stopping.max_iter + 1):
            point = extrapolated(update, value, point)
            # EM's own steps can be tiny far from the maximum, so Newton's measures the distance.
            found = replace(self._newton(point, active, Stopping(0, stopping.tol)), n_iter=n_iter)
            if found.converged or abandon(point):
                break
        return found

    def _outer_product(self, best: _Candidate) -> Floats:
        """Estimate the information by the sum of the outer products of the clusters' scores."""
        joint, held = self._joint, best.found.aliased
        log_baseline, others = joint.split(best.found.point)
        frailty = Frailty(self.law, *best.variances)
        scores = cluster_scores(self.data, others[:-2], log_baseline, frailty)
        restated = joint.restate(scores.T)
        information = restated @ restated.T + joint.restated.matrix
        free = information[np.ix_(~held, ~held)]
        if len(scores) <= len(free) or find_aliased(free, np.diag(free)).any():
            raise ValueError(
                f"The scores of {len(scores):,} clusters cannot give the errors of {len(free):,} "
                "parameters. Use cov_type='model'."
            )
        return information


def cluster_scores(data: Clustered, coef: Floats, log_baseline: Floats, frailty: Frailty) -> Floats:
    """Return each cluster's weighted score by (log baseline, coef, the two log variances)."""
    if frailty.low == 0:
        data = data.flattened()
    frailty, swapped = frailty.simplest()
    scores = data.derivatives(coef, log_baseline, frailty, by_cluster=True).scores
    return scores[:, _order(scores.shape[1], swapped)]


def runaway_levels(law: Law, variances: Floats) -> Bools:
    return variances > [law.max_variance, LAWS["gamma"].max_variance]


def _order(length: int, swap_last_two: bool) -> Ints:
    order = np.arange(length)
    return np.append(order[:-2], order[:-3:-1]) if swap_last_two else order
