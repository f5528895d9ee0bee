"""Subclusters' cumulative hazards at frailty 1, and their derivatives."""

from __future__ import annotations

import numpy as np

from ..._design.spells import ProportionalRisk, Spells
from ..._numerics.arrays import Floats, Ints, group_sums


class VaryingHazards:
    """Spells at given parameters. Spell i is of subcluster `family[i]`; j's are from `starts[j]`.

    `cumulative` is each spell's weighted cumulative hazard.
    """

    def __init__(
        self, spells: Spells, starts: Ints, family: Ints, coef: Floats, hazard: Floats
    ) -> None:
        self.spells, self.starts, self.family = spells, starts, family
        self.coef, self.hazard, self.at = coef, hazard, spells.at(coef)
        self.cumulative = spells.weight * self.at.cumulative(hazard)

    def _members(self, members: slice) -> tuple[slice, Spells, Ints]:
        """Return some subclusters' rows, their spells, and each one's subcluster among them."""
        rows = slice(self.starts[members.start], self.starts[members.stop])
        if rows.stop - rows.start == len(self.family):
            return rows, self.spells, self.family
        return rows, self.spells.take(rows), self.family[rows] - members.start

    def slopes(self, members: slice) -> Floats:
        """Differentiate some subclusters' cumulative hazards by (log baseline, coef)."""
        _, some, local = self._members(members)
        by_coef, by_cell = some.at(self.coef).gradient(self.hazard, np.eye(len(self.hazard)))
        count = members.stop - members.start
        return np.hstack(
            [group_sums(part, local, count, some.weight) for part in (by_cell, by_coef)]
        )

    def information(self, factor: Floats) -> tuple[Floats, Floats]:
        """Return the second derivatives of `factor @ cumulative`: by cell and coef, and by coef."""
        weight = self.spells.weight * factor
        return self.hazard[:, None] * self.at.sums(weight)[1], self.at.gram(self.hazard, weight)


class Hazards(VaryingHazards):
    """The same when effects do not change with time, with no array of spells by cells."""

    at: ProportionalRisk

    def slopes(self, members: slice) -> Floats:
        rows, some, local = self._members(members)
        count, k = members.stop - members.start, len(self.hazard)
        out = np.empty((count, k + len(self.coef)))
        at_risk = some.exposure.totals_by(local, count, some.weight * self.at.risk[rows])
        np.multiply(at_risk.T, self.hazard, out=out[:, :k])
        out[:, k:] = some.x.group_sums(local, count, self.cumulative[rows])
        return out

    def information(self, factor: Floats) -> tuple[Floats, Floats]:
        spells = self.spells
        moments = spells.x.moments(spells.exposure, spells.weight * factor * self.at.risk)
        return self.hazard[:, None] * moments, spells.x.gram(factor * self.cumulative)
