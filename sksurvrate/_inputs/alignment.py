"""The index rule: what goes with X's rows by position must not disagree with them by label."""

import hashlib
from typing import Any

import numpy as np
import pandas as pd

from .frames import check_aligned

# The key in DataFrame.attrs under which the splitter notes the index of the rows that it split.
SOURCE_INDEX = "sksurvrate_index"
_BY_ROW = ("y", "subject", "start")
_BY_SUBJECT = ("given", "sample_weight")


def check_per_row(X: Any, **arguments: Any) -> None:
    """Check the arguments that have a value for each row of X, or for each of its subjects."""
    subject = arguments.get("subject")
    by_subject = _BY_SUBJECT + (("times",) if arguments.get("per_row") else ())
    names = _BY_ROW + (by_subject if subject is None else ())
    parts = {name: arguments.get(name) for name in names}
    split = isinstance(X, pd.DataFrame) and "_row" in X.columns
    check_aligned(X=None if split else X, **parts)
    source = X.attrs.get(SOURCE_INDEX) if split else None
    for name, values in parts.items():
        if not source or not isinstance(values, pd.Series | pd.DataFrame):
            continue
        if len(values) == source[0] and digest(values.index) != source:
            raise ValueError(
                f"The indexes of X and {name} disagree, so their rows may not match. Align them "
                f"({name}.loc[X.index]), or use .reset_index(drop=True) on both if they are "
                "already in the same order."
            )
    for name in by_subject if subject is not None else ():
        if isinstance(values := arguments.get(name), pd.Series):
            _check_by_subject(name, values.index, pd.Index(pd.unique(np.asarray(subject))))


def _check_by_subject(name: str, index: pd.Index, subjects: pd.Index) -> None:
    if len(index) == len(subjects) and index.isin(subjects).all() and (index != subjects).any():
        raise ValueError(
            f"The index of {name} has the subjects in another order than that of their first "
            f"rows. Align it ({name}.loc[subject.unique()]), or pass {name}.to_numpy() if it is "
            "already in that order."
        )


def digest(index: pd.Index) -> list[Any]:
    """Sum up an index in a few bytes, since pandas copies attrs at every step."""
    if pd.api.types.is_numeric_dtype(index.dtype):
        values = index.to_numpy(dtype=float, na_value=np.nan)
    else:
        values = pd.util.hash_array(index.to_numpy(dtype=object), categorize=False)
    return [len(index), hashlib.sha256(values.tobytes()).hexdigest()]
