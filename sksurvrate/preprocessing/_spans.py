"""What the functions that reshape follow-up share."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .._inputs.alignment import check_per_row
from .._inputs.frames import as_frame
from .._inputs.reserved import check_same_rows, is_episodes
from .._inputs.target import Target, read_target
from .._inputs.values import in_unit, kind_of, numbers
from .._numerics.arrays import Bools, Floats, Ints
from .._numerics.grid import TOLERANCE


def read_subjects(X: Any, y: Any, function: str) -> tuple[pd.DataFrame, Target]:
    frame, target = as_frame(X), read_target(y)
    if is_episodes(frame):
        raise ValueError(f"X holds episodes. Use {function} before IntervalSplitter.")
    check_same_rows(len(frame), target, split=False)
    check_per_row(X, y=y)
    return frame, target


def read_clock(column: pd.Series, what: str, unit: str | None) -> Floats:
    """Read times on y's clock, which may be before 0 or infinite."""
    kind = kind_of(column)
    if len(column) == 0:
        return np.empty(0)
    if kind == "date":
        raise ValueError(
            f"{what} holds dates. Subtract each subject's date at time 0, and pass the unit of y: "
            "unit='days', 'months' or 'years'."
        )
    if kind == "timedelta" and unit is None:
        raise ValueError(
            f"{what} holds timedeltas, whose unit would be a guess. Pass that of y: unit='days', "
            "'months' or 'years'."
        )
    if kind != "timedelta" and unit is not None:
        raise ValueError(
            f"unit={unit!r} converts timedeltas, but {what} holds none. Leave it out, and give "
            "numbers in the unit of y."
        )
    return numbers(column if unit is None else in_unit(column, unit), what, allow_inf=True)


def later(time: Floats, other: Floats) -> Bools:
    """Mark the times that are after the others by more than rounding."""
    return time > other * (1 + TOLERANCE * np.sign(other))


def pack_spans(
    target: Target, row: Ints, entry: Floats, exit: Floats, ends: Bools
) -> NDArray[np.void]:
    """Build the target of parts of y's rows. Only a part that `ends` its row has the event."""
    return Target(entry, exit, target.cause[row] * ends, target.causes).packed()
