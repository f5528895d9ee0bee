"""Sparse matrices as frames of sparse columns, and back."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from .._numerics.arrays import Bools, Ints

# A column that is filled more than this costs less as plain numbers, and may need centring.
_MOST_FILLED = 0.3


def sparse_frame(matrix: Any) -> pd.DataFrame:
    """View a scipy matrix as a frame, in which the columns that are mostly zeros stay sparse."""
    matrix = sparse.csc_matrix(matrix, copy=True)
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    if matrix.dtype.kind in "iu":
        matrix = matrix.astype(float)

    def column(k: int) -> Any:
        values = matrix[:, k : k + 1]
        if values.nnz > _MOST_FILLED * values.shape[0]:
            return values.toarray().ravel()
        # DataFrame.sparse.from_spmatrix would not do: pandas 3 reads its gaps as missing values.
        return pd.arrays.SparseArray.from_spmatrix(values)

    return pd.DataFrame({k: column(k) for k in range(matrix.shape[1])}, copy=False)


def sparse_names(frame: pd.DataFrame) -> set[str]:
    """Name the numeric columns that are stored as sparse, and are mostly zeros."""
    return {
        name
        for name, dtype in zip(frame.columns.tolist(), frame.dtypes.tolist(), strict=True)
        if isinstance(dtype, pd.SparseDtype)
        and dtype.kind in "iuf"
        and dtype.fill_value == 0
        and frame[name].array.npoints <= _MOST_FILLED * len(frame)
    }


def sparse_matrix(frame: pd.DataFrame, names: Sequence[str]) -> sparse.csc_array:
    arrays = [frame[name].array for name in names]
    values = np.concatenate([array.sp_values for array in arrays]).astype(float, copy=False)
    rows = np.concatenate([array.sp_index.to_int_index().indices for array in arrays])
    ends = np.cumsum([0, *(array.npoints for array in arrays)])
    ends = ends.astype(rows.dtype) if ends[-1] < 2**31 else ends
    return sparse.csc_array((values, rows, ends), (len(frame), len(names)))


def lonely_levels(column: pd.Series, cluster: Ints, sizes: Ints) -> tuple[Bools, Any] | None:
    """Say whether a sparse column's zeros, and its other value, each lie in one cluster.

    Also return the rows of those that do. None if it does not take two values. `sizes` are the
    clusters' numbers of rows.
    """
    filled = column.array.sp_values != 0
    values, rows = column.array.sp_values[filled], column.array.sp_index.to_int_index().indices
    if len(values) == 0 or (values != values[0]).any():
        return None
    filled_in, largest = cluster[rows[filled]], sizes.argmax()
    zeros_in_largest = sizes[largest] - np.count_nonzero(filled_in == largest)
    zeros_alone = zeros_in_largest == len(column) - len(filled_in)
    alone = np.array([zeros_alone, (filled_in == filled_in[0]).all()])
    return alone, np.flatnonzero(alone[(column.to_numpy() != 0) * 1]) if alone.any() else []
