"""Maximizing the likelihood of a known rate plus a piecewise excess hazard."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..._design.spells import Spells
from ..._inputs.limits import check_parameters
from ..._numerics.arrays import Bools, Floats, safe_log, safe_ratio
from ..._numerics.baseline_forms import BaselineForm, hazard_of
from ..._numerics.cholesky import lower_root
from ..._numerics.covariance import Covariance
from ..._numerics.fit import Fit
from ..._numerics.newton import Evaluation, Solution, Stopping, collinear, invert, maximize
from ..._numerics.penalty import Penalty
from ..joint import Joint
from ..piecewise import fit_piecewise, piecewise_profile
from ..profile import Profile
from .derivatives import ExcessSpells, excess_joint, excess_profile

# The likelihood is flat where the excess is negligible, so no step may leap that far: this is the
# most that one parameter's step moves a log hazard.
_LONGEST_STEP = 4.0
# A shaped baseline that is still falling with under this share of its deaths is on its way to 0.
_VANISHED = 1e-4
# With under this many excess deaths for each coefficient, a few patients with extreme covariates
# can make a second peak. Looking for it takes two fits a coefficient, so only small models do.
_FEW_PER_COEFFICIENT, _MOST_SEARCHED = 10, 10
# Those fits start where the most extreme patient's log hazard has moved this far.
_FAR = 8.0
# Log-likelihoods that differ by less than this for each death are those of one peak.
_SAME_PEAK = 1e-9
_ONLY_LOCAL = (
    "This is only a local maximum: the likelihood is higher, and still rising, where huge "
    "coefficients give all the excess to a few extreme patients. There are too few excess deaths "
    "for this model. Simplify it, or penalize with alpha."
)


def fit_excess(
    data: ExcessSpells, form: BaselineForm, penalty: Penalty, stopping: Stopping, start: Fit | None
) -> Fit:
    """Maximize the penalized likelihood, with errors from the observed information.

    It is not concave: a search can stall where there is no excess, or run away past a higher peak.
    So one that ends on any edge is compared with another, from the coefficients of all deaths. And
    a small model with few excess deaths is also searched from far out along each coefficient.
    """
    solve = partial(_fit_free if form.free else _fit_shaped, data, form, penalty, stopping)
    if start is not None and start.converged and not start.infinite.any():
        warm = solve(start.coef, start.log_baseline)[0]
        if _is_interior(warm, data) and not _is_thin(warm, data, penalty):
            return warm
    fit, height = solve(np.zeros(len(penalty.ridge)), None)
    starts, thin = [], _is_thin(fit, data, penalty)
    if len(fit.coef) and not _is_interior(fit, data):
        all_cause = fit_piecewise(data.spells, form, penalty, replace(stopping, tol=0.1))
        starts.append(np.where(all_cause.infinite, 0.0, all_cause.coef))
    if thin:
        far = np.diag(safe_ratio(np.full(1, _FAR), data.spells.coef_scale))
        starts += [*far, *-far]
    highest, slack = height, _SAME_PEAK * fit.events.sum()
    for coef in starts:
        other, other_height = solve(coef, None)
        highest = max(highest, other_height)
        if other_height > height + slack and (other.converged or not fit.converged):
            fit, height = other, other_height
    return replace(fit, trouble=_ONLY_LOCAL) if highest > height + slack else fit


def _is_interior(fit: Fit, data: ExcessSpells) -> bool:
    at_zero = np.isneginf(fit.log_baseline[data.deaths.cell]).any()
    return fit.converged and not fit.infinite.any() and not at_zero


def _is_thin(fit: Fit, data: ExcessSpells, penalty: Penalty) -> bool:
    """Say whether a small unpenalized model rests on few deaths that are clearly excess ones."""
    if penalty.active or len(fit.coef) > _MOST_SEARCHED:
        return False
    share = data.deaths.hazards(fit.coef, fit.log_baseline)[1]
    return bool(data.deaths.spells.events @ share**2 < _FEW_PER_COEFFICIENT * len(fit.coef))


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
    if lower_root(found.evaluation.information[np.ix_(free, free)]) is None:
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
    """Return the fit with the baseline maximized out, and its penalized log-likelihood.

    So, unlike `_fit_shaped`, it has no use for a `log_baseline` to start from.
    """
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
    spells, totals = data.spells, data.spells.totals
    check_parameters(len(totals.events) + len(coef))
    all_cause = replace(data, background=np.zeros(len(spells)))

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
    n_deaths, at_risk = form.pooled(totals.events), form.pooled(spells.at(coef).sums()[0])
    level = safe_log(safe_ratio(n_deaths, at_risk, np.nan))
    joint, found = solve(level, log_baseline, coef)
    if not found.regular:
        log_baseline, coef = joint.split(found.point)
        n_excess = form.pooled(hazard_of(log_baseline) * spells.at(coef).sums()[0])
        if (vanished := n_excess < _VANISHED * n_deaths).any():
            joint, found = solve(np.where(vanished, -np.inf, level), log_baseline, coef)
    fit = joint.fit(found, totals)
    # One interval cannot give a slope to carry to the others.
    unknown = (abs(joint.basis) @ found.aliased[: joint.n_baseline] > 0) & (totals.exposure == 0)
    return replace(fit, log_baseline=np.where(unknown, np.nan, fit.log_baseline)), found.value
