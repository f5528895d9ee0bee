"""The design matrix, with wide factors held as codes and never as dummies."""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import combinations_with_replacement

import numpy as np
from scipy import sparse

from .._inputs.limits import check_design
from .._numerics.arrays import (
    Bools,
    Floats,
    Ints,
    Rows,
    group_sums,
    sliced,
    take_rows,
    weighted_gram,
)
from .._numerics.exposure import Exposure
from .blocks import Block, Coded

# Fewer numbers than this stay in the processor's cache, where their precision costs nothing.
_MIN_SIZE_TO_ROUND = 500_000


@dataclass(frozen=True)
class Design:
    """An (n, p) matrix X, known by its products. Weights may have either sign.

    Attributes
    ----------
    dense, dense_columns : (n, q) in C order, and (q,)
        The columns that are held as numbers, and their places.
    coded : tuple of Coded or Scattered
        The rest, which are mostly zeros.
    column_scale : (p,)
        The largest size of each column: the solver's unit.
    """

    dense: Floats
    dense_columns: Ints
    coded: tuple[Block, ...]
    column_scale: Floats

    def __len__(self) -> int:
        return len(self.dense)

    @property
    def width(self) -> int:
        return len(self.column_scale)

    def take(self, rows: Rows) -> Design:
        coded = tuple(term.take(rows) for term in self.coded)
        return replace(self, dense=take_rows(self.dense, rows), coded=coded)

    def with_intercept(self) -> Design:
        """Add a last column of ones."""
        dense = np.pad(self.dense, ((0, 0), (0, 1)), constant_values=1)
        columns = np.append(self.dense_columns, self.width)
        return Design(dense, columns, self.coded, np.append(self.column_scale, 1))

    def select(self, kept: Bools) -> Design:
        """Keep the columns that are marked."""
        if kept.all():
            return self
        place, dense = np.cumsum(kept) - 1, kept[self.dense_columns]
        some = [term.select(kept[term.columns]) for term in self.coded if kept[term.columns].any()]
        return Design(
            self.dense.compress(dense, axis=1),
            place[self.dense_columns[dense]],
            tuple(replace(term, columns=place[term.columns]) for term in some),
            self.column_scale[kept],
        )

    def rounded(self) -> Design:
        """Return a design whose `dot` and `sums` are good to 7 digits, and twice as fast."""
        if self.dense.size < _MIN_SIZE_TO_ROUND:
            return self
        single = self.dense.astype(np.float32)
        return _SinglePrecision(single, self.dense_columns, self.coded, self.column_scale)

    def toarray(self) -> Floats:
        if not self.coded:
            return self.dense
        check_design(len(self), self.width)
        out = np.zeros((len(self), self.width))
        out[:, self.dense_columns] = self.dense
        for term in self.coded:
            filled = term.tocsr().tocoo()
            out[filled.row, term.columns[filled.col]] = filled.data
        return out

    def tocsr(self) -> sparse.csr_array:
        """Return a sparse copy. It may store zeros, and need not have its columns in order."""
        coded = [term for term in self.coded if isinstance(term, Coded)]
        n, q, m = len(self), len(self.dense_columns), len(self.dense_columns) + len(coded)
        index = np.int32 if n * m < 2**31 else np.int64
        values, places = np.empty((n, m)), np.empty((n, m), dtype=index)
        values[:, :q], places[:, :q] = self.dense, self.dense_columns
        for k, term in enumerate(coded, q):
            values[:, k] = term.times((term.codes < len(term.columns)).astype(float))
            places[:, k] = term.columns.take(term.codes, mode="clip")
        ends = np.arange(n + 1, dtype=index) * m
        out = sparse.csr_array((values.ravel(), places.ravel(), ends), (n, self.width))
        for block in self.coded:
            if not isinstance(block, Coded):
                matrix = block.matrix
                parts = matrix.data, block.columns.astype(index)[matrix.indices], matrix.indptr
                out = out + sparse.csr_array(parts, out.shape)
        return out

    def dot(self, coef: Floats) -> Floats:
        """Return X b; or for (m, p) coefficients, the (m, n) products with each."""
        # `np.dot`, unlike `@`, is quick with a single column.
        out = np.dot(coef[..., self.dense_columns], self.dense.T)
        for term in self.coded:
            out += term.dot(coef[..., term.columns])
        return out

    def dot_by(self, group: Ints, coef: Floats) -> Floats:
        """Return each row times its own group's row of (m, p) coefficients."""
        out = np.einsum("ij,ij->i", self.dense, coef[:, self.dense_columns].take(group, axis=0))
        for term in self.coded:
            filled = term.tocsr().tocoo()
            products = filled.data * coef[group[filled.row], term.columns[filled.col]]
            out += np.bincount(filled.row, products, len(out))
        return out

    def sums(self, weight: Floats) -> Floats:
        """Return X' w; or for (m, n) weights, the (m, p) sums under each."""
        return self._assemble(weight @ self.dense, [term.sums(weight) for term in self.coded])

    def gram(self, weight: Floats) -> Floats:
        """Return X' diag(w) X."""
        dense = weighted_gram(self.dense, weight)
        if not self.coded:
            return dense
        out = np.zeros((self.width, self.width))

        def fill(rows: Ints, columns: Ints, block: Floats) -> None:
            down, across = sliced(rows), sliced(columns)
            if not (isinstance(down, slice) or isinstance(across, slice)):
                down, across = np.ix_(rows, columns)
            out[down, across] = out.T[down, across] = block

        fill(self.dense_columns, self.dense_columns, dense)
        for term in self.coded:
            fill(term.columns, self.dense_columns, term.cross(self.dense, weight))
        for one, other in combinations_with_replacement(self.coded, 2):
            fill(one.columns, other.columns, one.cross(other, weight))
        return out

    def crosses(self, other: Design, weight: Floats) -> Floats:
        """Return X' diag(w) Z under each of (m, n) weights, of shape (m, p, Z's width)."""
        out = np.empty((len(weight), self.width, other.width))
        for place, column in zip(self.dense_columns, self.dense.T.copy(), strict=True):
            out[:, place] = other.sums(weight * column)
        for term in self.coded:
            for k, row_weight in enumerate(weight):
                coded = [term.cross(block, row_weight) for block in other.coded]
                out[k, term.columns] = other._assemble(term.cross(other.dense, row_weight), coded)
        return out

    def group_sums(self, group: Ints, n_groups: int, weight: Floats) -> Floats:
        """Return the (n_groups, p) sums of the weighted rows; see `indicator` for the shapes."""
        coded = [term.group_sums(group, n_groups, weight) for term in self.coded]
        return self._assemble(group_sums(self.dense, group, n_groups, weight), coded)

    def moments(self, exposure: Exposure, weight: Floats) -> Floats:
        """Return E' diag(w) X: the sums over the time at risk in each cell."""
        coded = [term.moments(exposure, weight) for term in self.coded]
        return self._assemble(exposure.moments(weight, self.dense), coded)

    def _assemble(self, dense: Floats, coded: list[Floats]) -> Floats:
        if not coded:
            return dense
        out = np.empty((*dense.shape[:-1], self.width))
        out[..., self.dense_columns] = dense
        for term, block in zip(self.coded, coded, strict=True):
            out[..., term.columns] = block
        return out


class _SinglePrecision(Design):
    """numpy would widen the matrix to meet a vector of doubles, so the vector is narrowed."""

    def dot(self, coef: Floats) -> Floats:
        return super().dot(coef.astype(np.float32)).astype(float)

    def sums(self, weight: Floats) -> Floats:
        return super().sums(weight.astype(np.float32)).astype(float)
