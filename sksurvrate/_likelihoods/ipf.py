"""Iterative proportional fitting of a multiplicative model to a table."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from .._design.cells import Cells
from .._design.layout import Layout
from .._design.spells import Spells
from .._design.time_effects import CONTRASTS
from .._inputs.values import group_codes
from .._numerics.arrays import Bools, Floats, Ints, bin_sums, safe_ratio, weighted_gram
from .._numerics.baseline_forms import BaselineForm, hazard_of
from .._numerics.fit import Fit
from .._numerics.newton import Evaluation, Stopping, collinear, invert, maximize
from .._numerics.penalty import Penalty
from .piecewise import piecewise_profile
from .profile import fit_profile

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
    aliased = collinear(null)
    pooled = spells.weight * spells.at(zero).cumulative(hazard_of(null.baseline.log_hazard))
    observed, design = spells.weight * spells.events, spells.final_design().toarray()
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
    none, no_steps = Penalty.none(len(coef)), replace(stopping, max_iter=0)
    fit = fit_profile(profile, spells.totals, spells.coef_scale, none, no_steps, coef, aliased)
    return replace(fit, n_iter=n_iter)


def _newton_step(x: Floats, observed: Floats, expected: Floats) -> Floats:
    """Return the change in the log of `expected` from one step in the coefficients of x."""
    x = x - expected @ x / expected.sum()

    def objective(coef: Floats) -> Evaluation:
        fitted = expected * np.exp(x @ coef)
        information = weighted_gram(x, fitted)
        value = observed @ x @ coef - fitted.sum()
        return Evaluation(value, (observed - fitted) @ x, information, np.diag(information))

    found = maximize(
        objective,
        np.zeros(x.shape[1]),
        column_scale=np.abs(x).max(axis=0),
        size=observed.sum(),
        stopping=Stopping(1),
        aliased=collinear,
    )
    return x @ found.point


def find_margins(cells: Cells, layout: Layout) -> tuple[list[Ints], Bools]:
    """Return the margins that the model reproduces, and the coefficients that they leave out."""
    coding, interval = layout.coding, pd.Series(cells.interval(layout.scheme))
    factors = {v.name for v in coding.variables if v.levels is not None}
    forms = {term: form for term, form in zip(coding.terms, layout.forms, strict=False) if form}
    timed = {term for term, form in forms.items() if form in ("interval", CONTRASTS)}

    def spanned(term: tuple[str, ...], among: Any) -> bool:
        """Whether all of a term's sub-terms are there, as they must be to fit its whole margin."""
        have = {frozenset(other) for other in among}
        parts = (frozenset(c) for k in range(len(term)) for c in combinations(term, k + 1))
        return factors.issuperset(term) and have.issuperset(parts)

    margins, loose = [], []
    for term in coding.terms:
        keys = {name: cells.frame[name] for name in term}
        whole = spanned(term, timed if term in forms else coding.terms)
        if whole:
            margins.append(
                group_codes(keys | ({"": interval} if term in forms else {}), len(cells))[0]
            )
        loose.append(not whole)
    by_column = np.repeat(np.array(loose, dtype=bool), coding.widths)
    return margins, by_column if layout.effects is None else by_column[layout.effects.column]
