"""The groups that `by` and `over` name."""

from typing import Any

import pandas as pd

from .._design.coding import check_groupable
from .._inputs.frames import find_column
from .._inputs.options import as_list
from .._inputs.values import group_codes
from .._numerics.arrays import Ints


def read_by(frame: pd.DataFrame, by: Any, parameter: str) -> tuple[list[str], Ints, pd.Index]:
    """Return the columns, each row's group, and the groups' labels ("all" without columns)."""
    keys = [find_column(key, list(frame.columns), parameter, "table") for key in as_list(by)]
    for key in keys:
        check_groupable(frame[key], key)
    group, example = group_codes({f"Column {key!r}": frame[key] for key in keys}, len(frame))
    return keys, group, frame.iloc[example].set_index(keys).index if keys else pd.Index(["all"])
