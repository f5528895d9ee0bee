"""The piecewise exponential likelihood."""

from dataclasses import replace
from functools import partial
from typing import Protocol

import numpy as np

from .._design.spells import ProportionalRisk, Spells, Totals
from .._numerics.arrays import Floats, Ints
from .._numerics.baseline_forms import BaselineForm, hazard_of
from .._numerics.covariance import block_product
from .._numerics.newton import Stopping, approach
from .profile import Fit, Profile, fit_profile, thinned_fit


class RiskSums(Protocol):
    def sums(self) -> tuple[Floats, Floats]: ...

    def gram(self, hazard: Floats) -> Floats: ...


class Summable(Protocol):
    """Spells, here or on other machines: the likelihood needs only their additive sums."""

    @property
    def totals(self) -> Totals: ...

    @property
    def coef_scale(self) -> Floats: ...

    def at(self, coef: Floats) -> RiskSums: ...


def piecewise_profile(spells: Summable, form: BaselineForm, coef: Floats) -> Profile:
    """Evaluate the log-likelihood at the best baseline for `coef`.

    With weights w, events d, exposure E (n, K), log baseline a (K,) and log relative risk
    eta[i, k] = log_rate[i] + x[i] b(k), the log-likelihood is::

        sum_i w[i] * (d[i] * (a[last] + eta[i, last]) - sum_k E[i, k] exp(a[k] + eta[i, k]))
    """
    totals, risk = spells.totals, spells.at(coef)
    at_risk, moments = risk.sums()
    baseline = form.fit(totals.events, at_risk)
    hazard = hazard_of(baseline.log_hazard)
    expected = hazard[:, None] * moments
    loading = block_product(baseline.own, expected)
    gram = risk.gram(hazard)
    return Profile(
        event_log_hazard(totals, coef, baseline.log_hazard) - hazard @ at_risk - baseline.penalty,
        totals.design - expected.sum(axis=0),
        gram - expected.T @ loading,
        np.diag(gram),
        baseline,
        loading,
    )


def piecewise_gradient(spells: Spells, form: BaselineForm, coef: Floats) -> Floats:
    """Return the gradient of `piecewise_profile` alone, for effects that do not change in time."""
    expected = spells.weight * ProportionalRisk(spells, coef).risk
    baseline = form.fit(spells.totals.events, spells.exposure.totals(expected))
    expected *= spells.exposure.dot(hazard_of(baseline.log_hazard))
    return spells.totals.design - expected @ spells.x


def fit_piecewise(
    spells: Summable,
    *,
    form: BaselineForm,
    ridge: Floats | float,
    stopping: Stopping,
    start: Floats | None = None,
) -> Fit:
    """Maximize the likelihood of `piecewise_profile`, with a model-based covariance."""
    if start is None and isinstance(spells, Spells):
        start = _quick_start(spells, form, ridge, stopping)
    fit = fit_profile(
        partial(piecewise_profile, spells, form),
        column_scale=spells.coef_scale,
        size=spells.totals.events.sum(),
        ridge=ridge,
        stopping=stopping,
        start=start,
    )
    return replace(fit, df=fit.df - form.shrinkage(fit.covariance))


def _quick_start(
    spells: Spells, form: BaselineForm, ridge: Floats | float, stopping: Stopping
) -> Floats | None:
    """Get near the maximum for large data without forming their information, the costly part."""
    rough = thinned_fit(spells, partial(fit_piecewise, form=form, ridge=ridge), stopping)
    if rough is None:
        return None
    if not rough.regular or spells.effects is not None:
        return rough.coef

    def gradient(coef: Floats) -> Floats:
        return piecewise_gradient(spells, form, coef) - ridge * coef

    return approach(gradient, rough.coef, rough.covariance.coef, spells.column_scale, stopping.tol)


def piecewise_scores(spells: Spells, fit: Fit, rows: Ints, basis: Floats) -> tuple[Floats, Floats]:
    """Return some spells' weighted scores, as `sandwich` takes them."""
    some = spells.take(rows)
    by_coef, along = some.at(fit.coef).gradient(hazard_of(fit.log_baseline), basis)
    weight, events = some.weight[:, None], some.events[:, None]
    return (
        weight * (events * some.final_design() - by_coef),
        weight * (events * basis[some.exposure.last] - along),
    )


def event_log_hazard(totals: Totals, coef: Floats, log_baseline: Floats) -> float:
    """Return the weighted sum of the log hazard over events."""
    seen = totals.events > 0
    return totals.log_rate + totals.design @ coef + totals.events[seen] @ log_baseline[seen]


def piecewise_log_likelihood(spells: Spells, coef: Floats, log_baseline: Floats) -> float:
    """Return the log-likelihood of `piecewise_profile` at a given baseline."""
    cumulative = spells.at(coef).cumulative(hazard_of(log_baseline))
    return float(event_log_hazard(spells.totals, coef, log_baseline) - spells.weight @ cumulative)
