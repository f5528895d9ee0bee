"""Maximizing the likelihood of a known rate plus a piecewise excess hazard."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from .._design.spells import Spells
from .._inputs.limits import check_parameters
from .._numerics.arrays import Bools, Floats, Ints, bin_sums, safe_log, safe_ratio
from .._numerics.baseline_forms import BaselineFit, BaselineForm, hazard_of
from .._numerics.covariance import Covariance
from .._numerics.fit import Fit
from .._numerics.newton import Evaluation, Solution, Stopping, collinear, invert, maximize
from .._numerics.penalty import Penalty
from .joint import Joint
from .piecewise import fit_piecewise, piecewise_profile
from .profile import Profile

# The likelihood is flat where the excess is negligible, so no step may leap that far: this is the
# most that one parameter's step moves a log hazard.
_LONGEST_STEP = 4.0
# Newton's method for a cell's rate stops once its equation holds to this share, and takes a few
# steps to get there. The limit only guards against rounding.
_RATE_TOLERANCE, _MAX_RATE_STEPS = 1e-11, 100
# Stands for a background of 0. Its reciprocal can be squared without overflow.
_TINY = 1e-100
# A shaped baseline that is still falling with under this share of its deaths is on its way to 0.
_VANISHED = 1e-4


@dataclass(frozen=True)
class ExcessSpells:
    """Spells of the excess hazard, and the known rate at the end of each that has events."""

    spells: Spells
    background: Floats

    @cached_property
    def deaths(self) -> Deaths:
        rows = np.flatnonzero(self.spells.events)
        return Deaths(self.spells.take(rows), safe_log(self.background[rows]), rows)


@dataclass(frozen=True)
class Deaths:
    """The spells that have events, and their positions among all."""

    spells: Spells
    log_background: Floats
    rows: Ints

    @cached_property
    def count(self) -> Floats:
        return self.spells.weight * self.spells.events

    @cached_property
    def design(self) -> Any:
        return self.spells.final_design()

    @property
    def cell(self) -> Ints:
        return self.spells.exposure.last

    def hazards(self, coef: Floats, log_baseline: Floats) -> tuple[Floats, Floats]:
        """Return the log of each one's whole hazard, and the share of that which is excess."""
        known = np.where(np.isnan(log_baseline), -np.inf, log_baseline)
        log_excess = known[self.cell] + self.spells.final_log_risk(coef)
        log_hazard = np.logaddexp(self.log_background, log_excess)
        return log_hazard, np.exp(log_excess - np.where(np.isneginf(log_hazard), 0, log_hazard))


@dataclass(frozen=True)
class Derivatives:
    """The log-likelihood, and its gradient and information by log baseline (K,) and coef (P,)."""

    value: float
    by_cell: Floats
    by_coef: Floats
    cell_cell: Floats  # the diagonal, which is all there is
    cell_coef: Floats
    coef_coef: Floats
    magnitude: Floats
    log_baseline: Floats


def excess_derivatives(
    data: ExcessSpells, coef: Floats, log_baseline: Floats | None = None
) -> Derivatives:
    """Evaluate the log-likelihood, at a given baseline or else at the best free one.

    With weights w, events d, exposure E (n, K), background m and excess hazard
    h[i, k] = exp(a[k] + x[i] b(k)), it is::

        sum_i w[i] * (d[i] * log(m[i] + h[i, last]) - sum_k E[i, k] h[i, k])

    The background's own integral has no parameter, and is left out.
    """
    deaths, risk = data.deaths, data.spells.at(coef)
    at_risk, moments = risk.sums()
    if log_baseline is None:
        ratio = np.exp(deaths.log_background - deaths.spells.final_log_risk(coef))
        log_baseline = safe_log(best_rates(deaths.cell, deaths.count, ratio, at_risk))
    hazard, n_cells = hazard_of(log_baseline), len(at_risk)
    log_hazard, share = deaths.hazards(coef, log_baseline)
    excess = deaths.count * share
    # Not knowing which deaths are the excess ones takes this from the Poisson information.
    doubt = excess * (1 - share)
    expected, gram = hazard[:, None] * moments, risk.gram(hazard)
    return Derivatives(
        float(deaths.count @ log_hazard - hazard @ at_risk),
        bin_sums(deaths.cell, excess, n_cells) - hazard * at_risk,
        deaths.design.sums(excess) - expected.sum(axis=0),
        hazard * at_risk - bin_sums(deaths.cell, doubt, n_cells),
        expected - deaths.design.group_sums(deaths.cell, n_cells, doubt),
        gram - deaths.design.gram(doubt),
        np.diag(gram),
        log_baseline,
    )


def best_rates(cell: Ints, count: Floats, ratio: Floats, at_risk: Floats) -> Floats:
    """Maximize sum(count * log(ratio + rate)) - rate * at_risk over each cell's rate >= 0.

    That is concave in the rate itself, so the maximum is exact even where it is 0. Newton's method
    is applied to the reciprocal of the sum's slope, on which it rises to the root from below.
    """
    rate, ratio, n = np.zeros(len(at_risk)), np.maximum(ratio, _TINY), len(at_risk)
    for _ in range(_MAX_RATE_STEPS):
        inverse = 1 / (ratio + rate[cell])
        slope, bend = bin_sums(cell, count * inverse, n), bin_sums(cell, count * inverse**2, n)
        surplus = np.maximum(safe_ratio(slope, at_risk) - 1, 0)
        rate += surplus * safe_ratio(slope, bend)
        if not (surplus > _RATE_TOLERANCE).any():
            break
    return np.where(at_risk > 0, rate, np.nan)


def excess_profile(data: ExcessSpells, coef: Floats) -> Profile:
    """Evaluate the log-likelihood at the best free baseline for `coef`."""
    at = excess_derivatives(data, coef)
    own = safe_ratio(np.ones(1), np.maximum(at.cell_cell, 0))
    loading, n_rates = own[:, None] * at.cell_coef, np.count_nonzero(~np.isnan(at.log_baseline))
    baseline = BaselineFit(at.log_baseline, own[:, None, None], 0.0, float(n_rates))
    information = at.coef_coef - at.cell_coef.T @ loading
    return Profile(at.value, at.by_coef, information, at.magnitude, baseline, loading)


def excess_joint(data: ExcessSpells, joint: Joint, point: Floats) -> Evaluation:
    """Evaluate the log-likelihood at a shaped or smoothed baseline."""
    log_baseline, coef = joint.split(point)
    at = excess_derivatives(data, coef, log_baseline)
    information = np.block([[np.diag(at.cell_cell), at.cell_coef], [at.cell_coef.T, at.coef_coef]])
    return joint.evaluation(at.value, np.append(at.by_cell, at.by_coef), information)


def fit_excess(
    data: ExcessSpells, form: BaselineForm, penalty: Penalty, stopping: Stopping, start: Fit | None
) -> Fit:
    """Maximize the penalized likelihood, with errors from the observed information.

    It is not concave: a search can stall where there is no excess, or run away past a higher peak.
    So one that ends on any edge is compared with a second, from the coefficients of all deaths.
    """
    solve = partial(_fit_free if form.free else _fit_shaped, data, form, penalty, stopping)
    if start is not None and start.converged and not start.infinite.any():
        warm = solve(start.coef, start.log_baseline)[0]
        if _is_interior(warm, data):
            return warm
    fit, height = solve(np.zeros(len(penalty.ridge)), None)
    if _is_interior(fit, data) or len(fit.coef) == 0:
        return fit
    all_cause = fit_piecewise(data.spells, form, penalty, replace(stopping, tol=0.1))
    other, other_height = solve(np.where(all_cause.infinite, 0.0, all_cause.coef), None)
    return other if other_height > height + stopping.tol**2 * fit.events.sum() else fit


def _is_interior(fit: Fit, data: ExcessSpells) -> bool:
    at_zero = np.isneginf(fit.log_baseline[data.deaths.cell]).any()
    return fit.converged and not fit.infinite.any() and not at_zero


def _climb(
    objective: Any,
    point: Floats,
    column_scale: Floats,
    aliased: Bools,
    penalty: Penalty,
    size: float,
    stopping: Stopping,
) -> Solution[Any]:
    """Maximize, and do not take a saddle point for convergence."""
    found = maximize(
        objective,
        np.where(aliased, 0.0, point),
        column_scale=column_scale,
        size=size,
        stopping=stopping,
        aliased=aliased,
        penalty=penalty,
        longest=safe_ratio(np.full(1, _LONGEST_STEP), column_scale, np.inf),
    )
    free = np.flatnonzero(~found.held)
    try:
        np.linalg.cholesky(found.evaluation.information[np.ix_(free, free)])
    except np.linalg.LinAlgError:
        return replace(found, converged=found.converged and bool(found.infinite.any()))
    return found


def _aliased(poisson: Evaluation, penalty: Penalty) -> Bools:
    """Find aliased columns from the design's own Gram matrix: the information of all deaths."""
    found = collinear(replace(poisson, information=poisson.information + penalty.matrix))
    return found & ((penalty.lasso == 0) | (poisson.magnitude == 0))


def _fit_free(
    data: ExcessSpells,
    form: BaselineForm,
    penalty: Penalty,
    stopping: Stopping,
    coef: Floats,
    log_baseline: Floats | None,
) -> tuple[Fit, float]:
    """Return the fit with the baseline maximized out, and its penalized log-likelihood."""
    spells, totals, profile = data.spells, data.spells.totals, partial(excess_profile, data)

    def solve(coef: Floats, aliased: Bools) -> Solution[Profile]:
        size = totals.events.sum()
        return _climb(profile, coef, spells.coef_scale, aliased, penalty, size, stopping)

    def aliased_among(some: Spells) -> Bools:
        return _aliased(piecewise_profile(some, form, np.zeros_like(coef)), penalty)

    found = solve(coef, aliased_among(spells))
    live = np.isfinite(found.evaluation.baseline.log_hazard)[spells.exposure.last]
    if not live[data.deaths.rows].all():  # cells without excess say nothing of any coefficient
        aliased = aliased_among(replace(spells, events=spells.events * live))
        if (aliased != found.aliased).any():
            found = solve(found.point, aliased)
    # A rate near 0 moves too fast with the coefficients to be carried over the last step.
    with np.errstate(all="ignore"):
        last = profile(found.point)
    inverse = invert(last.information + penalty.matrix, found.held)
    fit = Fit(
        found.point,
        last.baseline.log_hazard,
        Covariance.of_model(inverse, last.loading, last.baseline.own),
        last.value,
        penalty.effective_df(last.baseline.df + np.count_nonzero(~found.held), inverse),
        found.n_iter,
        found.converged,
        found.aliased,
        found.infinite,
        events=totals.events,
        exposure=totals.exposure,
    )
    return fit, found.value


def _fit_shaped(
    data: ExcessSpells,
    form: BaselineForm,
    penalty: Penalty,
    stopping: Stopping,
    coef: Floats,
    log_baseline: Floats | None,
) -> tuple[Fit, float]:
    """Return the fit of coefficients and baseline together, and its penalized log-likelihood."""
    assert form.basis is not None
    spells, totals, n_intervals = data.spells, data.spells.totals, len(form.basis)
    check_parameters(len(totals.events) + len(coef))
    all_cause = replace(data, background=np.zeros(len(spells)))

    def by_stratum(values: Floats) -> Floats:
        return np.repeat(values.reshape(-1, n_intervals).sum(axis=1), n_intervals)

    def solve(level: Floats, near: Floats | None, coef: Floats) -> tuple[Joint, Solution[Any]]:
        joint = Joint.around(level, form, penalty)
        point = np.append(np.zeros(joint.n_baseline), coef)
        aliased = _aliased(excess_joint(all_cause, joint, point), joint.restated)
        if near is not None and len(near) == len(level) and joint.n_baseline:
            point[: joint.n_baseline] = joint.coordinates(np.where(np.isfinite(near), near, level))
        objective, scale = partial(excess_joint, data, joint), joint.column_scale(spells.coef_scale)
        size = totals.events.sum()
        return joint, _climb(objective, point, scale, aliased, joint.restated, size, stopping)

    # Starting from the rate of all deaths, the excess is approached from the side that is concave.
    n_deaths, at_risk = by_stratum(totals.events), by_stratum(spells.at(coef).sums()[0])
    level = safe_log(safe_ratio(n_deaths, at_risk, np.nan))
    joint, found = solve(level, log_baseline, coef)
    if not found.regular:
        log_baseline, coef = joint.split(found.point)
        n_excess = by_stratum(hazard_of(log_baseline) * spells.at(coef).sums()[0])
        if (vanished := n_excess < _VANISHED * n_deaths).any():
            joint, found = solve(np.where(vanished, -np.inf, level), log_baseline, coef)
    fit = joint.fit(found, totals)
    # One interval cannot give a slope to carry to the others.
    unknown = (abs(joint.basis) @ found.aliased[: joint.n_baseline] > 0) & (totals.exposure == 0)
    return replace(fit, log_baseline=np.where(unknown, np.nan, fit.log_baseline)), found.value
