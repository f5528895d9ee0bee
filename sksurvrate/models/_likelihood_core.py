"""The core of a model that maximizes a likelihood."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cached_property, partial
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.validation import check_is_fitted

from .._core import Adjusted, FitStatus
from .._design.matrix import Design
from .._design.tables import read_new_table
from .._design.terms import Term
from .._inputs.options import critical_value, is_integer, listing
from .._inputs.target import is_survival_target
from .._likelihoods.base import Likelihood, Structure, Time
from .._likelihoods.by_cell import CellLikelihood
from .._likelihoods.piecewise import Piecewise
from .._numerics.arrays import Bools, Floats, Ints
from .._numerics.curves import Curves
from .._numerics.fit import Fit
from .._numerics.sandwich import MAX_ROBUST_CELLS
from .._warnings import warn
from ._one_hazard import OneHazard
from ._specification import Sample, Specification

COLLAPSE = (
    "A sandwich sees no noise in what one cluster (or row) alone determines, as in a saturated "
    "table or an arm with one cluster. Merge groups, or use cov_type='model'."
)


class LikelihoodCore(OneHazard):
    """Stores a fit in its estimator, and answers from it."""

    @cached_property
    def likelihood(self) -> Likelihood:
        return self.model._likelihood()

    @cached_property
    def specification(self) -> Specification:
        parameters = self.model.get_params(deep=False)
        return Specification.of(self.likelihood, parameters, self.model._input_names)

    @property
    def time(self) -> Time:
        return self.likelihood.time

    @property
    def fit(self) -> Fit:
        check_is_fitted(self.model)
        return self.model._fit

    def store(self, sample: Sample, fit: Fit) -> Any:
        """Set the estimator's fitted attributes, and warn of what is irregular in the fit."""
        model, layout, likelihood = self.model, sample.layout, self.likelihood
        model._layout, model._fit, model._fingerprint = layout, fit, sample.fingerprint
        unplaced = np.nan if layout.unplaced else 1
        model.origin_ = layout.scheme.origin * unplaced
        model.times_ = likelihood.times(fit, layout) * unplaced
        if isinstance(likelihood, CellLikelihood):
            model.cutpoints_ = layout.scheme.stated_cuts * unplaced
            model.baseline_hazard_ = likelihood.baseline_hazard(fit, layout)
        if "smoothing" in self.specification.options:
            chosen = None if fit.smoothness is None else fit.smoothness.weights
            model.smoothing_ = float(self.specification.penalties.penalty(layout, chosen).smoothing)
        model.coef_names_ = np.array(layout.names, dtype=object)
        model.covariance_ = np.where(
            fit.aliased | fit.aliased[:, None], np.nan, fit.covariance.coef
        )
        model.log_likelihood_, model.df_, model.n_iter_ = fit.log_likelihood, fit.df, fit.n_iter
        model.aic_ = 2 * (fit.df - fit.log_likelihood)
        n_events = fit.events.sum() if len(fit.events) else sample.fingerprint["events"]
        model.bic_ = float(fit.df * np.log(n_events or 1) - 2 * fit.log_likelihood)
        out_of_steps = fit.n_iter >= self.specification.stopping.max_iter
        first = "Raise max_iter" if out_of_steps else "Look for extreme covariates"
        remedy = f"{first}, or simplify the model. {likelihood.convergence_advice(fit)}".strip()
        _warn_of_irregularities(fit, layout.names, remedy)
        return model

    def stored_in_copy(self, sample: Sample, fit: Fit) -> Any:
        """Return another estimator, which has read the same columns, with this fit."""
        copy = object.__new__(type(self.model))
        vars(copy).update(vars(self.model))
        core = type(self)(copy)
        vars(core).update(likelihood=self.likelihood, specification=self.specification)
        return core.store(sample, fit)

    def status(self) -> FitStatus:
        fit, names = self.fit, self.layout.names
        flags = fit.aliased, fit.infinite, _collapsed(fit)
        return FitStatus(fit.converged, *(frozenset(compress(names, each)) for each in flags))

    def estimates(self) -> pd.Series:
        estimates = pd.Series(self.likelihood.estimates(self.fit, self.layout), dtype=float)
        # A spline's coefficients mean nothing apart from its knots, which a refit moves.
        return estimates.drop(list(compress(self.layout.names, ~self.layout.parametric)))

    def structure(self) -> Structure:
        penalized = self.specification.penalties.penalty(self.layout).active
        caveat = "robust errors" if self.robust else "a penalty" if penalized else ""
        own = self.likelihood.structure(self.fit, self.layout)
        return replace(own, caveat=own.caveat or caveat)

    @property
    def clusters_shape_estimates(self) -> bool:
        return self.likelihood.clusters_shape_estimates

    @property
    def robust(self) -> bool:
        return self.specification.robust

    def held_out(self, X: Any, y: Any, sample_weight: Any) -> Any:
        if "exposure" in self.specification.options and y is not None and not is_survival_target(y):
            return read_new_table(X, self.frame(X), y, sample_weight, self.layout)
        return super().held_out(X, y, sample_weight)

    def log_risk(self, x: Design, period: Ints) -> Floats:
        return self.likelihood.log_risk(self.fit, self.layout, x, period)

    def effect_changes(self) -> Ints:
        effects = self.layout.effects
        shape = np.zeros((1, 1)) if effects is None else effects.shape
        return 1 + np.flatnonzero(np.diff(shape, axis=0).any(axis=1))

    def curve_start(self, **options: Any) -> tuple[float, bool]:
        self.refuse_options(options, self.likelihood.prediction_options)
        return self.likelihood.origin(self.fit, self.layout), self.likelihood.needs_past(**options)

    def curves(self, X: Any, **options: Any) -> Curves:
        paths, own = self.paths(X, **options)
        return self.likelihood.curves(self.fit, self.layout, paths, **own)

    def why_no_limits(self, **options: Any) -> str:
        covariance = self.fit.covariance
        reason = covariance.refusal or self.likelihood.why_no_limits(**options)
        if reason or covariance.covers_baseline:
            return reason
        if len(covariance.loading) <= MAX_ROBUST_CELLS:
            return f"These limits are NaN. {COLLAPSE}"
        return (
            f"Robust errors of the baseline are kept for up to {MAX_ROBUST_CELLS:,} rates or "
            "jumps, and this model has more, so these limits are NaN. Use bootstrap with a "
            "statistic, or a model with fewer intervals."
        )

    def critical_value(self, level: float, **options: Any) -> float:
        covariance = self.fit.covariance
        if refusal := covariance.refusal or self.likelihood.why_no_limits(**options):
            raise ValueError(refusal)
        if not covariance.covers_baseline:
            warn(self.why_no_limits())
        return critical_value(level, covariance.df)

    def kept_cuts(self) -> Any:
        if not self.layout.from_table:
            return super().kept_cuts()
        return self.layout.scheme.cuts if is_integer(self.model.cutpoints) else self.model.cutpoints

    @cached_property
    def _pinned(self) -> Specification:
        """The specification that keeps these intervals."""
        options = {**self.specification.options, "cutpoints": self.kept_cuts()}
        return replace(self.specification, options=options)

    def _solved(self, specification: Specification, sample: Sample) -> Any:
        similar = self.fit.regular and sample.layout.names == self.layout.names
        return self.stored_in_copy(
            sample, specification.solve(sample, self.fit if similar else None)
        )

    def refit(self, X: Any, y: Any, sample_weight: Any) -> Any:
        return self._solved(self._pinned, self._pinned.read(X, y, sample_weight))

    def with_time_effects(
        self, X: Any, y: Any, sample_weight: Any, forms: Mapping[Term, str]
    ) -> LikelihoodCore:
        pinned, chosen = self._pinned, self.fit.smoothness
        held = None if chosen is None else chosen.weights
        wider = replace(pinned, terms=replace(pinned.terms, added_forms=forms), held_weights=held)
        return type(self)(self._solved(wider, wider.read(X, y, sample_weight)))

    def refit_by_weights(
        self, X: Any, y: Any, sample_weight: Any, *, errors: bool
    ) -> Callable[[Floats], Any] | None:
        # To a robust covariance, one cluster of weight 2 is not two clusters.
        if not self.likelihood.weights_are_copies or (errors and self.robust):
            return None
        sample = self._pinned.read(X, y, sample_weight)
        return partial(self._reweighted, replace(sample, rows=None, design=None), sample.rows.row)

    def _reweighted(self, sample: Sample, row: Ints, factor: Floats) -> Any:
        data = sample.data.reweighted(factor[row])
        return None if data is None else self._solved(self._pinned, replace(sample, data=data))

    def refit_by_cuts(self, X: Any, y: Any, sample_weight: Any) -> Callable[[Floats], Any]:
        specification = self._pinned
        first, latest = specification.read(X, y, sample_weight), self

        def refit(cuts: Floats) -> Any:
            nonlocal latest
            layout = replace(first.layout, scheme=specification.scheme(first.rows, cuts))
            sample = specification.sample(first.rows, layout, first.fingerprint)
            latest = type(self)(latest._solved(specification, sample))
            return latest.model

        return refit

    def adjusted(self, X: Any, y: Any, sample_weight: Any) -> Adjusted:
        likelihood = self.likelihood
        if not isinstance(likelihood, Piecewise):
            return super().adjusted(X, y, sample_weight)
        rows = self.held_out(X, y, sample_weight).weighted()
        free = likelihood.baseline == "free" and not self.specification.penalties.smoothed
        return Adjusted(
            rows, self.layout, likelihood.relative_risks(rows, self.layout, self.fit), free
        )


def _collapsed(fit: Fit) -> Bools:
    """Mark the coefficients that lack an error only because the sandwich sees no noise."""
    if fit.covariance.refusal:
        return np.zeros_like(fit.aliased)
    return np.isnan(np.diag(fit.covariance.coef)) & ~fit.aliased & ~fit.infinite


def _warn_of_irregularities(fit: Fit, names: tuple[str, ...], remedy: str) -> None:
    if fit.aliased.any():
        warn(
            f"{listing(compress(names, fit.aliased), 50)} cannot be told apart from earlier terms "
            "and the baseline (collinear), so gets coefficient 0 and a NaN error. Drop it."
        )
    if fit.trouble:
        warn(fit.trouble, ConvergenceWarning)
    if fit.infinite.any():
        warn(
            f"The coefficient of {listing(compress(names, fit.infinite), 50)} runs to infinity, as "
            "when a group has no events. Its value and error mean nothing. Merge or drop the "
            "group, or penalize with alpha.",
            ConvergenceWarning,
        )
    if (collapsed := _collapsed(fit)).any():
        warn(
            f"The robust error of {listing(compress(names, collapsed), 50)} is NaN. {COLLAPSE} "
            "Limits of predictions that rest on it are too narrow."
        )
    if not fit.converged:
        warn(
            f"The fit did not converge in {fit.n_iter} iterations, and is not a maximum. {remedy}",
            ConvergenceWarning,
        )
