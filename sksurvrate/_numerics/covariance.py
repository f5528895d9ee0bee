"""The joint covariance of coefficients and baseline, in a form that stays small."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from .arrays import Bools, Floats, Ints


def block_product(blocks: Floats, values: Floats) -> Floats:
    """Multiply a block-diagonal matrix, stored as (B, m, m), by (B * m, q) values."""
    n_blocks, m, _ = blocks.shape
    if m == 1:
        return blocks[:, 0] * values
    return (blocks @ values.reshape(n_blocks, m, values.shape[1])).reshape(values.shape)


@dataclass(frozen=True)
class Covariance:
    """The covariance of parameters t and of the log baseline a = u - loading @ t.

    Under the model, u is independent of t and between cells or strata, so nothing of size K by K
    is needed even when a Cox model has a cell per event. Aliased parameters have zeros.

    Attributes
    ----------
    parameters : (T, T)
        The covariance of t: the coefficients and any others that were estimated with them.
    loading : (K, T)
        For a free baseline, each cell's mean covariates among those at risk.
    own : (B, m, m)
        The block-diagonal covariance of u; NaN if it was not computed.
    cross : (K, T) or None
        The covariance of u and t, where it is not zero.
    index : (P,)
        Where the model's coefficients are in t.
    df : float
        The degrees of freedom of limits and tests: clusters less design strata, or inf.
    collapsed, collapsed_cells : (T,) and (K,), or None
        Where a sandwich has no variation between clusters to go on.
    refusal : str
        Why there are no errors at all, if there are none.
    """

    parameters: Floats
    loading: Floats
    own: Floats
    cross: Floats | None
    index: Ints
    df: float = np.inf
    collapsed: Bools | None = None
    collapsed_cells: Bools | None = None
    refusal: str = ""

    @classmethod
    def of_model(cls, parameters: Floats, loading: Floats, own: Floats) -> Covariance:
        return cls(parameters, loading, own, None, np.arange(len(parameters)))

    @property
    def coef(self) -> Floats:
        whole = self.parameters
        if self.collapsed is not None:
            whole = np.where(self.collapsed | self.collapsed[:, None], np.nan, whole)
        return whole[np.ix_(self.index, self.index)]

    @property
    def covers_baseline(self) -> bool:
        if len(self.loading) == 0 and self.collapsed is not None:  # t holds the baseline too
            return not np.delete(self.collapsed, self.index).any()
        return not np.isnan(self.own).any()

    @property
    def width(self) -> int:
        """The length of a reduced gradient."""
        return sum(self.loading.shape)

    def without_baseline(self) -> Covariance:
        """Make unknown the errors of everything but the coefficients."""
        collapsed = np.ones(len(self.parameters), dtype=bool)
        collapsed[self.index] = False if self.collapsed is None else self.collapsed[self.index]
        own = np.full((len(self.loading), 1, 1), np.nan)
        return replace(
            self, own=own, cross=None, collapsed=self.collapsed if len(own) else collapsed
        )

    def reduce(self, by_coef: Floats, by_baseline: Floats) -> Floats:
        """Restate (m, P) and (m, K) gradients as one gradient by t and u, for `variance`."""
        by_parameter = -by_baseline @ self.loading
        by_parameter[:, self.index] += by_coef
        return np.hstack([by_parameter, by_baseline])

    def variance(self, gradient: Floats) -> Floats:
        """Return the delta-method variance for each row of a reduced gradient."""
        by_t, by_u = np.hsplit(gradient, [len(self.parameters)])
        total = ((by_t @ self.parameters) * by_t).sum(axis=1)
        total += (block_product(self.own, by_u.T).T * by_u).sum(axis=1)
        if self.cross is not None:
            total += 2 * ((by_u @ self.cross) * by_t).sum(axis=1)
        return np.maximum(total, 0)

    def cell_variance(self, design: Floats) -> Floats:
        """Return the variance of a[k] + design[k] @ coef, for each cell k."""
        by_t = -self.loading
        by_t[:, self.index] += design
        total = ((by_t @ self.parameters) * by_t).sum(axis=1)
        total += np.diagonal(self.own, axis1=1, axis2=2).ravel()
        if self.cross is not None:
            total += 2 * (self.cross * by_t).sum(axis=1)
        if self.collapsed_cells is not None:
            total[self.collapsed_cells] = np.nan
        return np.maximum(total, 0)


@dataclass(frozen=True)
class Independent:
    """The covariance of several independent fits, whose reduced gradients lie side by side."""

    parts: Sequence[Covariance]

    @property
    def width(self) -> int:
        return sum(part.width for part in self.parts)

    @property
    def covers_baseline(self) -> bool:
        return all(part.covers_baseline for part in self.parts)

    @property
    def df(self) -> float:
        return min(part.df for part in self.parts)

    def variance(self, gradient: Floats) -> Floats:
        each = np.hsplit(gradient, np.cumsum([part.width for part in self.parts])[:-1])
        return np.sum([p.variance(g) for p, g in zip(self.parts, each, strict=True)], axis=0)
