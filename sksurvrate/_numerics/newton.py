"""The one Newton solver."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np
from scipy import linalg

from .arrays import Bools, Floats

# A column is aliased when earlier ones leave less than this share of its sum of squares. Rounding
# leaves up to about 1e-13; a cubic in calendar years, which is legitimate, leaves about 1e-10.
_ALIAS_TOLERANCE = 1e-11
# A log-likelihood is a long sum, so a good step may seem to lower it by this share of its size.
_ROUNDING = 1e-12
# Enough to shrink any step that overflows exp down to nothing.
_MAX_HALVINGS = 60
# Once the likelihood is flat, steps to a finite maximum vanish within this many more iterations...
_PATIENCE = 3
# ...whereas on the way to infinity each moves some log hazard by about 1, far more than this.
_RUNAWAY_STEP = 1e-2
# A rough step leaves a few percent of its length, and a Newton step about the square of that. So a
# rough step of this many times sqrt(tol) is the last that is worth taking.
_LAST_ROUGH_STEP = 60


@dataclass(frozen=True)
class Evaluation:
    """An objective at one point.

    `information` is minus the Hessian. `magnitude` is its diagonal before anything was profiled
    out of it: the yardstick for telling a small pivot from rounding error.
    """

    value: float
    gradient: Floats
    information: Floats
    magnitude: Floats

    @property
    def finite(self) -> bool:
        return all(np.isfinite(v).all() for v in (self.value, self.gradient, self.information))


E = TypeVar("E", bound=Evaluation)


@dataclass(frozen=True)
class Solution(Generic[E]):
    """Where the solver stopped: `point` is a negligible `step` past that of `evaluation`."""

    point: Floats
    step: Floats
    evaluation: E
    n_iter: int
    converged: bool
    aliased: Bools
    infinite: Bools

    @property
    def value(self) -> float:
        """The objective at `point`."""
        return float(self.evaluation.value + self.step @ self.evaluation.gradient / 2)

    @property
    def regular(self) -> bool:
        return self.converged and not (self.aliased.any() or self.infinite.any())


@dataclass(frozen=True)
class Stopping:
    """Stop when no parameter's next step would move a log hazard by `tol`, or at `max_iter`."""

    max_iter: int = 100
    tol: float = 1e-6


def maximize(
    objective: Callable[[Floats], E],
    start: Floats,
    *,
    column_scale: Floats,
    size: float,
    stopping: Stopping,
    aliased: Bools | None = None,
    longest: Floats | float = np.inf,
    abandon: Callable[[Floats], bool] = lambda point: False,
) -> Solution[E]:
    """Maximize by Newton's method with step halving.

    Parameters
    ----------
    objective : callable
        Evaluates a point. It may overflow: such points are rejected.
    start : (P,)
        The first point.
    column_scale : (P,)
        The most that a unit of each parameter moves a log hazard.
    size : float
        The number of events, which makes the Newton decrement free of the weights' scale.
    stopping : Stopping
        The tolerance and the limit on iterations.
    aliased : (P,), optional
        Parameters to hold where they start. By default those that depend on earlier ones are found
        at the start and held at 0.
    longest : (P,), optional
        The longest step to try in each parameter, for objectives that are not concave.
    abandon : callable, optional
        Says of a point that there is no use in going on from it.
    """

    def evaluate(point: Floats) -> E:
        with np.errstate(all="ignore"):
            return objective(point)

    point = np.array(start, dtype=float)
    current = evaluate(point)
    if not current.finite:
        raise ValueError(
            "The likelihood overflows at its starting point. Rescale any times, weights or "
            "covariates of extreme size."
        )
    if aliased is None:
        aliased = find_aliased(current.information, current.magnitude)
        if point[aliased].any():
            point[aliased] = 0
            current = evaluate(point)

    free = np.flatnonzero(~aliased)
    n_iter = n_flat = 0
    while True:
        step = np.zeros_like(point)
        step[free] = invert(current.information[np.ix_(free, free)]) @ current.gradient[free]
        movement = np.abs(step) * column_scale
        flat = step @ current.gradient <= stopping.tol**2 * size
        if flat and movement.max(initial=0) <= stopping.tol:
            finite = np.zeros_like(aliased)
            return Solution(point + step, step, current, n_iter, True, aliased, finite)
        n_flat += bool(flat)
        if n_flat > _PATIENCE or n_iter == stopping.max_iter or abandon(point):
            break
        shortened = step / (np.abs(step) / longest).max(initial=1)
        climbed = _climb(evaluate, point, shortened, current.value, size)
        if climbed is None:
            break
        point, current = climbed
        n_iter += 1
    # Large steps that gain next to nothing mean a runaway, even if overflow ended the climb.
    level = n_flat > 0 or step @ current.gradient <= stopping.tol * size
    infinite = (movement > max(_RUNAWAY_STEP, stopping.tol)) & level
    return Solution(point, np.zeros_like(step), current, n_iter, n_flat > 0, aliased, infinite)


def approach(
    gradient: Callable[[Floats], Floats],
    start: Floats,
    inverse: Floats,
    column_scale: Floats,
    tol: float,
) -> Floats:
    """Move towards a maximum by cheap steps that use a fixed, rough `inverse` information.

    It stops when one Newton step is likely to finish the work, or when the steps fail to shrink
    fast. The result is only a start for `maximize`, which judges convergence.
    """
    trusted, point, previous = start, start, np.inf
    while True:
        with np.errstate(all="ignore"):
            step = inverse @ gradient(point)
            movement = (np.abs(step) * column_scale).max()
        if not movement < previous / 3:
            return trusted
        trusted, point = point, point + step
        if movement < _LAST_ROUGH_STEP * np.sqrt(tol):
            return point
        previous = movement


def _climb(
    evaluate: Callable[[Floats], E], point: Floats, step: Floats, value: float, size: float
) -> tuple[Floats, E] | None:
    for halvings in range(_MAX_HALVINGS):
        candidate = point + step / 2.0**halvings
        trial = evaluate(candidate)
        if trial.finite and trial.value >= value - _ROUNDING * (abs(value) + size):
            return candidate, trial
    return None


def find_aliased(information: Floats, magnitude: Floats) -> Bools:
    """Mark the columns that are combinations of earlier ones, by Cholesky without pivoting."""
    p = len(magnitude)
    factor = np.zeros((p, p))
    aliased = np.zeros(p, dtype=bool)
    for k in range(p):
        column = information[k:, k] - factor[k:, :k] @ factor[k, :k]
        aliased[k] = column[0] <= _ALIAS_TOLERANCE * magnitude[k]
        if not aliased[k]:
            factor[k:, k] = column / np.sqrt(column[0])
    return aliased


def invert(information: Floats, held: Bools | None = None) -> Floats:
    """Invert an information matrix, with zeros in the rows and columns that are `held`.

    Where the objective is not concave the eigenvalues are made positive, so that a Newton step
    still climbs.
    """
    out = np.zeros_like(information)
    free = np.arange(len(out)) if held is None else np.flatnonzero(~held)
    if len(free) == 0:
        return out
    block = information[np.ix_(free, free)]
    unit = np.sqrt(np.abs(np.diag(block)))
    unit[unit == 0] = 1
    scaled = block / unit / unit[:, None]
    try:
        root = linalg.lapack.dtrtri(np.linalg.cholesky(scaled), lower=1)[0]
        inverse = root.T @ root
    except np.linalg.LinAlgError:
        values, vectors = np.linalg.eigh(scaled)
        inverse = (vectors / np.maximum(np.abs(values), np.finfo(float).eps)) @ vectors.T
    out[np.ix_(free, free)] = inverse / unit / unit[:, None]
    return out
