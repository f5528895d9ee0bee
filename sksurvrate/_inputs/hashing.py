"""Shortcuts in coding long columns of text, which can otherwise cost more than the fit."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import numpy as np
import pandas as pd

from .._numerics.arrays import Ints, one_of_each

# Hashing fewer texts than this is too quick to be worth a shortcut.
_MANY_TEXTS = 4096
# Within `reading_once`: for each text column, its array, codes and values. The key is the array's
# address, so the array is kept alive, or another could take that address.
_READ: ContextVar[dict[Any, tuple[Any, Ints, list[Any]]] | None] = ContextVar("read", default=None)


@contextmanager
def reading_once() -> Iterator[None]:
    """Hash each text column only once in this block, during which no column may change."""
    token = _READ.set({})
    try:
        yield
    finally:
        _READ.reset(token)


def remembered(
    column: pd.Series, factorize: Callable[[], tuple[Ints, list[Any]]]
) -> tuple[Ints, list[Any]]:
    """Return a column's codes and values: those found earlier, if within `reading_once`."""
    read = _READ.get()
    if read is None or len(column) < _MANY_TEXTS or not pd.api.types.is_string_dtype(column.dtype):
        return factorize()
    array = _objects(column)
    key = id(column.array) if array is None else (array.ctypes.data, array.strides, len(array))
    if key not in read:
        codes, values = factorize()
        read[key] = column.array, codes.astype(np.min_scalar_type(-len(values))), values
    _, codes, values = read[key]
    return codes.astype(np.intp), list(values)


def _objects(column: pd.Series) -> Any:
    """Return the array of Python objects that holds a column, if one does."""
    held = column.dtype == object or getattr(column.dtype, "storage", None) == "python"
    return np.asarray(column.array) if held else None


def hashed_codes(column: pd.Series) -> tuple[Ints, Any]:
    """Do what `pd.factorize` does, and quickly where rows share their strings, as read_csv's do."""
    array = _objects(column) if len(column) >= _MANY_TEXTS else None
    if array is None or 2 * len(set(map(id, array[:_MANY_TEXTS]))) > _MANY_TEXTS:
        return pd.factorize(column)
    # An array of objects is their addresses, which hash several times faster than their text.
    address = np.frombuffer(array.tobytes(), dtype=np.intp)
    shared, addresses = pd.factorize(address, size_hint=_MANY_TEXTS)
    example = one_of_each(shared, len(addresses))
    codes, uniques = pd.factorize(column.iloc[example])
    return codes.take(shared), uniques
