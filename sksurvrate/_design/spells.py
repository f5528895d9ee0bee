"""Spells as the likelihoods see them, and their sums at given coefficients."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._numerics.arrays import Bools, Floats, Ints, Rows, bin_sums
from .._numerics.exposure import Exposure
from .matrix import Design
from .panel import TimeEffects
from .stretches import Stretches, VaryingRisk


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
            by_period = self.x.group_sums(self.end_period, len(self.effects.shape), counts)
            design = self.effects.expand(by_period, np.arange(len(by_period))).sum(axis=0)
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
        return self.x if self.effects is None else self.effects.design(self.x, self.end_period)

    def final_log_risk(self, coef: Floats) -> Floats:
        """Return the log hazard at the end of each spell, less the baseline."""
        effects = self.effects
        linear = self.x.dot(coef) if effects is None else effects.dot(self.x, self.end_period, coef)
        if self.log_rate is not None:
            linear += self.log_rate
        return linear

    def at(self, coef: Floats) -> ProportionalRisk | VaryingRisk:
        """Evaluate the relative risks."""
        if self.effects is None:
            return ProportionalRisk(self, coef)
        return VaryingRisk(self._stretches, coef, self.weight, self.log_rate)

    @cached_property
    def _stretches(self) -> Stretches:
        assert self.effects is not None
        assert self.period is not None
        return Stretches.of(self.exposure, self.x, self.effects, self.period)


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
        return self.cumulative(hazard)[:, None] * self.spells.x.toarray(), self.along(hazard, basis)

    def along(self, hazard: Floats, basis: Floats) -> Floats:
        """Return the second part of `gradient` alone."""
        along = self.spells.exposure.dot(hazard[:, None] * basis)
        along *= self.risk[:, None]
        return along

    def _weighted(self, weight: Floats | None) -> Floats:
        return self.risk * (self.spells.weight if weight is None else weight)
