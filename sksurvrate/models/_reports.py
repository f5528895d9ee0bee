"""Tables of estimates with their errors."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import ndtr, stdtr

from .._inputs.options import critical_value
from .._numerics.arrays import Floats, Ints, safe_exp, safe_ratio, scale
from .._numerics.covariance import Covariance
from .._numerics.curves import Curves, ScaledCurves
from .._numerics.delta import Sensitivity, cumulative_gradients
from .._numerics.grid import snap
from .._numerics.sandwich import MAX_ROBUST_CELLS
from .._numerics.step_errors import cumulative_variance, summed_gradient
from .._warnings import warn
from ._curve_tables import Gradients, curve_table, delta_errors, read_shares
from ._linear import COLLAPSE
from ._refits import RefittableModel


class Regression(RefittableModel):
    """A linear model that reports its coefficients, baseline and curves with limits."""

    @property
    def _ratio_name(self) -> str:
        return "hazard_ratio"

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """Tabulate the coefficients, with Wald tests and limits.

        Parameters
        ----------
        level : float, default 0.95
            The confidence level.

        Returns
        -------
        DataFrame
            By term: ``coef, se, z, p, hazard_ratio, lower, upper``. The limits are the ratio's,
            which is called ``odds_ratio`` under a logit link.
        """
        coef = self._fitted("coef_")
        se = np.sqrt(np.maximum(np.diag(self.covariance_), 0))
        z, margin = safe_ratio(coef, se, np.nan), self._critical(level) * se
        columns = {
            "coef": coef,
            "se": se,
            "z": z,
            "p": 2
            * (ndtr(-abs(z)) if np.isinf(self.df_design_) else stdtr(self.df_design_, -abs(z))),
            self._ratio_name: safe_exp(coef),
            "lower": safe_exp(coef - margin),
            "upper": safe_exp(coef + margin),
        }
        return pd.DataFrame(columns, pd.Index(self.coef_names_, name="term"))

    def baseline_table(self, level: float = 0.95) -> pd.DataFrame:
        """Tabulate the baseline, at covariates 0 and reference levels.

        Parameters
        ----------
        level : float, default 0.95
            The confidence level.

        Returns
        -------
        DataFrame
            By interval, after a ``stratum`` column if there are strata: ``start, stop, events,
            exposure, hazard, lower, upper, survival``. The last interval stops at the longest
            follow-up, and `survival` is that at `stop`. A rate of 0 has no upper limit here (NaN).
        """
        layout = self._fitted("_layout")
        linear = self._linear_baseline()
        variance = self._fit.covariance.cell_variance(layout.zero_design(self._cell_periods()))
        self._check_baseline_errors(by_cell=True)
        margin = self._critical(level) * np.sqrt(variance)
        stratum, start, stop = self._cell_bounds()
        hazard = self._inverse_link(linear)
        accrued = (
            pd.Series(self._accrued(hazard, stop - start)).groupby(stratum).cumsum(skipna=False)
        )
        columns = {
            "start": start,
            "stop": stop,
            "events": self._events,
            "exposure": self._exposure,
            "hazard": hazard,
            "lower": np.where(np.isposinf(linear), np.nan, self._inverse_link(linear - margin)),
            "upper": np.where(np.isneginf(linear), np.nan, self._inverse_link(linear + margin)),
            "survival": np.exp(-accrued.to_numpy()),
        }
        table = pd.DataFrame(columns)
        if layout.strata is not None:
            table.insert(0, "stratum", pd.Index(layout.strata.levels)[stratum])
        return table

    def _cell_bounds(self) -> tuple[Ints, Floats, Floats]:
        scheme, period = self._layout.scheme, self._layout.period
        return np.arange(len(period)) // len(scheme), scheme.starts[period], scheme.stops[period]

    def _accrued(self, hazard: Floats, width: Floats) -> Floats:
        """Return the cumulative hazard that the baseline adds in each cell."""
        return scale(hazard * self._layout.rate, width)

    def _critical(self, level: float) -> float:
        if self._fit.covariance.refusal:
            raise ValueError(self._fit.covariance.refusal)
        return critical_value(level, self.df_design_)

    def _check_baseline_errors(self, by_cell: bool = False) -> None:
        self._critical(0.95)
        covariance = self._fit.covariance
        cells = covariance.collapsed_cells
        if len(covariance.loading) <= MAX_ROBUST_CELLS and not covariance.covers_baseline:
            warn(f"These limits are NaN. {COLLAPSE}")
        elif by_cell and cells is not None and cells.any():
            warn(f"Some of these limits are NaN. {COLLAPSE}")
        elif not covariance.covers_baseline:
            warn(
                f"Robust errors of the baseline are kept for up to {MAX_ROBUST_CELLS:,} rates or "
                "jumps, and this model has more, so these limits are NaN. Use bootstrap with a "
                "statistic, or a model with fewer intervals."
            )

    def survival_table(
        self,
        X: Any,
        times: ArrayLike | None = None,
        *,
        level: float = 0.95,
        average: bool = False,
        **options: Any,
    ) -> pd.DataFrame:
        """Predict survival with delta-method errors, and limits on the log(-log) scale.

        Parameters
        ----------
        X : table of shape (n, p)
        times : array-like, optional
            By default ``times_``.
        level : float, default 0.95
            The confidence level.
        average : bool, default False
            Whether to give the mean curve of the rows: survival standardized to the population
            X. Its error takes X as fixed.
        **options
            Those of `predict_survival`, including `given`, `subject` and `start`. With `average`,
            also `sample_weight`, the weights of the mean.

        Returns
        -------
        DataFrame
            ``row, time, survival, se, lower, upper``. `row` is the subject's position, or
            "average".
        """
        curves, gradients = self._differentiable(X, **options)
        weight = options.get("sample_weight")
        share = read_shares(weight, len(curves), average)
        times = self._times(times, curves, per_subject=8, limits=True)
        survival = np.exp(-curves.cumulative(times[None]))[..., None]
        self._check_known(survival, X, **options)
        self._check_baseline_errors()
        at, covariance = snap(times, curves.knots)[0], self._fit.covariance
        if not covariance.covers_baseline:
            se = np.full_like(survival[: None if share is None else 1], np.nan)
        elif self._has_many_jumps and covariance.cross is None:
            se = _step_errors(
                *self._scaled_given(X, **options), at, survival[..., 0], share, covariance
            )
        else:
            blocks = (
                (rows, span, scale(-survival[rows, span], gradient)[:, :, None])
                for rows, span, gradient in gradients(at)
            )
            se = delta_errors(survival.shape, blocks, covariance.variance, share)
        table = curve_table("survival", survival, se, times, self._critical(level), share)
        return table.drop(columns="curve")

    _has_many_jumps = False

    def _has_limits(self, **options: Any) -> bool:
        return self._fit.covariance.covers_baseline and options.get("frailty") != "posterior"

    def _hazard_factors(self, X: Any, times: Floats, level: float, **options: Any) -> Floats:
        """Return the ratio of the upper limit to the hazard, just after each time, for rates."""
        curves, design = self._scaled_given(X, **options)
        edges = np.broadcast_to(np.append(times, np.inf), (len(curves), len(times) + 1))
        at, covariance = (
            Sensitivity.of(curves, design, edges, self._fit.covariance),
            self._fit.covariance,
        )
        variance = covariance.cell_variance(at.design.reshape(at.cell.size, -1), at.cell.ravel())
        return safe_exp(self._critical(level) * np.sqrt(variance)).reshape(at.cell.shape)

    def _differentiable(
        self, X: Any, **options: Any
    ) -> tuple[Curves, Callable[[Floats], Gradients]]:
        """Return curves, and a function from times to their cumulative hazards' gradients."""
        curves, design = self._scaled_given(X, **options)
        covariance = self._fit.covariance
        return curves, lambda times: cumulative_gradients(
            curves, design, times, covariance, self._slope
        )

    def _slope(self, cumulative: Floats) -> Floats:
        """Differentiate a cumulative hazard by its linear predictor."""
        return cumulative


def _step_errors(
    curves: ScaledCurves,
    design: Floats,
    times: Floats,
    survival: Floats,
    share: Floats | None,
    covariance: Covariance,
) -> Floats:
    if share is None:
        return scale(survival, np.sqrt(cumulative_variance(curves, design, times, covariance)))[
            ..., None
        ]
    variance = [
        covariance.variance(summed_gradient(curves, design, time, share * alive, covariance)[None])
        for time, alive in zip(times, survival.T, strict=True)
    ]
    return np.sqrt(variance).reshape(1, -1, 1)
