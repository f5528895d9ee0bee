"""Fitting a likelihood whose baseline cannot be maximized out in closed form."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from .._numerics.arrays import Bools, Floats
from .._numerics.baseline_forms import BaselineForm
from .._numerics.covariance import Covariance
from .._numerics.newton import Evaluation, Solution, invert
from .profile import Fit


@dataclass(frozen=True)
class Joint:
    """The solver's parameters (c, t), where the log baseline is `offset` + `basis` @ c.

    t is the coefficients and any others. A cell whose best baseline is infinite or unknown has
    that as its offset, and no parameter.

    Attributes
    ----------
    offset : (K,)
    basis : sparse (K, A)
    penalty : (A + T, A + T)
        Half its quadratic form comes off the log-likelihood.
    n_fixed : int
        The number of rates that the data put on a bound. They count as estimated.
    """

    offset: Floats
    basis: sparse.csr_array
    penalty: Floats
    n_fixed: int

    @classmethod
    def around(cls, start: Floats, form: BaselineForm, ridge: Floats) -> Joint:
        """Measure the baseline from `start`: a flat one if it is smoothed, NaN where unknown."""
        block = 1 if form.basis is None else len(form.basis)
        own = np.ones((1, 1)) if form.basis is None else form.basis
        finite = np.isfinite(start).reshape(-1, block).sum(axis=1) > 0
        known = ~np.isnan(start).reshape(-1, block).all(axis=1)
        select = sparse.csr_array(sparse.identity(len(finite), format="csr")[:, finite])
        basis = sparse.csr_array(sparse.kron(select, own))
        n = basis.shape[1]
        penalty = np.diag(np.append(np.zeros(n), ridge))
        if form.smoothing:
            penalty[:n, :n] = np.kron(np.eye(finite.sum()), form.roughness())
        return cls(start, basis, penalty, int((known & ~finite).sum()))

    @property
    def n_baseline(self) -> int:
        return self.basis.shape[1]

    def split(self, point: Floats) -> tuple[Floats, Floats]:
        """Return the log baseline and t."""
        return self.offset + self.basis @ point[: self.n_baseline], point[self.n_baseline :]

    def coordinates(self, log_baseline: Floats) -> Floats:
        """Return the c that gives a log baseline of this form."""
        finite = np.isfinite(self.offset)
        basis = self.basis[np.flatnonzero(finite)].toarray()
        return np.linalg.lstsq(basis, log_baseline[finite] - self.offset[finite], rcond=None)[0]

    def column_scale(self, others: Floats) -> Floats:
        return np.append(np.ones(self.n_baseline), others)

    def restate(self, values: Floats) -> Floats:
        """Turn derivatives by (log baseline, t), down the first axis, into those by (c, t)."""
        n_cells = len(self.offset)
        return np.concatenate([self.basis.T @ values[:n_cells], values[n_cells:]])

    def restate_square(self, matrix: Floats) -> Floats:
        return self.restate(self.restate(matrix).T)

    def evaluation(
        self, point: Floats, value: float, gradient: Floats, information: Floats
    ) -> Evaluation:
        """Penalize a likelihood whose derivatives are by (log baseline, t)."""
        information = self.restate_square(information)
        return Evaluation(
            value - point @ self.penalty @ point / 2,
            self.restate(gradient) - self.penalty @ point,
            information + self.penalty,
            np.abs(np.diag(information)),
        )

    def fit(
        self, found: Solution[Evaluation], n_coef: int, information: Floats | None = None
    ) -> Fit:
        """Sum up a solution, with errors from its own information or from the one given."""
        n, point, held = self.n_baseline, found.point, found.aliased
        observed = found.evaluation.information
        shrinkage = (invert(observed, held) * self.penalty).sum() if self.penalty.any() else 0.0
        log_baseline, others = self.split(point)
        covariance = self._covariance(observed if information is None else information, held)
        baseline_runs_away = found.infinite[:n].any() and not found.infinite[n : n + n_coef].any()
        return Fit(
            others[:n_coef],
            log_baseline,
            Covariance(*covariance, None, np.arange(n_coef)),
            float(found.value + point @ self.penalty @ point / 2),
            float(self.n_fixed + np.count_nonzero(~held) - shrinkage),
            found.n_iter,
            found.converged and not baseline_runs_away,
            held[n : n + n_coef],
            found.infinite[n : n + n_coef],
        )

    def _covariance(self, information: Floats, held: Bools) -> tuple[Floats, Floats, Floats]:
        n = self.n_baseline
        inverse = invert(information[:n, :n], held[:n])
        slope = inverse @ information[:n, n:]
        parameters = invert(information[n:, n:] - information[n:, :n] @ slope, held[n:])
        own = self.basis @ (self.basis @ inverse).T
        if np.count_nonzero(own) == np.count_nonzero(np.diag(own)):
            return parameters, self.basis @ slope, np.diag(own).copy()[:, None, None]
        return parameters, self.basis @ slope, own[None]
