"""The columns that the transformers add, and reading them back."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from .._numerics.arrays import Bools, Floats, Ints, Rows, first_true, safe_log
from .._numerics.grid import TOLERANCE
from .scheme import Scheme
from .target import Target
from .values import numbers, raw_numbers, refuse

EPISODE_COLUMNS = ("_row", "_interval", "_time", "_start", "_stop", "_event")
OFFSET_COLUMNS = ("_exposure", "_rate", "_offset")
RESERVED = EPISODE_COLUMNS + OFFSET_COLUMNS
# The key in DataFrame.attrs under which the splitter notes the bands of its further clocks.
SCALES = "sksurvrate_scales"
# A step may use up `_time` in building covariates, and events are read from y.
_REQUIRED = ("_row", "_interval", "_start", "_stop")

PASS_THROUGH = (
    "Steps after IntervalSplitter or ExposureOffset must pass their rows and underscore columns on "
    "unchanged. A ColumnTransformer there needs remainder='passthrough', "
    "verbose_feature_names_out=False and .set_output(transform='pandas')."
)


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
        return np.diff(self.row, prepend=-1) != 0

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
            numeric = isinstance(column.dtype, np.dtype) and column.dtype.kind in "biuf"
            values = column.to_numpy() if numeric else pd.factorize(column)[0]
            if values.dtype == np.float64:  # by their bits, so that NaN equals NaN
                values = values.view(np.int64)
            differs[1:] |= values[1:] != values[:-1]
        heads = np.flatnonzero(differs)
        return replace(self.take(heads), stop=self.stop[np.append(heads, len(differs))[1:] - 1])

    def during(self, entry: Floats, exit: Floats, spills: Bools | bool) -> Episodes:
        """Keep each row's episodes from its entry to its exit: always at least one."""
        firsts = np.flatnonzero(self.opens)
        lasts = np.append(firsts[1:], len(self.row)) - 1
        early, late = exit * (1 - 2 * TOLERANCE), exit * (1 + 2 * TOLERANCE)
        entered = entry * (1 + 2 * TOLERANCE)
        for row in first_true((self.start[firsts] > entered) | (self.stop[lasts] < early)):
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


def is_episodes(frame: pd.DataFrame) -> bool:
    """Tell whether a table came from the splitter, and refuse one that was damaged since."""
    for name in frame.columns:
        for reserved in RESERVED:
            if name.endswith(f"__{reserved}"):
                raise ValueError(f"A step renamed {reserved!r} to {name!r}. {PASS_THROUGH}")
    if not any(name in frame.columns for name in EPISODE_COLUMNS):
        return False
    for name in _REQUIRED:
        if name not in frame.columns:
            raise ValueError(
                f"X has some of IntervalSplitter's columns, but a step dropped or renamed "
                f"{name!r}. {PASS_THROUGH}"
            )
    return True


def covariate_frame(frame: pd.DataFrame) -> pd.DataFrame:
    """Leave out the reserved columns, without copying the rest."""
    if not frame.columns.isin(RESERVED).any():
        return frame
    kept = {name: column for name, column in frame.items() if name not in RESERVED}
    return pd.DataFrame(kept, index=frame.index, copy=False)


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

    row = row.astype(np.intp)
    covariates = covariate_frame(frame).copy(deep=False)
    covariates.index = pd.Index(row, copy=False)
    episodes = Episodes(covariates, row, start, stop, read_rate(frame), scheme)
    if not _in_sequence(episodes):
        episodes = episodes.take(np.lexsort((stop, start, row)))
        if not _in_sequence(episodes):
            raise ValueError(
                "Some episodes are missing or repeated, or '_row', '_start' or '_stop' was "
                f"rescaled. To leave out follow-up, change y before splitting. {PASS_THROUGH}"
            )
    return episodes.merged()


def _in_sequence(episodes: Episodes) -> bool:
    step = np.diff(episodes.row)
    continues = (step == 0) & (episodes.start[1:] == episodes.stop[:-1])
    return not episodes.row[:1].any() and bool((continues | (step == 1)).all())


def read_rate(frame: pd.DataFrame) -> Floats | None:
    """Return the known hazard multiplier, if there is one."""
    if "_rate" not in frame.columns:
        if "_offset" in frame.columns:
            raise ValueError(f"X has '_offset', but a step dropped '_rate'. {PASS_THROUGH}")
        return None
    column = frame["_rate"]
    rate = raw_numbers(column, "Column '_rate'").astype(float, copy=False)
    refuse(column, (rate < 0) | np.isinf(rate), "'_rate'", "is negative or infinite", PASS_THROUGH)
    if "_offset" in frame.columns and "_exposure" in frame.columns:
        exposure, offset = (
            raw_numbers(frame[n], f"Column {n!r}") for n in ("_exposure", "_offset")
        )
        with np.errstate(invalid="ignore"):
            changed = np.abs(offset - safe_log(np.abs(exposure) * rate)) > TOLERANCE
        if changed.any():
            raise ValueError(
                f"A step rescaled or changed '_exposure', '_rate' or '_offset'. {PASS_THROUGH}"
            )
    return rate


def as_episodes(frame: pd.DataFrame) -> Episodes:
    """Read episodes, or take each row of a plain table as one episode that lasts for ever."""
    if is_episodes(frame):
        return read_episodes(frame)
    n = len(frame)
    start, stop = np.zeros(n), np.full(n, np.inf)
    return Episodes(covariate_frame(frame), np.arange(n), start, stop, read_rate(frame), None)


def check_same_rows(n_rows: int, target: Target, split: bool) -> None:
    if n_rows == len(target):
        return
    if split:
        raise ValueError(
            f"The episodes come from {n_rows:,} rows but y has {len(target):,}. Give the y that "
            f"was split, with one row per source row. {PASS_THROUGH}"
        )
    message = f"X has {n_rows:,} rows but y has {len(target):,}."
    if n_rows > len(target):
        message += f" If X holds episodes, a step dropped their underscore columns. {PASS_THROUGH}"
    raise ValueError(message)
