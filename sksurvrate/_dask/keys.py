"""Telling which rows of different partitions have the same ids."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from .._inputs.values import group_codes
from .._numerics.arrays import Ints, one_of_each

# Any large odd number mixes the hashes of several columns.
_MIXER = np.uint64(0x9E3779B97F4A7C15)


def groups(frame: pd.DataFrame, columns: Sequence[str]) -> tuple[Ints, Ints]:
    """Code the combinations of some columns, and return a row of each."""
    return group_codes({f"Column {name!r}": frame[name] for name in columns}, len(frame))


def positions(table: pd.DataFrame, frame: pd.DataFrame) -> Ints:
    """Find each row of `frame` in a table that has all its combinations of the table's columns."""
    columns = list(table.columns)
    group, example = groups(frame, columns)
    code = groups(pd.concat([table, frame[columns].iloc[example]]), columns)[0]
    place = one_of_each(code[: len(table)], len(table))
    return place[code[len(table) :]][group]


def hashed(columns: Sequence[str], frame: pd.DataFrame) -> Ints:
    """Give each row a number that depends on its ids, and not on how a partition stores them."""
    out = np.zeros(len(frame), dtype=np.uint64)
    for name in columns:
        codes, uniques = pd.factorize(frame[name], use_na_sentinel=False)
        values = np.asarray(uniques)
        if values.dtype.kind == "O":
            values = pd.Series(values).infer_objects().to_numpy()
        if values.dtype.kind in "biu":
            values = values.astype(np.int64)
        elif values.dtype.kind == "f":  # a merge may have turned some partitions' ids into floats
            values = values.astype(float)
            with np.errstate(invalid="ignore"):
                whole = values.astype(np.int64)
            values = np.where(whole == values, whole, values.view(np.int64))
        else:  # ids that differ only by spaces must meet, to be refused
            values = np.array([" ".join(str(value).split()) for value in values], dtype=object)
        out = out * _MIXER + pd.util.hash_array(values, categorize=False)[codes]
    return out.view(np.int64)
