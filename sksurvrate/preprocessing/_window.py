"""The follow-up that falls within a window of time."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .._inputs.frames import as_series, check_aligned
from .._inputs.values import kind_of
from .._numerics.arrays import Bools, Floats
from ._spans import later, pack_spans, read_clock, read_subjects


def clip_follow_up(
    X: Any, y: Any, *, start: Any = None, stop: Any = None, unit: str | None = None
) -> tuple[pd.DataFrame, NDArray[np.void]]:
    """Keep the time at risk after `start` and up to `stop`.

    An event after `stop` is censored there, and a row with no time in the window is left out. An
    event exactly at `stop` is kept and one exactly at `start` is not, so windows that meet share
    out the events and time. An event at time 0 goes to the window that starts at 0.

    Parameters
    ----------
    X : table of shape (n, p)
    y : target of shape (n,)
        Subjects, or start/stop rows.
    start, stop : float, timedelta or array-like of shape (n,), optional
        On y's clock, for all rows or for each. They may be negative or infinite.
    unit : {"days", "months", "years"}, optional
        The unit to convert timedeltas to.

    Returns
    -------
    X : DataFrame
        The rows at risk in the window, with their index, by which to select their weights.
    y : ndarray
        Their target, with ``entry``. The clock is not reset.

    Examples
    --------
    >>> from sksurvrate import make_target
    >>> X, y = pd.DataFrame({"age": [50, 60, 70]}), make_target([10, 6, 1])
    >>> rows, spans = clip_follow_up(X, y, start=2, stop=8)
    >>> rows["age"].tolist(), spans[["entry", "duration", "event"]].tolist()
    ([50, 60], [(2.0, 8.0, False), (2.0, 6.0, True)])
    """
    frame, target = read_subjects(X, y, "clip_follow_up")
    check_aligned(X=X, y=y, start=start, stop=stop)
    low, high = _read_window(start, stop, unit, len(target))

    def past(end: Floats) -> Bools:
        return np.where(target.exit == 0, end <= 0, later(target.exit, end))

    ends = past(low) & ~past(high)
    exit = np.where(ends, target.exit, np.minimum(target.exit, high))
    entry = np.maximum(target.entry, low)
    row = np.flatnonzero(ends | later(exit, entry))
    return frame.take(row), pack_spans(target, row, entry[row], exit[row], ends[row])


def _read_window(start: Any, stop: Any, unit: str | None, n_rows: int) -> tuple[Floats, Floats]:
    ends = {"start": -np.inf if start is None else start, "stop": np.inf if stop is None else stop}
    single = {name: np.ndim(end) == 0 and not isinstance(end, str) for name, end in ends.items()}
    columns = {name: as_series([end] if single[name] else end, name) for name, end in ends.items()}
    # One end may be a number beside timedeltas in the other.
    spans = [name for name, column in columns.items() if kind_of(column) == "timedelta"]
    times = []
    for name, column in columns.items():
        if not single[name] and len(column) != n_rows:
            raise ValueError(f"{name} has {len(column):,} rows but y has {n_rows:,}.")
        times.append(read_clock(column, name, unit if name in spans or not spans else None))
    low, high = times
    if all(single.values()) and low[0] > high[0]:
        raise ValueError(f"start ({low[0]:g}) is after stop ({high[0]:g}), so the window is empty.")
    return low, high
