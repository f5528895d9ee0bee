"""The baseline's form: free, smoothed or a function of time."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .arrays import Floats, safe_log, safe_ratio
from .newton import Evaluation, Stopping, collinear, invert, maximize
from .penalty import Penalty, Quadratic

# The outer solver treats the baseline as exact, so it is found to well past that one's tolerance.
_INNER = Stopping(max_iter=200, tol=1e-9)


@dataclass(frozen=True)
class BaselineFit:
    """The best log baseline for given coefficients.

    `log_hazard` is -inf where the rate is exactly 0, and NaN where the data do not give it. `own`
    is the block-diagonal inverse of its information, and `df` its effective number of parameters.
    """

    log_hazard: Floats
    own: Floats
    penalty: float
    df: float
    converged: bool = True


@dataclass(frozen=True)
class BaselineForm:
    """Within each stratum, log baseline a = basis @ c, at a cost of smoothing / 2 * |diff(a)|^2.

    Attributes
    ----------
    basis : (J, A) or None
        None is a free rate for each interval. Otherwise its first column is ones.
    smoothing : float
        The weight of the penalty.
    """

    basis: Floats | None = None
    smoothing: float = 0.0

    @property
    def free(self) -> bool:
        return self.basis is None

    def pooled(self, totals: Floats) -> Floats:
        """Give each of (K,) cells its stratum's total; under a free baseline, only its own."""
        if self.basis is None:
            return totals
        n_intervals = len(self.basis)
        return np.repeat(totals.reshape(-1, n_intervals).sum(axis=1), n_intervals)

    def roughness(self) -> Floats:
        """Return the (A, A) matrix of the penalty."""
        assert self.basis is not None
        differences = np.diff(self.basis, axis=0)
        return self.smoothing * differences.T @ differences

    @cached_property
    def _penalty(self) -> Penalty:
        roughness = self.roughness()
        return replace(
            Penalty.none(len(roughness)), blocks=(Quadratic(np.arange(len(roughness)), roughness),)
        )

    def fit(self, events: Floats, at_risk: Floats) -> BaselineFit:
        """Maximize sum(events * a - at_risk * exp(a)) less the penalty, over cells (K,)."""
        if self.basis is None:
            log_hazard = safe_log(safe_ratio(events, at_risk, np.nan))
            inverse = safe_ratio(np.ones_like(events), events)[:, None, None]
            return BaselineFit(log_hazard, inverse, 0.0, float(np.count_nonzero(at_risk)))
        shape = (-1, len(self.basis))
        fits = [
            self._fit_stratum(*sums)
            for sums in zip(events.reshape(shape), at_risk.reshape(shape), strict=True)
        ]
        return BaselineFit(
            np.concatenate([fit.log_hazard for fit in fits]),
            np.concatenate([fit.own for fit in fits]),
            sum(fit.penalty for fit in fits),
            sum(fit.df for fit in fits),
            all(fit.converged for fit in fits),
        )

    def _fit_stratum(self, events: Floats, at_risk: Floats) -> BaselineFit:
        basis = self.basis
        assert basis is not None
        level = safe_log(safe_ratio(events.sum(), at_risk.sum(), np.nan))
        if not np.isfinite(level):
            own = np.zeros((1, len(basis), len(basis)))
            return BaselineFit(np.full(len(basis), level), own, 0.0, float(at_risk.any()))
        at_level = at_risk * np.exp(level)

        def objective(c: Floats) -> Evaluation:
            expected = at_level * np.exp(basis @ c)
            information = (basis.T * expected) @ basis
            return Evaluation(
                events @ basis @ c - expected.sum(),
                (events - expected) @ basis,
                information,
                np.diag(information),
            )

        found = maximize(
            objective,
            np.zeros(basis.shape[1]),
            column_scale=np.abs(basis).max(axis=0),
            size=events.sum(),
            stopping=_INNER,
            aliased=np.zeros(basis.shape[1], dtype=bool) if self.smoothing else collinear,
            penalty=self._penalty,
        )
        inverse = invert(found.evaluation.information, found.aliased)
        log_hazard = level + basis @ found.point
        if found.aliased.any():  # one interval cannot give a slope to carry to the others
            log_hazard[at_risk == 0] = np.nan
        return BaselineFit(
            log_hazard,
            (basis @ inverse @ basis.T)[None],
            self._penalty.value(found.point),
            self._penalty.effective_df(int(np.sum(~found.aliased)), inverse),
            found.converged and not found.infinite.any(),
        )


def hazard_of(log_hazard: Floats) -> Floats:
    """Exponentiate a log baseline for use in sums, where a cell without data adds nothing."""
    return np.exp(np.where(np.isnan(log_hazard), -np.inf, log_hazard))
