"""Grambsch and Therneau's score test of proportional hazards."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from .._core import Core
from .._design.follow_up import FollowUp
from .._design.terms import Term
from .._likelihoods.contrasted import (
    Contrasted,
    ContrastedRates,
    ContrastedTrials,
    at_event_times,
    kaplan_meier_scale,
)
from .._likelihoods.cox import Cox
from .._likelihoods.discrete import Discrete
from .._likelihoods.partial import PartialLikelihood
from .._likelihoods.piecewise import Piecewise, fit_piecewise
from .._numerics.arrays import Floats, Ints, bin_sums, safe_ratio
from .._numerics.baseline_forms import BaselineForm
from .._numerics.covariance import Covariance
from .._numerics.newton import Stopping, find_aliased, invert
from .._numerics.penalty import Penalty
from .._numerics.pvalues import wald_pvalue
from .._numerics.sandwich import SamplingDesign, sandwich
from .._warnings import warn
from ._sampling import weighted_design
from ._wald import wald_statistic

# The test corrects for what is left of the gradient, so the estimates need only be near.
_NEAR = Stopping(max_iter=30, tol=1e-4)
# A mean residual under this share of its covariate's size is what the solver left.
_BALANCED = 1e-7
# A covariate with less of its square than this within risk sets is a function of time.
_ROUNDING = 1e-13

Test = Callable[[str, list[Term]], tuple[float, float, float]]


def score_test(core: Core, X: Any, y: Any, sample_weight: Any) -> Test:
    """Return the test that some terms' effects b + c g(t) have c = 0, for g = 1 - Kaplan-Meier.

    With the scores U and information I of (b, c), the statistic is the quadratic form of
    U[c] - I[c, b] I[b, b]^-1 U[b]. Its variance comes from I, or is the sandwich's.
    """
    everyone = core.held_out(X, y, sample_weight)
    sums, g = _contrasted(core, everyone.weighted())
    events = sums.spells.totals.events
    g = g - events @ g / events.sum()
    if not np.ptp(g[events > 0]):
        raise ValueError("All the events are at one time or in one interval: no effect can change.")
    ones = np.ones_like(g)
    own, cross, squares = (sums.information(multiplier) for multiplier in (ones, g, g * g))
    flat = np.diag(own) < _ROUNDING * events.sum() * sums.spells.coef_scale**2
    held = core.fit.aliased | flat | find_aliased(own, np.diag(own))
    slopes = invert(own, held) @ cross
    score, information = sums.score(g) - sums.score(ones) @ slopes, squares - cross @ slopes
    variance: Floats = information
    df_design = np.inf
    if core.robust:
        design = weighted_design(everyone, *core.sampling_columns(), core.lonely_cluster)
        if design.refusal:
            raise ValueError(design.refusal)
        scores = sums.spell_scores(g) - sums.spell_scores(ones) @ slopes
        variance, df_design = _design_variance(scores, design), design.df
    elif core.quasi:
        if core.fit.covariance.refusal:
            raise ValueError(core.fit.covariance.refusal)
        table = core.fit.details
        variance, df_design = information * table.dispersion, table.df_resid
    if infinite := core.status().infinite:
        warn(f"These tests are unreliable, since the coefficient of {min(infinite)!r} is infinite.")

    tested = ~held
    for smooth in core.layout.smooths:  # only a smooth's straight part, for the sake of size
        tested[smooth.bends] = False

    def test(name: str, terms: list[Term]) -> tuple[float, float, float]:
        coding = core.layout.coding
        chosen = np.repeat([term in terms for term in coding.terms], coding.widths)
        at = np.flatnonzero(chosen[core.layout.columns] & tested)
        at = at[~find_aliased(information[np.ix_(at, at)], np.diag(squares)[at])]
        if len(at) == 0:
            return 0.0, 0, np.nan
        statistic = wald_statistic(
            score[at], variance[np.ix_(at, at)], df_design, f"The test of {name!r} is NaN."
        )
        return statistic, len(at), wald_pvalue(statistic, len(at), df_design, core.quasi)

    return test


def _contrasted(core: Core, rows: Any) -> tuple[Contrasted, Floats]:
    """Return the events set against their risk sets, and g in each cell."""
    likelihood, layout, coef = core.likelihood, core.layout, core.fit.coef
    if isinstance(likelihood, Discrete):
        spells = likelihood.prepare(rows, layout)
        trials = ContrastedTrials(spells, likelihood.link, coef, core.fit.log_baseline)
        return trials, _by_interval(core, spells.totals.events, spells.totals.exposure, None)
    if not isinstance(likelihood, Cox | Piecewise) or core.clusters_shape_estimates:
        raise TypeError(
            f"form='km' needs independent rows whose hazard is a baseline times a relative risk, "
            f"which {type(core.model).__name__} does not have. Use form='linear' or 'log'."
        )
    none = Penalty.none(len(coef))
    if isinstance(rows, FollowUp):
        spells, times = at_event_times(rows, layout)
        efron = not isinstance(likelihood, Cox) or likelihood.ties == "efron"
        g = kaplan_meier_scale(rows, layout, times)
        solve = partial(PartialLikelihood(spells, efron).fit, none, _NEAR, coef)
    else:
        layout.require_starts()
        spells, widths, efron = layout.spells(rows), np.diff(layout.scheme.starts), False
        g = _by_interval(core, spells.totals.events, spells.totals.exposure, widths)
        solve = partial(fit_piecewise, spells, BaselineForm(), none, _NEAR, coef)
    # The bias in b from a penalty, or from a baseline that fits badly, would pass for a changing
    # effect. So the test leaves the baseline free, and moves b to suit that if it has to.
    sums = ContrastedRates(spells, coef, efron)
    imbalance = np.abs(sums.score(np.ones_like(g))) / spells.totals.events.sum()
    if (imbalance > _BALANCED * spells.coef_scale).any():
        free = solve()
        if free.converged and not free.infinite.any():
            return ContrastedRates(spells, free.coef, efron), g
        if not core.fit.infinite.any():
            warn(
                "These tests are unreliable: with a free baseline and no penalty, the coefficients "
                "have no finite estimates. Test a model with fewer terms."
            )
    return sums, g


def _by_interval(core: Core, events: Floats, exposure: Floats, widths: Floats | None) -> Floats:
    """Return 1 - S at the start of each cell's interval, from crude rates or probabilities."""
    period = core.layout.period
    crude = safe_ratio(bin_sums(period, events), bin_sums(period, exposure))[:-1]
    alive = np.cumprod(1 - crude if widths is None else np.exp(-crude * widths))
    return 1 - np.append(1, alive)[period]


def _design_variance(scores: Floats, design: SamplingDesign) -> Floats:
    """Return the variance of the scores' total: a sandwich whose bread is the identity."""
    p = scores.shape[1]

    def of_spells(rows: Ints, basis: Floats) -> tuple[Floats, Floats]:
        return scores[rows], np.zeros((len(rows), basis.shape[1]))

    bread = Covariance.of_model(np.eye(p), np.zeros((0, p)), np.zeros((0, 1, 1)))
    return sandwich(bread, of_spells, design).parameters
