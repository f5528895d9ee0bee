"""The spells-by-cells matrix of time at risk, applied without ever being built."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property, reduce
from operator import iadd
from typing import Any

import numpy as np
from scipy import sparse

from .arrays import WORK_SIZE, Floats, Ints, Rows, bin_sums, chunks, indicator, take_rows

# The level of a table whose running sums start at the first interval: nobody enters late.
_FROM_START = -1
# Running sums are taken this many positions at a time; see `_sums_beyond`.
_BLOCK = 16


@dataclass(frozen=True)
class Exposure:
    """The (n, K) matrix E whose entry (i, k) is the time that spell i spends in cell k.

    The K = S * J cells run through J intervals for each of S strata. A spell covers a run of one
    stratum's cells: part of the first, part of the last, and all of those between. So E v is a few
    look-ups per spell in tables of running sums of v, and E'r is the same thing backwards: bin,
    then accumulate. Both cost O(n + K log J).

    Under delayed entry the obvious running sums would be subtracted from each other, which loses
    every digit when risks differ enough. Instead each run is cut at the roundest binary position
    inside it, and the tables hold sums outwards from such positions, so terms are only ever added.

    Attributes
    ----------
    first, last : (n,)
        The cells at the ends of each spell's run.
    widths : (J,)
        The time spent in an interval by a spell that crosses it.
    n_strata : int
    slots, amounts : (n, m)
        The table entries that each spell reads, and their multipliers.
    levels : tuple
        For each table after the first (v itself), log2 of the length of its running sums.
    """

    first: Ints
    last: Ints
    widths: Floats
    n_strata: int
    slots: Ints
    amounts: Floats
    levels: tuple[int, ...]

    @classmethod
    def in_cells(cls, cell: Ints, time: Floats, n_cells: int) -> Exposure:
        """Describe spells that each spend `time` in one cell."""
        return cls(
            cell, cell, np.zeros(1), n_cells, cell.astype(np.int32)[:, None], time[:, None], ()
        )

    @classmethod
    def of_runs(
        cls,
        first: Ints | None,
        last: Ints,
        head: Floats | None,
        tail: Floats,
        widths: Floats,
        stratum: Ints | None = None,
        n_strata: int = 1,
    ) -> Exposure:
        """Describe spells that spend `head` in interval `first`, and `tail` in interval `last`.

        With None for `first` and `head`, they cross every interval before their last.
        """
        row, ones = _padded(len(widths), first is None), np.ones_like(tail)
        table = n_strata * row
        if first is None or head is None:
            first, levels = np.zeros_like(last), [_FROM_START]
            slots, amounts = [last, table + last], [tail, ones]
        else:
            level = np.maximum(np.frexp(first ^ last)[1] - 1, 0)
            used = np.bincount(level, minlength=1) > 0
            offset, levels = np.cumsum(used)[level] * table, np.flatnonzero(used).tolist()
            slots, amounts = [first, last, offset + first, offset + last], [head, tail, ones, ones]
        if stratum is not None:
            slots = [slot + stratum * row for slot in slots]
            first, last = first + stratum * len(widths), last + stratum * len(widths)
        index = np.int32 if table * (1 + len(levels)) < 2**31 else np.int64
        stacked: tuple[Any, Any] = np.stack(slots, axis=1, dtype=index), np.stack(amounts, axis=1)
        return cls(first, last, widths, n_strata, *stacked, tuple(levels))

    @classmethod
    def whole(
        cls,
        first: Ints,
        last: Ints,
        n_intervals: int,
        stratum: Ints | None = None,
        n_strata: int = 1,
    ) -> Exposure:
        """Describe spells with exposure 1 in each interval from `first` to `last`, if any."""
        counts = first <= last
        first, last = np.where(counts, first, 0), np.where(counts, last, 0)
        start, head = (first, (first < last) * 1.0) if first.any() else (None, None)
        return cls.of_runs(start, last, head, counts * 1.0, np.ones(n_intervals), stratum, n_strata)

    @property
    def n_cells(self) -> int:
        return self.n_strata * len(self.widths)

    @property
    def _row(self) -> int:
        return _padded(len(self.widths), _FROM_START in self.levels)

    @property
    def ends(self) -> tuple[Floats, Floats]:
        """The time in each spell's first cell (0 if that is also its last), and in its last."""
        if self.levels and _FROM_START not in self.levels:
            return self.amounts[:, 0], self.amounts[:, 1]
        return (self.first < self.last) * self.widths[0], self.amounts[:, 0]

    def take(self, rows: Rows) -> Exposure:
        names = ("first", "last", "slots", "amounts")
        taken: dict[str, Any] = {name: take_rows(getattr(self, name), rows) for name in names}
        return replace(self, **taken)

    def dot(self, values: Floats) -> Floats:
        """Return E @ values, for values of shape (K,) or (K, q)."""
        if values.ndim == 1:
            return self._matrix @ self._tables(values[:, None]).ravel()
        parts = [self._matrix @ self._tables(values[:, c]) for c in self._column_chunks(values)]
        return _side_by_side(parts, len(self.last))

    def totals(self, weight: Floats) -> Floats:
        """Return E' weight, of shape (K,)."""
        return self._accumulate((self._matrix.T @ weight)[:, None]).ravel()

    def totals_by(self, level: Ints, n_levels: int, weight: Floats) -> Floats:
        """Return E' weight among the spells of each level, of shape (K, n_levels)."""
        size = self._matrix.shape[1] * n_levels
        if size > 8 * WORK_SIZE:  # too many bins to hold at once
            return self.moments(weight, indicator(level, n_levels).T.tocsc())
        binned = (
            bin_sums(slot.astype(np.intp) * n_levels + level, amount * weight, size)
            for slot, amount in zip(self.slots.T, self.amounts.T, strict=True)
        )
        return self._accumulate(reduce(iadd, binned).reshape(-1, n_levels))

    def moments(self, weight: Floats, x: Floats | sparse.csr_array) -> Floats:
        """Return E' diag(weight) x, of shape (K, p)."""
        scaled = np.empty_like(self.amounts)
        for k in range(scaled.shape[1]):  # numpy broadcasts slowly along so short an axis
            np.multiply(self.amounts[:, k], weight, out=scaled[:, k])
        plain = self._matrix
        bins = sparse.csc_array((scaled.ravel(), plain.indices, plain.indptr), plain.shape[::-1])
        columns = self._column_chunks(x)
        binned = (bins @ (x if len(columns) == 1 else x[:, c]) for c in columns)
        parts = [self._accumulate(b.toarray() if sparse.issparse(b) else b) for b in binned]
        return _side_by_side(parts, self.n_cells)

    @cached_property
    def _matrix(self) -> sparse.csr_array:
        n, m = self.slots.shape
        ends = np.arange(0, n * m + 1, m, dtype=np.int32 if n * m < 2**31 else np.int64)
        shape = (n, (1 + len(self.levels)) * self.n_strata * self._row)
        return sparse.csr_array((self.amounts.ravel(), self.slots.ravel(), ends), shape)

    def _column_chunks(self, values: Floats) -> list[slice]:
        return list(chunks(values.shape[1], self._matrix.shape[1], 8 * WORK_SIZE))

    def _tables(self, values: Floats) -> Floats:
        n_intervals, q = len(self.widths), values.shape[1]
        tables = np.zeros((1 + len(self.levels), self.n_strata, self._row, q))
        tables[0, :, :n_intervals] = values.reshape(self.n_strata, n_intervals, q)
        crossed = tables[0].copy()
        crossed[:, :n_intervals] *= self.widths[:, None]
        for level, table in zip(self.levels, tables[1:], strict=True):
            table[:] = _running_sums(crossed, level, outwards=True)
        return tables.reshape(-1, q)

    def _accumulate(self, binned: Floats) -> Floats:
        n_intervals, q = len(self.widths), binned.shape[1]
        ends, *tables = binned.reshape(1 + len(self.levels), self.n_strata, -1, q)
        if not tables:
            return ends.reshape(-1, q)
        sums = (
            _running_sums(t, k, outwards=False) for k, t in zip(self.levels, tables, strict=True)
        )
        total = reduce(iadd, sums)[:, :n_intervals]
        total *= self.widths[:, None]
        total += ends[:, :n_intervals]
        return total.reshape(-1, q)


def _side_by_side(parts: list[Floats], n_rows: int) -> Floats:
    return parts[0] if len(parts) == 1 else np.hstack([np.empty((n_rows, 0)), *parts])


def _padded(n_intervals: int, from_start: bool) -> int:
    """Return the length of a stratum's row in the tables: whole blocks of the running sums."""
    if from_start and n_intervals > _BLOCK:
        return -(-n_intervals // _BLOCK) * _BLOCK
    return 1 << (n_intervals - 1).bit_length()


def _running_sums(values: Floats, level: int, *, outwards: bool) -> Floats:
    """Sum away from (or towards) the middle of each block, leaving out each position itself."""
    if level == _FROM_START:
        return _sums_beyond(values, earlier=outwards)
    if level == 0:
        return np.zeros(values.shape)
    left, right = values.reshape(-1, 2, 1 << level, values.shape[2]).swapaxes(0, 1)
    sums = _sums_beyond(left, earlier=not outwards), _sums_beyond(right, earlier=outwards)
    return np.stack(sums, axis=1).reshape(values.shape)


def _sums_beyond(values: Floats, *, earlier: bool) -> Floats:
    """Sum the earlier (or later) positions along the middle axis of three."""
    n_runs, length, q = values.shape
    if q == 1 or length % _BLOCK:
        out, order = np.zeros(values.shape), slice(None, None, 1 if earlier else -1)
        np.cumsum(values[:, order][:, :-1], axis=1, out=out[:, order][:, 1:])
        return out
    # numpy's cumsum is several times slower than BLAS's products with a small triangle of ones.
    blocks, triangle = values.reshape(n_runs, -1, _BLOCK, q), np.tri(_BLOCK, k=-1)
    out = (triangle if earlier else triangle.T.copy()) @ blocks
    edge = -1 if earlier else 0
    out += _sums_beyond(out[:, :, edge] + blocks[:, :, edge], earlier=earlier)[:, :, None]
    return out.reshape(values.shape)
