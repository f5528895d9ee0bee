"""Scores that leave factors as codes, for a likelihood with a linear predictor in each cell."""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import sparse

from .._design.matrix import Design
from .._design.spells import Spells
from .._numerics.arrays import Floats, Ints
from .._numerics.sandwich import Scores, SparseScores

# Below this many coefficients, BLAS on dummies is as quick as sparse products.
_WIDE = 30


def is_wide(x: Design, n_coef: int) -> bool:
    """Say whether scores are worth keeping sparse."""
    return bool(x.coded) and n_coef >= _WIDE


def with_sparse_form(scores: Scores, spells: Spells, by_cell: Callable[[Spells], Floats]) -> Scores:
    """Add the sparse form to `scores`, if the design is wide and has one.

    `by_cell` gives some spells' (n, K) weighted scores for the log baseline. A coefficient moves
    the same linear predictors, so its score is theirs times its column of the design.
    """
    if not is_wide(spells.x, len(spells.coef_scale)):
        return scores
    return SparseScores(scores, partial(_sparse_scores, spells, by_cell))


def _sparse_scores(
    spells: Spells, by_cell: Callable[[Spells], Floats], rows: Ints
) -> tuple[sparse.csr_array, Floats]:
    some = spells.take(rows)
    cells, x = by_cell(some), some.x.tocsr()
    if spells.effects is None:
        x.data *= np.repeat(cells.sum(axis=1), np.diff(x.indptr))
        return x, cells
    effects = spells.effects
    shapes, kind = np.unique(effects.shape, axis=1, return_inverse=True)
    x = x[:, effects.column]
    row = np.repeat(np.arange(len(rows)), np.diff(x.indptr))
    x.data *= (cells @ shapes[spells.period])[row, kind.ravel()[x.indices]]
    return x, cells
