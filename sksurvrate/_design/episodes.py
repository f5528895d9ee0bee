"""A splitter's output, read back as spans of time."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from .._inputs.reserved import PASS_THROUGH, covariate_frame, is_episodes, read_rate
from .._inputs.values import numbers, raw_numbers
from .._numerics.arrays import Bools, Floats, Ints, Rows, first_true
from .._numerics.grid import TOLERANCE
from .scheme import Scheme

# The key in DataFrame.attrs that marks rows which the splitter left whole, each as one endless
# episode. That is what `read_episodes` would have merged theirs into.
UNSPLIT = "sksurvrate_unsplit"


@dataclass(frozen=True)
class Episodes:
    """Spans of time, sorted by source row and start, with the covariates that hold over each.

    The frame's index is the source row, so that errors name rows that the user knows. `rate` is
    NaN where a standard does not cover the span. `entry` is when each covariate path starts.
    """

    frame: pd.DataFrame
    row: Ints
    start: Floats
    stop: Floats
    rate: Floats | None
    scheme: Scheme | None
    entry: Floats | None = None

    @property
    def n_rows(self) -> int:
        return int(self.row[-1]) + 1 if len(self.row) else 0

    @property
    def opens(self) -> Bools:
        """Which episodes are the first of their row."""
        opens = np.ones(len(self.row), dtype=bool)
        np.not_equal(self.row[1:], self.row[:-1], out=opens[1:])
        return opens

    def take(self, rows: Rows) -> Episodes:
        rate = None if self.rate is None else self.rate[rows]
        spans = {name: getattr(self, name)[rows] for name in ("row", "start", "stop")}
        return replace(self, frame=self.frame.iloc[rows], rate=rate, **spans)

    def of_subjects(self, kept: Bools) -> Episodes:
        """Keep some rows' episodes, and number those rows afresh."""
        if not kept.any():
            raise ValueError("sample_weight is zero for every row. Give some a positive weight.")
        some = self.take(kept[self.row])
        entry = None if self.entry is None else self.entry[kept]
        return replace(some, row=(np.cumsum(kept) - 1)[some.row], entry=entry)

    def merged(self) -> Episodes:
        """Join runs of episodes that differ only in time."""
        differs = self.opens
        columns = [column for _, column in self.frame.items()]
        for column in columns if self.rate is None else [*columns, pd.Series(self.rate)]:
            differs[1:] |= _changes(column)
        heads = np.flatnonzero(differs)
        return replace(self.take(heads), stop=self.stop[np.append(heads, len(differs))[1:] - 1])

    def during(self, entry: Floats, exit: Floats, spills: Bools | bool) -> Episodes:
        """Keep each row's episodes from its entry to its exit: always at least one."""
        if len(self.row) == len(exit) and not self.start.any() and np.isinf(self.stop).all():
            return replace(self, start=entry, stop=exit)
        firsts = np.flatnonzero(self.opens)
        lasts = np.append(firsts[1:], len(self.row)) - 1
        early, late = exit * (1 - 2 * TOLERANCE), exit * (1 + 2 * TOLERANCE)
        entered = entry * (1 + 2 * TOLERANCE)
        too_short = (self.start[firsts] > entered) | (self.stop[lasts] < early)
        if (row := first_true(too_short)) is not None:
            raise ValueError(
                f"The episodes of row {row} run from {self.start[firsts[row]]:g} to "
                f"{self.stop[lasts[row]]:g}, but y has it at risk from {entry[row]:g} to "
                f"{exit[row]:g}. Give the y that was split. {PASS_THROUGH}"
            )

        def last_begun(begun: Bools) -> Ints:
            return firsts + np.maximum(np.add.reduceat(begun, firsts, dtype=np.intp) - 1, 0)

        final = last_begun(self.start < np.where(spills, late, early)[self.row])
        first = np.minimum(last_begun(self.start <= entered[self.row]), final)
        start, stop = self.start.copy(), self.stop.copy()
        start[first], stop[final] = entry, exit
        position = np.arange(len(start))
        keep = (first[self.row] <= position) & (position <= final[self.row])
        clipped = replace(self, start=np.minimum(start, stop), stop=stop)
        return clipped if keep.all() else clipped.take(keep)


def _changes(column: pd.Series) -> Bools:
    """Mark the values, after the first, that differ from the one before."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        values = column.array.codes
    elif isinstance(column.dtype, np.dtype) and column.dtype.kind in "biuf":
        values = column.to_numpy()
    else:
        values = pd.factorize(column)[0]
    if values.dtype == np.float64:  # by their bits, so that NaN equals NaN
        values = values.view(np.int64)
    return values[1:] != values[:-1]


def episode_scheme(frame: pd.DataFrame) -> Scheme:
    intervals = getattr(frame["_interval"].dtype, "categories", None)
    if not isinstance(intervals, pd.IntervalIndex):
        raise ValueError(f"A step changed '_interval' from a Categorical. {PASS_THROUGH}")
    cuts = np.sort(intervals.left.to_numpy(dtype=float))[1:]
    source = intervals.name if intervals.name in ("placed", "default") else "given"
    return Scheme(cuts, intervals.closed, source=source)


def read_episodes(frame: pd.DataFrame) -> Episodes:
    """Check a splitter's output, and merge what it split needlessly."""
    scheme = episode_scheme(frame)
    if UNSPLIT in frame.attrs:
        return _unsplit_episodes(frame, scheme)
    row, start = (numbers(frame[name], f"Column {name!r}") for name in ("_row", "_start"))
    stop = numbers(frame["_stop"], "Column '_stop'", allow_inf=True)
    intervals, code = frame["_interval"].cat.categories, frame["_interval"].cat.codes.to_numpy()
    left, right = intervals.left.to_numpy()[code], intervals.right.to_numpy()[code]
    intact = {
        "_row": (row >= 0) & (row == np.floor(row)),
        "_start": (left <= start) & (start <= right),
        "_stop": (start <= stop) & (stop <= right),
    }
    if "_time" in frame.columns:
        intact["_time"] = raw_numbers(frame["_time"], "Column '_time'") == left
    if "_exposure" in frame.columns:
        intact["_exposure"] = raw_numbers(frame["_exposure"], "Column '_exposure'") == stop - start
    for name, fine in intact.items():
        if not fine.all():
            raise ValueError(
                f"A step rescaled or changed {name!r}. Build covariates in new columns. "
                f"{PASS_THROUGH}"
            )

    source = row.astype(np.intp)
    covariates = covariate_frame(frame).copy(deep=False)
    covariates.index = pd.Index(source, copy=False)
    episodes = Episodes(covariates, source, start, stop, read_rate(frame), scheme)
    if not _in_sequence(episodes):
        episodes = episodes.take(np.lexsort((stop, start, row)))
        if not _in_sequence(episodes):
            raise ValueError(
                "Some episodes are missing or repeated, or '_row', '_start' or '_stop' was "
                f"rescaled. To leave out follow-up, change y before splitting. {PASS_THROUGH}"
            )
    return episodes.merged()


def _unsplit_episodes(frame: pd.DataFrame, scheme: Scheme) -> Episodes:
    """Only our own steps have seen these rows, so there is nothing to check."""
    n, covariates = len(frame), frame.iloc[:, : frame.columns.get_loc("_row")]
    covariates.attrs = {}
    rate = frame["_rate"].to_numpy() if "_rate" in frame.columns else None
    return Episodes(covariates, np.arange(n), np.zeros(n), np.full(n, np.inf), rate, scheme)


def _in_sequence(episodes: Episodes) -> bool:
    step = np.diff(episodes.row)
    continues = (step == 0) & (episodes.start[1:] == episodes.stop[:-1])
    return not episodes.row[:1].any() and bool((continues | (step == 1)).all())


def as_episodes(frame: pd.DataFrame) -> Episodes:
    """Read episodes, or take each row of a plain table as one episode that lasts for ever."""
    if is_episodes(frame):
        return read_episodes(frame)
    n = len(frame)
    start, stop = np.zeros(n), np.full(n, np.inf)
    return Episodes(covariate_frame(frame), np.arange(n), start, stop, read_rate(frame), None)
