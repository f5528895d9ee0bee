"""The piecewise exponential likelihood."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar, Protocol

import numpy as np

from .._design.layout import Layout
from .._design.scheme import Scheme
from .._design.spells import ProportionalRisk, Spells, Totals
from .._inputs.suspicions import warn_of_small_strata
from .._numerics.arrays import Floats, Ints, first_true
from .._numerics.baseline_forms import BaselineForm, hazard_of
from .._numerics.baselines import RateBaseline
from .._numerics.covariance import block_product
from .._numerics.fit import Fit
from .._numerics.newton import Stopping
from .._numerics.path import Surface
from .._numerics.penalty import Penalty
from .._numerics.sandwich import Scores
from .base import Time
from .by_cell import CellLikelihood, scorable
from .cell_scores import with_sparse_form
from .profile import Profile, fit_profile, secant_start, thinned_fit


@dataclass(frozen=True, kw_only=True)
class Piecewise(CellLikelihood):
    """Rates that are constant within intervals; `piecewise_profile` has the formula."""

    time: ClassVar[Time] = "rate"
    takes_partitions: ClassVar[bool] = True

    def intervals(self, rows: Any, layout: Layout, *, trend: bool, free: bool) -> Scheme:
        scheme = layout.scheme if layout.from_table else layout.scheme.within(*rows.span())
        scheme = scheme.settled(*rows.cell_totals(scheme, layout.strata))
        return scheme.with_last_time(rows) if trend and not layout.from_table else scheme

    def prepare(self, rows: Any, layout: Layout) -> Any:
        return layout.spells(rows)

    def fit(
        self, data: Any, layout: Layout, penalty: Penalty, stopping: Stopping, start: Fit | None
    ) -> Fit:
        form = self.checked_form(data.totals, layout, penalty)
        return fit_piecewise(data, form, penalty, stopping, start.coef if start else None)

    def surface(self, data: Any, layout: Layout, penalty: Penalty) -> Surface | None:
        if not isinstance(data, Spells):
            return None
        form = self.checked_form(data.totals, layout, penalty)
        quick = data if data.effects else replace(data, x=data.x.rounded())
        evaluate, gradient = (
            partial(piecewise_profile, data, form),
            partial(piecewise_gradient, quick, form),
        )
        return Surface(evaluate, gradient, data.coef_scale, data.totals.events.sum())

    def checked_form(self, totals: Totals, layout: Layout, penalty: Penalty) -> BaselineForm:
        """Return the baseline's form, if the data can give each of its rates."""
        form = self.form(layout, penalty)
        exposure = form.pooled(totals.exposure)
        if form.free and layout.scheme.source == "default" and layout.names:
            warn_of_small_strata(layout.n_strata, totals.events.sum())
        if (cell := first_true((totals.events > 0) & (exposure == 0))) is not None:
            raise ValueError(
                f"The interval {layout.cell_name(cell)} has events but no exposure, so its rate "
                "would be infinite. Use fewer cuts or strata."
            )
        return form

    def log_likelihood(self, rows: Any, layout: Layout, fit: Fit) -> float:
        spells = layout.from_zero().spells(rows)
        if not scorable(spells.totals, fit.log_baseline, layout):
            return np.nan
        return piecewise_log_likelihood(spells, fit.coef, fit.log_baseline)

    def scores(self, data: Any, fit: Fit) -> Scores:
        return piecewise_scorer(data, fit)

    def baseline_curve(self, fit: Fit, layout: Layout) -> RateBaseline:
        rates = np.exp(fit.log_baseline).reshape(layout.n_strata, -1)
        return RateBaseline(layout.scheme.cuts, rates, layout.scheme.end)

    def relative_risks(self, rows: Any, layout: Layout, fit: Fit) -> Floats:
        """Return each spell's hazard over the baseline's, at its end."""
        return np.exp(layout.from_zero().spells(rows).final_log_risk(fit.coef))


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
        event_log_hazard(totals, coef, baseline.log_hazard)
        - float(hazard @ at_risk)
        - baseline.penalty,
        totals.design - expected.sum(axis=0),
        gram - expected.T @ loading,
        np.diag(gram),
        baseline,
        loading,
    )


def piecewise_gradient(spells: Spells, form: BaselineForm, coef: Floats) -> Floats:
    """Return the gradient of `piecewise_profile` alone."""
    if spells.effects is not None:
        at_risk, moments = spells.at(coef).sums()
        hazard = hazard_of(form.fit(spells.totals.events, at_risk).log_hazard)
        return spells.totals.design - hazard @ moments
    expected = ProportionalRisk(spells, coef).risk
    expected *= spells.weight
    baseline = form.fit(spells.totals.events, spells.exposure.totals(expected))
    expected *= spells.exposure.dot(hazard_of(baseline.log_hazard))
    return spells.totals.design - spells.x.sums(expected)


def fit_piecewise(
    spells: Summable,
    form: BaselineForm,
    penalty: Penalty,
    stopping: Stopping,
    start: Floats | None = None,
) -> Fit:
    """Maximize the likelihood of `piecewise_profile`, with a model-based covariance."""
    if start is None and isinstance(spells, Spells):
        start = _quick_start(spells, form, penalty, stopping)
    profile = partial(piecewise_profile, spells, form)
    return fit_profile(profile, spells.totals, spells.coef_scale, penalty, stopping, start)


def _quick_start(
    spells: Spells, form: BaselineForm, penalty: Penalty, stopping: Stopping
) -> Floats | None:
    """Get near the maximum cheaply, if the data are large."""
    rough = thinned_fit(spells, partial(fit_piecewise, form=form, penalty=penalty), stopping)
    if rough is None:
        return None
    gradient = partial(piecewise_gradient, spells, form)
    return secant_start(gradient, rough, spells.coef_scale, penalty, stopping.tol)


def piecewise_scores(spells: Spells, fit: Fit, rows: Ints, basis: Floats) -> tuple[Floats, Floats]:
    """Return some spells' weighted scores, as `sandwich` takes them."""
    some = spells.take(rows)
    by_coef, along = some.at(fit.coef).gradient(hazard_of(fit.log_baseline), basis)
    weight, events = some.weight[:, None], some.events[:, None]
    return (
        weight * (events * some.final_design().toarray() - by_coef),
        weight * (events * basis[some.exposure.last] - along),
    )


def piecewise_scorer(spells: Spells, fit: Fit) -> Scores:
    """Return `piecewise_scores` at a fit, with their sparse form."""
    by_cell = partial(_cell_scores, fit)
    return with_sparse_form(partial(piecewise_scores, spells, fit), spells, by_cell)


def _cell_scores(fit: Fit, spells: Spells) -> Floats:
    hazard = hazard_of(fit.log_baseline)
    scores = spells.at(fit.coef).along(-hazard, np.eye(len(hazard)))
    scores[np.arange(len(spells)), spells.exposure.last] += spells.events
    scores *= spells.weight[:, None]
    return scores


def event_log_hazard(totals: Totals, coef: Floats, log_baseline: Floats) -> float:
    """Return the weighted sum of the log hazard over events."""
    seen = totals.events > 0
    return float(totals.log_rate + totals.design @ coef + totals.events[seen] @ log_baseline[seen])


def piecewise_log_likelihood(spells: Spells, coef: Floats, log_baseline: Floats) -> float:
    """Return the log-likelihood of `piecewise_profile` at a given baseline."""
    cumulative = spells.at(coef).cumulative(hazard_of(log_baseline))
    return float(event_log_hazard(spells.totals, coef, log_baseline) - spells.weight @ cumulative)
