"""The core of CompetingRisks, which puts together those of its causes."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.utils.validation import check_is_fitted

from .._compose import chain, final_estimator, unfitted_copy, unwrap
from .._core import Core, FitStatus, core_of
from .._design.cuts import distinct
from .._inputs.options import listing
from .._inputs.target import read_target
from .._likelihoods.base import Structure, Time
from .._numerics.arrays import Floats
from .._numerics.curves import Curves
from .._numerics.incidence import SummedCurves
from ._cause_labels import check_cause
from ._likelihood_core import LikelihoodCore

# What a stand-in for a cause without events, which is a plain piecewise model, does not take.
_OWN_OPTIONS = ("frailty", "susceptible")


class CausesCore(Core):
    """A cause that is `_absent` had no events, and has a stand-in with a hazard of 0."""

    @property
    def by_cause(self) -> bool:
        return True

    @property
    def time(self) -> Time:
        given = self.model.estimator
        templates = given.values() if isinstance(given, Mapping) else [given]
        kinds = {core_of(chain(t, fitted=False)[-1]).time for t in templates if t is not None}
        order: tuple[Time, ...] = ("period", "jump", "smooth")
        return next((kind for kind in order if kind in kinds), "rate")

    @property
    def estimators(self) -> dict[Any, Any]:
        check_is_fitted(self.model)
        return self.model.estimators_

    @property
    def cause_labels(self) -> list[Any]:
        return list(self.estimators)

    @property
    def present(self) -> dict[Any, Core]:
        """The cores of the causes that had events."""
        pairs = self.estimators.items()
        return {c: core_of(final_estimator(e)) for c, e in pairs if c not in self.model._absent}

    def estimator_of(self, cause: Any) -> Any:
        check_cause(cause, self.estimators)
        return self.estimators[cause]

    def targets(self, y: Any) -> dict[Any, Any]:
        """Return each cause's own target."""
        target = read_target(y)
        if unknown := [cause for cause in target.present if cause not in self.estimators]:
            raise ValueError(
                f"y has the unknown cause {listing(unknown)}; the model was fitted to "
                f"{listing(self.estimators)}. Recode it, or refit with it."
            )
        codes = {cause: code for code, cause in enumerate(target.causes, 1)}
        return {c: target.with_event(target.cause == codes.get(c, -1)) for c in self.estimators}

    def causes(self, y: Any, *, separate: bool = False) -> Iterator[tuple[Any, Any, Any]]:
        if separate and self.model.proportional:
            raise ValueError("With proportional=True the causes cannot be tested one at a time.")
        targets = self.targets(y)
        return ((cause, self.estimators[cause], targets[cause]) for cause in self.present)

    @property
    def fingerprint(self) -> Mapping[str, float]:
        check_is_fitted(self.model)
        return self.model._fingerprint

    def status(self) -> FitStatus:
        each = {cause: core.status() for cause, core in self.present.items()}
        return FitStatus(
            all(status.converged for status in each.values()),
            frozenset(f"{c}: {term}" for c, status in each.items() for term in status.aliased),
            frozenset(f"{c}: {term}" for c, status in each.items() for term in status.infinite),
            frozenset(f"{c}: {term}" for c, status in each.items() for term in status.collapsed),
        )

    def estimates(self) -> pd.Series:
        each = {c: core_of(final_estimator(e)).estimates() for c, e in self.estimators.items()}
        return pd.concat(each, names=["cause", "term"])

    def structure(self) -> Structure:
        named = {cause: core.structure() for cause, core in self.present.items()}
        each = list(named.values())
        return replace(
            each[0],
            family=f"{' and '.join(sorted({s.family for s in each}))} by cause",
            cuts=distinct(np.concatenate([s.cuts for s in each])),
            variables=frozenset().union(*(s.variables for s in each)),
            laws=tuple(s.laws[0] for s in each),
            special_cases=tuple(s.special_cases[0] for s in each),
            on_edge=frozenset(
                (f"{c}: {name}", law) for c, s in named.items() for name, law in s.on_edge
            ),
            caveat=max(s.caveat for s in each),
        )

    def sampling_columns(self) -> tuple[str | None, str | None]:
        columns = {core.sampling_columns() for core in self.present.values()} - {(None, None)}
        if len(columns) > 1:
            raise ValueError("The causes' estimators name different clusters or design strata.")
        return columns.pop() if columns else (None, None)

    @property
    def lonely_cluster(self) -> str:
        return next(iter(self.present.values())).lonely_cluster

    @property
    def clusters_shape_estimates(self) -> bool:
        return any(core.clusters_shape_estimates for core in self.present.values())

    def reads_as_counts(self, weight: Floats) -> bool:
        return all(core.reads_as_counts(weight) for core in self.present.values())

    def _for_cause(
        self, cause: Any, X: Any, options: dict[str, Any]
    ) -> tuple[Core, Any, dict[str, Any]]:
        """Return a cause's core, and X and the options as it takes them."""
        final, seen = unwrap(self.estimator_of(cause), X, **options)
        if cause in self.model._absent:
            options = {name: value for name, value in options.items() if name not in _OWN_OPTIONS}
        return core_of(final), seen, options

    def curves(self, X: Any, cause: Any = None, **options: Any) -> Curves:
        if cause is not None:
            core, seen, own = self._for_cause(cause, X, options)
            return core.curves(seen, **own)
        parts = [self.curves(X, label, **options) for label in self.estimators]
        present = tuple(label not in self.model._absent for label in self.estimators)
        return SummedCurves(parts, present, self.model.proportional)

    def explain_unknown(self, values: Floats, X: Any, cause: Any = None, **options: Any) -> None:
        if np.isnan(values).any():
            core, seen, own = self._for_cause(next(iter(self.present)), X, options)
            core.explain_unknown(values, seen, **own)

    def _cores_with_limits(self, cause: Any) -> list[Core]:
        """Return the cores that limits come from, or refuse if they cannot be put together."""
        if cause is not None:
            return [core_of(final_estimator(self.estimator_of(cause)))]
        cores, reason = list(self.present.values()), ""
        if any(not isinstance(c, LikelihoodCore) or c.clusters_shape_estimates for c in cores):
            reason = "the causes' estimators give no delta-method errors for them"
        elif not self.model.proportional and any(
            c.robust and c.sampling_columns()[0] for c in cores
        ):
            reason = (
                "clusters make the causes' estimates correlated, which separate fits do not show"
            )
        if reason:
            raise ValueError(
                f"There are no limits for these curves: {reason}. Use bootstrap, with "
                "predict_cumulative_incidence in its statistic."
            )
        return cores

    def why_no_limits(self, cause: Any = None, **options: Any) -> str:
        try:
            return max(core.why_no_limits(**options) for core in self._cores_with_limits(cause))
        except ValueError as error:
            return str(error)

    def critical_value(self, level: float, cause: Any = None, **options: Any) -> float:
        return max(core.critical_value(level, **options) for core in self._cores_with_limits(cause))

    def unfitted_copy(self) -> Any:
        copies = {cause: unfitted_copy(self.estimators[cause]) for cause in self.present}
        estimator = next(iter(copies.values())) if self.model.proportional else copies
        return clone(self.model).set_params(estimator=estimator, cutpoints=None, n_jobs=None)
