"""Looking up rows in a table of standard rates."""

import re
from typing import Any

import numpy as np
import pandas as pd

from .._design.variables import Variable
from .._inputs.frames import as_frame, find_column, require_columns, suggest
from .._inputs.options import listing, plain
from .._inputs.reserved import SCALES, is_episodes
from .._inputs.values import factorize, kind_of, non_negative, numbers, sorted_codes
from .._numerics.arrays import Floats, Ints, first_true
from .._numerics.grid import locate, snap
from .._warnings import warn

# A key of up to this many consecutive whole numbers is a code, such as sex, and not a scale.
_MOST_CODES = 10
_CLOCK_NAME = re.compile(r"(attained|calendar|cal)?[ _.]?(age|year|period)s?", re.IGNORECASE)


def read_standard(standard: Any, names: list[str]) -> tuple[pd.DataFrame, list[str]]:
    """Check a standard against the columns of X; return it and its keys."""
    table = as_frame(standard, "standard")
    find_column("rate", list(table.columns), "ExposureOffset", "standard")
    non_negative(table["rate"], "The standard's rate")
    keys = [key for key in table.columns if key != "rate"]
    for key in keys:
        if key not in names:
            raise ValueError(
                f"standard has the key {key!r}, which X lacks. If it is the clock of y, such as "
                f"age, rename it '_time'. {suggest(key, names)}"
            )
    if not keys:
        raise ValueError("standard needs key columns beside 'rate', named as in X.")
    if (k := first_true(table.duplicated(keys).to_numpy())) is not None:
        cell = ", ".join(f"{key}={plain(table[key].iloc[k])!r}" for key in keys)
        raise ValueError(f"standard has more than one rate for {cell}. Keep one, or add a key.")
    return table, keys


def look_up(table: pd.DataFrame, keys: list[str], frame: pd.DataFrame) -> Floats:
    """Return each row's rate, or NaN."""
    own, rows = zip(*(_codes(table[key], key, frame) for key in keys), strict=True)
    found = pd.MultiIndex.from_arrays(own).get_indexer(pd.MultiIndex.from_arrays(rows))
    return np.append(numbers(table["rate"], "The standard's rate"), np.nan)[found]


def _codes(column: pd.Series, key: str, frame: pd.DataFrame) -> tuple[Ints, Ints]:
    """Code one key in the standard and in the rows; -1 is a value that the standard lacks."""
    require_columns(frame, [key])
    what, own_what = f"Column {key!r}", f"The standard's {key!r}"
    if kind_of(column) != "number":
        own, levels = sorted_codes(column, own_what)
        rows, values = factorize(frame[key], what)
        return own, Variable(key, tuple(levels)).position(values)[rows]
    starts, own = np.unique(numbers(column, own_what), return_inverse=True)
    value = numbers(frame[key], what, allow_inf=True)
    band = snap(value, starts)[1]
    span = _span(frame, key, value)
    if span is not None:
        _, _, first, last = locate(*span, starts, False)
        if (k := first_true(first != last)) is not None:
            where = "cutpoints" if key == "_time" else f"scales[{key!r}]"
            raise ValueError(
                f"Episodes from {span[0][k]:g} to {span[1][k]:g} on {key!r} straddle the "
                f"standard's bands at {listing(starts[first[k] : last[k]])}. Add the starts of all "
                f"its bands to IntervalSplitter's {where}."
            )
        band = np.maximum(band, first)
    else:
        _warn_of_unknown_codes(key, value, starts)
        _warn_of_stopped_clock(frame, key, value, starts)
    return own, band - 1


def _warn_of_unknown_codes(key: str, value: Floats, starts: Floats) -> None:
    codes = len(starts) <= _MOST_CODES and (starts == np.rint(starts[0]) + range(len(starts))).all()
    if codes and (k := first_true(value >= starts[-1] + 1)) is not None:
        warn(
            f"Column {key!r} has {value[k]:g}, and the standard's stops at {starts[-1]:g}. Numeric "
            "keys are bands, the last of them open, so it gets that one's rates. If these are "
            "codes, make both columns text, which must match exactly."
        )


def _warn_of_stopped_clock(frame: pd.DataFrame, key: str, value: Floats, starts: Floats) -> None:
    """Warn of a key that is fixed for life, though by its name it should advance."""
    if not (is_episodes(frame) and _CLOCK_NAME.fullmatch(key)):
        return
    _, _, first, last = locate(value, value + frame["_stop"].to_numpy(), starts, False)
    if (first != last).any():
        warn(
            f"The standard's key {key!r} is not in IntervalSplitter's scales, so it keeps its "
            f"first value through all the follow-up. Add scales={{{key!r}: the starts of its "
            f"bands}}. If it is fixed for life, rename it in both tables, as '{key}_at_entry'."
        )


def _span(frame: pd.DataFrame, key: str, value: Floats) -> tuple[Floats, Floats] | None:
    """Return the range of a clock that each episode may cover; None if the key is no clock."""
    if not is_episodes(frame):
        return None
    if key == "_time":
        return frame["_start"].to_numpy(), frame["_stop"].to_numpy()
    if key in frame.attrs.get(SCALES, ()):
        edges = np.append(frame.attrs[SCALES][key], np.inf)
    elif ((np.diff(frame["_row"]) == 0) & (value[1:] != value[:-1])).any():
        edges = np.unique(value)  # a step lost the splitter's note of the bands
    else:
        return None
    return value, edges[np.minimum(np.searchsorted(edges, value, side="right"), len(edges) - 1)]
