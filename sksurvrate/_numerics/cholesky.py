"""Cholesky's factorization, with all threaded work in NumPy's BLAS.

The wheels of NumPy and SciPy each bring their own BLAS, whose threads spin for a while after a
call. A fit that alternates between the two sets them fighting for the cores, so SciPy gets only
what is too small for threads.
"""

import numpy as np
from scipy.linalg import blas, lapack

from .arrays import Floats

# Up to this size, LAPACK stays on one thread.
_SMALL = 63


def lower_root(matrix: Floats) -> Floats | None:
    """Return the lower triangle L for which ``L @ L.T`` is the matrix, or None if there is none."""
    if len(matrix) <= _SMALL:  # a lasso path makes thousands of these, and this call is cheaper
        root, failed = lapack.dpotrf(matrix, lower=1)
        return None if failed else root
    try:
        return np.linalg.cholesky(matrix)
    except np.linalg.LinAlgError:
        return None


def solve_with_root(root: Floats, vector: Floats) -> Floats:
    """Solve ``root @ root.T @ x = vector``."""
    return blas.dtrsv(root.T, blas.dtrsv(root.T, vector, trans=1))


def invert_root(root: Floats) -> Floats:
    """Invert a lower triangle, by halves."""
    if len(root) <= _SMALL:
        return lapack.dtrtri(root, lower=1)[0]
    half, out = len(root) // 2, np.zeros_like(root)
    top = out[:half, :half] = invert_root(root[:half, :half])
    bottom = out[half:, half:] = invert_root(root[half:, half:])
    out[half:, :half] = -bottom @ (root[half:, :half] @ top)
    return out
