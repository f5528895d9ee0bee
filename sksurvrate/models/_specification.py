"""From an estimator's parameters and the data to a fit."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from .._dask.clusters import PartitionedDesign
from .._dask.frames import Joined
from .._dask.partitions import Partitions
from .._dask.tables import check_table_size
from .._design.follow_up import read_follow_up, require_events
from .._design.layout import Layout
from .._design.scheme import Scheme
from .._design.tables import Table, read_training_table
from .._design.terms import Terms
from .._inputs.frames import as_frame, is_dask, refuse_dask
from .._inputs.options import check_count, check_number
from .._inputs.suspicions import warn_of_stray_columns
from .._inputs.target import is_survival_target, read_target
from .._likelihoods.base import Likelihood
from .._likelihoods.piecewise import Piecewise
from .._numerics.arrays import Bools, Floats
from .._numerics.fit import Fit
from .._numerics.newton import Stopping
from .._numerics.penalty import Penalty
from .._numerics.sandwich import SamplingDesign, Scores, mark_collapse, sandwich
from .._numerics.sums import total
from .._warnings import repeat
from ..inference._sampling import check_error_options, weighted_design
from ._grouped_times import warn_of_grouped_times
from ._penalties import Penalties, with_smoothing_bias, without_errors

# The value of each option for an estimator that does not offer it.
_ABSENT = {
    "cutpoints": [],
    "strategy": "quantile",
    "closed": "right",
    "cov_type": "auto",
    "lonely_cluster": "error",
    "max_iter": 100,
    "tol": 1e-6,
}


@dataclass(frozen=True)
class Sample:
    """Training data: the `rows` that have weight, and the likelihood's `data` made of them."""

    layout: Layout
    rows: Any
    data: Any
    fingerprint: dict[str, float]
    design: SamplingDesign | PartitionedDesign | None = None
    # Kish's weight of one event's worth of information, if weights are not counts.
    unit: float = 1.0


@dataclass(frozen=True)
class Specification:
    """A likelihood, its terms, and the `options` of the intervals, penalty, errors and solver."""

    likelihood: Likelihood
    terms: Terms
    options: Mapping[str, Any]
    # The automatic penalties that an earlier fit chose, if this one is to keep them.
    held_weights: Floats | None = None

    @classmethod
    def of(
        cls, likelihood: Likelihood, parameters: Mapping[str, Any], names: Sequence[str]
    ) -> Specification:
        options = {**_ABSENT, **parameters}
        check_error_options(options["cov_type"], options["lonely_cluster"], likelihood.cov_types)
        return cls(likelihood, Terms.read(parameters, names), options)

    @property
    def robust(self) -> bool:
        return self.likelihood.is_robust(self.options["cov_type"], self.terms.roles)

    @property
    def penalties(self) -> Penalties:
        return Penalties.read(self.options, self.held_weights)

    @property
    def stopping(self) -> Stopping:
        tol = check_number("tol", self.options["tol"], positive=True)
        return Stopping(check_count("max_iter", self.options["max_iter"]), tol)

    def penalty(self, layout: Layout) -> Penalty:
        """Return the penalty for a fit that does not go through `solve`."""
        if self.penalties.selects or self.penalties.automatic(layout):
            raise ValueError(
                "Causes that are fitted together take no lasso, smooth terms or smoothing='auto'. "
                "Fit them separately, or give alpha and smoothing as plain ridge penalties."
            )
        return self.penalties.penalty(layout)

    def read(self, X: Any, y: Any, sample_weight: Any, *, eventless: bool = False) -> Sample:
        """Learn the layout, and lay the data out. Only the `eventless` may have no events."""
        everyone = self._rows(X, y, sample_weight)
        rows, roles = everyone.weighted(), self.terms.roles
        fingerprint = rows.fingerprint()
        require_events(eventless or fingerprint["events"] > 0)
        if isinstance(rows, Partitions):
            repeat(rows.census[0].doubts, "")
        else:
            warn_of_stray_columns(rows.frame, self.terms.covariates, rows.outcomes())
        layout = self.terms.learn(rows, self.scheme(everyone, self.options["cutpoints"]))
        default_grid = layout.scheme.source == "default" and not isinstance(rows, Table)
        if default_grid and isinstance(self.likelihood, Piecewise):
            warn_of_grouped_times(rows)
        sample = self.sample(rows, layout, fingerprint)
        if not self.robust:
            if sample_weight is not None:
                self.likelihood.check_counts(rows.weight, self.options["cov_type"])
            return sample
        keys = roles.get("cluster"), roles.get("design_strata"), self.options["lonely_cluster"]
        if isinstance(rows, Partitions):
            return replace(sample, design=PartitionedDesign(rows, *keys))
        counts = rows.weight * rows.events
        unit = float(counts @ rows.weight / counts.sum()) if counts.any() else 1.0
        return replace(sample, design=weighted_design(everyone, *keys), unit=unit)

    def _rows(self, X: Any, y: Any, sample_weight: Any) -> Any:
        roles = self.terms.roles
        if isinstance(X, Partitions):  # CompetingRisks has read them, with all their causes
            return X
        if not self.likelihood.takes_partitions:
            refuse_dask(X, "X")
        if "exposure" in self.options and y is not None and not is_survival_target(y):
            if is_dask(X):  # its goodness of fit and standardization need the whole table
                joined = Joined.read(X, y, sample_weight)
                check_table_size(len(joined.whole))
                X, y, sample_weight = joined.gathered()
            return read_training_table(X, as_frame(X), y, sample_weight, roles)
        if "time" in roles or "exposure" in roles:
            if not is_dask(y):
                read_target(y)
            raise ValueError(
                "time and exposure name columns of a table whose y is counts, but this y is "
                "follow-up. Leave them out, or pass the table's counts."
            )
        if is_dask(X):
            if self.terms.smooth_features:
                raise ValueError(
                    "smooth_features is not available with Dask, since its knots need the whole "
                    "column. Band the column, or use .compute()."
                )
            return Partitions.read(X, y, sample_weight)
        return read_follow_up(X, as_frame(X), y, sample_weight)

    def scheme(self, rows: Any, cutpoints: Any) -> Scheme:
        if self.likelihood.time == "smooth":
            return Scheme(np.empty(0), "right")
        return rows.scheme(cutpoints, self.options["strategy"], self.options["closed"])

    def sample(self, rows: Any, layout: Layout, fingerprint: dict[str, float]) -> Sample:
        """Complete a layout that has its coding and the scheme that was asked for."""
        if isinstance(rows, Table):
            layout = replace(layout, from_table=True, unplaced=rows.unplaced)
        layout = self.likelihood.lay_out(layout, rows, self.terms, self.penalties.smoothed)
        if layout.scheme.bounded:  # other periods make another outcome
            fingerprint = fingerprint | {"ends of periods": float(layout.scheme.stops.sum())}
        if isinstance(rows, Partitions):
            return Sample(layout, rows, rows.prepare(self.likelihood, layout), fingerprint)
        return Sample(layout, rows, self.likelihood.prepare(rows, layout), fingerprint)

    def solve(self, sample: Sample, start: Fit | None = None) -> Fit:
        likelihood, layout = self.likelihood, sample.layout
        fit = self.penalties.fit(likelihood, sample.data, layout, self.stopping, start, sample.unit)
        if self.penalties.selects:
            fit = without_errors(fit)
        elif sample.design is not None:
            if isinstance(sample.design, PartitionedDesign):
                scores: Any = partial(_scores_of, likelihood, layout, fit)
            else:
                scores = likelihood.scores(sample.data, fit)
            fit = with_smoothing_bias(
                with_robust_errors(sample, fit, scores), fit, layout, sample.unit
            )
        return likelihood.finish(sample.data, layout, fit, self.robust)


def with_robust_errors(sample: Sample, fit: Fit, scores: Any, spread: Any = np.asarray) -> Fit:
    """Replace the covariance by the sandwich. `spread` maps the layout's terms to the fit's.

    `scores` is the data's `Scores`, or for partitions a function from each one's rows to theirs.
    """
    layout, rows, design = sample.layout, sample.rows, sample.design
    if isinstance(design, PartitionedDesign):
        robust = design.sandwich(fit.covariance, scores)
        columns, lonely_events = design.lonely_levels(layout.coding)
    else:
        assert design is not None
        robust = sandwich(fit.covariance, scores, design)
        columns, alone = layout.coding.lonely(rows.frame, design.cluster)
        lonely_events = rows.weight[alone] @ rows.events[alone]
    lonely: Bools = np.zeros(len(robust.parameters), dtype=bool)
    lonely[robust.index] = spread(columns[layout.columns])
    events, unweighted = total(rows, _count_events)
    robust = mark_collapse(robust, fit.covariance, events / unweighted, lonely)
    cells = robust.collapsed_cells
    if cells is not None and 2 * max(lonely_events, fit.events[cells].sum()) > events:
        robust = robust.without_baseline()
    return replace(fit, covariance=robust)


def _scores_of(likelihood: Likelihood, layout: Layout, fit: Fit, rows: Any) -> Scores:
    return likelihood.scores(likelihood.prepare(rows, layout), fit)


def _count_events(rows: Any) -> Floats:
    return np.array([rows.weight @ rows.events, rows.events.sum()])
