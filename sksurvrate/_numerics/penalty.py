"""The one penalty, and the degrees of freedom that it leaves."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .arrays import Floats, Ints


@dataclass(frozen=True)
class Quadratic:
    """Half the quadratic form of a (k, k) matrix in k of the parameters."""

    columns: Ints
    matrix: Floats


@dataclass(frozen=True)
class Penalty:
    """What comes off a log-likelihood with coefficients b and log baseline a.

    That is::

        ridge @ b^2 / 2 + lasso @ |b| + the blocks + smoothing * |diff(a)|^2 / 2

    The differences are within each stratum's `n_intervals` cells.
    """

    ridge: Floats
    lasso: Floats
    blocks: tuple[Quadratic, ...] = ()
    smoothing: float = 0.0
    n_intervals: int = 1

    @classmethod
    def none(cls, size: int) -> Penalty:
        return cls(np.zeros(size), np.zeros(size))

    @property
    def active(self) -> bool:
        return bool(self.ridge.any() or self.lasso.any() or self.blocks or self.smoothing)

    @cached_property
    def matrix(self) -> Floats:
        """The matrix of the quadratic terms in b."""
        matrix = np.diag(self.ridge)
        for block in self.blocks:
            matrix[np.ix_(block.columns, block.columns)] += block.matrix
        return matrix

    def value(self, coef: Floats) -> float:
        """Return the terms in b."""
        if not self.active:
            return 0.0
        return float(coef @ self.matrix @ coef / 2 + self.lasso @ np.abs(coef))

    def padded(self, before: int, after: int) -> Penalty:
        """Restate the terms in b for a vector that has other parameters around it."""
        ridge, lasso = (np.pad(weights, (before, after)) for weights in (self.ridge, self.lasso))
        blocks = tuple(replace(block, columns=block.columns + before) for block in self.blocks)
        return replace(self, ridge=ridge, lasso=lasso, blocks=blocks)

    def effective_df(
        self, n_parameters: float, inverse: Floats, loading: Floats | None = None
    ) -> float:
        """Return n - trace(V S), for the `inverse` V of the penalized information and our matrix S.

        That is the trace of the information times V. A baseline that was maximized out moves with
        b by its (K, P) `loading`, and so smoothing it shrinks b too.
        """
        if not self.active:
            return float(n_parameters)
        shrinkage = (inverse * self.matrix).sum()
        if self.smoothing and loading is not None:
            steps = np.diff(
                loading.reshape(len(loading) // self.n_intervals, self.n_intervals, len(inverse)),
                axis=1,
            )
            shrinkage += self.smoothing * ((steps @ inverse) * steps).sum()
        return float(n_parameters - shrinkage)
