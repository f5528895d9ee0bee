"""A Bernoulli trial in each period: the sums of the discrete-time likelihood."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.special import expit, exprel, logit

from .._design.matrix import Design
from .._design.spells import Spells
from .._numerics.arrays import (
    Floats,
    Ints,
    bin_sums,
    safe_exp,
    safe_log,
    safe_ratio,
)
from .._numerics.baseline_forms import BaselineForm
from .._numerics.fit import Fit
from .._numerics.newton import Evaluation, Stopping, collinear, maximize
from .._numerics.penalty import Penalty
from .joint import Joint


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


def _trials(
    spells: Spells, link: Link, coef: Floats, baseline: Floats
) -> Iterator[tuple[int, Ints, Ints, Design, list[Floats]]]:
    """For each period, yield it, its spells at risk, their cells and x, and their weighted terms.

    Cells in which nobody or everybody has the event are fitted exactly, and add nothing.
    """
    for j, rows, _ in spells.periods():
        cell = spells.exposure.last[rows] - spells.end_period[rows] + j
        counts = np.isfinite(baseline[cell]) & (spells.weight[rows] > 0)
        rows, cell = rows[counts], cell[counts]
        x = spells.x.take(rows)
        slopes = coef if spells.effects is None else spells.effects.slopes(coef, j)
        event = spells.events[rows] * (spells.end_period[rows] == j)
        terms = link.terms(baseline[cell] + x.dot(slopes), event)
        yield j, rows, cell, x, [spells.weight[rows] * term for term in terms]


def _expand(spells: Spells, values: Floats, period: int) -> Floats:
    return values if spells.effects is None else spells.effects.expand(values, period)


def discrete_derivatives(
    spells: Spells, link: Link, coef: Floats, baseline: Floats
) -> tuple[float, Floats, Floats]:
    """Return the log-likelihood, with its gradient and observed information by (baseline, coef).

    Each spell is a Bernoulli trial in every period from its first to its last, with
    link(p) = baseline[cell] + x b(period), and can succeed only in the last.
    """
    k, size = len(baseline), len(baseline) + len(coef)
    value, gradient, information = 0.0, np.zeros(size), np.zeros((size, size))
    for j, _, cell, x, (logs, first, second) in _trials(spells, link, coef, baseline):
        value += logs.sum()
        gradient += np.append(bin_sums(cell, first, k), _expand(spells, x.sums(first), j))
        information[np.diag_indices(k)] += bin_sums(cell, second, k)
        information[:k, k:] += _expand(spells, x.group_sums(cell, k, second), j)
        information[k:, k:] += _expand(spells, _expand(spells, x.gram(second), j).T, j)
    information[k:, :k] = information[:k, k:].T
    return value, gradient, information


def fit_discrete(
    spells: Spells,
    link: Link,
    form: BaselineForm,
    penalty: Penalty,
    stopping: Stopping,
    start: Floats | None,
) -> Fit:
    """Maximize the likelihood of `discrete_derivatives`."""
    events, trials = spells.totals.events, spells.totals.exposure
    if form.basis is not None:
        block = len(form.basis)
        events, trials = (
            np.repeat(v.reshape(-1, block).sum(axis=1), block) for v in (events, trials)
        )
    # Two sums of the same weights may differ by rounding where everybody has the event.
    share = np.where(np.isclose(events, trials, 1e-12, 0), 1, safe_ratio(events, trials))
    n_coef = len(spells.coef_scale)
    joint = Joint.around(link.linear(np.where(trials > 0, share, np.nan)), form, penalty)

    def objective(point: Floats) -> Evaluation:
        baseline, coef = joint.split(point)
        return joint.evaluation(*discrete_derivatives(spells, link, coef, baseline))

    found = maximize(
        objective,
        np.append(np.zeros(joint.n_baseline), np.zeros(n_coef) if start is None else start),
        column_scale=joint.column_scale(spells.coef_scale),
        size=spells.totals.events.sum(),
        stopping=stopping,
        aliased=collinear,
        penalty=joint.restated,
    )
    return joint.fit(found, spells.totals)


def discrete_scores(
    spells: Spells, link: Link, fit: Fit, rows: Ints, basis: Floats
) -> tuple[Floats, Floats]:
    """Return some spells' weighted scores, as `sandwich` takes them."""
    some = spells.take(rows)
    by_coef, along = np.zeros((len(rows), len(fit.coef))), np.zeros((len(rows), basis.shape[1]))
    for j, at_risk, cell, x, (_, first, _) in _trials(some, link, fit.coef, fit.log_baseline):
        by_coef[at_risk] += first[:, None] * _expand(some, x.toarray(), j)
        along[at_risk] += first[:, None] * basis[cell]
    return by_coef, along


def discrete_log_likelihood(spells: Spells, link: Link, coef: Floats, baseline: Floats) -> float:
    """Return the log-likelihood alone, for cells that the training data fitted exactly too."""
    events, trials = spells.totals.events, spells.totals.exposure
    survivors = ~np.isclose(events, trials, 1e-12, 0)
    if (np.isneginf(baseline) & (events > 0)).any() or (np.isposinf(baseline) & survivors).any():
        return -np.inf
    return float(sum(terms[0].sum() for *_, terms in _trials(spells, link, coef, baseline)))
