"""Limits of frailty variances from the profile likelihood."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from sklearn.exceptions import ConvergenceWarning

from .._compose import chain, refuse_frozen, unwrap_followed
from .._inputs.options import critical_value, tail_probability
from .._likelihoods.frailty.laws import LAWS
from .._likelihoods.frailty.model import Frail
from .._warnings import hushed, warn
from ..inference._refitting import fitted_copy
from ._frailty import NestedFrailty
from ._likelihood_core import LikelihoodCore

# The search for a limit multiplies the variance by this until it has passed the limit.
_STRIDE = 3.0


def profile_limits(
    model: Any, X: Any, y: Any, *, level: float = 0.95, sample_weight: Any = None
) -> pd.DataFrame:
    """Give limits of the frailty variances from the profile likelihood.

    They hold the variances that a likelihood-ratio test would not reject, with everything else
    fitted again. Unlike Wald limits they can reach 0, and they exist for a variance estimated at 0.
    Under sandwich errors the ratio is divided by its design effect, and referred to Student's t.

    Parameters
    ----------
    model : NestedFrailty, or a Pipeline or search that ends in one
        Fitted or not. It is cloned, and left as it is.
    X, y
        The data, as `model` takes them.
    level : float, default 0.95
        The confidence level.
    sample_weight : array-like of shape (n,), optional
        As in `fit`.

    Returns
    -------
    DataFrame
        By column name: ``variance, lower, upper``. `upper` is inf if the data rule out no variance.

    Examples
    --------
    >>> from sksurvrate import NestedFrailty
    >>> from sksurvrate.datasets import load_cgd
    >>> X, y = load_cgd(return_X_y=True)
    >>> limits = profile_limits(NestedFrailty("id", cutpoints=[]), X[["id", "treat"]], y)
    >>> limits.loc["id"].round(2).to_dict()
    {'variance': 0.91, 'lower': 0.3, 'upper': 1.98}
    """
    tail_probability(level)
    refuse_frozen(model)
    if not isinstance(last := chain(model, fitted=False)[-1], NestedFrailty):
        raise TypeError(
            f"profile_limits is for the variances of a NestedFrailty; got {type(last).__name__}."
        )
    full = fitted_copy(model, X, y, sample_weight)
    final, seen = unwrap_followed(full, X, y)
    core = LikelihoodCore(final)
    fit, likelihood, specification = core.fit, core.likelihood, core.specification
    assert isinstance(likelihood, Frail)
    if fit.covariance.refusal:
        raise ValueError(fit.covariance.refusal)
    if not fit.converged:
        raise ValueError("The fit did not converge, so there is no maximum to measure limits from.")
    with hushed():  # the fit has given these warnings
        sample = specification.read(seen, y, sample_weight)
        penalty = specification.penalty(sample.layout)
        problem = likelihood.problem(
            sample.data[0], sample.layout, penalty, specification.stopping, fit
        )

    bounds = critical_value(level, fit.covariance.df) * np.sqrt(likelihood.design_effects(fit))
    variances, families, rows = fit.details.variances, fit.details.families, []
    for k, name in enumerate(fit.details.levels):
        # A variance starts to show at about one over a group's events.
        first = (len(families.events) if k else len(families)) / fit.events.sum() / _STRIDE
        largest = LAWS["gamma" if k else likelihood.distribution].max_variance
        drop = problem.profile(fit, variances, k)
        rows.append([variances[k], *_limits(drop, variances[k], bounds[k], first, largest, name)])
    index = pd.Index(fit.details.levels, name="level")
    return pd.DataFrame(rows, index, ["variance", "lower", "upper"])


class _Unsettled(Exception):
    """The fit at a fixed variance did not converge."""


def _limits(
    drop: Callable[[float], float],
    estimate: float,
    bound: float,
    first: float,
    largest: float,
    name: str,
) -> list[float]:
    """Find where the root of `drop` is `bound`. That root is nearly straight on each side."""

    @cache
    def excess(variance: float) -> float:
        fallen = 0.0 if variance == estimate else drop(variance)
        if np.isnan(fallen):
            raise _Unsettled(variance)
        return np.sqrt(max(fallen, 0)) - bound

    def root(low: float, high: float) -> float:
        return brentq(excess, low, high, xtol=1e-9 * high, rtol=1e-7)

    def lower() -> float:
        return root(0.0, estimate) if excess(0.0) > 0 else 0.0

    def upper() -> float:
        low, high = estimate, _STRIDE * estimate or first
        while high < largest and excess(high) < 0:
            low, high = high, _STRIDE * high
        return root(low, high) if high < largest else np.inf

    limits = []
    for side in (lower, upper):
        try:
            limits.append(side())
        except _Unsettled as error:
            limits.append(np.nan)
            warn(
                f"The {side.__name__} limit of {name!r} is NaN: the fit at a variance of "
                f"{error.args[0]:.3g} did not converge. Raise max_iter, or use the bootstrap.",
                ConvergenceWarning,
            )
    return limits
