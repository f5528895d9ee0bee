"""What the likelihoods share whose baseline has a value for each stratum and interval."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from .._design.episodes import Episodes
from .._design.layout import Layout
from .._design.matrix import Design
from .._design.paths import split_paths
from .._design.scheme import Scheme
from .._design.spells import Totals
from .._design.terms import Terms
from .._design.time_effects import TRENDS, read_baseline_form, trend
from .._inputs.limits import check_baseline
from .._inputs.options import check_choice, listing
from .._numerics.arrays import Floats, Ints, safe_exp, scale
from .._numerics.baseline_forms import BaselineForm
from .._numerics.baselines import RateBaseline, StepBaseline
from .._numerics.delta import Dependence
from .._numerics.fit import Fit
from .._numerics.penalty import Penalty
from .._numerics.scaled_curves import ScaledCurves
from .._warnings import warn
from .base import Likelihood, Parameters, Structure


@dataclass(frozen=True)
class BaselineCells:
    """Each cell's stratum, interval, start and stop."""

    stratum: Ints
    period: Ints
    start: Floats
    stop: Floats


@dataclass(frozen=True, kw_only=True)
class CellLikelihood(Likelihood):
    """A hazard that is a baseline by cell, moved by a linear predictor.

    `baseline` is "free", or the function of time that the baseline is within each stratum.
    """

    baseline: str = "free"

    @abstractmethod
    def intervals(self, rows: Any, layout: Layout, *, trend: bool, free: bool) -> Scheme:
        """Fit the layout's scheme to the follow-up."""

    @abstractmethod
    def baseline_curve(self, fit: Fit, layout: Layout) -> RateBaseline | StepBaseline: ...

    def lay_out(self, layout: Layout, rows: Any, terms: Terms, smoothed: bool) -> Layout:
        check_choice("baseline", self.baseline, ("free", "constant", "linear", "log"))
        trend = self.baseline in TRENDS or terms.has_trend(layout.coding)
        if trend or smoothed:
            layout.require_starts()
        free = self.baseline == "free" and not smoothed
        scheme = self.intervals(rows, layout, trend=trend, free=free)
        return terms.timed(layout, scheme, free_baseline=free)

    def form(self, layout: Layout, penalty: Penalty) -> BaselineForm:
        free = self.baseline == "free" and not penalty.smoothing
        check_baseline(layout.n_strata, len(layout.scheme), len(layout.names), free)
        return read_baseline_form(self.baseline, penalty.smoothing, layout.scheme)

    def cells(self, fit: Fit, layout: Layout) -> BaselineCells:
        scheme, period = layout.scheme, layout.period
        stratum = np.arange(len(period)) // len(scheme)
        return BaselineCells(stratum, period, scheme.starts[period], scheme.stops[period])

    def linear_baseline(self, fit: Fit, layout: Layout) -> Floats:
        """Return the baseline on the scale of the link, at covariates 0 and reference levels."""
        return fit.log_baseline + layout.zero_design(self.cells(fit, layout).period) @ fit.coef

    def inverse_link(self, linear: Floats) -> Floats:
        return safe_exp(linear)

    def accrued(self, linear: Floats, width: Floats, rate: float) -> Floats:
        """Return the cumulative hazard that a baseline adds in cells of given widths."""
        return scale(safe_exp(linear) * rate, width)

    def baseline_hazard(self, fit: Fit, layout: Layout) -> Floats:
        hazard = self.inverse_link(self.linear_baseline(fit, layout))
        return hazard if layout.strata is None else hazard.reshape(layout.n_strata, -1)

    def times(self, fit: Fit, layout: Layout) -> Floats:
        return layout.scheme.finite_stops

    def log_risk(self, fit: Fit, layout: Layout, x: Design, period: Ints) -> Floats:
        return layout.linear(x, period, fit.coef)

    def curves(self, fit: Fit, layout: Layout, paths: Episodes, **options: Any) -> Any:
        layout.require_starts()
        pieces = Pieces.of(layout, paths, split=layout.effects is not None)
        assert paths.rate is not None
        risk = scale(paths.rate[pieces.source], safe_exp(pieces.linear(fit.coef)))
        dependence = Dependence(fit.covariance, pieces.design)
        return pieces.curves(
            self.baseline_curve(fit, layout), risk, self.origin(fit, layout), dependence
        )

    def parameters(self, fit: Fit, layout: Layout) -> Parameters:
        """Return a shaped baseline's intercept and slope, which its first and last cells give."""
        n_intervals, rows = len(layout.scheme), dict[str, Floats]()
        if self.baseline != "free":
            rows["intercept"] = first = np.eye(1, n_intervals)[0]
        if self.baseline in TRENDS and n_intervals > 1:
            at = trend(self.baseline, layout.scheme.trend_times)
            rows["slope"] = (first[::-1] - first) / (at[-1] - at[0])
            rows["intercept"] = first - at[0] * rows["slope"]
        if not rows:
            return Parameters([], np.empty(0), np.empty((0, fit.covariance.width)))
        strata = layout.strata
        suffixes = [""] if strata is None else [f":{strata.name}[{v}]" for v in strata.labels]
        by_cell = np.kron(np.eye(layout.n_strata), np.array(list(rows.values())))
        with np.errstate(invalid="ignore"):
            estimate = scale(by_cell, self.linear_baseline(fit, layout)).sum(axis=1)
        gradient = fit.covariance.reduce(by_cell @ layout.zero_design(layout.period), by_cell)
        gradient[~np.isfinite(estimate)] = np.nan
        return Parameters(
            [name + suffix for suffix in suffixes for name in rows], estimate, gradient
        )

    def estimates(self, fit: Fit, layout: Layout) -> dict[str, float]:
        if layout.names:
            return super().estimates(fit, layout)
        hazard = self.baseline_hazard(fit, layout).ravel()
        return {f"hazard {layout.cell_name(k)}": value for k, value in enumerate(hazard.tolist())}

    def structure(self, fit: Fit, layout: Layout) -> Structure:
        structure = super().structure(fit, layout)
        steps = self.baseline != "constant" and len(layout.scheme) > 1
        return replace(
            structure,
            cuts=layout.scheme.cuts if steps and layout.unplaced is None else np.empty(0),
            closed=None if layout.from_table else layout.scheme.closed,
            variables=structure.variables.union([layout.unplaced.name] if layout.unplaced else []),
            laws=("piecewise" if steps else "exponential",),
            special_cases=(frozenset(["piecewise", "exponential"]),),
        )


@dataclass(frozen=True)
class Pieces:
    """Covariate paths, in parts over which a relative risk is constant.

    Each part comes from the episode `source` of `paths`, whose design is in `x`. It begins at
    `start`, in the interval `period` if the paths were split at the cuts.
    """

    layout: Layout
    paths: Episodes
    x: Design
    source: Ints
    period: Ints
    start: Floats

    @classmethod
    def of(cls, layout: Layout, paths: Episodes, *, split: bool) -> Pieces:
        x = layout.coding.design(paths.frame, layout.centre)
        if split:
            return cls(layout, paths, x, *split_paths(paths, layout.scheme.cuts))
        return cls(
            layout, paths, x, np.arange(len(x)), np.zeros(len(x), dtype=np.intp), paths.start
        )

    @property
    def stratum(self) -> Ints:
        stratum = self.layout.stratum(self.paths.frame)
        return np.zeros_like(self.source) if stratum is None else stratum[self.source]

    def linear(self, coef: Floats) -> Floats:
        effects = self.layout.effects
        if effects is None:
            return self.x.dot(coef)[self.source]
        each = [self.x.dot(effects.slopes(coef, j)) for j in range(len(effects.shape))]
        return np.array(each)[self.period, self.source]

    @property
    def design(self) -> partial[Floats]:
        """The function that gives some parts' design. It holds no frame, so it pickles small."""
        return partial(_design_of, self.layout, self.x, self.source, self.period)

    def curves(
        self,
        baseline: RateBaseline | StepBaseline,
        risk: Floats,
        origin: float,
        dependence: Dependence | None = None,
    ) -> ScaledCurves:
        scheme, paths = self.layout.scheme, self.paths
        # A period's jump is at its end and is its own, whichever side is closed.
        later = scheme.closed == "left" and not scheme.bounded
        curves = ScaledCurves.from_pieces(
            baseline,
            paths.row[self.source],
            self.start,
            risk,
            self.stratum,
            origin=origin,
            closed_left=later,
        )
        curves = replace(curves, dependence=dependence)
        return curves if paths.entry is None else curves.given(paths.entry)


def _design_of(layout: Layout, x: Design, source: Ints, period: Ints, parts: Ints) -> Floats:
    return layout.expand(x.take(source[parts]).toarray(), period[parts])


def scorable(totals: Totals, log_baseline: Floats, layout: Layout) -> bool:
    """Warn of held-out data where the baseline is zero or unknown; False if unknown."""
    unknown = np.flatnonzero(np.isnan(log_baseline) & (totals.exposure + totals.events > 0))
    impossible = np.flatnonzero(np.isneginf(log_baseline) & (totals.events > 0))
    if len(unknown):
        warn(
            f"The score is NaN: the training data had nobody at risk in "
            f"{listing(map(layout.cell_name, unknown.tolist()))}. Use fewer cuts or strata."
        )
    elif len(impossible):
        warn(
            f"The score is -inf: there are events in "
            f"{listing(map(layout.cell_name, impossible.tolist()))}, where the training data had "
            "none and the rate is 0. Use fewer cuts, or smoothing='auto'."
        )
    return len(unknown) == 0
