"""Fitting a likelihood whose baseline cannot be maximized out in closed form."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from .._design.spells import Totals
from .._numerics.arrays import Bools, Floats
from .._numerics.baseline_forms import BaselineForm
from .._numerics.covariance import Covariance
from .._numerics.fit import Fit
from .._numerics.newton import Evaluation, Solution, invert
from .._numerics.penalty import Penalty, Quadratic


@dataclass(frozen=True)
class Joint:
    """The solver's parameters (c, t), where the log baseline is `offset` + `basis` @ c.

    t is the coefficients and any others. A cell whose best baseline is infinite or unknown has
    that as its offset, and no parameter.

    Attributes
    ----------
    offset : (K,)
    basis : sparse (K, A)
    penalty, restated : Penalty
        That of the model, and the same in terms of (c, t).
    n_fixed : int
        The number of rates that the data put on a bound. They count as estimated.
    """

    offset: Floats
    basis: sparse.csr_array
    penalty: Penalty
    restated: Penalty
    n_fixed: int

    @classmethod
    def around(
        cls, start: Floats, form: BaselineForm, penalty: Penalty, n_others: int = 0
    ) -> Joint:
        """Measure the baseline from `start`: a flat one if it is smoothed, NaN where unknown."""
        block = 1 if form.basis is None else len(form.basis)
        form_basis = np.ones((1, 1)) if form.basis is None else form.basis
        finite = np.isfinite(start).reshape(-1, block).sum(axis=1) > 0
        known = ~np.isnan(start).reshape(-1, block).all(axis=1)
        select = sparse.csr_array(sparse.identity(len(finite), format="csr")[:, finite])
        basis = sparse.csr_array(sparse.kron(select, form_basis))
        n = basis.shape[1]
        restated = penalty.padded(n, n_others)
        if form.smoothing:
            by_stratum = np.arange(n).reshape(-1, form_basis.shape[1])
            rough = [Quadratic(columns, form.roughness()) for columns in by_stratum]
            restated = replace(restated, blocks=(*restated.blocks, *rough))
        return cls(start, basis, penalty, restated, int((known & ~finite).sum()))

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

    def evaluation(self, value: float, gradient: Floats, information: Floats) -> Evaluation:
        """Restate a likelihood whose derivatives are by (log baseline, t)."""
        information = self.restate_square(information)
        return Evaluation(
            float(value), self.restate(gradient), information, np.abs(np.diag(information))
        )

    def fit(
        self, found: Solution[Evaluation], totals: Totals, information: Floats | None = None
    ) -> Fit:
        """Sum up a solution, with errors from its own information or from the one given."""
        n, n_coef, held = self.n_baseline, len(self.penalty.ridge), found.held
        log_baseline, others = self.split(found.point)
        covariance = self._covariance(found.evaluation.information, held)
        df: float = self.n_fixed + int(np.sum(~held))
        if self.restated.active:
            df = self.restated.effective_df(df, invert(found.evaluation.information, held))
        baseline_runs_away = found.infinite[:n].any() and not found.infinite[n : n + n_coef].any()
        return Fit(
            others[:n_coef],
            log_baseline,
            covariance if information is None else self._covariance(information, held),
            found.value + self.restated.value(found.point),
            float(df),
            found.n_iter,
            found.converged and not baseline_runs_away,
            found.aliased[n : n + n_coef],
            found.infinite[n : n + n_coef],
            others[n_coef:],
            totals.events,
            totals.exposure,
        )

    def _covariance(self, information: Floats, held: Bools) -> Covariance:
        n = self.n_baseline
        inverse = invert(information[:n, :n], held[:n])
        slope = inverse @ information[:n, n:]
        parameters = invert(information[n:, n:] - information[n:, :n] @ slope, held[n:])
        own = self.basis @ (self.basis @ inverse).T
        if np.count_nonzero(own) == np.count_nonzero(np.diag(own)):
            own = np.diag(own).copy()[:, None, None]
        own, index = own.reshape(-1, *own.shape[-2:]), np.arange(len(self.penalty.ridge))
        return Covariance(parameters, self.basis @ slope, own, None, index)
