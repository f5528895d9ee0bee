"""Fitting a likelihood whose baseline has been maximized out."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from .._design.spells import Spells
from .._numerics.arrays import Bools, Floats
from .._numerics.baseline_forms import BaselineFit
from .._numerics.covariance import Covariance
from .._numerics.newton import Evaluation, Stopping, invert, maximize

# With this many events, a fit to every `_THINNING`th spell starts close enough to the answer to
# save more passes over the data than it costs.
_MIN_EVENTS_TO_THIN = 20_000
_THINNING = 12


@dataclass(frozen=True)
class Fit:
    """The result of maximizing any of the likelihoods.

    `log_baseline` is by cell, at the centre of the covariates. `log_likelihood` leaves out any
    penalty, and `df` is the effective number of parameters.
    """

    coef: Floats
    log_baseline: Floats
    covariance: Covariance
    log_likelihood: float
    df: float
    n_iter: int
    converged: bool
    aliased: Bools
    infinite: Bools

    @property
    def regular(self) -> bool:
        """Whether every coefficient has a finite, identified estimate."""
        return self.converged and not (self.aliased.any() or self.infinite.any())


@dataclass(frozen=True)
class Profile(Evaluation):
    """An evaluation, with the baseline that it implies and minus that one's slope in coef."""

    baseline: BaselineFit
    loading: Floats


def fit_profile(
    profile: Callable[[Floats], Profile],
    *,
    column_scale: Floats,
    size: float,
    ridge: Floats | float,
    stopping: Stopping,
    start: Floats | None,
    aliased: Bools | None = None,
) -> Fit:
    """Maximize profile(coef) - sum(ridge * coef^2) / 2; see `maximize` for the other arguments."""
    weights = np.broadcast_to(ridge, len(column_scale))

    def objective(coef: Floats) -> Profile:
        plain = profile(coef)
        return replace(
            plain,
            value=plain.value - weights @ coef**2 / 2,
            gradient=plain.gradient - weights * coef,
            information=plain.information + np.diag(weights),
        )

    solve = partial(
        maximize,
        objective,
        column_scale=column_scale,
        size=size,
        stopping=stopping,
        aliased=aliased,
    )
    found = solve(np.zeros(len(column_scale)) if start is None else start)
    if start is not None and aliased is None and not found.regular:
        # What is aliased or infinite must not depend on where a shortcut happened to start.
        found = solve(np.zeros(len(column_scale)))
    last, coef = found.evaluation, found.point
    inverse = invert(last.information, found.aliased)
    return Fit(
        coef,
        last.baseline.log_hazard - last.loading @ found.step,
        Covariance.of_model(inverse, last.loading, last.baseline.own),
        float(found.value + weights @ coef**2 / 2 + last.baseline.penalty),
        float(last.baseline.df + np.count_nonzero(~found.aliased) - weights @ np.diag(inverse)),
        found.n_iter,
        found.converged and last.baseline.converged,
        found.aliased,
        found.infinite,
    )


def thinned_fit(spells: Spells, fit: Callable[..., Fit], stopping: Stopping) -> Fit | None:
    """Roughly fit a systematic subsample, to start from, if the data are large."""
    if np.count_nonzero(spells.events) < _MIN_EVENTS_TO_THIN or spells.x.shape[1] == 0:
        return None
    few = spells.take(np.arange(0, len(spells), _THINNING))
    few = replace(few, weight=few.weight * _THINNING)
    # An event whose cell has lost all its exposure would have an infinite rate.
    exposed = few.exposure.totals(few.weight)[few.exposure.last] > 0
    few = replace(few, events=few.events * exposed)
    if not few.events.any():
        return None
    rough = fit(few, stopping=replace(stopping, tol=0.1))
    coef = np.where(rough.infinite, 0.0, rough.coef)
    return replace(rough, coef=coef) if rough.converged else None
