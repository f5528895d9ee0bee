"""The outcome, parsed in one place."""

from __future__ import annotations

from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from .._numerics.arrays import Bools, Floats, Ints
from .._numerics.grid import TOLERANCE
from .._warnings import warn
from .frames import as_frame, as_series, check_aligned, has_names, refuse_dask
from .options import listing, plain
from .values import (
    in_unit,
    kind_of,
    label_of,
    non_negative,
    refuse,
    refuse_clock,
    refuse_near_duplicates,
    sort_key,
    sorted_codes,
)

_HOW = (
    "Build it with make_target(duration, event), or give a DataFrame with the columns 'duration', "
    "'event' and optionally 'entry'."
)


@dataclass(frozen=True)
class Target:
    """Checked follow-up. `cause` is 0 for no event, else 1 + a position in `causes`."""

    entry: Floats
    exit: Floats
    cause: Ints
    causes: tuple[Any, ...]

    def __len__(self) -> int:
        return len(self.exit)

    @property
    def event(self) -> Bools:
        return self.cause > 0

    @property
    def present(self) -> list[Any]:
        """The causes that occur."""
        return [self.causes[k] for k in np.flatnonzero(np.bincount(self.cause)[1:])]

    def require_one_cause(self) -> None:
        if len(self.causes) > 1 and len(self.present) > 1:
            raise ValueError(
                f"y has several causes ({listing(self.present)}), and this takes one. If one label "
                "means no event, as 1 does in R's 1/2 coding, say so: make_target(..., "
                "censored=1). Otherwise pick one (event == cause) or use CompetingRisks."
            )

    def event_of(self, cause: Any) -> Bools:
        """Mark the events of a cause, or with None those of the only one."""
        if cause is None:
            self.require_one_cause()
            return self.event
        if cause not in self.causes:
            raise ValueError(
                f"cause={plain(cause)!r} is not among y's causes, {listing(self.causes)}."
            )
        return self.cause == self.causes.index(cause) + 1

    def packed(self) -> NDArray[np.void]:
        """Return it as `make_target` would, with its entry."""
        return _pack(_event_field(self), self.exit, self.entry)

    def with_event(self, event: NDArray[Any]) -> NDArray[np.void]:
        """Return the same follow-up as a structured array with other events."""
        return _pack(event, self.exit, self.entry if self.entry.any() else None)


def make_target(
    duration: ArrayLike,
    event: ArrayLike | None = None,
    *,
    entry: ArrayLike | None = None,
    censored: Any = None,
    unit: str | None = None,
) -> NDArray[np.void]:
    """Build the outcome `y` that the estimators take.

    Parameters
    ----------
    duration : array-like of shape (n,)
        The exit time on the model's clock. With `entry` it is still the time of exit, not the
        length of follow-up.
    event : array-like of shape (n,), optional
        Booleans, 0/1, or labels of causes (numbers or text). By default every row is an event.
    entry : array-like of shape (n,), optional
        When the row comes under observation, for delayed entry and start/stop rows.
    censored : label, default 0
        The label in `event` that means no event.
    unit : {"days", "months", "years"}, optional
        The unit to convert timedeltas to. A year is 365.25 days and a month a twelfth of that.

    Returns
    -------
    ndarray
        A structured array with fields ``event``, ``duration`` and, if given, ``entry``. ``event``
        is boolean for 0/1 input. Otherwise it holds the labels, with no event written as 0 among
        numbers and "" among text, and any subset of the array remembers the full list of causes.

    Examples
    --------
    >>> make_target([2, 5], [1, 0]).tolist()
    [(True, 2.0), (False, 5.0)]
    >>> make_target([2, 5], ["relapse", "alive"], censored="alive")["event"].tolist()
    ['relapse', '']
    """
    check_aligned(duration=duration, event=event, entry=entry)
    times: list[Any] = [
        as_series(duration, "duration"),
        None if entry is None else as_series(entry, "entry"),
    ]
    if unit is not None:
        spans = [k for k, t in enumerate(times) if t is not None and kind_of(t) == "timedelta"]
        if not spans:
            refuse_clock(kind_of(times[0]), "duration")
            raise ValueError(
                f"unit={unit!r} converts timedeltas, but the times are not timedeltas. Leave it "
                "out, and divide the numbers yourself if they need another unit."
            )
        for k in spans:
            times[k] = in_unit(times[k], unit)
    labels = np.full(len(times[0]), True) if event is None else event
    target = _build(times[0], as_series(labels, "event"), times[1], censored)
    return _pack(_event_field(target), target.exit, None if entry is None else target.entry)


def is_survival_target(y: Any) -> bool:
    """Tell follow-up from a vector of counts."""
    fields = getattr(getattr(y, "dtype", None), "names", None)
    return bool(fields) or len(getattr(y, "columns", ())) > 1


def read_target(y: Any) -> Target:
    """Read any of the forms of `y`."""
    refuse_dask(y, "y")
    if y is None:
        raise ValueError(f"This requires y to be passed, but the target y is None. {_HOW}")
    if isinstance(y, np.ndarray) and y.dtype.names:
        return _from_fields(y)
    if not is_survival_target(y) or not has_names(y):
        raise ValueError(
            f"y must say both when follow-up ended and how; a bare array cannot. {_HOW}"
        )
    frame = as_frame(y, "y")
    names = _named_fields(list(frame.columns))
    if names is None:
        raise ValueError(f"y has the columns {listing(frame.columns)}. {_HOW}")
    duration, event, entry = (frame.get(name) for name in names)
    return _build(duration, event, entry, None)


def _named_fields(names: list[str]) -> tuple[str, str, str | None] | None:
    """Return the names of duration, event and entry, if there are those and no others."""
    for duration in ("duration", "time"):
        if set(names) - {"entry"} == {duration, "event"}:
            return duration, "event", "entry" if "entry" in names else None
    return None


def _from_fields(y: NDArray[np.void]) -> Target:
    fields = list(y.dtype.names or ())
    names = _named_fields(fields) or (len(fields) == 2 and (fields[1], fields[0], None))
    if not names or y.ndim != 1:
        raise ValueError(f"y has the fields {listing(fields)} and shape {y.shape}. {_HOW}")
    if y.dtype[names[0]].kind == "b":
        raise ValueError(f"y's fields {listing(fields)} must be the event, then the time. {_HOW}")
    duration, event, entry = (
        None if name is None else pd.Series(np.ascontiguousarray(y[name]), copy=False)
        for name in names
    )
    metadata: Any = y.dtype[names[1]].metadata or {}
    known = metadata.get("causes", ())
    return _build(duration, event, entry, "" if y.dtype[names[1]].kind in "UO" else None, known)


def _build(
    duration: pd.Series,
    event: pd.Series,
    entry: pd.Series | None,
    censored: Any,
    known: tuple[Any, ...] = (),
) -> Target:
    for name, other in (("event", event), ("entry", entry)):
        if other is not None and len(other) != len(duration):
            raise ValueError(f"duration has {len(duration):,} rows but {name} has {len(other):,}.")
    exit = non_negative(duration, "duration")
    if entry is None:
        start: Floats = np.zeros(len(exit))
    else:
        start = non_negative(entry, "entry")
        remedy = "duration is the time of exit on the same clock, not the length of follow-up."
        refuse(entry, start > exit * (1 + TOLERANCE), "entry", "is after duration", remedy)
        start = np.minimum(start, exit)
    return Target(start, exit, *_causes(event, censored, known))


def _causes(
    event: pd.Series, censored: Any, known: tuple[Any, ...]
) -> tuple[Ints, tuple[Any, ...]]:
    if event.dtype == bool and censored is None:
        return event.to_numpy().view(np.int8), (1,)
    refuse_clock(kind_of(event), "event")
    if kind_of(event) == "text" and censored == "":
        event = event.astype(object).mask(event == "", _NO_EVENT)
        codes, labels = sorted_codes(event, "event")
        none = [label == _NO_EVENT for label in labels]
    else:
        codes, labels = sorted_codes(event, "event")
        none = _find_censored(labels, censored)
    fractional = np.array([isinstance(v, float) and not v.is_integer() for v in labels], dtype=bool)
    remedy = "Give 0/1 or labels of causes; the order is make_target(duration, event)."
    refuse(event, fractional[codes], "event", "is not a whole number", remedy)
    refuse_near_duplicates(labels, "event")

    labels = [int(v) if isinstance(v, float | bool) else v for v in labels]
    causes = {v for v, skip in zip(labels, none, strict=True) if not skip} | set(known)
    if isinstance(event.dtype, pd.CategoricalDtype):
        unused = set(event.dtype.categories.tolist()) - set(labels)
        causes |= {v for v in unused if not _same(v, censored or 0)}
    ordered = tuple(sorted(causes, key=sort_key))
    number = [0 if skip else ordered.index(v) + 1 for v, skip in zip(labels, none, strict=True)]
    if set(labels) <= {0, 1} and len(ordered) < 2:
        ordered = (1,)
    return np.array(number, dtype=np.intp)[codes], ordered


# Stands in for "", which anywhere else is a missing value.
_NO_EVENT = "\0no event"


def _same(label: Any, censored: Any) -> bool:
    return label == censored or label_of(label) == label_of(censored)


def _find_censored(labels: list[Any], censored: Any) -> list[bool]:
    none = [_same(label, 0 if censored is None else censored) for label in labels]
    if any(none) or not labels:
        return none
    if censored is None:
        if any(isinstance(label, str) for label in labels):
            raise ValueError(
                f"event has the labels {listing(labels)}. Say which means no event: "
                "make_target(..., censored=label), or censored='' if every row is an event."
            )
    elif censored not in ("", 0):
        wanted = label_of(censored).strip().casefold()
        absent = (
            f"censored={plain(censored)!r} is not among the labels of event ({listing(labels)})"
        )
        if any(label_of(label).strip().casefold() == wanted for label in labels):
            raise ValueError(f"{absent}. Check its case and spaces.")
        warn(f"{absent}, so every row is an event.")
    return none


def _event_field(target: Target) -> NDArray[Any]:
    causes = target.causes
    if causes == (1,):
        return target.event
    if all(isinstance(cause, str) for cause in causes):
        labels = np.array(["", *causes])
    elif all(isinstance(cause, int) and cause != 0 for cause in causes):
        labels = np.array([0, *causes])
    else:
        labels = np.array(["", *causes], dtype=object)
    # The dtype outlives indexing, so a fold that lacks a cause still knows of it.
    return labels[target.cause].astype(np.dtype(labels.dtype.str, metadata={"causes": causes}))


def _pack(event: NDArray[Any], exit: Floats, entry: Floats | None) -> NDArray[np.void]:
    fields = {"event": event, "duration": exit} | ({} if entry is None else {"entry": entry})
    y = np.empty(len(exit), dtype=[(name, values.dtype) for name, values in fields.items()])
    for name, values in fields.items():
        y[name] = values
    return y


def read_weights(sample_weight: Any, n_rows: int) -> Floats:
    if sample_weight is None:
        return np.ones(n_rows)
    if isinstance(sample_weight, Real):
        sample_weight = np.full(n_rows, sample_weight)
    weight = non_negative(sample_weight, "sample_weight")
    if len(weight) != n_rows:
        raise ValueError(f"sample_weight has {len(weight):,} rows but y has {n_rows:,}.")
    return weight
