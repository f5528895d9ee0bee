"""Causes whose baselines share one shape, fitted as one likelihood."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from .._design.spells import Spells, Totals
from .._numerics.arrays import Floats, Ints
from .piecewise import piecewise_log_likelihood, piecewise_scores
from .profile import Fit


@dataclass(frozen=True)
class SharedBaseline:
    """Each cause's spells, summed as if stacked: C - 1 intercepts, then each cause's x."""

    causes: Sequence[Spells]

    def _own(self, coef: Floats) -> Iterator[tuple[Spells, Floats, Ints]]:
        """Yield each cause's spells with a column of ones, their coefficients and their places."""
        n_causes, p = len(self.causes), self.causes[0].x.shape[1]
        for k, spells in enumerate(self.causes):
            place = np.append(k - 1, n_causes - 1 + k * p + np.arange(p))
            yield replace(spells, x=self._with_ones), np.append(coef, 0)[place], place

    @cached_property
    def _with_ones(self) -> Floats:
        return np.pad(self.causes[0].x, ((0, 0), (1, 0)), constant_values=1)

    @cached_property
    def totals(self) -> Totals:
        each = [spells.totals for spells in self.causes]
        design: list[Any] = [[own.events.sum() for own in each[1:]], *(own.design for own in each)]
        events, log_rate = (
            sum(getattr(own, name) for own in each) for name in ("events", "log_rate")
        )
        return Totals(np.asarray(events), each[0].exposure, np.concatenate(design), log_rate)

    @property
    def coef_scale(self) -> Floats:
        return np.append(
            np.ones(len(self.causes) - 1), [spells.column_scale for spells in self.causes]
        )

    def at(self, coef: Floats) -> _SharedRisk:
        return _SharedRisk(self, coef)

    def scores(self, fit: Fit, rows: Ints, basis: Floats) -> tuple[Floats, Floats]:
        """Return some spells' weighted scores over all causes, as `sandwich` takes them."""
        by_coef, along = (
            np.zeros((len(rows), len(fit.coef) + 1)),
            np.zeros((len(rows), basis.shape[1])),
        )
        for spells, coef, place in self._own(fit.coef):
            by_coef[:, place], own = piecewise_scores(spells, replace(fit, coef=coef), rows, basis)
            along += own
        return by_coef[:, :-1], along


@dataclass(frozen=True)
class _SharedRisk:
    """The first cause has no intercept, so its sums for one go to a spare last place."""

    shared: SharedBaseline
    coef: Floats

    def sums(self) -> tuple[Floats, Floats]:
        n_cells = self.shared.causes[0].exposure.n_cells
        at_risk, moments = np.zeros(n_cells), np.zeros((n_cells, len(self.coef) + 1))
        for spells, coef, place in self.shared._own(self.coef):
            own, moments[:, place] = spells.at(coef).sums()
            at_risk += own
        return at_risk, moments[:, :-1]

    def gram(self, hazard: Floats) -> Floats:
        gram = np.zeros((len(self.coef) + 1,) * 2)
        for spells, coef, place in self.shared._own(self.coef):
            gram[np.ix_(place, place)] = spells.at(coef).gram(hazard)
        return gram[:-1, :-1]


def fit_of_cause(joint: Fit, own: Spells, cause: int, n_causes: int) -> Fit:
    """Restate the joint fit for one cause, whose spells are `own`, with the whole covariance."""
    p = own.x.shape[1]
    index = n_causes - 1 + cause * p + np.arange(p)
    intercept = (np.arange(len(joint.coef)) == cause - 1) * 1.0
    covariance = replace(
        joint.covariance, loading=joint.covariance.loading - intercept, index=index
    )
    coef, log_baseline = joint.coef[index], joint.log_baseline + intercept @ joint.coef
    return replace(
        joint,
        coef=coef,
        log_baseline=log_baseline,
        covariance=covariance,
        log_likelihood=piecewise_log_likelihood(own, coef, log_baseline),
        df=joint.df / n_causes,
        aliased=joint.aliased[index],
        infinite=joint.infinite[index],
    )
