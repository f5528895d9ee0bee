"""Following a concave objective's maximum as its penalty relaxes."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from .arrays import Floats
from .newton import Evaluation, Stopping, collinear, maximize, penalized_step
from .penalty import Penalty

# Steps on an old information are trusted while each is at most this share of the one before...
_CONTRACTION = 0.3
# ...and then one of this many times `tol` is the last: it leaves a few percent of its length.
_LAST_STEP = 300


@dataclass(frozen=True)
class Surface:
    """An objective, and its gradient alone, which costs far less. `maximize` has the rest."""

    evaluate: Callable[[Floats], Evaluation]
    gradient: Callable[[Floats], Floats]
    column_scale: Floats
    size: float


def follow_path(
    surface: Surface, first: Evaluation, penalties: Iterable[Penalty], stopping: Stopping
) -> Iterator[tuple[Floats, bool]]:
    """Yield the maximum under each penalty, and whether it was reached, from the `first` at 0.

    Neighbouring maxima have much the same information, so it is kept up to date by secants, and
    formed anew only when that fails.
    """
    point = np.zeros_like(first.gradient)
    tracker = _Tracker(surface, point, first)
    for penalty in penalties:
        reached = tracker.approach(penalty, stopping.tol)
        if reached is None:
            found = maximize(
                surface.evaluate,
                point,
                column_scale=surface.column_scale,
                size=surface.size,
                stopping=stopping,
                aliased=collinear,
                penalty=penalty,
            )
            tracker = _Tracker(surface, found.point, surface.evaluate(found.point))
            yield (point := found.point), found.converged and not found.infinite.any()
        else:
            yield (point := reached), True


class _Tracker:
    """The gradient at the last `point` visited, a rough information, and the `latest` answer.

    Unlike `rough_steps.secant_steps` it updates the information and not its inverse, since a lasso
    solves on a set of parameters that changes.
    """

    def __init__(self, surface: Surface, point: Floats, exact: Evaluation) -> None:
        self.surface, self.point = surface, point
        self.gradient, self.information = exact.gradient, exact.information
        self.latest = point

    def approach(self, penalty: Penalty, tol: float) -> Floats | None:
        """Return the penalized maximum; None if the steps fail to shrink."""
        previous = np.inf
        while True:
            # Starting from the latest answer spares the search for its active set.
            slope = self.gradient - self.information @ (self.latest - self.point)
            information = (
                self.information + penalty.matrix if penalty.ridge.any() else self.information
            )
            slope = slope - penalty.ridge * self.latest
            self.latest = self.latest + penalized_step(
                information, slope, self.latest, penalty.lasso
            )
            movement = (np.abs(self.latest - self.point) * self.surface.column_scale).max()
            if not movement <= _CONTRACTION * previous:
                return None
            if movement <= (tol if np.isinf(previous) else _LAST_STEP * tol):
                return self.latest
            if not self._visit(self.latest):
                return None
            previous = movement

    def _visit(self, point: Floats) -> bool:
        """Move to a point, with the BFGS update; False if the objective overflows there."""
        with np.errstate(all="ignore"):
            gradient = self.surface.gradient(point)
        step, change = point - self.point, self.gradient - gradient
        image = self.information @ step
        if not (change @ step > 0 and image @ step > 0):
            return False
        sides = np.array([change / np.sqrt(change @ step), image / np.sqrt(image @ step)])
        self.information = self.information + sides.T @ (sides * [[1], [-1]])
        self.point, self.gradient = point, gradient
        return True
