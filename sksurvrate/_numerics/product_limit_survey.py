"""Design-based errors of product-limit curves.

A cluster's influence on the hazard h[k, c] is (its events - h[k, c] * its weight at risk) over
the total at risk. The variance is that of `sandwich`: between clusters, within design strata.
"""

from __future__ import annotations

from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np
from scipy import sparse

from .arrays import Floats, Ints, Rows, bin_sums, chunks
from .product_limit import ProductLimit, running
from .sandwich import SamplingDesign, inflation

# Fuller than this, a block of a sparse matrix is multiplied faster by BLAS.
_DENSE = 0.05


@dataclass(frozen=True)
class Members:
    """Spells in the risk sets from `first` to `last`. `cause` is 0, or 1 + that of their event."""

    first: Ints
    last: Ints
    cause: Ints
    weight: Floats
    cluster: Ints

    def take(self, rows: Rows, offset: int = 0) -> Members:
        """Select spells, and number the risk sets from `offset`."""
        first, last = self.first[rows] - offset, self.last[rows] - offset
        return Members(first, last, self.cause[rows], self.weight[rows], self.cluster[rows])


@dataclass(frozen=True)
class Squares:
    """A design's variance, as a signed sum of the squared totals of clusters and of strata."""

    stratum: Ints
    of_clusters: Floats
    of_strata: Floats

    @classmethod
    def of(cls, design: SamplingDesign) -> Squares:
        sizes = np.bincount(design.stratum)
        factor = inflation(sizes, design.lonely)
        return cls(design.stratum, factor, factor * np.sqrt((sizes > 1) / sizes))

    def terms(self, members: Members) -> list[tuple[int, Ints, Floats]]:
        """List each sum's sign, and the spells' units and weights in it."""
        stratum = self.stratum[members.cluster]
        return [
            (1, members.cluster, members.weight * self.of_clusters[stratum]),
            (-1, stratum, members.weight * self.of_strata[stratum]),
        ]


def pointwise_variances(curve: ProductLimit, members: Members, squares: Squares) -> Floats:
    """Return the (m, 1 + C) variances of survival and incidence, without an m by m covariance.

    The derivative of a value V(t) by h[k, c] is p[k, c] - V(t) r[k], for k up to t. So a unit's
    influence is a(t) . b(t), where b is common to all and the three numbers a change only when
    one of its spells enters or leaves. The sum of a a' over the units is then a running sum.
    """
    total = sum(
        sign * _sum_of_squares(curve, members, unit, weight)
        for sign, unit, weight in squares.terms(members)
    )
    return np.maximum(total, 0)


def _sum_of_squares(curve: ProductLimit, members: Members, unit: Ints, weight: Floats) -> Floats:
    n_sets, n_causes = curve.events.shape
    key = np.tile(unit, 2).astype(np.int64) * n_sets + np.append(members.first, members.last)
    order = np.argsort(key)
    owner, position = np.divmod(key[order], n_sets)
    opens, weight = np.diff(owner, prepend=-1) != 0, np.tile(weight, 2)[order]
    head = np.flatnonzero(opens)[np.cumsum(opens) - 1]

    def levels(changes: Floats) -> Floats:
        sums = running(changes[order] * weight)
        return sums[1:] - sums[head]

    def over_units(level: Floats) -> Floats:
        steps = np.where(opens, level, np.diff(level, prepend=0))
        return np.cumsum(bin_sums(position, steps, n_sets))

    accrued_r, changes = _changes(curve, members, np.tile(curve.log_slope[:, None], n_causes))
    by_r, at_risk = levels(changes), levels(np.repeat([1.0, -1.0], len(unit)))
    out = np.zeros((n_sets, 1 + n_causes))
    for state, value in enumerate(np.column_stack([curve.survival, curve.incidence])[1:].T):
        if state == n_causes == 1:  # the only cause's incidence is 1 - S
            return out[:, [0, 0]]
        a, b = [by_r, at_risk], [-value, value * accrued_r]
        if state:
            p = np.tile((value * curve.log_slope)[:, None], n_causes)
            p[:, state - 1] += curve.survival[:-1]
            accrued_p, changes = _changes(curve, members, p)
            a, b = [*a, levels(changes)], [b[0], b[1] - accrued_p, np.ones(n_sets)]
        for i, j in combinations_with_replacement(range(len(a)), 2):
            out[:, state] += (1 + (i != j)) * b[i] * b[j] * over_units(a[i] * a[j])
    return out


def _changes(curve: ProductLimit, members: Members, slopes: Floats) -> tuple[Floats, Floats]:
    """For (m, C) slopes by the hazards, return what a unit at risk has accrued by each time.

    Also return the constant that each spell adds to its influence on entering, then on leaving.
    """
    accrued = running((slopes * curve.hazards).sum(axis=1) / curve.at_risk)
    last = members.last
    ending = (members.cause > 0) * slopes[last, members.cause - 1] / curve.at_risk[last]
    return accrued[1:], np.append(accrued[members.first], ending - accrued[last + 1])


def joint_covariance(sets: ProductLimit, members: Members, squares: Squares) -> Floats:
    """Return the (K C, K C) covariance of the hazards of all groups' risk sets."""
    n_sets, n_causes = sets.events.shape
    size = n_sets * n_causes
    # Columns for a unit's events, then for the changes in its weight at risk: three to a spell.
    ending = members.last * n_causes + np.maximum(members.cause - 1, 0)
    columns = np.concatenate([ending, size + members.first, size + members.last + 1])
    gram = np.zeros((size + n_sets + 1,) * 2)
    for sign, unit, weight in squares.terms(members):
        values = np.concatenate([weight * (members.cause > 0), weight, -weight])
        shape = (unit.max() + 1, len(gram))
        gram += sign * _gram(sparse.csr_array((values, (np.tile(unit, 3), columns)), shape))

    def influence(sums: Floats) -> Floats:
        at_risk = np.cumsum(sums[size:-1], axis=0).repeat(n_causes, axis=0)
        surplus = sums[:size] - sets.hazards.reshape(-1, 1) * at_risk
        return surplus / sets.at_risk.repeat(n_causes)[:, None]

    return influence(influence(gram).T)


def _gram(matrix: sparse.csr_array) -> Floats:
    if matrix.nnz < _DENSE * np.prod(matrix.shape):
        return (matrix.T @ matrix).toarray()
    blocks = (matrix[rows].toarray() for rows in chunks(*matrix.shape))
    return sum((block.T @ block for block in blocks), np.zeros(1))
