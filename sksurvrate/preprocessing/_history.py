"""Start/stop rows from tables of the times at which covariates changed."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .._inputs.frames import as_frame, find_column
from .._inputs.options import plain
from .._inputs.target import Target
from .._inputs.values import factorize, kind_of, refuse_missing
from .._numerics.arrays import Bools, Floats, Ints, first_true
from .._warnings import warn
from ._spans import later, pack_spans, read_clock, read_subjects


def add_history(
    X: Any, y: Any, history: Any, *, on: str, time: str, unit: str | None = None
) -> tuple[pd.DataFrame, NDArray[np.void]]:
    """Split each subject's follow-up at the times when its covariates change.

    Each row of `history` sets its other columns from its `time` onward. Before a subject's first
    row, X's column of the same name holds. A change at or after the exit has no effect, and the
    event stays on the last row, so events and time at risk are the same as in y.

    Parameters
    ----------
    X : table of shape (n, p)
        One row for each subject.
    y : target of shape (n,)
    history : table, or list of tables
        The changes, in any order. Several tables must set different columns.
    on : str
        The column of ids, in X and in `history`.
    time : str
        The column of `history` that has the time of each change, on y's clock.
    unit : {"days", "months", "years"}, optional
        The unit to convert `time` to, if it holds timedeltas.

    Returns
    -------
    X : DataFrame
        Start/stop rows, in the order of the subjects and then of time, with a new index. It still
        has `on`: drop that before fitting, or name it as the `cluster`.
    y : ndarray
        Their target, with ``entry``.

    Examples
    --------
    >>> from sksurvrate import make_target
    >>> X = pd.DataFrame({"id": ["a", "b"], "treated": 0})
    >>> history = pd.DataFrame({"id": ["a"], "day": [3], "treated": [1]})
    >>> rows, spans = add_history(X, make_target([10, 6]), history, on="id", time="day")
    >>> rows.assign(**{name: spans[name] for name in ("entry", "duration", "event")})
      id  treated  entry  duration  event
    0  a        0    0.0       3.0  False
    1  a        1    3.0      10.0   True
    2  b        0    0.0       6.0   True
    """
    frame, target = read_subjects(X, y, "add_history")
    on = find_column(on, list(frame.columns), "on")
    ids = _read_ids(frame[on])
    several = isinstance(history, list | tuple) and len(history) > 0
    tables = history if several else [history]
    histories = [_Changes.read(table, ids, on, time, unit) for table in tables]
    histories = [changes.effective(target, frame) for changes in histories]
    subject, start, in_force = _split(target, histories)

    columns: dict[str, pd.Series] = {}
    for changes, latest in zip(histories, in_force, strict=True):
        for name, values in changes.values.items():
            if name in columns:
                raise ValueError(f"Two of the histories set {name!r}. Join them with pd.concat.")
            if name not in frame and (k := first_true(latest < 0)) is not None:
                raise ValueError(
                    f"Subject {plain(ids[subject[k]])!r} has no value of {name!r} at its entry, "
                    f"time {start[k]:g}. Give X a column {name!r} with the values that hold before "
                    "the first change, or give history a row at that time."
                )
            columns[name] = _in_force(values, latest, frame.get(name), subject)
    rows = frame.take(subject).reset_index(drop=True)
    for name, column in columns.items():
        rows[name] = column
    last = np.append(np.diff(subject) != 0, True)
    stop = np.where(last, target.exit[subject], np.roll(start, -1))
    return rows, pack_spans(target, subject, start, stop, last)


@dataclass(frozen=True)
class _Changes:
    """A history in the order of X's rows, which `subject` numbers, and then of time."""

    subject: Ints
    time: Floats
    values: pd.DataFrame

    @classmethod
    def read(cls, history: Any, ids: pd.Index, on: str, time: str, unit: str | None) -> _Changes:
        table = as_frame(history, "history", allow_empty=True)
        find_column(on, list(table.columns), "on", "history")
        time = find_column(time, list(table.columns), "time", "history")
        values = table.drop(columns=[on, time])
        if values.shape[1] == 0:
            raise ValueError(
                f"history has only {on!r} and {time!r}, so it changes nothing. Add the new values, "
                "as in history.assign(treated=1)."
            )
        subject = _find_subjects(table[on], ids)
        known = np.flatnonzero(subject >= 0)
        if (k := first_true(table[time].isna().to_numpy() & (subject >= 0))) is not None:
            raise ValueError(
                f"history has a missing {time!r} for subject {plain(ids[subject[k]])!r}. Fill it "
                f"in; or if the change never happened, use history.dropna(subset={time!r})."
            )
        when = read_clock(table[time].iloc[known], f"history's {time!r}", unit)
        order = np.lexsort((when, subject[known]))
        changes = cls(subject[known[order]], when[order], values.take(known[order]))
        return changes.without_repeats(ids)

    def take(self, kept: Bools) -> _Changes:
        return _Changes(self.subject[kept], self.time[kept], self.values[kept])

    def without_repeats(self, ids: pd.Index) -> _Changes:
        """Keep one of a subject's rows at each time, and refuse them if they disagree."""
        repeats = ~_opens(self.subject, self.time)
        at = np.flatnonzero(repeats)
        for name, column in self.values.items():
            pairs = column.iloc[np.append(at - 1, at)]
            before, after = np.split(pd.factorize(pairs)[0], 2)
            if (k := first_true(before != after)) is not None:
                one, other = pairs.iloc[[k, k + len(at)]].tolist()
                raise ValueError(
                    f"history gives subject {plain(ids[self.subject[at[k]]])!r} two values of "
                    f"{name!r} at time {self.time[at[k]]:g}: {one!r} and {other!r}. Keep one."
                )
        return self.take(~repeats) if len(at) else self

    def effective(self, target: Target, frame: pd.DataFrame) -> _Changes:
        """Drop the changes that come too late."""
        kept = later(target.exit[self.subject], self.time)
        if not self.values.columns.isin(frame.columns).all():
            # Someone who leaves on entering may have no other values than those of that moment.
            first = np.diff(self.subject, prepend=-1) != 0
            kept |= first & ~later(self.time, target.entry[self.subject])
        return self.take(kept)


def _read_ids(column: pd.Series) -> pd.Index:
    codes, values = factorize(column, f"X's {column.name!r}")
    if len(values) < len(codes):
        repeated = values[int(np.argmax(np.bincount(codes) > 1))]
        raise ValueError(
            f"Subject {repeated!r} has more than one row in X, and add_history takes one for each "
            f"{column.name!r}. To add several histories, pass them together in a list."
        )
    return pd.Index(column)


def _find_subjects(column: pd.Series, ids: pd.Index) -> Ints:
    """Return the row of X that each id belongs to, or -1."""
    refuse_missing(column, column.isna().to_numpy(), f"history's {column.name!r}")
    subject = ids.get_indexer(column)
    if (k := first_true(subject < 0)) is not None:
        stranger = plain(column.iloc[k])
        if (subject < 0).all() and isinstance(stranger, str) != isinstance(ids[0], str):
            raise ValueError(
                f"No {column.name!r} of history is in X: one has ids such as {stranger!r}, and the "
                f"other such as {plain(ids[0])!r}. Give the two columns one type."
            )
        warn(
            f"{np.count_nonzero(subject < 0):,} rows of history are of subjects who are not in X, "
            f"such as {stranger!r}, and are not used. If that is as meant, leave them out: "
            f"history[history[{column.name!r}].isin(X[{column.name!r}])]."
        )
    return subject


def _opens(subject: Ints, time: Floats) -> Bools:
    """Mark the first of the sorted rows at each subject and time."""
    return (np.diff(subject, prepend=-1) != 0) | later(time, np.roll(time, 1))


def _split(target: Target, histories: list[_Changes]) -> tuple[Ints, Floats, list[Ints]]:
    """Return each span's subject and start, and each history's row in force there, or -1."""
    subject = np.concatenate([np.arange(len(target)), *(h.subject for h in histories)])
    time = np.concatenate([target.entry, *(h.time for h in histories)])
    time = np.where(later(time, target.entry[subject]), time, target.entry[subject])
    order = np.lexsort((time, subject))
    heads = np.flatnonzero(_opens(subject[order], time[order]))
    subject, start = subject[order[heads]], time[order[heads]]

    in_force, offset = [], len(target)
    for changes in histories:
        row = np.where(order < offset + len(changes.time), np.maximum(order - offset, -1), -1)
        latest = np.maximum.accumulate(np.maximum.reduceat(row, heads))
        in_force.append(np.where(np.append(changes.subject, -1)[latest] == subject, latest, -1))
        offset += len(changes.time)
    return subject, start, in_force


def _in_force(new: pd.Series, latest: Ints, first: pd.Series | None, subject: Ints) -> pd.Series:
    """Take the `latest` of the new values, or where there is none the subject's `first`."""
    if first is None or (latest >= 0).all():
        return new.take(latest).reset_index(drop=True)
    if len(new) == 0:
        return first.take(subject).reset_index(drop=True)
    both = pd.concat(_alike(first, new), ignore_index=True)
    return both.take(np.where(latest < 0, subject, len(first) + latest)).reset_index(drop=True)


def _alike(first: pd.Series, new: pd.Series) -> list[pd.Series]:
    """Give the two columns types that pandas joins without falling back on objects."""
    parts = [first, new]
    factors = [part for part in parts if isinstance(part.dtype, pd.CategoricalDtype)]
    if factors:
        levels = [part.cat.categories for part in factors] + [p.dropna().unique() for p in parts]
        every = list(dict.fromkeys(level for some in levels for level in some))
        dtype = pd.CategoricalDtype(every, factors[0].cat.ordered)
        return [part.astype(object).astype(dtype) for part in parts]
    kinds = [kind_of(part) for part in parts]
    if set(kinds) == {"boolean", "number"}:
        return [part * 1 for part in parts]
    if kinds[0] != kinds[1] and first.notna().any() and new.notna().any():
        raise ValueError(
            f"{new.name!r} is of kind {kinds[0]} in X and {kinds[1]} in history. Give the two "
            "columns one type."
        )
    return parts
