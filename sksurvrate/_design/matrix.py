"""The design matrix, with wide factors held as codes and never as dummies."""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from .._inputs.limits import check_design
from .._numerics.arrays import (
    Bools,
    Floats,
    Ints,
    Rows,
    bin_sums,
    group_sums,
    take_rows,
    weighted_gram,
)
from .._numerics.exposure import Exposure
from .._numerics.newton import find_aliased


@dataclass(frozen=True)
class Coded:
    """A term in which each row fills at most one column.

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

    def group_sums(self, group: Ints, n_groups: int, weight: Floats) -> Floats:
        sums = bin_sums(
            group * self.n_codes + self.codes, self.times(weight), n_groups * self.n_codes
        )
        return sums.reshape(n_groups, self.n_codes)[:, :-1]


@dataclass(frozen=True)
class Design:
    """An (n, p) matrix X, known by its products. Weights may have either sign.

    Attributes
    ----------
    dense, dense_columns : (n, q) in C order, and (q,)
        The columns that are held as numbers, and their places.
    coded : tuple of Coded
        The rest.
    column_scale : (p,)
        The largest size of each column: the solver's unit.
    """

    dense: Floats
    dense_columns: Ints
    coded: tuple[Coded, ...]
    column_scale: Floats

    @classmethod
    def of(cls, x: Floats) -> Design:
        return cls(x, np.arange(x.shape[1]), (), np.abs(x).max(axis=0, initial=0))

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

    def toarray(self) -> Floats:
        if not self.coded:
            return self.dense
        check_design(len(self), self.width)
        out, rows = np.zeros((len(self), self.width + 1)), np.arange(len(self))
        out[:, self.dense_columns] = self.dense
        for term in self.coded:
            out[rows, np.append(term.columns, -1)[term.codes]] = term.times(np.ones(1))
        return out[:, :-1]

    def dot(self, coef: Floats) -> Floats:
        """Return X b."""
        out = self.dense @ coef[self.dense_columns]
        for term in self.coded:
            out += term.times(np.append(coef[term.columns], 0).take(term.codes))
        return out

    def sums(self, weight: Floats) -> Floats:
        """Return X' w."""
        out = np.empty(self.width)
        out[self.dense_columns] = weight @ self.dense
        for term in self.coded:
            out[term.columns] = bin_sums(term.codes, term.times(weight), term.n_codes)[:-1]
        return out

    def gram(self, weight: Floats) -> Floats:
        """Return X' diag(w) X."""
        dense = weighted_gram(self.dense, weight)
        if not self.coded:
            return dense
        out = np.zeros((self.width, self.width))

        def fill(rows: Ints, columns: Ints, block: Floats) -> None:
            out[np.ix_(rows, columns)], out[np.ix_(columns, rows)] = block, block.T

        fill(self.dense_columns, self.dense_columns, dense)
        for term in self.coded:
            own = term.times(weight)
            out[term.columns, term.columns] = bin_sums(term.codes, term.times(own), term.n_codes)[
                :-1
            ]
            fill(
                term.columns,
                self.dense_columns,
                group_sums(self.dense, term.codes, term.n_codes, own)[:-1],
            )
        for one, other in combinations(self.coded, 2):
            fill(
                one.columns,
                other.columns,
                other.group_sums(one.codes, one.n_codes, one.times(weight))[:-1],
            )
        return out

    def group_sums(self, group: Ints, n_groups: int, weight: Floats) -> Floats:
        """Return the (n_groups, p) sums of the weighted rows."""
        coded = [term.group_sums(group, n_groups, weight) for term in self.coded]
        return self._assemble(group_sums(self.dense, group, n_groups, weight), coded)

    def moments(self, exposure: Exposure, weight: Floats) -> Floats:
        """Return E' diag(w) X: the sums over the time at risk in each cell."""
        coded = [
            exposure.totals_by(term.codes, term.n_codes, term.times(weight))[:, :-1]
            for term in self.coded
        ]
        return self._assemble(exposure.moments(weight, self.dense), coded)

    def aliased(self, weight: Floats, columns: Ints) -> Bools:
        """Mark which of some columns are combinations of a constant and of earlier ones."""
        gram, sums = self.gram(weight)[np.ix_(columns, columns)], self.sums(weight)[columns]
        return find_aliased(gram - np.outer(sums, sums / weight.sum()), np.diag(gram))

    def _assemble(self, dense: Floats, coded: list[Floats]) -> Floats:
        if not coded:
            return dense
        out = np.empty((len(dense), self.width))
        out[:, self.dense_columns] = dense
        for term, block in zip(self.coded, coded, strict=True):
            out[:, term.columns] = block
        return out
