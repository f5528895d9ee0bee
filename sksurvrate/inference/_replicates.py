"""One bootstrap replicate: drawing it, refitting to it, and judging the fit."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone

from .._compose import (
    final_estimator,
    fit_weighted,
    group_parameters,
    learns_only_cuts,
    unfitted_copy,
    unwrap_followed,
    with_final,
)
from .._core import Core, FitStatus, core_of
from .._inputs.options import listing
from .._inputs.rows import take_rows
from .._inputs.target import is_survival_target, read_weights
from .._inputs.values import numbers
from .._numerics.arrays import Floats, Ints, expand_ranges, safe_ratio
from .._warnings import hushed
from ._resampling import Relabelling, Units


@dataclass(frozen=True)
class Outcome:
    """A replicate's values, or why there are none."""

    values: Floats | None
    failure: str = ""
    infinite: frozenset[str] = frozenset()


@dataclass(frozen=True)
class Replicator:
    """Turns a seed into a replicate. `units` is None for Poisson draws.

    `template` is an unfitted Pipeline or search. If only the estimator needs refitting it is that
    one's fitted core, and the steps of the `full` fit serve every replicate. `estimate` and
    `status` are the full fit's, and `counted` says whether weights are numbers of rows.
    """

    full: Any
    template: Any
    X: Any
    y: Any
    weight: Floats | None
    units: Units | None
    relabelling: Relabelling | None
    refit_by_weights: Callable[[Floats], Any] | None
    statistic: Callable[[Any], Any] | None
    estimate: pd.Series
    status: FitStatus
    counted: bool
    df: float

    @classmethod
    def plan(
        cls, full: Any, X: Any, y: Any, weight: Any, groups: Any, statistic: Any
    ) -> Replicator:
        final, seen = unwrap_followed(full, X, y)
        core, fixed_steps = core_of(final), learns_only_cuts(full)
        cluster, strata = core.sampling_columns()
        grouped = any(ids is not None for ids in (groups, cluster, strata))
        units = relabelling = refit_by_weights = None
        if grouped or is_survival_target(y):
            lonely, whole = core.lonely_cluster, core.clusters_shape_estimates
            units = Units.read(seen, len(y), groups, cluster, strata, lonely, whole=whole)
            if statistic is not None or core.clusters_shape_estimates:
                relabelling = Relabelling.find(X, seen, cluster, units)
            if fixed_steps:
                with hushed():
                    refit_by_weights = core.refit_by_weights(
                        seen, y, weight, errors=statistic is not None
                    )
        weight = None if weight is None else read_weights(weight, len(y))
        counted = weight is not None and (weight != 1).any() and core.reads_as_counts(weight)
        if counted and units is not None and cluster is None and strata is None:
            units = units.counted(weight)
        df = np.inf
        if grouped and units is not None and units.copies is None:
            df = len(units.stratum) - units.stratum[-1] - 1
        estimate, status = _measure(full, statistic), core.status()
        template = core if fixed_steps else unfitted_copy(full)
        return cls(
            full,
            template,
            X,
            y,
            weight,
            units,
            relabelling,
            refit_by_weights,
            statistic,
            estimate,
            status,
            counted,
            df,
        )

    def __call__(self, seed: np.random.SeedSequence) -> Outcome:
        try:
            with hushed():
                fitted = self._refit(np.random.default_rng(seed))
                return self._judge(
                    _measure(fitted, self.statistic), core_of(final_estimator(fitted)).status()
                )
        except (ValueError, KeyError, np.linalg.LinAlgError) as error:
            return Outcome(None, f"{type(error).__name__}: {error}")

    def _refit(self, rng: np.random.Generator) -> Any:
        if self.units is None:
            copies = self.weight if self.counted and self.weight is not None else np.ones(1)
            drawn = safe_ratio(1.0 * rng.poisson(numbers(self.y, "y") * copies), copies)
            return self._fitted_to(self.X, drawn, self.weight)
        counts, factor = self.units.draw(rng)
        if self.refit_by_weights is not None:
            fitted = self.refit_by_weights(counts * (np.ones(1) if factor is None else factor))
            if fitted is not None:
                return with_final(self.full, fitted)
        return self._refit_copies(counts, factor)

    def _refit_copies(self, counts: Ints, factor: Floats | None) -> Any:
        assert self.units is not None
        rows, copy = expand_ranges(np.zeros_like(counts), counts)
        X, weight = take_rows(self.X, rows), take_rows(self.weight, rows)
        if self.relabelling is not None:
            X = self.relabelling.apply(X, rows, copy)
        if factor is not None:
            weight = factor[rows] * (1 if weight is None else weight)
        # Copies of a unit must share a fold, or a search would be tested on its training rows.
        together = group_parameters(self.template, self.units.unit[rows])
        return self._fitted_to(X, take_rows(self.y, rows), weight, **together)

    def _fitted_to(self, X: Any, y: Any, weight: Any, **params: Any) -> Any:
        if isinstance(self.template, Core):
            seen = unwrap_followed(self.full, X, y)[1]
            return with_final(self.full, self.template.refit(seen, y, weight))
        return fit_weighted(clone(self.template), X, y, weight, **params)

    def _judge(self, values: pd.Series, status: FitStatus) -> Outcome:
        aliased, infinite = (
            status.aliased - self.status.aliased,
            status.infinite - self.status.infinite,
        )
        if not status.converged:
            return Outcome(None, "no convergence")
        if aliased or not values.index.equals(self.estimate.index):
            lost = aliased or set(self.estimate.index).symmetric_difference(values.index)
            return Outcome(None, f"no estimate of {listing(sorted(map(str, lost)))}")
        if self.statistic is None and infinite:
            return Outcome(None, f"an infinite coefficient of {listing(sorted(infinite))}")
        if self.statistic is not None and (values.isna() & self.estimate.notna()).any():
            return Outcome(None, "the statistic is NaN")
        return Outcome(values.to_numpy(), infinite=infinite)


def _measure(fitted: Any, statistic: Callable[[Any], Any] | None) -> pd.Series:
    value = core_of(final_estimator(fitted)).estimates() if statistic is None else statistic(fitted)
    if isinstance(value, pd.Series | dict):
        return pd.Series(value, dtype=float, name="estimate")
    array = np.asarray(value, dtype=float)
    axes = value.axes if isinstance(value, pd.DataFrame) else map(range, array.shape)
    index = pd.MultiIndex.from_product(list(axes)) if array.ndim > 1 else None
    return pd.Series(array.ravel(), index, name="estimate")
