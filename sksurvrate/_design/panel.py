"""Rows by periods: the linear predictor and its sums, when either changes with time."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from .._numerics.arrays import (
    CACHE_SIZE,
    WORK_SIZE,
    Bools,
    Floats,
    Ints,
    bin_sums,
    chunks,
    group_sums,
)
from .blocks import Scattered
from .matrix import Design


@dataclass(frozen=True)
class TimeEffects:
    """How P coefficients act on p columns of x in each of J periods.

    In period j, coefficient c multiplies ``shape[j, c] * x[:, column[c]]``.
    """

    column: Ints
    shape: Floats

    @classmethod
    def constant(cls, n_columns: int, n_periods: int) -> TimeEffects:
        return cls(np.arange(n_columns), np.ones((n_periods, n_columns)))

    @property
    def varying(self) -> Bools:
        """Which columns of x have an effect that changes."""
        return bin_sums(self.column, (self.shape != self.shape[0]).any(axis=0)) > 0

    def slopes(self, coef: Floats, period: int) -> Floats:
        """Return the effect of each column of x during a period."""
        return bin_sums(self.column, self.shape[period] * coef)

    def split(self, coef: Floats, varying: Bools) -> tuple[Floats, Floats]:
        """Return the (p,) slopes that stay, and the (J, v) slopes of the `varying` columns."""
        slopes = group_sums(self.shape.T, self.column, len(varying), coef).T
        return np.where(varying, 0.0, slopes[0]), slopes[:, varying]

    def dot(self, x: Design, period: Ints, coef: Floats) -> Floats:
        """Return the linear predictor of rows of x, each in the given period."""
        varying = self.varying
        steady, changing = self.split(coef, varying)
        return x.dot(steady) + x.select(varying).dot_by(period, changing)

    def expand(self, x: Floats, period: Ints | int) -> Floats:
        """Return the (n, P) design of rows of x, each in the given period."""
        return x[..., self.column] * self.shape[period]

    def design(self, x: Design, period: Ints) -> Design:
        """Return what `expand` does, and keep sparse the columns that are."""
        scale = x.column_scale[self.column] * np.abs(self.shape).max(axis=0)
        place = np.full(x.width, -1)
        place[x.dense_columns] = np.arange(len(x.dense_columns))
        dense, rest = (np.flatnonzero((place[self.column] >= 0) == side) for side in (True, False))
        numbers = x.dense.take(place[self.column[dense]], axis=1) * self.shape[:, dense][period]
        if len(rest) == 0:
            return Design(numbers, dense, (), scale)
        filled = x.tocsr()[:, self.column[rest]].tocoo()
        values = filled.data * self.shape[period[filled.row], rest[filled.col]]
        matrix = sparse.csr_array((values, (filled.row, filled.col)), filled.shape)
        matrix.eliminate_zeros()
        return Design(numbers, dense, (Scattered(rest, matrix),), scale)


@dataclass(frozen=True)
class Sheet:
    """Some neighbouring `rows` of a panel, over the `periods` that any of them touches.

    Arrays over a sheet have shape (periods, rows). `changing` is the varying columns of `x`.
    """

    rows: slice
    periods: slice
    x: Design
    changing: Design

    def outside(self, first: Ints, last: Ints) -> Bools:
        """Mark what is before or after each row's run, given for all the panel's rows."""
        period = np.arange(self.periods.start, self.periods.stop, dtype=first.dtype)[:, None]
        return (period < first[self.rows]) | (period > last[self.rows])

    def at(self, period: Ints) -> Ints:
        """Return the flat position of one period of each row, given for all the panel's rows."""
        n = self.rows.stop - self.rows.start
        return (period[self.rows].astype(np.intp) - self.periods.start) * n + np.arange(n)


@dataclass(frozen=True)
class Panel:
    """Rows that are at risk in a run of periods, with a value in each.

    Such values would fill the memory, so they are made one `Sheet` at a time. The rows are sorted
    by their runs, which leaves a sheet few gaps. Its sums over rows are then matrix products that
    read x once for all periods.

    Attributes
    ----------
    order : (n,)
        The position of each sorted row among those given.
    x, first, last : Design, (n,) and (n,)
        The sorted rows, and the ends of their runs.
    effects : TimeEffects
    n_groups : int
        How many groups the sums will be taken by: each sheet must be worth that many results.
    """

    order: Ints
    x: Design
    first: Ints
    last: Ints
    effects: TimeEffects
    n_groups: int

    @classmethod
    def of(cls, x: Design, first: Ints, last: Ints, effects: TimeEffects, n_groups: int) -> Panel:
        short = np.min_scalar_type(-len(effects.shape) - 1)  # quicker to sort and to compare
        first, last = first.astype(short), last.astype(short)
        order = np.lexsort((first, last))
        return cls(order, x.take(order), first[order], last[order], effects, n_groups)

    @cached_property
    def varying(self) -> Bools:
        return self.effects.varying

    @cached_property
    def sheets(self) -> list[Sheet]:
        n_periods, p = len(self.effects.shape), self.x.width
        results = p * (self.n_groups + n_periods * int(self.varying.sum()))
        size, sheets = min(max(2 * CACHE_SIZE, results), WORK_SIZE), []
        for rows in chunks(len(self.x), n_periods, size):
            periods = slice(int(self.first[rows].min()), int(self.last[rows.stop - 1]) + 1)
            x = self.x.take(rows)
            sheets.append(Sheet(rows, periods, x, x.select(self.varying)))
        return sheets

    def linear(self, coef: Floats) -> Iterator[tuple[Sheet, Floats]]:
        """Yield each sheet with its linear predictor: a single row, if no effect changes."""
        steady, changing = self.effects.split(coef, self.varying)
        for sheet in self.sheets:
            linear = sheet.x.dot(steady)[None]
            if changing.size:
                varying = sheet.changing.dot(changing[sheet.periods])
                linear = np.add(varying, linear, out=varying)
            yield sheet, linear

    def by_coef(self, sheet: Sheet, weight: Floats) -> Floats:
        """Return each row's weighted design, summed over its periods, of shape (rows, P)."""
        x = sheet.x.toarray()[:, self.effects.column]
        return x * (weight.T @ self.effects.shape[sheet.periods])

    def unsorted(self, values: Floats) -> Floats:
        out = np.empty_like(values)
        out[self.order] = values
        return out


class PanelGram:
    """Adds up, sheet by sheet, weight times z z', where z is a row's design in a period.

    Columns whose effects stay need only each row's total weight, and so one Gram matrix.
    """

    def __init__(self, panel: Panel) -> None:
        self.panel, self.effects = panel, panel.effects
        self.changes = panel.varying[self.effects.column]
        self.place = (np.cumsum(panel.varying) - 1)[self.effects.column]
        self.row_weight, self.gram = np.zeros(len(panel.x)), np.zeros((len(self.changes),) * 2)
        shape = (len(self.effects.shape), int(panel.varying.sum()), panel.x.width)
        # The varying columns' products with all, by period, are kept until the end if they fit.
        self.crosses = np.zeros(shape) if np.prod(shape) <= 4 * WORK_SIZE else None

    def add(self, sheet: Sheet, weight: Floats) -> None:
        self.row_weight[sheet.rows] = weight.sum(axis=0)
        if self.crosses is not None:
            self.crosses[sheet.periods] += sheet.changing.crosses(sheet.x, weight)
            return
        for j, in_period in enumerate(weight, sheet.periods.start):
            self._fold(j, sheet.changing.crosses(sheet.x, in_period[None])[0])

    def total(self) -> Floats:
        if self.crosses is not None and self.changes.any():
            for j, cross in enumerate(self.crosses):
                self._fold(j, cross)
        steady = np.flatnonzero(~self.changes)
        self.gram[steady] = self.gram[:, steady].T
        if len(steady):
            column, shape = self.effects.column[steady], self.effects.shape[0, steady]
            products = self.panel.x.gram(self.row_weight)[np.ix_(column, column)]
            self.gram[np.ix_(steady, steady)] = products * shape * shape[:, None]
        return (self.gram + self.gram.T) / 2

    def _fold(self, period: int, cross: Floats) -> None:
        shape = self.effects.shape[period]
        acting = np.flatnonzero(self.changes & (shape != 0))
        products = cross[self.place[acting]] * shape[acting, None]
        self.gram[acting] += self.effects.expand(products, period)
