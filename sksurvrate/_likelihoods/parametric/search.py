"""Finding the highest maximum of a parametric likelihood, which is not concave."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from ..._numerics.arrays import Bools, Floats
from ..._numerics.newton import (
    Evaluation,
    OverflowAtStart,
    Solution,
    Stopping,
    find_aliased,
    invert,
    maximize,
)
from ..._numerics.penalty import Penalty
from ..._numerics.rough_steps import fixed_steps
from ..._numerics.sums import Partitioned, largest, total
from ..profile import thinned
from .lives import Lives, predictors_of

if TYPE_CHECKING:
    from .likelihood import Parametric

# The longest step in a law's own parameters. They are logs or the like, so a longer one is wild.
_LONGEST_STEP = 3.0


@dataclass(frozen=True)
class Search:
    """Climbs from a subsample's fit or the law's own starts, with `aliased` coefficients at 0."""

    aliased: Bools
    penalty: Penalty
    stopping: Stopping

    @classmethod
    def of(cls, data: Lives, penalty: Penalty, stopping: Stopping) -> Search:
        # Columns that differ in a subsample differ in the whole, which saves a pass over it.
        aliased = _aliased(_thinned(data) or data, penalty)
        return cls(_aliased(data, penalty) if aliased.any() else aliased, penalty, stopping)

    def best(
        self, law: Parametric, data: Lives, start: Floats | None = None
    ) -> Solution[Evaluation]:
        floor = -np.inf
        if start is None and (few := _thinned(data)) is not None and few.events.any():
            # A level that the subsample lacks would wander there, and give a wild start.
            aliased = self.aliased | _aliased(few, self.penalty)
            rough = Search(aliased, self.penalty, replace(self.stopping, tol=0.01)).best(law, few)
            start = self._approach(law, data, rough)
            # Far below the subsample's value, a climb has stalled on rounding and is at no peak.
            floor = rough.value - abs(rough.value) - _events(data)
        found = None if start is None else self._climb(law, data, start)
        if found and found.converged and found.value > floor:
            return found
        with np.errstate(all="ignore"):
            starts = law.starts(data, self._simpler)
        climbs = [self._climb(law, data, np.append(*each)) for each in starts]
        if not any(climbs):
            raise ValueError(
                "The likelihood overflows at its starting point. Rescale any weights or "
                "covariates of extreme size."
            )
        return max(filter(None, climbs), key=lambda found: found.value + 1e-6 * found.converged)

    def _approach(self, law: Parametric, data: Lives, rough: Solution[Evaluation]) -> Floats | None:
        """Go on from a subsample's fit by steps that need only the gradient of the whole."""
        if not rough.converged or rough.infinite.any():
            return None
        if self.penalty.active:
            return rough.point
        inverse = invert(rough.evaluation.information, rough.held)
        gradient, scale = partial(law.gradient, data), _column_scale(law, data)
        return fixed_steps(gradient, rough.point, inverse, scale, self.stopping.tol)

    def _simpler(self, law: Parametric, data: Lives) -> tuple[Floats, Floats]:
        """Roughly fit a law that has only the first of our coefficients."""
        p = len(predictors_of(data).column)
        penalty = Penalty(self.penalty.ridge[:p], self.penalty.lasso[:p])
        point = Search(self.aliased[:p], penalty, Stopping(30, 1e-2)).best(law, data).point
        return point[:p], point[p:]

    def _climb(self, law: Parametric, data: Lives, start: Floats) -> Solution[Evaluation] | None:
        p, m = len(self.aliased), len(law.names)
        try:
            return maximize(
                partial(law.evaluate, data),
                start * np.append(~self.aliased, np.ones(m)),
                column_scale=_column_scale(law, data),
                size=total(data, _events),
                stopping=self.stopping,
                aliased=np.append(self.aliased, np.zeros(m, dtype=bool)),
                penalty=self.penalty.padded(0, m),
                longest=np.append(np.full(p, np.inf), np.full(m, _LONGEST_STEP)),
                abandon=lambda point: bool(law.runaway(*point[p:])),
            )
        except OverflowAtStart:
            return None


def is_peak(found: Solution[Evaluation]) -> bool:
    """Say whether a solution is no saddle point, in the parameters that are free and finite."""
    steady = ~(found.held | found.infinite)
    information = found.evaluation.information[np.ix_(steady, steady)]
    unit = np.sqrt(np.abs(np.diag(information))) + np.finfo(float).tiny
    return bool((np.linalg.eigvalsh(information / unit / unit[:, None]) > -1e-9).all())


def _thinned(data: Lives) -> Lives | None:
    return None if isinstance(data, Partitioned) else thinned(data)


def _events(data: Lives) -> float:
    return float(data.weight @ data.events)


def _coef_scale(data: Lives) -> Floats:
    return data.x.column_scale[data.predictors.column]


def _moments(data: Lives) -> tuple[float, Floats, Floats]:
    """Return the weight of the rows that count, and the design's sums and products over them."""
    weight = data.weight * ((data.exit > data.entry) | (data.events > 0))
    return weight.sum(), data.x.sums(weight), data.x.gram(weight)


def _column_scale(law: Parametric, data: Lives) -> Floats:
    return np.append(largest(data, _coef_scale), np.ones(len(law.names)))


def _aliased(data: Lives, penalty: Penalty) -> Bools:
    """Ask the design, since the information of these likelihoods may have negative pivots."""
    predictors, (weight, sums, gram) = predictors_of(data), total(data, _moments)
    centred = gram - np.outer(sums, sums / weight)
    aliased = np.zeros(len(predictors.column), dtype=bool)
    for k in np.unique(predictors.owner):
        acting = predictors.owner == k
        columns = predictors.column[acting]
        aliased[acting] = find_aliased(centred[np.ix_(columns, columns)], gram[columns, columns])
    return aliased & (penalty.ridge == 0) & (penalty.lasso == 0)
