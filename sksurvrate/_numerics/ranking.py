"""Counting ordered pairs in O(n log n)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .arrays import Floats, Ints, bin_sums

# Risks closer than this are tied, as in scikit-survival: equal covariates may differ by rounding.
_TIED = 1e-8


@dataclass(frozen=True)
class RiskOrder:
    """Each row's `rank` among the distinct risks, and the ranks that each one is tied with.

    Those run from `lower[rank]` up to, but not including, `not_higher[rank]`.
    """

    rank: Ints
    lower: Ints
    not_higher: Ints

    @classmethod
    def of(cls, risk: Floats) -> RiskOrder:
        levels, rank = np.unique(risk, return_inverse=True)
        lower = np.searchsorted(levels, levels - _TIED, side="left")
        return cls(rank, lower, np.searchsorted(levels, levels + _TIED, side="right"))

    def outranked(self, weight: Floats) -> Floats:
        """Return for each row the weight of those with a lower risk, and half that of its ties."""
        below = np.append(0, np.cumsum(bin_sums(self.rank, weight)))
        return (below[self.lower] + below[self.not_higher])[self.rank] / 2


def weight_below(rank: Ints, weight: Floats, prefix: Ints, limit: Ints) -> Floats:
    """For each query, sum the weights of the first `prefix` items whose `rank` is under `limit`.

    All queries descend a wavelet matrix together, one bit of the ranks at a time.
    """
    low, high, total = np.zeros_like(prefix), prefix, np.zeros(len(prefix))
    for bit in reversed(range(int(max(rank.max(initial=0), limit.max(initial=0))).bit_length())):
        zero, above = (rank >> bit) & 1 == 0, (limit >> bit) & 1 == 1
        zeros, mass = np.append(0, np.cumsum(zero)), np.append(0, np.cumsum(weight * zero))
        total += np.where(above, mass[high] - mass[low], 0)
        low, high = (
            np.where(above, zeros[-1] + end - zeros[end], zeros[end]) for end in (low, high)
        )
        order = np.concatenate([np.flatnonzero(zero), np.flatnonzero(~zero)])
        rank, weight = rank[order], weight[order]
    return total
