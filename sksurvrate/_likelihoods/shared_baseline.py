"""Causes whose baselines share one shape, fitted as one likelihood."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._design.spells import Spells, Totals
from .._numerics.arrays import Bools, Floats, Ints, bin_sums
from .._numerics.fit import Fit
from .._numerics.penalty import Penalty, Quadratic
from .piecewise import piecewise_log_likelihood, piecewise_scores


@dataclass(frozen=True)
class SharedBaseline:
    """Each cause's spells, summed as if they were stacked.

    Attributes
    ----------
    causes : list of Spells
        They differ only in their events. The last column of their design is ones.
    places : (C, p + 1)
        Where each cause's coefficients, then its log multiple of the baseline, are in the joint
        ones. The first cause's multiple is fixed, so it has -1: a spare place that is dropped.
    """

    causes: Sequence[Spells]
    places: Ints

    @classmethod
    def of(cls, spells: Spells, events: Sequence[Floats], shared: Bools) -> SharedBaseline:
        """Put the multiples first, then each cause's coefficients; the `shared` only once."""
        n_causes, spells = len(events), replace(spells, x=spells.x.with_intercept())
        places = np.tile(np.arange(len(shared)), (n_causes, 1))
        shape = (n_causes - 1, int(np.sum(~shared)))
        places[1:, ~shared] = len(shared) + np.arange(shape[0] * shape[1]).reshape(shape)
        places = np.column_stack([places + n_causes - 1, np.arange(n_causes) - 1])
        return cls([replace(spells, events=of_cause) for of_cause in events], places)

    @property
    def size(self) -> int:
        return int(self.places.max()) + 1

    def each(self, coef: Floats) -> Iterator[tuple[Spells, Floats, Ints]]:
        """Yield each cause's spells, its coefficients and their places."""
        return zip(self.causes, np.append(coef, 0)[self.places], self.places, strict=True)

    def spread(self, values: Floats, multiples: float = 0) -> Floats:
        """Give the joint coefficients the (p,) values of one cause's."""
        out = np.empty(self.size + 1)
        out[self.places] = np.append(values, multiples)
        return out[:-1]

    def penalty(self, of_one_cause: Penalty) -> Penalty:
        blocks = {
            tuple(place[block.columns]): Quadratic(place[block.columns], block.matrix)
            for place in self.places
            for block in of_one_cause.blocks
        }
        return replace(
            of_one_cause,
            ridge=self.spread(of_one_cause.ridge),
            lasso=self.spread(of_one_cause.lasso),
            blocks=tuple(blocks.values()),
        )

    @property
    def totals(self) -> Totals:
        each = [spells.totals for spells in self.causes]
        designs = np.concatenate([cause.design for cause in each])
        design = bin_sums(self.places.ravel() % (self.size + 1), designs, self.size + 1)[:-1]
        events = np.sum([cause.events for cause in each], axis=0)
        return Totals(events, each[0].exposure, design, sum(cause.log_rate for cause in each))

    @property
    def coef_scale(self) -> Floats:
        return self.spread(self.causes[0].coef_scale[:-1], 1)

    def at(self, coef: Floats) -> _SharedRisk:
        return _SharedRisk(self, coef)

    def scores(self, fit: Fit, rows: Ints, basis: Floats) -> tuple[Floats, Floats]:
        """Return some spells' weighted scores over all causes, as `sandwich` takes them."""
        by_coef, along = np.zeros((len(rows), self.size + 1)), np.zeros((len(rows), basis.shape[1]))
        for spells, coef, place in self.each(fit.coef):
            own_coef, own_along = piecewise_scores(spells, replace(fit, coef=coef), rows, basis)
            by_coef[:, place] += own_coef
            along += own_along
        return by_coef[:, :-1], along

    def fits(self, joint: Fit) -> Iterator[Fit]:
        """Restate the joint fit for each cause, with the whole covariance."""
        for spells, coef, place in self.each(joint.coef):
            index, multiple = place[:-1], np.arange(self.size) == place[-1]
            yield replace(
                joint,
                coef=coef[:-1],
                log_baseline=joint.log_baseline + coef[-1],
                covariance=replace(
                    joint.covariance, loading=joint.covariance.loading - multiple, index=index
                ),
                log_likelihood=piecewise_log_likelihood(spells, coef, joint.log_baseline),
                df=joint.df / len(self.causes),
                aliased=joint.aliased[index],
                infinite=joint.infinite[index],
                events=spells.totals.events,
            )


@dataclass(frozen=True)
class _SharedRisk:
    shared: SharedBaseline
    coef: Floats

    def sums(self) -> tuple[Floats, Floats]:
        n_cells = self.shared.causes[0].exposure.n_cells
        at_risk, moments = np.zeros(n_cells), np.zeros((n_cells, len(self.coef) + 1))
        for spells, coef, place in self.shared.each(self.coef):
            own_at_risk, own_moments = spells.at(coef).sums()
            at_risk += own_at_risk
            moments[:, place] += own_moments
        return at_risk, moments[:, :-1]

    def gram(self, hazard: Floats) -> Floats:
        gram = np.zeros((len(self.coef) + 1,) * 2)
        for spells, coef, place in self.shared.each(self.coef):
            gram[np.ix_(place, place)] += spells.at(coef).gram(hazard)
        return gram[:-1, :-1]
