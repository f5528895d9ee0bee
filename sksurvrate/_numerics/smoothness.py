"""Choosing penalties by Laplace's approximation to the marginal likelihood.

Each penalty is a ridge on some contrasts u: a spline's bends, or the steps of the baseline. A fit
gives their estimates and covariance, and so a normal approximation to their likelihood, under
which the best weight is a search in one dimension. Refitting and searching in turn ends where
weight * |u|^2 equals u's effective degrees of freedom, which is the fixed point of Fellner and
Schall's update (Wood and Fasiolo 2017), in fewer fits.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import brentq

from .arrays import Floats, Ints
from .fit import Fit, Smoothness

_MAX_ROUNDS = 100
_FREE_ROUNDS = 8
# The search ends when no weight's next move would change its term by this many degrees of freedom.
_TOLERANCE = 2e-3
# The least weight allows bends of about 30 in the log hazard, and keeps separated data finite.
_LEAST_WEIGHT = 1e-3
# The greatest leaves a term this many degrees of freedom beyond a straight line.
_LEAST_DF = 1e-4
_GRID = 60


@dataclass(frozen=True)
class Evidence:
    """Independent contrasts, by their unpenalized information and score at 0."""

    information: Floats
    score: Floats

    @classmethod
    def of(cls, estimate: Floats, covariance: Floats, weight: float, unit: float) -> Evidence:
        """Take the ridge out of (..., m) estimates and their (..., m, m) covariance."""
        variance, axes = np.linalg.eigh(covariance)
        rotated = np.einsum("...ij,...i->...j", axes, estimate)
        precision = 1 / np.maximum(variance, np.finfo(float).eps * variance.max(initial=0))
        information = np.maximum(precision - weight * unit, 0)
        return cls(information.ravel() / unit, (precision * rotated).ravel() / unit)

    def shares(self, weight: float) -> Floats:
        """Return each contrast's effective degrees of freedom."""
        return self.information / (self.information + weight)

    def best_weight(self, current: float) -> float:
        greatest = self.information.sum() / _LEAST_DF
        if not greatest > _LEAST_WEIGHT:
            return current
        grid = np.geomspace(_LEAST_WEIGHT, greatest, _GRID)
        total = self.information + grid[:, None]
        k = int((self.score**2 / total + np.log(grid[:, None] / total)).sum(axis=1).argmax())
        low, high = grid[max(k - 1, 0)], grid[min(k + 1, _GRID - 1)]
        if self._slope(low) > 0 > self._slope(high):
            return float(brentq(self._slope, low, high, rtol=1e-6))
        return float(grid[k])

    def _slope(self, weight: float) -> float:
        estimate = self.score / (self.information + weight)
        return float(self.shares(weight).sum() - weight * estimate @ estimate)


def choose_smoothness(
    fit_with: Callable[[Floats, Fit | None], Fit],
    bends: Sequence[Ints],
    n_intervals: int | None,
    start: Fit | None,
    unit: float,
) -> Fit:
    """Fit under the best weights.

    Parameters
    ----------
    fit_with : callable
        Fits from a start, under weights for each set of `bends` and, last, for the baseline.
    n_intervals : int or None
        None if the baseline's weight is not to be chosen.
    unit : float
        The weight of a row that carries one row's information: 1, unless weights are a survey's.
    """
    weights, pace = np.full(len(bends) + 1, 10.0), np.ones(len(bends) + 1)
    if start is not None and start.smoothness is not None:
        weights = start.smoothness.weights / unit
    fit, previous = start, np.zeros_like(weights)
    for n_rounds in range(_MAX_ROUNDS):
        fit = fit_with(weights * unit, fit if fit is None or fit.regular else None)
        contrasts = [(fit.coef[k], fit.covariance.coef[np.ix_(k, k)]) for k in bends]
        contrasts.append(_baseline_steps(fit, n_intervals or 1))
        terms = [Evidence.of(*u, w, unit) for u, w in zip(contrasts, weights, strict=True)]
        shares = [term.shares(w) for term, w in zip(terms, weights, strict=True)]
        edf, rank = np.array([[s.sum(), s @ (2 - s)] for s in shares]).T
        fit = replace(fit, smoothness=Smoothness(weights * unit, edf, rank))
        move = np.log([term.best_weight(w) / w for term, w in zip(terms, weights, strict=True)])
        # Terms that compete for one pattern overshoot when they move together, and one with two
        # equal peaks would swing between them for ever if its pace kept recovering.
        recovery = 1.25 if n_rounds < _FREE_ROUNDS else 1
        pace = np.where(move * previous < 0, pace / 2, np.minimum(pace * recovery, 1))
        weights, previous = weights * np.exp(pace * move), move
        ahead = [term.shares(w).sum() for term, w in zip(terms, weights, strict=True)]
        if not fit.converged or np.abs(ahead - edf).max() < _TOLERANCE:
            return fit
    assert fit is not None
    unsettled = "The choice of smoothness did not settle. Use fewer smooth terms."
    return replace(fit, trouble=f"{fit.trouble} {unsettled}".strip())


def _baseline_steps(fit: Fit, n_intervals: int) -> tuple[Floats, Floats]:
    """Return the steps of each stratum's log baseline, and their covariance within the stratum."""
    if n_intervals == 1:
        return np.empty(0), np.empty((0, 0))
    covariance, levels = fit.covariance, fit.log_baseline.reshape(-1, n_intervals)
    known = np.isfinite(levels).all(axis=1)
    loading = np.diff(covariance.loading.reshape(*levels.shape, -1)[known], axis=1)
    own = covariance.own
    if len(own) < len(levels):  # one block for all the strata
        own = np.einsum("sisj->sij", own.reshape(2 * levels.shape))
    own = np.diff(np.diff(own[known], axis=1), axis=2)
    return np.diff(levels[known]), own + loading @ covariance.parameters @ loading.swapaxes(1, 2)
