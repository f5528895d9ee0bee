"""A Bernoulli trial in each period: the sums of the discrete-time likelihood."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from operator import methodcaller

import numpy as np
from scipy.special import expit, exprel, logit

from .._design.panel import Panel, PanelGram, Sheet, TimeEffects
from .._design.spells import Spells
from .._numerics.arrays import Floats, Ints, bin_sums, indicator, safe_exp, safe_log, safe_ratio
from .._numerics.baseline_forms import BaselineForm
from .._numerics.fit import Fit
from .._numerics.newton import Evaluation, OverflowAtStart, Solution, Stopping, collinear, maximize
from .._numerics.penalty import Penalty
from .._numerics.sandwich import Scores
from .._numerics.sums import derived, total
from .cell_scores import with_sparse_form
from .joint import Joint
from .profile import thinned_fit


@dataclass(frozen=True)
class Link:
    """The link between a period's conditional probability p and its linear predictor."""

    is_logit: bool

    def linear(self, p: Floats) -> Floats:
        with np.errstate(divide="ignore"):
            return logit(p) if self.is_logit else np.log(-np.log1p(-p))

    def cumulative(self, linear: Floats) -> Floats:
        """Return -log(1 - p)."""
        with np.errstate(invalid="ignore"):
            return np.logaddexp(0, linear) if self.is_logit else safe_exp(linear)

    def probability(self, linear: Floats) -> Floats:
        return -np.expm1(-self.cumulative(linear))

    def slope(self, cumulative: Floats) -> Floats:
        """Return the derivative of `cumulative`, given its value."""
        return -np.expm1(-cumulative) if self.is_logit else cumulative

    def terms(self, linear: Floats, event: Floats) -> tuple[Floats, Floats, Floats]:
        """Return each trial's log-likelihood, its derivative, and minus its second derivative."""
        hazard, ended = self.cumulative(linear), np.flatnonzero(event)
        value = -hazard
        value[ended] = safe_log(-np.expm1(-hazard[ended]))
        if self.is_logit:
            p = expit(linear)
            return value, event - p, p * (1 - p)
        first, second = -hazard, hazard.copy()
        first[ended] = 1 / exprel(hazard[ended])
        second[ended] = first[ended] * np.maximum(hazard[ended] + first[ended] - 1, 0)
        return value, first, second

    def survived(self, linear: Floats) -> tuple[Floats, Floats, Floats]:
        """Return the `terms` of trials with no event, the first two negated. Overflow is inf."""
        odds = safe_exp(linear)
        if not self.is_logit:
            return odds, odds, odds
        whole = odds + 1
        odds /= whole
        return np.log(whole), odds, odds / whole


class Trials:
    """Spells as a Bernoulli trial in every period from their first to their last.

    In each, link(p) = baseline[cell] + x b(period), and only the last can succeed. Cells in which
    nobody or everybody has the event are fitted exactly, and add nothing.
    """

    def __init__(self, spells: Spells, link: Link) -> None:
        assert spells.period is not None
        exposure, self.link = spells.exposure, link
        self.n_periods = int(spells.period.max()) + 1
        effects = spells.effects or TimeEffects.constant(spells.x.width, self.n_periods)
        first = spells.period[exposure.first]
        self.panel = panel = Panel.of(spells.x, first, spells.end_period, effects, exposure.n_cells)
        self.weight, self.cell = spells.weight[panel.order], exposure.last[panel.order]
        self.event = (spells.events[panel.order] > 0) & (self.weight > 0)
        last_survived = np.where(self.weight > 0, panel.last - self.event, -1)
        self.last_survived = last_survived.astype(panel.last.dtype)

    def derivatives(self, coef: Floats, baseline: Floats) -> tuple[float, Floats, Floats]:
        """Return the log-likelihood, its gradient and observed information by (baseline, coef)."""
        panel, k = self.panel, len(baseline)
        value, gram = 0.0, PanelGram(panel)
        by_cell, by_period = np.zeros((2, k)), np.zeros((self.n_periods, panel.x.width))
        cross = np.zeros((k, panel.x.width))
        for sheet, cell, logs, first, second in self._terms(coef, baseline):
            value += logs
            gram.add(sheet, second)
            by_period[sheet.periods] += sheet.x.sums(first)
            if k == self.n_periods:
                by_cell[:, sheet.periods] += first.sum(axis=1), second.sum(axis=1)
                cross[sheet.periods] += sheet.x.sums(second)
            else:
                by_cell += [bin_sums(cell.ravel(), term.ravel(), k) for term in (first, second)]
                cross += sheet.x.group_sums(cell, k, second)
        by_coef = panel.effects.expand(by_period, np.arange(self.n_periods)).sum(axis=0)
        between = panel.effects.expand(cross, np.arange(k) % self.n_periods)
        information = np.block([[np.diag(by_cell[1]), between], [between.T, gram.total()]])
        return value, np.append(by_cell[0], by_coef), information

    def scores(self, coef: Floats, baseline: Floats, basis: Floats) -> tuple[Floats, Floats]:
        panel, n = self.panel, len(self.weight)
        by_coef, along = np.empty((n, len(coef))), np.empty((n, basis.shape[1]))
        for sheet, cell, _, first, _ in self._terms(coef, baseline):
            by_coef[sheet.rows] = panel.by_coef(sheet, first)
            if len(baseline) == self.n_periods:
                along[sheet.rows] = first.T @ basis[sheet.periods]
            else:
                along[sheet.rows] = indicator(cell, len(baseline), first).T @ basis
        return panel.unsorted(by_coef), panel.unsorted(along)

    def cell_scores(self, coef: Floats, baseline: Floats) -> Floats:
        """Return the (n, K) scores for the baseline."""
        out, order = np.zeros((len(self.weight), len(baseline))), self.panel.order
        for sheet, cell, _, first, _ in self._terms(coef, baseline):
            out[order[sheet.rows], cell] = first
        return out

    def log_likelihood(self, coef: Floats, baseline: Floats) -> float:
        """Return it alone, by formulas that do not overflow."""
        value = 0.0
        for sheet, _, linear, (_, event_weight, ended) in self._linear(coef, baseline):
            value -= self.link.cumulative(linear).sum(axis=0) @ self.weight[sheet.rows]
            value += event_weight @ self.link.terms(ended, np.ones(len(ended)))[0]
        return float(value)

    def _linear(
        self, coef: Floats, baseline: Floats
    ) -> Iterator[tuple[Sheet, Ints, Floats, tuple[Ints, Floats, Floats]]]:
        """Yield each sheet, its cells, and its linear predictor: -inf but for trials survived.

        With them come the flat positions, weights and linear predictors of its events.
        """
        panel, fitted = self.panel, np.isfinite(baseline)
        baseline = np.where(fitted, baseline, -np.inf)
        for sheet, linear in panel.linear(coef):
            rows, cell = sheet.rows, np.arange(self.n_periods)[sheet.periods, None]
            if len(baseline) > self.n_periods:
                cell = cell + (self.cell[rows] - panel.last[rows])
            linear = linear + baseline[cell]
            ended = np.flatnonzero(self.event[rows] & fitted[self.cell[rows]])
            place = sheet.at(panel.last)[ended]
            events = place, self.weight[rows][ended], linear.take(place)
            np.putmask(linear, sheet.outside(panel.first, self.last_survived), -np.inf)
            yield sheet, cell, linear, events

    def _terms(
        self, coef: Floats, baseline: Floats
    ) -> Iterator[tuple[Sheet, Ints, float, Floats, Floats]]:
        """Yield each sheet, its cells, its log-likelihood and its trials' weighted derivatives."""
        for sheet, cell, linear, (place, event_weight, ended) in self._linear(coef, baseline):
            weight = self.weight[sheet.rows]
            hazard, first, second = self.link.survived(linear)
            first, second = first * -weight, second * weight
            logs, up, down = self.link.terms(ended, np.ones(len(ended)))
            first.put(place, event_weight * up)
            second.put(place, event_weight * down)
            yield sheet, cell, event_weight @ logs - (hazard @ weight).sum(), first, second


def fit_discrete(
    spells: Spells,
    link: Link,
    form: BaselineForm,
    penalty: Penalty,
    stopping: Stopping,
    start: Floats | None = None,
) -> Fit:
    """Maximize the likelihood of `Trials`."""
    events, trials = form.pooled(spells.totals.events), form.pooled(spells.totals.exposure)
    # Two sums of the same weights may differ by rounding where everybody has the event.
    share = np.where(np.isclose(events, trials, 1e-12, 0), 1, safe_ratio(events, trials))
    n_coef = len(spells.coef_scale)
    joint = Joint.around(link.linear(np.where(trials > 0, share, np.nan)), form, penalty)
    sums = derived(spells, partial(Trials, link=link))

    def objective(point: Floats) -> Evaluation:
        baseline, coef = joint.split(point)
        return joint.evaluation(*total(sums, methodcaller("derivatives", coef, baseline)))

    def climb(baseline: Floats, coef: Floats) -> Solution[Evaluation]:
        return maximize(
            objective,
            np.append(baseline, coef),
            column_scale=joint.column_scale(spells.coef_scale),
            size=spells.totals.events.sum(),
            stopping=stopping,
            aliased=collinear,
            penalty=joint.restated,
        )

    fit_few = partial(fit_discrete, link=link, form=form, penalty=penalty)
    quick = start is None and form.basis is None and isinstance(spells, Spells)
    if quick and (rough := thinned_fit(spells, fit_few, stopping)):
        with np.errstate(invalid="ignore"):
            shift = np.nan_to_num(rough.log_baseline - joint.offset, posinf=0, neginf=0)
        with suppress(OverflowAtStart):
            # What is aliased or infinite must not depend on where a shortcut happened to start.
            if (found := climb(joint.basis.T @ shift, rough.coef)).regular:
                return joint.fit(found, spells.totals)
    found = climb(np.zeros(joint.n_baseline), np.zeros(n_coef) if start is None else start)
    return joint.fit(found, spells.totals)


def discrete_scores(
    spells: Spells, link: Link, fit: Fit, rows: Ints, basis: Floats
) -> tuple[Floats, Floats]:
    """Return some spells' weighted scores, as `sandwich` takes them."""
    return Trials(spells.take(rows), link).scores(fit.coef, fit.log_baseline, basis)


def discrete_scorer(spells: Spells, link: Link, fit: Fit) -> Scores:
    """Return `discrete_scores` at a fit, with their sparse form."""
    by_cell = partial(_cell_scores, link, fit)
    return with_sparse_form(partial(discrete_scores, spells, link, fit), spells, by_cell)


def _cell_scores(link: Link, fit: Fit, spells: Spells) -> Floats:
    return Trials(spells, link).cell_scores(fit.coef, fit.log_baseline)


def discrete_log_likelihood(spells: Spells, link: Link, coef: Floats, baseline: Floats) -> float:
    """Return the log-likelihood alone, for cells that the training data fitted exactly too."""
    events, trials = spells.totals.events, spells.totals.exposure
    survivors = ~np.isclose(events, trials, 1e-12, 0)
    if (np.isneginf(baseline) & (events > 0)).any() or (np.isposinf(baseline) & survivors).any():
        return -np.inf
    return Trials(spells, link).log_likelihood(coef, baseline)
