"""Iterative proportional fitting of a multiplicative model to a table."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from .._design.spells import Spells
from .._numerics.arrays import Bools, Floats, Ints, bin_sums, safe_ratio, weighted_gram
from .._numerics.baseline_forms import BaselineForm, hazard_of
from .._numerics.newton import Evaluation, Stopping, find_aliased, invert, maximize
from .piecewise import piecewise_profile
from .profile import Fit, fit_profile

# Convergence is linear, so a sweep's change understates the distance left. This much smaller a
# change is safe unless a sweep gains under 0.1%.
_MARGIN = 1e-3
# A margin without events should be fitted as 0. It stops at this share of all events, to keep its
# coefficient finite.
_FLOOR = 1e-14


def fit_ipf(spells: Spells, margins: Sequence[Ints], loose: Bools, stopping: Stopping) -> Fit:
    """Scale the expected events to match each margin's observed ones in turn, until none moves.

    The first margin is the baseline's cells, so the first sweep gives the pooled rates and then
    the classical standardized ratios.

    Parameters
    ----------
    spells : Spells
        The table: each spell lies in one cell.
    margins : list of (n,)
        For each further term, the class of each spell.
    loose : (P,)
        The columns that no margin spans, such as continuous ones. They take a Newton step a sweep.
    stopping : Stopping
    """
    profile = partial(piecewise_profile, spells, BaselineForm())
    zero = np.zeros(len(loose))
    null = profile(zero)
    aliased = find_aliased(null.information, null.magnitude)
    pooled = spells.weight * spells.at(zero).cumulative(hazard_of(null.baseline.log_hazard))
    observed, design = spells.weight * spells.events, spells.final_design()
    numeric = design[:, loose & ~aliased]

    log_ratio, n_iter, change = np.zeros(len(spells)), 0, np.inf
    while n_iter < stopping.max_iter and change > _MARGIN * stopping.tol:
        before = log_ratio.copy()
        for classes in (spells.exposure.last, *margins):
            target = np.maximum(bin_sums(classes, observed), _FLOOR * observed.sum())
            fitted = bin_sums(classes, pooled * np.exp(log_ratio))
            log_ratio += np.log(safe_ratio(target, fitted, 1.0))[classes]
        if numeric.size:
            log_ratio += _newton_step(numeric, observed, pooled * np.exp(log_ratio))
        n_iter, change = n_iter + 1, np.abs(log_ratio - before)[pooled > 0].max()

    # The fitted log ratios lie in the model, so a projection reads off their coefficients.
    within = design - null.loading[spells.exposure.last]
    coef = invert(null.information, aliased) @ ((pooled * log_ratio) @ within)
    fit = fit_profile(
        profile,
        column_scale=spells.coef_scale,
        size=observed.sum(),
        ridge=0.0,
        stopping=replace(stopping, max_iter=0),
        start=coef,
        aliased=aliased,
    )
    return replace(fit, n_iter=n_iter)


def _newton_step(x: Floats, observed: Floats, expected: Floats) -> Floats:
    """Return the change in the log of `expected` from one step in the coefficients of x."""
    x = x - expected @ x / expected.sum()

    def objective(coef: Floats) -> Evaluation:
        fitted = expected * np.exp(x @ coef)
        information = weighted_gram(x, fitted)
        value = observed @ x @ coef - fitted.sum()
        return Evaluation(value, (observed - fitted) @ x, information, np.diag(information))

    start, column_scale = np.zeros(x.shape[1]), np.abs(x).max(axis=0)
    return (
        x
        @ maximize(
            objective, start, column_scale=column_scale, size=observed.sum(), stopping=Stopping(1)
        ).point
    )
