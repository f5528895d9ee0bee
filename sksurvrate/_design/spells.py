"""Spells as the likelihoods see them, and their sums at given coefficients."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._numerics.arrays import Bools, Floats, Ints, Rows, bin_sums
from .._numerics.exposure import Exposure
from .matrix import Design


@dataclass(frozen=True)
class TimeEffects:
    """How P coefficients act on p columns of x in each of J periods.

    In period j, coefficient c multiplies ``shape[j, c] * x[:, column[c]]``.
    """

    column: Ints
    shape: Floats

    def slopes(self, coef: Floats, period: int) -> Floats:
        """Return the effect of each column of x during a period."""
        return bin_sums(self.column, self.shape[period] * coef)

    def dot(self, x: Design, period: Ints, coef: Floats) -> Floats:
        """Return the linear predictor of rows of x, each in the given period."""
        out, order = np.empty(len(x)), np.argsort(period, kind="stable")
        for j, rows in enumerate(np.split(order, np.cumsum(np.bincount(period))[:-1])):
            out[rows] = x.take(rows).dot(self.slopes(coef, j))
        return out

    def expand(self, x: Floats, period: Ints | int) -> Floats:
        """Return the (n, P) design of rows of x, each in the given period."""
        return x[..., self.column] * self.shape[period]


@dataclass(frozen=True)
class Totals:
    """The weighted sums that do not depend on the coefficients; they add over data sets."""

    events: Floats  # by cell
    exposure: Floats  # by cell
    design: Floats  # over events
    log_rate: float  # over events


@dataclass(frozen=True)
class Spells:
    """Rows at risk. Spell i has hazard exp(log_rate[i] + a[k] + x[i] b) in cell k.

    Attributes
    ----------
    exposure : Exposure
        Time at risk by cell.
    x : Design
        Centred covariates.
    events : (n,)
        Events at the end of the spell, in cell ``exposure.last``.
    weight : (n,)
        Multiplies the spell's log-likelihood.
    log_rate : (n,) or None
        A known term of the log hazard.
    effects, period : TimeEffects and (K,), or None
        If b changes with time: how, and the period of each cell.
    """

    exposure: Exposure
    x: Design
    events: Floats
    weight: Floats
    log_rate: Floats | None
    effects: TimeEffects | None = None
    period: Ints | None = None

    def __len__(self) -> int:
        return len(self.events)

    def take(self, rows: Rows) -> Spells:
        """Select spells by position."""
        return replace(
            self,
            exposure=self.exposure.take(rows),
            x=self.x.take(rows),
            events=self.events[rows],
            weight=self.weight[rows],
            log_rate=None if self.log_rate is None else self.log_rate[rows],
        )

    def reweighted(self, factor: Floats) -> Spells | None:
        """Multiply the weights; None if that would change which cells have exposure."""
        kept = np.flatnonzero(factor)
        some = self.take(kept)
        some = replace(some, weight=some.weight * factor[kept])
        same_cells = ((some.totals.exposure > 0) == (self.totals.exposure > 0)).all()
        return some if same_cells and some.events.any() else None

    @property
    def coef_scale(self) -> Floats:
        """The most that a unit of each coefficient moves any log hazard."""
        if self.effects is None:
            return self.x.column_scale
        return self.x.column_scale[self.effects.column] * np.abs(self.effects.shape).max(axis=0)

    @cached_property
    def totals(self) -> Totals:
        counts = self.weight * self.events
        if self.effects is None:
            design = self.x.sums(counts)
        else:
            design = np.zeros(len(self.effects.column))
            for j, rows, _ in self.periods():
                ended = rows[self.end_period[rows] == j]
                design += self.effects.expand(self.x.take(ended).sums(counts[ended]), j)
        return Totals(
            bin_sums(self.exposure.last, counts, self.exposure.n_cells),
            self.exposure.totals(self.weight),
            design,
            0.0 if self.log_rate is None else float(counts[counts > 0] @ self.log_rate[counts > 0]),
        )

    @cached_property
    def end_period(self) -> Ints:
        assert self.period is not None
        return self.period[self.exposure.last]

    def periods(self) -> Iterator[tuple[int, Ints, Bools]]:
        """Yield each period, the spells that touch it, and a mask of its cells."""
        assert self.period is not None
        first = self.period[self.exposure.first]
        for j in np.unique(self.period):
            yield j, np.flatnonzero((first <= j) & (j <= self.end_period)), self.period == j

    def final_design(self) -> Design:
        """Return the (n, P) design in force at the end of each spell."""
        if self.effects is None:
            return self.x
        return Design.of(self.effects.expand(self.x.toarray(), self.end_period))

    def final_log_risk(self, coef: Floats) -> Floats:
        """Return the log hazard at the end of each spell, less the baseline."""
        effects = self.effects
        linear = self.x.dot(coef) if effects is None else effects.dot(self.x, self.end_period, coef)
        if self.log_rate is not None:
            linear += self.log_rate
        return linear

    def at(self, coef: Floats) -> ProportionalRisk | VaryingRisk:
        """Evaluate the relative risks."""
        return ProportionalRisk(self, coef) if self.effects is None else VaryingRisk(self, coef)


class ProportionalRisk:
    """Sums over spells whose relative risk r does not change with time.

    Below, E is the exposure, w the weights (the spells' own unless given), `hazard` the (K,)
    baseline, and H[i] = r[i] * sum_k E[i, k] hazard[k] a spell's cumulative hazard.
    """

    def __init__(self, spells: Spells, coef: Floats) -> None:
        self.spells = spells
        linear = spells.final_log_risk(coef)
        self.risk = np.exp(linear, out=linear)

    def sums(self, weight: Floats | None = None) -> tuple[Floats, Floats]:
        """Return each cell's sum of w E r, shape (K,), and of w E r x, shape (K, P)."""
        exposure, risk = self.spells.exposure, self._weighted(weight)
        return exposure.totals(risk), self.spells.x.moments(exposure, risk)

    def gram(self, hazard: Floats, weight: Floats | None = None) -> Floats:
        """Return the sum of w H x x'."""
        expected = self._weighted(weight) * self.spells.exposure.dot(hazard)
        return self.spells.x.gram(expected)

    def cumulative(self, hazard: Floats) -> Floats:
        """Return H."""
        return self.risk * self.spells.exposure.dot(hazard)

    def gradient(self, hazard: Floats, basis: Floats) -> tuple[Floats, Floats]:
        """Differentiate each H by the coefficients, and by log hazard along a (K, Q) basis."""
        along = self.spells.exposure.dot(hazard[:, None] * basis)
        along *= self.risk[:, None]
        return self.cumulative(hazard)[:, None] * self.spells.x.toarray(), along

    def _weighted(self, weight: Floats | None) -> Floats:
        return self.risk * (self.spells.weight if weight is None else weight)


class VaryingRisk:
    """The sums of `ProportionalRisk` when effects change with time.

    Within a period hazards are proportional, so this goes through the periods in turn and never
    holds more than one period's rows.
    """

    def __init__(self, spells: Spells, coef: Floats) -> None:
        assert spells.effects is not None
        self.spells, self.effects, self.coef = spells, spells.effects, coef

    def _parts(self) -> Iterator[tuple[int, Ints, Bools, ProportionalRisk]]:
        for j, rows, cells in self.spells.periods():
            part = replace(self.spells.take(rows), effects=None)
            yield j, rows, cells, ProportionalRisk(part, self.effects.slopes(self.coef, j))

    def sums(self, weight: Floats | None = None) -> tuple[Floats, Floats]:
        n_cells = self.spells.exposure.n_cells
        totals, moments = np.zeros(n_cells), np.zeros((n_cells, len(self.coef)))
        for j, rows, cells, part in self._parts():
            total, moment = part.sums(None if weight is None else weight[rows])
            totals[cells], moments[cells] = total[cells], self.effects.expand(moment[cells], j)
        return totals, moments

    def gram(self, hazard: Floats, weight: Floats | None = None) -> Floats:
        gram = np.zeros((len(self.coef), len(self.coef)))
        for j, rows, cells, part in self._parts():
            own = part.gram(hazard * cells, None if weight is None else weight[rows])
            gram += self.effects.expand(self.effects.expand(own, j).T, j)
        return gram

    def cumulative(self, hazard: Floats) -> Floats:
        total = np.zeros(len(self.spells))
        for _, rows, cells, part in self._parts():
            total[rows] += part.cumulative(hazard * cells)
        return total

    def gradient(self, hazard: Floats, basis: Floats) -> tuple[Floats, Floats]:
        n = len(self.spells)
        by_coef, along = np.zeros((n, len(self.coef))), np.zeros((n, basis.shape[1]))
        for j, rows, cells, part in self._parts():
            by_slope, part_along = part.gradient(hazard * cells, basis)
            by_coef[rows] += self.effects.expand(by_slope, j)
            along[rows] += part_along
        return by_coef, along
