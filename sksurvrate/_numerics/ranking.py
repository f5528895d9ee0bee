"""Counting ordered pairs in O(n log n)."""

import numpy as np

from .arrays import Floats, Ints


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
