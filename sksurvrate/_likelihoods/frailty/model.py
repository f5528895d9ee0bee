"""Nested frailty as a likelihood that an estimator can hold."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from scipy.special import gammaincinv

from ..._design.episodes import Episodes
from ..._design.follow_up import FollowUp, require_events
from ..._design.layout import Layout
from ..._design.nesting import (
    Nesting,
    check_identified,
    check_within_strata,
    group_weight_by_row,
    require_whole_weights,
    sampling_weights,
    warn_of_sampling_weights,
)
from ..._design.scheme import Scheme
from ..._design.spells import Spells
from ..._design.variables import storable
from ..._inputs.limits import check_parameters
from ..._inputs.options import check_choice, check_number, tail_probability
from ..._numerics.arrays import Floats, Ints, one_of_each, safe_log, safe_ratio, scale
from ..._numerics.curves import Curves
from ..._numerics.fit import Fit
from ..._numerics.newton import Stopping
from ..._numerics.penalty import Penalty
from ..._numerics.sandwich import Scores
from ..base import Parameters, Structure
from ..by_cell import scorable
from ..piecewise import Piecewise
from .fitting import FrailtyProblem, cluster_scores, runaway_levels
from .laws import LAWS
from .likelihood import Clustered
from .mixture import MixedCurves, Mixture, posterior_moments
from .quadrature import Families, Frailty

_SAMPLING = ("cluster_weight", "subcluster_weight", "design_strata")


@dataclass(frozen=True)
class FrailtyDetails:
    """What a fit keeps of its frailties.

    `statistics` has, for each level, twice the log-likelihood that it adds. `nesting` and
    `families` are each subcluster's ids, events and cumulative hazard, for the posterior.
    `model_spread` has the variances of the two log variances, before any sandwich.
    """

    levels: tuple[str, ...]
    variances: Floats
    statistics: Floats
    nesting: Nesting
    families: Families
    model_spread: Floats | None = None


@dataclass(frozen=True, kw_only=True)
class Frail(Piecewise):
    """`Clustered` has the formula. A fit's `details` are `FrailtyDetails`."""

    distribution: str
    solver: str
    truncated: bool
    outer_product: bool

    cov_types: ClassVar[tuple[str, ...]] = ("model", "opg", "robust")
    prediction_options: ClassVar[tuple[str, ...]] = ("frailty",)
    clusters_shape_estimates: ClassVar[bool] = True
    takes_partitions: ClassVar[bool] = False

    def __post_init__(self) -> None:
        check_choice("distribution", self.distribution, LAWS)
        check_choice("solver", self.solver, ("newton", "em"))
        check_choice("truncated", self.truncated, (False, True))
        if self.truncated and self.solver == "em":
            raise ValueError("The EM algorithm does not cover truncated=True. Use solver='newton'.")

    @property
    def weights_are_copies(self) -> bool:
        return False  # of whole clusters, which is what a bootstrap draws

    def is_robust(self, cov_type: str, roles: dict[str, str]) -> bool:
        sampled = [role for role in _SAMPLING if role in roles]
        if sampled and cov_type == "opg":
            raise ValueError(
                f"With {sampled[0]} the errors are the sandwich, which cov_type='opg' is not. "
                "Leave cov_type out."
            )
        return bool(sampled) or cov_type == "robust"

    def check_counts(self, weight: Floats, cov_type: str) -> None:
        """Leave this to `prepare`, which knows the clusters."""

    def intervals(self, rows: Any, layout: Layout, *, trend: bool, free: bool) -> Scheme:
        if not trend or layout.from_table or layout.roles.keys().isdisjoint(_SAMPLING):
            return super().intervals(rows, layout, trend=trend, free=free)
        scheme = super().intervals(rows, layout, trend=False, free=free)
        # The open interval stands at the mean time of its exposure, which the weights move.
        nesting = Nesting.read(rows.frame, _levels(layout))
        weight = rows.weight * group_weight_by_row(nesting, rows.frame, layout.roles)
        return scheme.with_last_time(replace(rows, weight=weight))

    def prepare(self, rows: Any, layout: Layout) -> tuple[Clustered, Nesting]:
        levels = _levels(layout)
        nesting = Nesting.read(rows.frame, levels)
        check_within_strata(nesting, rows.frame, layout.roles)
        check_identified(nesting, rows, levels)
        clustered = self._clustered(rows, layout.spells(rows), layout, nesting)
        warn_of_sampling_weights(nesting, rows, levels)
        return clustered, nesting

    def _clustered(self, rows: Any, spells: Spells, layout: Layout, nesting: Nesting) -> Clustered:
        require_whole_weights(rows)
        order, starts = nesting.arrangement()
        spells, weights = spells.take(order), sampling_weights(nesting, rows.frame, layout.roles)
        data = Clustered(spells, starts, nesting.offsets, None, None, *weights)
        if self.truncated and not isinstance(rows, FollowUp):
            raise ValueError(
                "truncated=True needs each subject's entry, which a table lacks. Leave it False."
            )
        if not self.truncated or not rows.entry.any():
            return data
        if not rows.opens.all():
            raise ValueError(
                "truncated=True needs each subject's hazard before entry, so it takes one row per "
                "subject, with covariates that do not change. For start/stop rows or time-varying "
                "covariates leave it False."
            )
        zeros, scheme = np.zeros(len(rows)), layout.from_zero().scheme
        whole, before = (
            replace(rows, entry=zeros, **change).located(scheme, layout.strata).take(order)
            for change in ({}, dict[str, Any](exit=rows.entry, events=zeros))
        )
        entering = replace(spells, exposure=before, events=zeros)
        return replace(
            data, spells=replace(spells, exposure=whole), before=entering, observed=spells
        )

    def problem(
        self,
        data: Clustered,
        layout: Layout,
        penalty: Penalty,
        stopping: Stopping,
        start: Fit | None,
    ) -> FrailtyProblem:
        require_events(bool(data.pooled.totals.events.any()))
        form = self.checked_form(data.pooled.totals, layout, penalty)
        check_parameters(len(layout.period) + len(layout.names))
        return FrailtyProblem(
            data,
            LAWS[self.distribution],
            nested="subcluster" in layout.roles,
            form=form,
            penalty=penalty,
            stopping=stopping,
            em=self.solver == "em",
            start=start.coef if start else None,
            start_variances=start.details.variances if start else np.zeros(2),
        )

    def fit(
        self,
        data: tuple[Clustered, Nesting],
        layout: Layout,
        penalty: Penalty,
        stopping: Stopping,
        start: Fit | None,
    ) -> Fit:
        clustered, nesting = data
        problem = self.problem(clustered, layout, penalty, stopping, start)
        found = problem.solve(outer_product=self.outer_product)
        ids = replace(
            nesting, family=np.empty(0, dtype=np.intp), ids=tuple(map(storable, nesting.ids))
        )
        families = clustered.families(found.fit.coef, found.fit.log_baseline)
        details = FrailtyDetails(
            _levels(layout),
            found.variances,
            found.statistics,
            ids,
            families,
            np.diag(found.fit.covariance.parameters)[-2:].copy(),
        )
        return replace(found.fit, details=details)

    def scores(self, data: tuple[Clustered, Nesting], fit: Fit) -> Scores:
        """Let one spell of each cluster carry the whole of its score."""
        clustered, nesting = data
        scores = cluster_scores(clustered, fit.coef, fit.log_baseline, self.frailty(fit))
        cluster = nesting.cluster[nesting.family]
        carrier = one_of_each(cluster, len(scores))

        def by_spell(rows: Ints, basis: Floats) -> tuple[Floats, Floats]:
            at = np.flatnonzero(carrier[cluster[rows]] == rows)
            by_cell, by_others = np.hsplit(scores[cluster[rows[at]]], [len(basis)])
            by_parameter = np.zeros((len(rows), by_others.shape[1]))
            along = np.zeros((len(rows), basis.shape[1]))
            by_parameter[at], along[at] = by_others, by_cell @ basis
            return by_parameter, along

        return by_spell

    def design_effects(self, fit: Fit) -> Floats:
        """Return, for each level, what a likelihood ratio for its variance is to be divided by.

        That is the sandwich's variance over the model's (Rao and Scott). A variance of 0 has
        neither, so it gets Kish's effect of the weights, by each group's information.
        """
        details = fit.details
        if details.model_spread is None:
            return np.ones(2)
        families, spread = details.families, np.diag(fit.covariance.parameters)[-2:]
        groups = (
            (families.copies, families.total(families.hazard) ** 2),
            (families.family_copies, families.hazard**2),
        )
        kish = [weight**2 @ share / (weight @ share) for weight, share in groups]
        return np.where(details.variances > 0, safe_ratio(spread, details.model_spread, 1.0), kish)

    def convergence_advice(self, fit: Fit) -> str:
        runaway, advice = runaway_levels(LAWS[self.distribution], fit.details.variances), []
        if runaway.any():
            advice.append(
                f"The variance of {fit.details.levels[runaway.argmax()]!r} runs to infinity, so "
                "this distribution does not suit the data. Try another, or "
                "PiecewiseExpPH(cluster=...)."
            )
        if self.truncated:
            advice.append(
                "With truncated=True the baseline can run to infinity, when entry is late or "
                "depends on the outcome. Start the clock nearer to the first entry, or leave it "
                "False."
            )
        return " ".join(advice)

    def frailty(self, fit: Fit) -> Frailty:
        return Frailty(LAWS[self.distribution], *fit.details.variances)

    def log_likelihood(self, rows: Any, layout: Layout, fit: Fit) -> float:
        spells = layout.from_zero().spells(rows)
        if not scorable(spells.totals, fit.log_baseline, layout):
            return np.nan
        nesting = Nesting.read(rows.frame, _levels(layout))
        data = self._clustered(rows, spells, layout, nesting)
        value = data.value(fit.coef, fit.log_baseline, self.frailty(fit))
        # A score divides by the rows' own weight, and should be a mean under the sampling weights.
        opens = rows.opens[nesting.arrangement()[0]]
        return value * float(rows.total_weight / data.pooled.weight[opens].sum())

    def origin(self, fit: Fit, layout: Layout) -> float:
        return 0.0 if self.truncated else layout.scheme.origin

    def needs_past(self, frailty: Any = "marginal", **options: Any) -> bool:
        return isinstance(frailty, str)  # survival so far selects the less frail

    def why_no_limits(self, frailty: Any = "marginal", **options: Any) -> str:
        if frailty != "posterior":
            return ""
        return (
            "There are no limits for frailty='posterior', since they would ignore the doubt "
            "about the cluster's own frailty. Use predict_survival for the curve alone."
        )

    def curves(
        self, fit: Fit, layout: Layout, paths: Episodes, frailty: Any = "marginal", **options: Any
    ) -> Curves:
        plain = super().curves(fit, layout, replace(paths, entry=None))
        begin = np.maximum(
            np.full(len(plain), layout.scheme.origin), 0 if paths.entry is None else paths.entry
        )
        if not isinstance(frailty, str):
            risk = scale(plain.risk, check_number("frailty", frailty))
            return replace(plain, risk=risk).given(begin)
        check_choice("frailty", frailty, ("marginal", "posterior"))
        if frailty == "posterior":
            return MixedCurves(plain, self.posterior(fit, paths.frame[paths.opens]), begin)
        simplest, swapped = self.frailty(fit).simplest()
        return MixedCurves(plain, Mixture.prior(simplest, len(plain)), begin, swapped)

    def posterior(self, fit: Fit, frame: pd.DataFrame) -> Mixture:
        """Return the distribution of each row's frailty, given the training data."""
        cluster, family = fit.details.nesting.find(frame, fit.details.levels)
        return Mixture.posterior(self.frailty(fit), fit.details.families, cluster, family)

    def mean_frailty(self, fit: Fit, frame: pd.DataFrame) -> Floats:
        return self.posterior(fit, frame).transform(np.zeros((len(frame), 1)))[1][:, 0]

    def group_table(self, fit: Fit, name: str | None, level: float) -> pd.DataFrame:
        """Return a level's posterior means, with the limits of gammas of the same variances."""
        details = fit.details
        check_choice("of", name or details.levels[0], details.levels)
        depth, tail = details.levels.index(name) if name else 0, tail_probability(level)
        mean, variance = posterior_moments(details.families, self.frailty(fit), depth)
        unit = np.maximum(variance / mean, 1e-12)  # a variance of 0 gives limits at the mean
        lower, upper = (unit * gammaincinv(mean / unit, p) for p in (tail, 1 - tail))
        columns = {"frailty": mean, "lower": lower, "upper": upper}
        return pd.DataFrame(columns, details.nesting.index(details.levels[: depth + 1]))

    def relative_risks(self, rows: Any, layout: Layout, fit: Fit) -> Floats:
        return super().relative_risks(rows, layout, fit) * self.mean_frailty(fit, rows.frame)

    def parameters(self, fit: Fit, layout: Layout) -> Parameters:
        shape, levels = super().parameters(fit, layout), fit.details.levels
        variances = fit.details.variances[: len(levels)]
        gradient = np.eye(len(levels), fit.covariance.width, len(fit.coef))
        gradient[variances == 0] = np.nan
        return Parameters(
            [*shape.names, *(f"log_variance[{name}]" for name in levels)],
            np.append(shape.estimate, safe_log(variances)),
            np.vstack([shape.gradient, gradient]),
        )

    def estimates(self, fit: Fit, layout: Layout) -> dict[str, float]:
        pairs = zip(fit.details.levels, fit.details.variances, strict=False)
        variances = {f"variance[{name}]": variance for name, variance in pairs}
        return (super().estimates(fit, layout) if layout.names else {}) | variances

    def structure(self, fit: Fit, layout: Layout) -> Structure:
        levels = frozenset(zip(fit.details.levels, (self.distribution, "gamma"), strict=False))
        return replace(super().structure(fit, layout), on_edge=levels)


def _levels(layout: Layout) -> tuple[str, ...]:
    if "cluster" not in layout.roles:
        raise ValueError("NestedFrailty needs cluster=, the column of X that holds the ids.")
    return tuple(layout.roles[role] for role in ("cluster", "subcluster") if role in layout.roles)
