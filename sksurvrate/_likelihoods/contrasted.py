"""Each event set against those who were at risk of it, with the baseline left free.

Schoenfeld residuals and the score test of proportionality both come from here. A `multiplier`
has one value for each cell, and stands for an effect that changes with time in that way.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import Protocol

import numpy as np

from .._design.follow_up import FollowUp
from .._design.layout import Layout
from .._design.risk_sets import risk_sets
from .._design.spells import Spells
from .._numerics.arrays import (
    Floats,
    Ints,
    bin_sums,
    expand_ranges,
    group_sums,
    safe_ratio,
    weighted_gram,
)
from .cox import AtEventTimes
from .trials import Link


class Contrasted(Protocol):
    """The derivatives by the coefficients of the columns `multiplier` * x."""

    spells: Spells

    def schoenfeld(self) -> Floats:
        """Return, for each spell with an event, its x less the mean that was expected."""

    def score(self, multiplier: Floats) -> Floats: ...

    def information(self, multiplier: Floats) -> Floats:
        """Return the sum over cells of `multiplier` times their information."""

    def spell_scores(self, multiplier: Floats) -> Floats:
        """Return each spell's weighted share of `score`."""


def at_event_times(rows: FollowUp, layout: Layout) -> tuple[Spells, Floats]:
    """Lay out follow-up over the risk sets of its events; also return each cell's time."""
    spells = AtEventTimes.of(rows, layout)
    return spells, spells.sets.cell_times


def kaplan_meier_scale(rows: FollowUp, layout: Layout, times: Floats) -> Floats:
    """Return 1 - S just before each event time, without weights or strata, as R's cox.zph does."""
    sets, exposure = risk_sets(rows, None, layout.scheme.origin, layout.scheme.closed)
    events = bin_sums(exposure.last, rows.events, exposure.n_cells)
    alive = np.cumprod(np.append(1, 1 - events / exposure.totals(np.ones(len(rows)))))
    return 1 - alive[np.searchsorted(sets.times, times)]


class ContrastedRates:
    """Proportional hazards, with the symbols of `PartialLikelihood`.

    Without `efron` a cell may be an interval of a table, whose spells have several events.
    """

    def __init__(self, spells: Spells, coef: Floats, efron: bool) -> None:
        self.spells, self.risk = spells, spells.at(coef)
        self.ended = np.flatnonzero(spells.events)
        some, n_cells = spells.take(self.ended), spells.exposure.n_cells
        self.x, self.last = some.final_design().toarray(), some.exposure.last
        self.counts, events = some.weight * some.events, spells.totals.events
        self.own_risk = some.weight * np.exp(some.final_log_risk(coef))

        # The terms l of each cell: their weight w, fraction f, total risk S[l] and mean of x.
        n_terms = np.bincount(self.last, minlength=n_cells) if efron else (events > 0) * 1
        self.cell, place = expand_ranges(np.zeros_like(n_terms), n_terms)
        self.weight, fraction = events[self.cell] / n_terms[self.cell], place / n_terms[self.cell]
        total, self.means = (sums[self.cell] for sums in self.risk.sums())
        if place.any():
            total -= fraction * bin_sums(self.last, self.own_risk, n_cells)[self.cell]
            dying = group_sums(self.x, self.last, n_cells, self.own_risk)
            self.means -= fraction[:, None] * dying[self.cell]
        self.means /= total[:, None]
        self.shares = self.weight / total, fraction * self.weight / total
        self.jump, self.discount = (bin_sums(self.cell, each, n_cells) for each in self.shares)

    def _summed_means(self, weight: Floats) -> Floats:
        return group_sums(self.means, self.cell, len(self.jump), weight)

    def schoenfeld(self) -> Floats:
        events = self.spells.totals.events[self.last, None]
        return self.x - self._summed_means(self.weight)[self.last] / events

    def score(self, multiplier: Floats) -> Floats:
        observed = (self.counts * multiplier[self.last]) @ self.x
        return observed - (self.weight * multiplier[self.cell]) @ self.means

    def information(self, multiplier: Floats) -> Floats:
        squares = self.risk.gram(self.jump * multiplier)
        if self.discount.any():
            discount = (self.discount * multiplier)[self.last]
            squares = squares - weighted_gram(self.x, self.own_risk * discount)
        return squares - weighted_gram(self.means, self.weight * multiplier[self.cell])

    def spell_scores(self, multiplier: Floats) -> Floats:
        in_jump, in_discount = map(self._summed_means, self.shares)
        means = safe_ratio(in_jump, self.jump[:, None])
        by_coef, along = self.risk.gradient(self.jump * multiplier, means)
        scores = self.spells.weight[:, None] * (along - by_coef)
        spared = self.discount[self.last, None] * self.x - in_discount[self.last]
        at_event = self.counts[:, None] * self.schoenfeld() + self.own_risk[:, None] * spared
        scores[self.ended] += multiplier[self.last, None] * at_event
        return scores


class ContrastedTrials:
    """A trial in each period, as in `Trials`."""

    def __init__(self, spells: Spells, link: Link, coef: Floats, baseline: Floats) -> None:
        self.spells, self.link, self.coef, self.baseline = spells, link, coef, baseline

    def _periods(self) -> Iterator[tuple[Ints, Ints, Floats, Floats, Floats]]:
        """Yield each period's spells, and their cells, design, linear predictors and outcomes."""
        spells = self.spells
        for j, rows, _ in spells.periods():
            rows = rows[spells.weight[rows] > 0]
            cell = spells.exposure.last[rows] - spells.end_period[rows] + j
            x = spells.x.take(rows).toarray()
            x = x if spells.effects is None else spells.effects.expand(x, j)
            event = spells.events[rows] * (spells.end_period[rows] == j)
            yield rows, cell, x, self.baseline[cell] + x @ self.coef, event

    def _centred(self, x: Floats, cell: Ints, weight: Floats) -> Floats:
        n_cells = len(self.baseline)
        totals = bin_sums(cell, weight, n_cells)[:, None]
        return x - safe_ratio(group_sums(x, cell, n_cells, weight), totals)[cell]

    def _derivatives(self) -> Iterator[tuple[Ints, Ints, Floats, Floats, Floats]]:
        """Yield spells, cells, centred design and two weighted derivatives, of uncertain trials."""
        for rows, cell, x, linear, event in self._periods():
            kept = np.isfinite(linear)
            rows, cell, terms = rows[kept], cell[kept], self.link.terms(linear[kept], event[kept])
            _, first, second = np.array(terms) * self.spells.weight[rows]
            yield rows, cell, self._centred(x[kept], cell, second), first, second

    def expected(self) -> Floats:
        """Return the sum of each spell's probabilities."""
        total = np.zeros(len(self.spells))
        for rows, _, _, linear, _ in self._periods():
            total[rows] += self.link.probability(linear)
        return total

    def schoenfeld(self) -> Floats:
        ended = np.flatnonzero(self.spells.events)
        out = np.zeros((len(ended), len(self.coef)))
        for rows, cell, x, linear, event in self._periods():
            centred = self._centred(
                x, cell, self.spells.weight[rows] * self.link.probability(linear)
            )
            out[np.searchsorted(ended, rows[event > 0])] = centred[event > 0]
        return out

    def score(self, multiplier: Floats) -> Floats:
        each = [(first * multiplier[cell]) @ x for _, cell, x, first, _ in self._derivatives()]
        return np.sum(each, axis=0)

    def information(self, multiplier: Floats) -> Floats:
        total = np.zeros((len(self.coef),) * 2)
        for _, cell, x, _, second in self._derivatives():
            total += weighted_gram(x, second * multiplier[cell])
        return total

    def spell_scores(self, multiplier: Floats) -> Floats:
        scores = np.zeros((len(self.spells), len(self.coef)))
        for rows, cell, x, first, _ in self._derivatives():
            scores[rows] += (first * multiplier[cell])[:, None] * x
        return scores


def with_offset(spells: Spells, log_risk: Floats) -> Spells:
    """Add to the known term of each spell's log hazard."""
    known = 0.0 if spells.log_rate is None else spells.log_rate
    return replace(spells, log_rate=known + log_risk)
