"""The two ways in which a design holds columns that are mostly zeros."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from .._numerics.arrays import Bools, Floats, Ints, Rows, bin_sums, group_sums, indicator
from .._numerics.exposure import Exposure


@dataclass(frozen=True)
class Coded:
    """A term Z in which each row fills at most one column.

    Attributes
    ----------
    columns : (L,)
        The term's places in the design.
    codes : (n,)
        Each row's position in `columns`, or L for none: a reference level.
    values : (n,) or None
        What it fills that column with, if not 1.
    """

    columns: Ints
    codes: Ints
    values: Floats | None = None

    @property
    def n_codes(self) -> int:
        return len(self.columns) + 1

    def times(self, weight: Floats) -> Floats:
        return weight if self.values is None else weight * self.values

    def take(self, rows: Rows) -> Coded:
        return Coded(
            self.columns, self.codes[rows], None if self.values is None else self.values[rows]
        )

    def select(self, kept: Bools) -> Coded:
        code = np.where(np.append(kept, False), np.append(np.cumsum(kept) - 1, 0), kept.sum())
        return Coded(self.columns[kept], code[self.codes], self.values)

    def tocsr(self) -> sparse.csr_array:
        filled = self.codes < len(self.columns)
        values = np.ones(filled.sum()) if self.values is None else self.values[filled]
        parts = values, self.codes[filled], np.append(0, np.cumsum(filled))
        return sparse.csr_array(parts, (len(filled), len(self.columns)))

    def dot(self, coef: Floats) -> Floats:
        padded = np.concatenate([coef, np.zeros((*coef.shape[:-1], 1))], axis=-1)
        return self.times(padded.take(self.codes, axis=-1))

    def sums(self, weight: Floats) -> Floats:
        if weight.ndim == 1:
            return bin_sums(self.codes, self.times(weight), self.n_codes)[:-1]
        return group_sums(weight.T, self.codes, self.n_codes, self.values)[:-1].T

    def group_sums(self, group: Ints, n_groups: int, weight: Floats) -> Floats:
        joint = group * self.n_codes
        joint += self.codes
        sums = bin_sums(joint.ravel(), self.times(weight).ravel(), n_groups * self.n_codes)
        return sums.reshape(n_groups, self.n_codes)[:, :-1]

    def moments(self, exposure: Exposure, weight: Floats) -> Floats:
        return exposure.totals_by(self.codes, self.n_codes, self.times(weight))[:, :-1]

    def cross(self, other: Block | Floats, weight: Floats) -> Floats:
        """Return Z' diag(weight) times another block, or a matrix."""
        scaled_weight = self.times(weight)
        if other is self:
            return np.diag(self.sums(scaled_weight))
        if isinstance(other, np.ndarray):
            return group_sums(other, self.codes, self.n_codes, scaled_weight)[:-1]
        return other.group_sums(self.codes, self.n_codes, scaled_weight)[:-1]


@dataclass(frozen=True)
class Scattered:
    """Any sparse columns, with the methods of `Coded`. `columns` are their places in the design."""

    columns: Ints
    matrix: sparse.csr_array

    def take(self, rows: Rows) -> Scattered:
        return replace(self, matrix=self.matrix[rows])

    def select(self, kept: Bools) -> Scattered:
        return Scattered(self.columns[kept], self.matrix[:, np.flatnonzero(kept)])

    def tocsr(self) -> sparse.csr_array:
        return self.matrix

    def dot(self, coef: Floats) -> Floats:
        return (self.matrix @ coef.T).T

    def sums(self, weight: Floats) -> Floats:
        return (self.matrix.T @ weight.T).T

    def group_sums(self, group: Ints, n_groups: int, weight: Floats) -> Floats:
        return (self.matrix.T @ indicator(group, n_groups, weight).T).toarray().T

    def moments(self, exposure: Exposure, weight: Floats) -> Floats:
        return exposure.moments(weight, self.matrix)

    def cross(self, other: Block | Floats, weight: Floats) -> Floats:
        matrix = self.matrix
        values = matrix.data * np.repeat(weight, np.diff(matrix.indptr))
        scaled = sparse.csc_array((values, matrix.indices, matrix.indptr), matrix.shape[::-1])
        if isinstance(other, np.ndarray):
            return scaled @ other
        return (scaled.tocsr() @ other.tocsr()).toarray()


Block = Coded | Scattered
