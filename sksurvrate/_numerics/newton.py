"""The one Newton solver."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Generic, TypeVar

import numpy as np

from .arrays import Bools, Floats, chunks
from .cholesky import invert_root, lower_root, solve_with_root
from .penalty import Penalty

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
# A lasso's parameter seldom enters or leaves more than once in a step; this only stops a cycle.
_ROUNDS_PER_PARAMETER = 10


class OverflowAtStart(ValueError):
    """The objective is not finite where the search was to begin."""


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
    """Where the solver stopped: `point` is a negligible `step` past that of `evaluation`.

    The evaluation includes the penalty. `zeroed` marks the parameters that a lasso has set to 0.
    """

    point: Floats
    step: Floats
    evaluation: E
    n_iter: int
    converged: bool
    aliased: Bools
    infinite: Bools
    zeroed: Bools

    @property
    def value(self) -> float:
        """The penalized objective at `point`."""
        return float(
            self.evaluation.value + self.step @ self.evaluation.information @ self.step / 2
        )

    @property
    def held(self) -> Bools:
        """The parameters that have no error."""
        return self.aliased | self.zeroed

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
    aliased: Bools | Callable[[E], Bools],
    penalty: Penalty | None = None,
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
    aliased : (P,) or callable
        Parameters to hold where they start; or `collinear`, to find them and hold them at 0.
    penalty : Penalty, optional
        Its terms in the parameters come off the objective.
    longest : (P,), optional
        The longest step to try in each parameter, for objectives that are not concave.
    abandon : callable, optional
        Says of a point that there is no use in going on from it.
    """
    penalty = penalty or Penalty.none(len(start))

    def evaluate(point: Floats) -> E:
        with np.errstate(all="ignore"):
            plain = objective(point)
            if not penalty.active:
                return plain
            return replace(
                plain,
                value=plain.value - penalty.value(point),
                gradient=plain.gradient - penalty.matrix @ point,
                information=plain.information + penalty.matrix,
            )

    point = np.array(start, dtype=float)
    current = evaluate(point)
    if not current.finite:
        raise OverflowAtStart(
            "The likelihood overflows at its starting point. Rescale any times, weights or "
            "covariates of extreme size."
        )
    if callable(aliased):
        # A lasso picks among collinear columns, which may outnumber the rows.
        aliased = aliased(current) & ((penalty.lasso == 0) | (current.magnitude == 0))
        if point[aliased].any():
            point[aliased] = 0
            current = evaluate(point)

    free = np.flatnonzero(~aliased)
    n_iter = n_flat = 0
    while True:
        step = np.zeros_like(point)
        information = current.information[np.ix_(free, free)]
        step[free] = penalized_step(
            information, current.gradient[free], point[free], penalty.lasso[free]
        )
        gain = step @ current.gradient - penalty.lasso @ (np.abs(point + step) - np.abs(point))
        zeroed = (penalty.lasso > 0) & (point + step == 0) & ~aliased
        movement = np.abs(step) * column_scale
        flat = gain <= stopping.tol**2 * size
        if flat and movement.max(initial=0) <= stopping.tol:
            finite = np.zeros_like(aliased)
            return Solution(point + step, step, current, n_iter, True, aliased, finite, zeroed)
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
    level = n_flat > 0 or gain <= stopping.tol * size
    infinite = (movement > max(_RUNAWAY_STEP, stopping.tol)) & level
    return Solution(
        point, np.zeros_like(step), current, n_iter, n_flat > 0, aliased, infinite, zeroed
    )


def penalized_step(information: Floats, gradient: Floats, point: Floats, lasso: Floats) -> Floats:
    """Return the step that maximizes the quadratic approximation, less the lasso's term.

    With the signs of the active parameters fixed that term is linear. So solve, stop where one
    first reaches 0 and drop it, and once none does let in the one that gains most.
    """
    if not lasso.any():
        return _solve(information, gradient)
    target, sign = point.copy(), np.sign(point)
    active, pull = (point != 0) | (lasso == 0), gradient.copy()
    for _ in range(_ROUNDS_PER_PARAMETER * len(point)):
        move, some = np.zeros_like(point), np.flatnonzero(active)
        rows = information[some]
        move[some] = _solve(rows[:, some], (pull - lasso * sign)[some])
        crosses = (lasso > 0) & (sign * (target + move) < 0)
        if crosses.any():
            share = np.where(crosses, -target / np.where(crosses, move, 1), np.inf)
            first = share.argmin()
            target += share[first] * move
            pull -= share[first] * move[some] @ rows
            target[first], sign[first], active[first] = 0, 0, False
            continue
        target += move
        pull -= move[some] @ rows
        excess = np.where(active, 0, np.abs(pull) - lasso * (1 + 1e-9))
        if excess.max() <= 0:
            break
        best = excess.argmax()
        sign[best], active[best] = np.sign(pull[best]), True
    return target - point


def _climb(
    evaluate: Callable[[Floats], E], point: Floats, step: Floats, value: float, size: float
) -> tuple[Floats, E] | None:
    for halvings in range(_MAX_HALVINGS):
        candidate = point + step / 2.0**halvings
        trial = evaluate(candidate)
        if trial.finite and trial.value >= value - _ROUNDING * (abs(value) + size):
            return candidate, trial
    return None


def collinear(evaluation: Evaluation) -> Bools:
    """Find aliased columns under a concave likelihood, whose information is the design's own.

    It is then the Gram matrix of the design within the baseline's cells, under positive weights.
    Any other likelihood has to form that matrix, since a negative pivot is no sign of aliasing.
    """
    return find_aliased(evaluation.information, evaluation.magnitude)


def _solve(information: Floats, gradient: Floats) -> Floats:
    """Return ``invert(information) @ gradient``, at a quarter of the cost if it is concave."""
    if len(gradient) and (root := lower_root(information)) is not None:
        return solve_with_root(root, gradient)
    return invert(information) @ gradient


def find_aliased(information: Floats, magnitude: Floats) -> Bools:
    """Mark the columns that are combinations of earlier ones, by Cholesky without pivoting."""
    p = len(magnitude)
    if p <= 1:
        return np.diag(information) <= _ALIAS_TOLERANCE * magnitude
    root = lower_root(information)
    if root is not None and (np.diag(root) ** 2 > _ALIAS_TOLERANCE * magnitude).all():
        return np.zeros(p, dtype=bool)
    factor, aliased = np.zeros((p, p)), np.zeros(p, dtype=bool)
    for block in chunks(p, 1, 64):  # earlier blocks come off in one product
        first = block.start
        rest = information[first:, block] - factor[first:, :first] @ factor[block, :first].T
        for k in range(first, block.stop):
            column = rest[k - first :, k - first] - factor[k:, first:k] @ factor[k, first:k]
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
    if (root := lower_root(scaled)) is not None:
        root = invert_root(root)
        inverse = root.T @ root
    else:
        values, vectors = np.linalg.eigh(scaled)
        inverse = (vectors / np.maximum(np.abs(values), np.finfo(float).eps)) @ vectors.T
    out[np.ix_(free, free)] = inverse / unit / unit[:, None]
    return out
