"""Working with the rows of y in an X that may have been split into episodes."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from .._numerics.arrays import Ints, expand_ranges
from .alignment import SOURCE_INDEX
from .frames import as_frame, comes_from
from .reserved import is_episodes
from .values import id_codes, key_column


def ids_by_row(X: Any, name: str) -> tuple[Ints, list[Any]]:
    """Code a column of ids, with one value per source row."""
    frame = as_frame(X)
    codes, levels = id_codes(key_column(frame, name), f"Column {name!r}")
    if not is_episodes(frame):
        return codes, levels
    row = frame["_row"].to_numpy(dtype=np.intp)
    by_row = np.empty(row.max() + 1, dtype=np.intp)
    by_row[row] = codes
    if (by_row[row] != codes).any():
        raise ValueError(f"{name!r} changes within a row's follow-up, so it cannot group the rows.")
    return by_row, levels


def take_rows(data: Any, rows: Ints) -> Any:
    """Select source rows of X, y or weights, keeping the container, which steps may mind."""
    if data is None:
        return None
    if isinstance(data, pd.DataFrame) and "_row" in data.columns:
        source = data["_row"].to_numpy(dtype=np.intp)
        sizes = np.bincount(source)
        new_row, place = expand_ranges((np.cumsum(sizes) - sizes)[rows], sizes[rows])
        episodes = data.iloc[np.argsort(source, kind="stable")[place]]
        episodes = episodes.reset_index(drop=True).assign(_row=new_row)
        episodes.attrs.pop(SOURCE_INDEX, None)
        return episodes
    if isinstance(data, pd.DataFrame | pd.Series):
        return data.iloc[rows].reset_index(drop=True)
    if sparse.issparse(data):
        return data.tocsr()[rows]
    if isinstance(data, list | tuple):
        return [data[row] for row in rows]
    if comes_from(data, "pyarrow"):
        return data.take(rows)
    return (data if comes_from(data, "polars") else np.asarray(data))[rows]
