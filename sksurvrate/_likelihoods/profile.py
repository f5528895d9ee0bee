"""Fitting a likelihood whose baseline has been maximized out."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from .._design.spells import Spells, Totals
from .._numerics.arrays import Bools, Floats
from .._numerics.baseline_forms import BaselineFit
from .._numerics.covariance import Covariance
from .._numerics.fit import Fit
from .._numerics.newton import Evaluation, Stopping, collinear, invert, maximize
from .._numerics.penalty import Penalty
from .._numerics.rough_steps import secant_steps

# With this many events, a fit to every `_THINNING`th spell starts close enough to the answer to
# save more passes over the data than it costs.
_MIN_EVENTS_TO_THIN = 20_000
_THINNING = 12
_GOLDEN = (5**0.5 - 1) / 2  # its multiples spread evenly, and have no period


@dataclass(frozen=True)
class Profile(Evaluation):
    """An evaluation, with the baseline that it implies and minus that one's slope in coef."""

    baseline: BaselineFit
    loading: Floats


def fit_profile(
    profile: Callable[[Floats], Profile],
    totals: Totals,
    column_scale: Floats,
    penalty: Penalty,
    stopping: Stopping,
    start: Floats | None,
    aliased: Bools | None = None,
) -> Fit:
    """Maximize the penalized profile; see `maximize` for the arguments."""
    solve = partial(
        maximize,
        profile,
        column_scale=column_scale,
        size=totals.events.sum(),
        stopping=stopping,
        aliased=collinear if aliased is None else aliased,
        penalty=penalty,
    )
    found = solve(np.zeros(len(column_scale)) if start is None else start)
    if start is not None and aliased is None and not found.regular:
        # What is aliased or infinite must not depend on where a shortcut happened to start.
        found = solve(np.zeros(len(column_scale)))
    last, coef = found.evaluation, found.point
    inverse = invert(last.information, found.held)
    covariance = Covariance.of_model(inverse, last.loading, last.baseline.own)
    return Fit(
        coef,
        last.baseline.log_hazard - last.loading @ found.step,
        covariance,
        found.value + penalty.value(coef) + last.baseline.penalty,
        penalty.effective_df(
            last.baseline.df + np.count_nonzero(~found.held), inverse, last.loading
        ),
        found.n_iter,
        found.converged and last.baseline.converged,
        found.aliased,
        found.infinite,
        events=totals.events,
        exposure=totals.exposure,
    )


def secant_start(
    gradient: Callable[[Floats], Floats],
    rough: Fit,
    column_scale: Floats,
    penalty: Penalty,
    tol: float,
) -> Floats:
    """Go from a rough fit towards the maximum by `secant_steps`, where they apply."""
    if not rough.regular or penalty.lasso.any():
        return rough.coef

    def penalized(point: Floats) -> Floats:
        return gradient(point) - (penalty.matrix @ point if penalty.active else 0)

    return secant_steps(penalized, rough.coef, rough.covariance.coef, column_scale, tol)


def thinned_fit(spells: Spells, fit: Callable[..., Fit], stopping: Stopping) -> Fit | None:
    """Roughly fit a systematic subsample, to start from, if the data are large."""
    few = thinned(spells)
    if few is None or spells.x.width == 0:
        return None
    # An event whose cell has lost all its exposure would have an infinite rate.
    exposed = few.exposure.totals(few.weight)[few.exposure.last] > 0
    few = replace(few, events=few.events * exposed)
    if not few.events.any():
        return None
    rough = fit(few, stopping=replace(stopping, tol=0.1))
    coef = np.where(rough.infinite, 0.0, rough.coef)
    return replace(rough, coef=coef) if rough.converged else None


def thinned(data: Any) -> Any:
    """Return a systematic subsample with the weight of the whole; None if the data are small."""
    if np.count_nonzero(data.events) < _MIN_EVENTS_TO_THIN:
        return None
    # One row from each run, but not always its first: a panel of months has runs of twelve too.
    runs = np.arange(len(data.events) // _THINNING)
    few = data.take(_THINNING * runs + (runs * _GOLDEN % 1 * _THINNING).astype(np.intp))
    return replace(few, weight=few.weight * _THINNING)
