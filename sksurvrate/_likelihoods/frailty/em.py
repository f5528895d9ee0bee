"""Sastry's EM algorithm."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.special import digamma

from ..._numerics.arrays import Floats
from ..._numerics.baseline_forms import BaselineForm
from ..._numerics.newton import Stopping
from ..._numerics.penalty import Penalty
from ..piecewise import fit_piecewise
from .laws import LAWS
from .likelihood import Clustered, log_integrals
from .quadrature import Families, Frailty, posteriors

# The variances settle to this relative change, or for this many rounds, between updates of the
# regression. More would be wasted while the regression is still moving.
_INNER_CHANGE, _INNER_ROUNDS = 1e-4, 3


def em_cycle(
    data: Clustered,
    coef: Floats,
    log_baseline: Floats,
    frailty: Frailty,
    form: BaselineForm,
    penalty: Penalty,
) -> tuple[Floats, Floats, Frailty]:
    """Iterate on the variances alone, then refit the regression with mean frailties as offsets."""
    families = data.families(coef, log_baseline)
    active = np.array([frailty.top, frailty.low]) > 0

    def with_variances(logs: Floats) -> Frailty:
        variances = np.zeros(2)
        variances[active] = np.exp(logs)
        return Frailty(frailty.law, *variances)

    def update(logs: Floats) -> Floats:
        return np.log(_expectations(families, with_variances(logs))[1][active])

    def value(logs: Floats) -> float:
        return float(families.copies @ log_integrals(families, with_variances(logs)))

    logs = np.log(np.array([frailty.top, frailty.low])[active])
    for _ in range(_INNER_ROUNDS):
        last, logs = logs, extrapolated(update, value, logs)
        if np.abs(logs - last).max() < _INNER_CHANGE:
            break
    frailty = with_variances(logs)

    offset = np.log(_expectations(families, frailty)[0])[data.family]
    spells = data.pooled
    spells = replace(
        spells, log_rate=offset if spells.log_rate is None else offset + spells.log_rate
    )
    fit = fit_piecewise(spells, form, penalty, Stopping(tol=1e-9), coef)
    return fit.coef, fit.log_baseline, frailty


def _expectations(families: Families, frailty: Frailty) -> tuple[Floats, Floats]:
    """Return each subcluster's posterior mean of v w, and the M step's two variances."""
    low, products, statistics = frailty.low, [], np.zeros(2)
    for _, posterior in posteriors(families, frailty):
        some = posterior.families
        boost = 1 + low * some.events
        products.append(boost * posterior.family_mean(posterior.damped(low)))
        statistics[0] += some.copies @ posterior.mean(frailty.law.sufficient(posterior.u))
        if low > 0:
            shape, log_mean = posterior.lower_gamma(low)  # whose statistic is w - 1 - log w
            spread = np.log(shape) - digamma(shape)
            means = posterior.family_mean(np.expm1(log_mean) - log_mean) + spread
            statistics[1] += some.family_copies @ means
    statistics /= [families.copies.sum(), families.family_copies.sum()]
    top = frailty.law.best_variance(statistics[0]) if frailty.top > 0 else 0.0
    low = LAWS["gamma"].best_variance(statistics[1]) if low > 0 else 0.0
    return np.concatenate(products), np.array([top, low])


def extrapolated(
    update: Callable[[Floats], Floats], value: Callable[[Floats], float], point: Floats
) -> Floats:
    """Take two EM steps, and go on along their parabola as far as that helps (SQUAREM).

    Plain EM needs thousands of steps when clusters say little about their frailties.
    """
    once = update(point)
    twice = update(once)
    step, bend = once - point, twice - 2 * once + point
    if not bend.any():
        return twice
    length, floor = np.linalg.norm(step) / np.linalg.norm(bend), value(twice)
    while length > 1.01:
        leap = 2 * length * step + length**2 * bend
        if np.abs(leap).max() <= 2:  # on log scales, so a longer one is wild
            landed = update(point + leap)
            if value(landed) >= floor - 1e-13 * abs(floor):
                return landed
        length = (length + 1) / 2
    return twice
