"""Models whose hazard is a baseline times the exponential of a linear predictor."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from itertools import compress
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from sklearn.exceptions import ConvergenceWarning

from .._design.episodes import Episodes
from .._design.follow_up import read_follow_up
from .._design.layout import Layout
from .._design.paths import split_paths
from .._design.spells import Totals
from .._design.time_effects import read_baseline_form
from .._inputs.limits import check_baseline
from .._inputs.options import check_choice, check_count, check_number, listing
from .._inputs.reserved import RESERVED
from .._inputs.suspicions import unlike_counts, warn_of_small_strata
from .._likelihoods.piecewise import fit_piecewise, piecewise_log_likelihood, piecewise_scores
from .._likelihoods.profile import Fit
from .._numerics.arrays import Floats, Ints, first_true, safe_exp, scale
from .._numerics.baseline_forms import BaselineForm
from .._numerics.baselines import RateBaseline, StepBaseline
from .._numerics.curves import Curves, ScaledCurves
from .._numerics.newton import Stopping
from .._numerics.sandwich import Scores, mark_collapse, sandwich
from .._warnings import called_from, warn
from ._base import HazardModel, Sample

M = TypeVar("M", bound="LinearModel")

COLLAPSE = (
    "A sandwich sees no noise in what one cluster (or row) alone determines, as in a saturated "
    "table or an arm with one cluster. Merge groups, or use cov_type='model'."
)


class LinearModel(HazardModel):
    """Fitting, scoring and curves. The likelihood is piecewise exponential unless overridden."""

    alpha: float = 0.0
    smoothing: float = 0.0
    baseline: str = "free"
    cov_type: str = "auto"
    max_iter: int = 100
    tol: float = 1e-6

    _roles: tuple[str, ...] = ("strata", "cluster", "design_strata")
    # The terms and estimates of a fit to similar data, to start from.
    _warm_start: tuple[tuple[str, ...], Floats] | None = None
    _fit: Fit

    def fit(self: M, X: Any, y: Any, sample_weight: Any = None) -> M:
        """Maximize the likelihood.

        Parameters
        ----------
        X : table of shape (n, p)
            Covariates and any columns that parameters name, or episodes from `IntervalSplitter`.
        y : target of shape (n,)
            From `make_target`, or an equivalent structured array or DataFrame.
        sample_weight : array-like of shape (n,), optional
            Frequency weights under model-based errors, and sampling weights under robust ones.

        Returns
        -------
        self
        """
        return self._fit_sample(self._read(X, y, sample_weight))

    def _read(self, X: Any, y: Any, sample_weight: Any) -> Sample:
        rows = self._training_rows(X, self._fit_frame(X), y, sample_weight)
        sample = self._sample(rows)
        if not self._robust:
            if sample_weight is not None:
                self._check_counts(sample.rows.weight)
            return sample
        design = rows.sampling_design(*self._sampling_columns())
        kept = np.isin(rows.row, sample.rows.row)
        return replace(sample, design=replace(design, cluster=design.cluster[kept]))

    def _check_counts(self, weight: Floats) -> None:
        """Warn of weights that model-based errors would misread."""
        if self.cov_type == "auto" and (reason := unlike_counts(weight)):
            warn(
                f"{reason}, as in a survey, but model-based errors count a weight as that many "
                "rows. For sampling weights set cov_type='robust', or better cluster=. If they "
                "are counts, set cov_type='model'."
            )

    def _reads_as_counts(self, weight: Floats) -> bool:
        return self.cov_type == "model" or (not self._robust and not unlike_counts(weight))

    def _training_rows(self, X: Any, frame: pd.DataFrame, y: Any, sample_weight: Any) -> Any:
        return read_follow_up(X, frame, y, sample_weight)

    def _fit_sample(self: M, sample: Sample) -> M:
        fit = self._estimate(sample, self._start(sample.layout))
        self._store(sample.layout, sample.spells.totals, self._with_errors(sample, fit))
        return self

    def _start(self, layout: Layout) -> Floats | None:
        names, coef = self._warm_start or ((), None)
        return coef if names == layout.names else None

    def _with_errors(
        self, sample: Sample, fit: Fit, scores: Scores | None = None, n_causes: int = 1
    ) -> Fit:
        if sample.design is None:
            return fit
        layout, rows = sample.layout, sample.rows
        robust = sandwich(fit.covariance, scores or self._scores(sample, fit), sample.design)
        lonely, alone = layout.coding.lonely(rows.frame, sample.design.cluster[: len(rows)])
        lonely = lonely if layout.effects is None else lonely[layout.effects.column]
        lonely = np.append(np.zeros(n_causes - 1, dtype=bool), np.tile(lonely, n_causes))
        counts = rows.weight * rows.events
        robust = mark_collapse(robust, fit.covariance, counts.sum() / rows.events.sum(), lonely)
        cells, events = robust.collapsed_cells, sample.spells.totals.events
        if cells is not None and 2 * max(counts[alone].sum(), events[cells].sum()) > counts.sum():
            robust = robust.without_baseline()
        return replace(fit, covariance=robust)

    def _estimate(self, sample: Sample, start: Floats | None) -> Fit:
        self._check_cells(sample.layout, sample.spells.totals)
        return fit_piecewise(sample.spells, start=start, **self._solver_options(sample.layout))

    def _scores(self, sample: Sample, fit: Fit) -> Scores:
        return partial(piecewise_scores, sample.spells, fit)

    def _solver_options(self, layout: Layout) -> dict[str, Any]:
        return {"form": self._form(layout), "ridge": self._ridge, "stopping": self._stopping}

    def _form(self, layout: Layout) -> BaselineForm:
        check_baseline(
            layout.n_strata, len(layout.scheme), len(layout.names), self._baseline_is_free()
        )
        return read_baseline_form(self.baseline, self.smoothing, layout.scheme)

    @property
    def _ridge(self) -> float:
        return check_number("alpha", self.alpha)

    @property
    def _stopping(self) -> Stopping:
        tol = check_number("tol", self.tol, positive=True)
        return Stopping(check_count("max_iter", self.max_iter), tol)

    @property
    def _robust(self) -> bool:
        check_choice("cov_type", self.cov_type, ("auto", "model", "robust"))
        sampled = any(self._column(role) is not None for role in ("cluster", "design_strata"))
        return self.cov_type == "robust" or (self.cov_type == "auto" and sampled)

    def _baseline_is_free(self) -> bool:
        return self.baseline == "free" and self.smoothing == 0

    def _check_cells(self, layout: Layout, totals: Totals) -> None:
        events, exposure = totals.events, totals.exposure
        if layout.scheme.source == "default" and layout.names and self._baseline_is_free():
            warn_of_small_strata(layout.n_strata, events.sum())
        if not self._baseline_is_free():
            exposure = np.repeat(
                exposure.reshape(layout.n_strata, -1).sum(axis=1), len(layout.scheme)
            )
        if (cell := first_true((events > 0) & (exposure == 0))) is not None:
            name = layout.cell_name(cell, self._period_labels(layout.scheme))
            raise ValueError(
                f"The interval {name} has events but no exposure, so its rate would be infinite. "
                "Use fewer cuts or strata."
            )

    def _store(self, layout: Layout, totals: Totals, fit: Fit) -> None:
        self._adopt(layout)
        self._fit, self._events, self._exposure = fit, totals.events, totals.exposure
        self.coef_names_ = np.array(layout.names, dtype=object)
        self.covariance_ = np.where(fit.aliased | fit.aliased[:, None], np.nan, fit.covariance.coef)
        self.baseline_hazard_ = self._shaped(self._inverse_link(self._linear_baseline()))
        self.log_likelihood_ = fit.log_likelihood
        self.df_ = fit.df
        self.aic_ = 2 * (fit.df - fit.log_likelihood)
        self.bic_ = float(fit.df * np.log(totals.events.sum() or 1) - 2 * fit.log_likelihood)
        self.n_iter_ = fit.n_iter
        _warn_of_irregularities(fit, layout.names, self._convergence_remedy())

    @property
    def coef_(self) -> Floats:
        """The coefficients, in the order of ``coef_names_``."""
        coef = self._fitted("_fit").coef
        # These selectors take the k-th coefficient for the k-th column, and offer no hook.
        if called_from("sklearn.feature_selection", depth=2):
            columns = [name for name in self._input_names if name not in RESERVED]
            if columns != list(self._layout.names):
                raise ValueError(
                    "Selecting by coef_ needs one coefficient for each column of X, which factors, "
                    "interactions, time effects, strata and ids upset. Use "
                    "SequentialFeatureSelector, or code the columns as numbers beforehand."
                )
        return coef

    @coef_.setter
    def coef_(self, coef: Floats) -> None:
        self._fit = replace(self._fit, coef=np.asarray(coef, dtype=float))

    @property
    def df_design_(self) -> float:
        """The degrees of freedom of limits and tests: clusters less design strata, or inf."""
        return self._fitted("_fit").covariance.df

    def _convergence_remedy(self) -> str:
        first = "Raise max_iter" if self.n_iter_ >= self.max_iter else "Look for extreme covariates"
        return f"{first}, or simplify the model."

    def _cell_periods(self) -> Ints:
        return self._layout.period

    def _linear_baseline(self) -> Floats:
        """Return the baseline on the scale of the link, at covariates 0 and reference levels."""
        return self._fit.log_baseline + self._layout.zero_design(self._cell_periods()) @ self.coef_

    def _inverse_link(self, linear: Floats) -> Floats:
        return safe_exp(linear)

    def _shaped(self, by_cell: Floats) -> Floats:
        layout = self._layout
        return by_cell if layout.strata is None else by_cell.reshape(layout.n_strata, -1)

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """Return the mean log-likelihood per row of y; higher is better.

        A row contributes d log h(t) - H(entry, t). There is no d log(exposure) term, so scores of
        different interval schemes can be compared.

        Parameters
        ----------
        X, y, sample_weight
            As in `fit`.

        Returns
        -------
        float
        """
        rows, weight = self._held_out(X, y, sample_weight)
        return self._log_likelihood(rows) / weight

    def _log_likelihood(self, rows: Any) -> float:
        spells = self._spells(rows)
        if not self._scorable(spells, self._fit.log_baseline):
            return np.nan
        return piecewise_log_likelihood(spells, self.coef_, self._fit.log_baseline)

    def predict(self, X: Any) -> Floats:
        """Predict the log relative risk x'b; higher is worse.

        Parameters
        ----------
        X : table of shape (n, p)

        Returns
        -------
        ndarray of shape (n,)
            With terms that change with time, that of the first interval.
        """
        return self._log_risk(*self._first_design(X))

    def _log_risk(self, x: Floats, period: Ints) -> Floats:
        return self._layout.expand(x, period) @ self.coef_

    def _effect_changes(self) -> Ints:
        effects = self._layout.effects
        shape = np.zeros((1, 1)) if effects is None else effects.shape
        return 1 + np.flatnonzero(np.diff(shape, axis=0).any(axis=1))

    def _curves(self, X: Any, **options: Any) -> Curves:
        return self._scaled_given(X, **options)[0]

    def _scaled_given(self, X: Any, **options: Any) -> tuple[ScaledCurves, Floats]:
        return self._scaled(self._paths(X, **options))

    def _scaled(self, paths: Episodes) -> tuple[ScaledCurves, Floats]:
        """Return the curves, and the design of each of their pieces."""
        layout = self._layout
        design = layout.coding.design(paths.frame, layout.centre)[0]
        stratum = layout.stratum(paths.frame)
        stratum = np.zeros(len(design), dtype=np.intp) if stratum is None else stratum
        piece: Any = slice(None)
        start, period = paths.start, None
        if self._varies_by_interval:
            piece, period, start = split_paths(paths, layout.scheme.cuts, len(layout.names))
            design = layout.expand(design[piece], period)
        assert paths.rate is not None
        risk = self._piece_risk(design @ self.coef_, paths.rate[piece], stratum[piece], period)
        return self._assemble(self._baseline(), paths, piece, start, risk, stratum[piece]), design

    @property
    def _varies_by_interval(self) -> bool:
        return self._layout.effects is not None

    def _piece_risk(self, linear: Floats, rate: Floats, stratum: Ints, period: Any) -> Floats:
        return scale(rate, safe_exp(linear))

    def _baseline(self) -> RateBaseline | StepBaseline:
        layout = self._layout
        rates = np.exp(self._fit.log_baseline).reshape(layout.n_strata, -1)
        return RateBaseline(layout.scheme.cuts, rates, layout.scheme.end)


def _warn_of_irregularities(fit: Fit, names: tuple[str, ...], remedy: str) -> None:
    if fit.aliased.any():
        warn(
            f"{listing(compress(names, fit.aliased), 50)} cannot be told apart from earlier terms "
            "and the baseline (collinear), so gets coefficient 0 and a NaN error. Drop it."
        )
    if fit.infinite.any():
        warn(
            f"The coefficient of {listing(compress(names, fit.infinite), 50)} runs to infinity, as "
            "when a group has no events. Its value and error mean nothing. Merge or drop the "
            "group, or penalize with alpha.",
            ConvergenceWarning,
        )
    collapsed = np.isnan(np.diag(fit.covariance.coef)) & ~fit.aliased & ~fit.infinite
    if collapsed.any() and not fit.covariance.refusal:
        warn(
            f"The robust error of {listing(compress(names, collapsed), 50)} is NaN. {COLLAPSE} "
            "Limits of predictions that rest on it are too narrow."
        )
    if not fit.converged:
        warn(
            f"The fit did not converge in {fit.n_iter} iterations, and is not a maximum. {remedy}",
            ConvergenceWarning,
        )
