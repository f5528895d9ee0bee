"""Getting near a maximum from a rough inverse information, by steps that need only the gradient.

The result is only a start for `newton.maximize`, which judges convergence. Where a gradient is much
cheaper than the information, `secant_steps` go all the way. Where it is not, as for the parametric
laws, `fixed_steps` hand over to Newton's method sooner, which is faster.
"""

from collections.abc import Callable

import numpy as np

from .arrays import Floats

# A fixed step leaves a few percent of its length, and a Newton step about the square of that. So a
# fixed step of this many times sqrt(tol) is the last that is worth taking.
_LAST_FIXED_STEP = 60
# A gradient costs about a fifth of a Newton step, so more than these would save nothing.
_MAX_SECANT_STEPS = 12


def fixed_steps(
    gradient: Callable[[Floats], Floats],
    start: Floats,
    inverse: Floats,
    column_scale: Floats,
    tol: float,
) -> Floats:
    """Step by one `inverse` until one Newton step should finish, or the steps shrink slowly."""
    trusted, point, previous = start, start, np.inf
    while True:
        with np.errstate(all="ignore"):
            step = inverse @ gradient(point)
            movement = (np.abs(step) * column_scale).max()
        if not movement < previous / 3:
            return trusted
        trusted, point = point, point + step
        if movement < _LAST_FIXED_STEP * np.sqrt(tol):
            return point
        previous = movement


def secant_steps(
    gradient: Callable[[Floats], Floats],
    start: Floats,
    inverse: Floats,
    column_scale: Floats,
    tol: float,
) -> Floats:
    """Take BFGS's steps until the next would be within `tol`, or until they stop shrinking."""
    trusted, point, previous = start, start, np.inf
    step = last_slope = np.zeros_like(point)
    with np.errstate(all="ignore"):
        for _ in range(_MAX_SECANT_STEPS):
            slope = gradient(point)
            inverse = _updated(inverse, step, last_slope - slope)
            step, last_slope = inverse @ slope, slope
            movement = (np.abs(step) * column_scale).max()
            if not movement < previous:
                return trusted
            trusted, point = point, point + step
            if movement <= tol or (np.isfinite(previous) and movement**2 / previous < tol / 2):
                break
            previous = movement
    return point


def _updated(inverse: Floats, step: Floats, fall: Floats) -> Floats:
    """Return BFGS's inverse information, given the `fall` in the gradient over a step."""
    curvature = step @ fall
    if not curvature > 0:
        return inverse
    image = inverse @ fall
    half = np.outer(step, step * (1 + fall @ image / curvature) / 2 - image)
    return inverse + (half + half.T) / curvature
