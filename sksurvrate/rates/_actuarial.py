"""Exposure from grouped counts."""

from typing import Any

import numpy as np
import pandas as pd

from .._design.cells import cell_amounts, cell_name
from .._inputs.bands import Bands, read_groups
from .._inputs.frames import as_frame, find_column
from .._numerics.arrays import Ints, first_true
from .._numerics.grid import TOLERANCE
from ._grouping import read_by


def actuarial_exposure(
    table: Any, *, start: Any, deaths: Any, censored: Any, by: Any = None
) -> pd.DataFrame:
    """Add exposure to counts of people by the group in which they died or were last seen.

    Everyone is followed from the first group. Those who leave in a group are taken to live through
    half of it, and those who leave later through all of it.

    Parameters
    ----------
    table : DataFrame
        A row for each time group (and level of `by`), in any order.
    start : column
        The time groups: their starts, intervals, or labels such as "1-4".
    deaths, censored : column
        The numbers who died in the group, and who were last seen alive in it.
    by : column or list of columns, optional
        Separate populations.

    Returns
    -------
    DataFrame
        A copy of `table` with ``exposure``, which is NaN for an open last group.

    Examples
    --------
    >>> table = pd.DataFrame({"age": [0, 1, 5], "dead": [10, 4, 1], "alive": [0, 6, 79]})
    >>> actuarial_exposure(table, start="age", deaths="dead", censored="alive")["exposure"].tolist()
    [95.0, 340.0, nan]
    """
    frame = as_frame(table, "table")
    names = list(frame.columns)
    if "exposure" in names:
        raise ValueError("table already has a column 'exposure'. Drop or rename it.")
    time = find_column(start, names, "start", "table")
    keys, population, _ = read_by(frame, by, "by")
    group, _, bands = read_groups(frame[time], f"Column {time!r}")
    if bands is None or bands.mixed:
        raise ValueError(
            f"The labels of {time!r} do not give starts in one unit. Map them to numbers."
        )
    leaving = np.zeros(len(frame))
    for parameter, key in (("deaths", deaths), ("censored", censored)):
        name = find_column(key, names, parameter, "table")
        leaving += cell_amounts(frame[name], f"Column {name!r}", frame, [*keys, time])

    order = np.lexsort((group, population))
    _check_complete(frame, order, population, group, bands, [*keys, time])
    backwards = order[::-1]
    entering = np.empty(len(frame))
    entering[backwards] = pd.Series(leaving[backwards]).groupby(population[backwards]).cumsum()
    width = np.where(np.isinf(bands.stops), np.nan, bands.stops - bands.starts)
    return frame.assign(exposure=width[group] * (entering - leaving / 2))


def _check_complete(
    frame: pd.DataFrame, order: Ints, population: Ints, group: Ints, bands: Bands, keys: list[str]
) -> None:
    """Each population needs one row for every group from its first to its last."""
    same, step = np.diff(population[order]) == 0, np.diff(group[order])
    if (k := first_true(same & (step == 0))) is not None:
        raise ValueError(
            f"The cell at {cell_name(frame, order[k + 1], keys)} is there twice. Sum the rows, or "
            "name what tells them apart in by=."
        )
    skips = bands.starts[group[order[1:]]] > bands.stops[group[order[:-1]]] * (1 + TOLERANCE)
    if (k := first_true(same & skips)) is not None:
        raise ValueError(
            f"The group after the cell at {cell_name(frame, order[k], keys)} is missing, so the "
            "time lived in it would be lost. Add it with counts of 0."
        )
