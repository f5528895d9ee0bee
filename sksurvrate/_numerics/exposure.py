"""The spells-by-cells matrix of time at risk, applied without ever being built."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from .arrays import WORK_SIZE, Floats, Ints, Rows, chunks

_FROM_START = -1


@dataclass(frozen=True)
class Exposure:
    """The (n, K) matrix E whose entry (i, k) is the time that spell i spends in cell k.

    A cell is an interval within a stratum. A spell covers a run of cells: part of the first, part
    of the last, and all of those between. So E v is a few look-ups per spell in tables of running
    sums of v, and E'r is the same thing backwards: bin, then accumulate. Both cost O(n + K log K).

    Under delayed entry the obvious running sums would be subtracted from each other, which loses
    every digit when risks differ enough. Instead each run is cut at the roundest binary position
    inside it, and the tables hold sums outwards from such positions, so terms are only ever added.

    Attributes
    ----------
    first, last : (n,)
        The ends of each spell's run of cells.
    widths : (K,)
        The time spent in a cell by a spell that crosses it.
    slots, amounts : (n, m)
        The table entries that each spell reads, and their multipliers.
    levels : tuple
        For each table after the first (v itself), log2 of the length of its running sums.
    """

    first: Ints
    last: Ints
    widths: Floats
    slots: Ints
    amounts: Floats
    levels: tuple[int, ...]

    @classmethod
    def in_cells(cls, cell: Ints, time: Floats, n_cells: int) -> Exposure:
        """Describe spells that each spend `time` in one cell."""
        slots = cell.astype(np.int32)[:, None]
        return cls(cell, cell, np.zeros(n_cells), slots, time[:, None], ())

    @classmethod
    def from_start(cls, last: Ints, tail: Floats, widths: Floats) -> Exposure:
        """Describe spells that cross every cell before `last`, and spend `tail` in that one."""
        slots = np.stack([last, last + _padded(len(widths))], axis=1, dtype=np.int32)
        amounts = np.stack([tail, np.ones_like(tail)], axis=1)
        return cls(np.zeros_like(last), last, widths, slots, amounts, (_FROM_START,))

    @classmethod
    def between(
        cls, first: Ints, last: Ints, head: Floats, tail: Floats, widths: Floats
    ) -> Exposure:
        """Describe spells that spend `head` in cell `first`, then `tail` in cell `last`."""
        level = np.maximum(np.frexp(first ^ last)[1] - 1, 0)
        used = np.bincount(level, minlength=1) > 0
        table = np.cumsum(used)[level] * _padded(len(widths))
        slots = np.stack([first, last, table + first, table + last], axis=1, dtype=np.int32)
        ones = np.ones_like(tail)
        amounts = np.stack([head, tail, ones, ones], axis=1)
        return cls(first, last, widths, slots, amounts, tuple(np.flatnonzero(used).tolist()))

    @property
    def n_cells(self) -> int:
        return len(self.widths)

    def take(self, rows: Rows) -> Exposure:
        return replace(
            self,
            first=self.first[rows],
            last=self.last[rows],
            slots=take_rows(self.slots, rows),
            amounts=take_rows(self.amounts, rows),
        )

    def dot(self, values: Floats) -> Floats:
        """Return E @ values, for values of shape (K,) or (K, q)."""
        if values.ndim == 1:
            return self._matrix @ self._tables(values[:, None]).ravel()
        out = np.empty((len(self.last), values.shape[1]))
        for columns in self._column_chunks(values):
            out[:, columns] = self._matrix @ self._tables(values[:, columns])
        return out

    def totals(self, weight: Floats) -> Floats:
        """Return E' weight, of shape (K,)."""
        return self._accumulate((self._matrix.T @ weight)[:, None]).ravel()

    def moments(self, weight: Floats, x: Floats) -> Floats:
        """Return E' diag(weight) x, of shape (K, p)."""
        scaled = np.empty_like(self.amounts)
        for k in range(scaled.shape[1]):  # numpy broadcasts slowly along so short an axis
            np.multiply(self.amounts[:, k], weight, out=scaled[:, k])
        plain = self._matrix
        bins = sparse.csc_array((scaled.ravel(), plain.indices, plain.indptr), plain.shape[::-1])
        out = np.empty((self.n_cells, x.shape[1]))
        for columns in self._column_chunks(x):
            out[:, columns] = self._accumulate(bins @ x[:, columns])
        return out

    @cached_property
    def _matrix(self) -> sparse.csr_array:
        n, m = self.slots.shape
        ends = np.arange(0, n * m + 1, m, dtype=np.int32 if n * m < 2**31 else np.int64)
        shape = (n, (1 + len(self.levels)) * _padded(self.n_cells))
        return sparse.csr_array((self.amounts.ravel(), self.slots.ravel(), ends), shape)

    def _column_chunks(self, values: Floats) -> list[slice]:
        return list(chunks(values.shape[1], self._matrix.shape[1], 8 * WORK_SIZE))

    def _tables(self, values: Floats) -> Floats:
        padding = ((0, _padded(self.n_cells) - self.n_cells), (0, 0))
        crossed = np.pad(values * self.widths[:, None], padding)
        sums = [_running_sums(crossed, level, outwards=True) for level in self.levels]
        return np.concatenate([np.pad(values, padding), *sums])

    def _accumulate(self, binned: Floats) -> Floats:
        ends, *tables = np.split(binned, 1 + len(self.levels))
        crossing = np.zeros_like(ends)
        for level, table in zip(self.levels, tables, strict=True):
            crossing += _running_sums(table, level, outwards=False)
        return ends[: self.n_cells] + self.widths[:, None] * crossing[: self.n_cells]


def take_rows(matrix: Floats, rows: Rows) -> Floats:
    """Select rows by position; `take` is several times faster than indexing for narrow rows."""
    return matrix[rows] if isinstance(rows, slice) else matrix.take(rows, axis=0)


def _padded(n_cells: int) -> int:
    return max(1 << (n_cells - 1).bit_length(), 2)


def _running_sums(values: Floats, level: int, *, outwards: bool) -> Floats:
    """Sum away from (or towards) the middle of each block, leaving out each position itself."""
    out = np.zeros_like(values)
    if level == _FROM_START:
        order = slice(None, None, 1 if outwards else -1)
        np.cumsum(values[order][:-1], axis=0, out=out[order][1:])
        return out
    shape = (-1, 2, 1 << level, values.shape[1])
    halves, sums = values.reshape(shape), out.reshape(shape)
    falling, rising = (0, 1) if outwards else (1, 0)
    sums[:, rising, 1:] = np.cumsum(halves[:, rising, :-1], axis=1)
    sums[:, falling, :-1] = np.cumsum(halves[:, falling, :0:-1], axis=1)[:, ::-1]
    return out
