"""Any table as a pandas DataFrame, and the columns that parameters name."""

import difflib
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from .limits import check_design, check_parameters
from .options import is_integer, listing
from .sparse_columns import sparse_frame

# A sparse matrix with no more places than this is quicker to use as a dense one.
_SMALL_MATRIX = 2**21


def comes_from(data: Any, package: str) -> bool:
    return type(data).__module__.partition(".")[0] == package


def is_dask(data: Any) -> bool:
    return hasattr(data, "__dask_graph__")


def refuse_dask(data: Any, name: str) -> None:
    if is_dask(data):
        raise TypeError(
            f"{name} is a Dask collection, which this does not take. Piecewise, discrete, "
            "parametric and competing risks models do, as do tables, with Dask DataFrames for "
            "both X and y. Elsewhere use .compute() or .map_partitions()."
        )


def has_names(X: Any) -> bool:
    names = getattr(X, "column_names" if comes_from(X, "pyarrow") else "columns", ())
    return any(isinstance(name, str) for name in names)


def as_frame(X: Any, name: str = "X", *, allow_empty: bool = False) -> pd.DataFrame:
    """View X as a DataFrame with text column names. It may share memory: never write to it."""
    refuse_dask(X, name)
    if comes_from(X, "polars") and hasattr(X, "collect"):
        raise TypeError(f"{name} is a polars LazyFrame. Pass {name}.collect().")
    if comes_from(X, "polars") and hasattr(X, "get_columns"):
        frame = pd.DataFrame({c.name: as_series(c) for c in X.get_columns()}, range(X.height))
    elif comes_from(X, "pyarrow") and hasattr(X, "column_names"):
        frame = X.to_pandas()
    elif isinstance(X, pd.DataFrame):
        frame = X
    else:
        frame = _from_array(X, name)
    names = [str(c) for c in frame] if has_names(frame) else default_names(frame.shape[1])
    repeated = [column for column, count in Counter(names).items() if count > 1]
    if repeated:
        raise ValueError(f"{name} has more than one column named {listing(repeated)}. Rename them.")
    if len(frame) == 0 and not (allow_empty and frame.shape[1]):
        raise ValueError(
            f"{name} has no rows. For a model without covariates, give a table with rows and no "
            "columns, such as pd.DataFrame(index=range(n))."
        )
    _check_separator(names)
    if names != list(frame.columns):
        frame = frame.copy(deep=False)
        frame.columns = names
    return _without_dictionaries(frame)


def _without_dictionaries(frame: pd.DataFrame) -> pd.DataFrame:
    """Turn Arrow's dictionary columns into categories, since pandas 2.0 cannot hash them."""
    for name, dtype in zip(frame.columns.tolist(), frame.dtypes.tolist(), strict=True):
        if isinstance(dtype, pd.ArrowDtype) and str(dtype).startswith("dictionary"):
            frame = frame.copy(deep=False)
            frame[name] = frame[name].array.__arrow_array__().to_pandas().array
    return frame


def default_names(n_columns: int) -> list[str]:
    return [f"x{i}" for i in range(n_columns)]


def _from_array(X: Any, name: str) -> pd.DataFrame:
    if sparse.issparse(X):
        check_parameters(X.shape[-1])
        if X.ndim == 2 and X.dtype.kind in "iuf" and X.shape[0] * X.shape[1] > _SMALL_MATRIX:
            return sparse_frame(X)
        check_design(X.shape[0], X.shape[-1])
        X = X.toarray()
    if np.ma.is_masked(X):
        raise ValueError(f"{name} has masked values. Drop or impute the missing values.")
    # numpy would turn the numbers in a list of mixed rows into text.
    array = np.array(X, dtype=object) if isinstance(X, list | tuple) else np.asarray(X)
    if array.ndim == 1 and array.dtype.names:
        return pd.DataFrame(array)
    if array.ndim != 2:
        raise ValueError(
            f"{name} must be a table of rows and columns; got {type(X).__name__} with shape "
            f"{array.shape}. Reshape your data: data[['age']] or values.reshape(-1, 1) is one "
            "column, and data.iloc[[0]] one row."
        )
    return pd.DataFrame(array, copy=False)


def _check_separator(names: Sequence[str]) -> None:
    if len(names) == 1:
        for separator in (";", "\t"):
            if separator in names[0]:
                raise ValueError(
                    f"The table's only column is named {names[0]!r}, as if the file had another "
                    f"separator. Read it with pd.read_csv(..., sep={separator!r})."
                )


def as_series(values: Any, name: str = "values") -> pd.Series:
    """View a vector, or a table of one column, as a Series."""
    refuse_dask(values, name)
    if isinstance(values, pd.Series):
        return values
    if isinstance(values, str):
        raise ValueError(
            f"{name} takes values, one a row, and not the name of a column. Pass data[{values!r}]."
        )
    if isinstance(values, pd.DataFrame) and values.shape[1] == 1:
        return values.iloc[:, 0]
    if comes_from(values, "polars") and not hasattr(values, "columns"):
        # Through numpy, since to_pandas needs pyarrow.
        series = pd.Series(values.to_numpy())
        if hasattr(values.dtype, "categories") and str(values.dtype).startswith("Enum"):
            return series.astype(pd.CategoricalDtype(values.dtype.categories.to_list()))
        return series.astype("category") if str(values.dtype).startswith("Categ") else series
    if not isinstance(values, list | tuple | pd.Index | pd.api.extensions.ExtensionArray):
        values = np.asanyarray(values)
    if np.ndim(values) == 2 and np.shape(values)[1] == 1:
        values = np.asanyarray(values)[:, 0]
    if np.ndim(values) != 1:
        raise ValueError(f"{name} must have one value per row; got shape {np.shape(values)}.")
    return pd.Series(values, copy=False)


def check_aligned(**parts: Any) -> None:
    """Refuse pandas objects that pandas would pair by index differently than we do by position."""
    indexed = [(k, v.index) for k, v in parts.items() if isinstance(v, pd.Series | pd.DataFrame)]
    for name, index in indexed[1:]:
        first, reference = indexed[0]
        if len(index) == len(reference) and not index.equals(reference):
            differ = np.flatnonzero(index.to_numpy(object) != reference.to_numpy(object))
            if len(differ):
                raise ValueError(
                    f"The indexes of {first} and {name} disagree, first at position {differ[0]}, "
                    f"so their rows may not match. Align them ({name}.loc[{first}.index]), or use "
                    ".reset_index(drop=True) on both if they are already in the same order."
                )


def find_column(key: Any, names: Sequence[str], parameter: str, table: str = "X") -> str:
    """Resolve the name or position that `parameter` gives."""
    if is_integer(key) and -len(names) <= key < len(names):
        return names[key]
    if not is_integer(key) and not isinstance(key, str):
        raise ValueError(
            f"{parameter} must be the name or position of one column of {table}; got "
            f"{type(key).__name__}. Put the values in a column of {table} and name it."
        )
    if key not in names:
        raise ValueError(f"{parameter} names {key!r}, which {table} lacks. {suggest(key, names)}")
    return key


def require_columns(frame: pd.DataFrame, names: Sequence[str]) -> None:
    for name in names:
        if name not in frame.columns:
            raise ValueError(
                f"X lacks the column {name!r}, which the model was fitted with. "
                f"{suggest(name, list(frame.columns))}"
            )


def suggest(key: Any, names: Sequence[str]) -> str:
    close = [name for name in names if name.endswith(f"__{key}")]
    close += difflib.get_close_matches(str(key), names, n=1)
    if not close:
        return f"Its columns are {listing(names, 12) or 'none'}."
    if close[0].startswith(("\ufeff", "ï»¿")):
        return f"{close[0]!r} has a byte-order mark: read the file with encoding='utf-8-sig'."
    return f"Did you mean {close[0]!r}?"
