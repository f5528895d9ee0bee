"""The penalties that an estimator's parameters ask for."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._design.layout import Layout
from .._inputs.options import check_number
from .._likelihoods.base import Likelihood
from .._numerics.arrays import Floats
from .._numerics.fit import Fit
from .._numerics.newton import Stopping
from .._numerics.penalty import Penalty
from .._numerics.smoothness import choose_smoothness

NO_LASSO_ERRORS = (
    "A lasso has no errors, limits or tests: those of the terms that it kept would ignore the "
    "selection. Refit those terms to other data, or use l1_ratio=0."
)


@dataclass(frozen=True)
class Penalties:
    """The options `alpha`, `l1_ratio` and `smoothing`, checked. None is a smoothing of "auto".

    `held` are weights that an earlier fit chose, to be kept so that the two fits compare.
    """

    alpha: float
    l1_ratio: float
    smoothing: float | None
    held: Floats | None = None

    @classmethod
    def read(cls, options: Mapping[str, Any], held: Floats | None = None) -> Penalties:
        alpha, l1_ratio = (check_number(n, options.get(n, 0)) for n in ("alpha", "l1_ratio"))
        if l1_ratio > 1:
            raise ValueError(f"l1_ratio must be from 0 (ridge) to 1 (lasso); got {l1_ratio!r}.")
        smoothing = options.get("smoothing", 0)
        if not (isinstance(smoothing, str) and "smooth_features" in options):
            return cls(alpha, l1_ratio, check_number("smoothing", smoothing), held)
        if smoothing != "auto":
            raise ValueError(f"smoothing must be 'auto' or a number >= 0; got {smoothing!r}.")
        if options.get("baseline", "free") != "free":
            raise ValueError("smoothing='auto' needs baseline='free': a shape is smooth already.")
        return cls(alpha, l1_ratio, None, held)

    @property
    def smoothed(self) -> bool:
        return self.smoothing != 0

    @property
    def selects(self) -> bool:
        return self.alpha * self.l1_ratio > 0

    def automatic(self, layout: Layout) -> bool:
        return self.smoothing is None or bool(layout.smooths)

    def penalty(self, layout: Layout, weights: Floats | None = None) -> Penalty:
        """Return the penalty, given `weights` for each smooth term and, last, for the baseline."""
        weights = np.ones(len(layout.smooths) + 1) if weights is None else weights
        alpha = self.alpha * layout.parametric
        ridge = alpha * (1 - self.l1_ratio)
        for smooth, weight in zip(layout.smooths, weights, strict=False):
            ridge[smooth.bends] = weight
        smoothing = weights[-1] if self.smoothing is None else self.smoothing
        return Penalty(ridge, alpha * self.l1_ratio, (), smoothing, len(layout.scheme))

    def fit(
        self,
        likelihood: Likelihood,
        data: Any,
        layout: Layout,
        stopping: Stopping,
        start: Fit | None,
        unit: float = 1.0,
    ) -> Fit:
        """Maximize, choosing any automatic penalties; `choose_smoothness` explains `unit`."""

        def fit_with(weights: Floats | None, start: Fit | None) -> Fit:
            return likelihood.fit(data, layout, self.penalty(layout, weights), stopping, start)

        if self.held is not None or not self.automatic(layout):
            return fit_with(self.held, start)
        n_intervals = len(layout.scheme) if self.smoothing is None else None
        bends = [smooth.bends for smooth in layout.smooths]
        return choose_smoothness(fit_with, bends, n_intervals, start, unit)


def without_errors(fit: Fit) -> Fit:
    """Withdraw a lasso's covariance."""
    unknown = np.full_like(fit.covariance.parameters, np.nan)
    covariance = replace(fit.covariance, parameters=unknown, refusal=NO_LASSO_ERRORS)
    return replace(fit, covariance=covariance)


def with_smoothing_bias(robust: Fit, model: Fit, layout: Layout, unit: float) -> Fit:
    """Add to a sandwich the expected squared bias of the splines, as Bayesian limits include it."""
    if model.smoothness is None:
        return robust
    total = robust.covariance.parameters.copy()
    for smooth, weight in zip(layout.smooths, model.smoothness.weights, strict=False):
        pull = model.covariance.parameters[:, model.covariance.index[smooth.bends]]
        total += unit * weight * pull @ pull.T
    return replace(robust, covariance=replace(robust.covariance, parameters=total))
