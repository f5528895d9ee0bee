"""Splitting follow-up into episodes."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone

from .._design.cuts import EventTimes
from .._design.episodes import UNSPLIT
from .._design.scheme import Scheme, make_scheme, read_bands
from .._inputs.alignment import SOURCE_INDEX, digest
from .._inputs.frames import check_aligned, find_column
from .._inputs.limits import check_episodes
from .._inputs.options import listing
from .._inputs.reserved import EPISODE_COLUMNS, RESERVED, SCALES, check_same_rows
from .._inputs.target import Target, read_target
from .._inputs.values import kind_of, numbers
from .._numerics.arrays import Bools, Floats, Ints
from .._numerics.grid import TOLERANCE, locate, split
from ._base import TableTransformer, with_columns

# Past this, the default grid keeps only its coarse cuts. Our estimators put the rest back.
_MOST_DEFAULT_EPISODES = 10**6

_IDLE: ContextVar[IntervalSplitter | None] = ContextVar("idle_splitter", default=None)


class IntervalSplitter(TableTransformer):
    """Split each row's follow-up into one episode per interval, as R's ``survSplit`` does.

    The output has X's columns and these:

    - ``_row``: the position in X, through which estimators find the episode's y and weight;
    - ``_interval``: a Categorical of ``pd.Interval``, whose categories are the whole scheme;
    - ``_time``: the start of that interval;
    - ``_start``, ``_stop``, ``_event``: the episode's own span, and whether an event ends it.

    Later steps may build covariates from ``_time`` or ``_interval``. They must not use the last
    three, which give away the outcome.

    Parameters
    ----------
    cutpoints : sequence of float, int or None, default None
        The interior cuts, or how many to place from the data. None takes the estimators' default
        grid, or for large data at most 30 of its cuts, and lets the estimator place the rest.
    strategy : {"quantile", "uniform", "log"}, default "quantile"
        Where to place them: at quantiles of the event times, or evenly in time or log time.
    closed : {"right", "left"}, default "right"
        Whether intervals are (a, b] or [a, b).
    scales : dict of column to sequence of float, optional
        Further clocks to split on (a Lexis split), each with the starts of its bands. The column
        holds the clock's reading at time 0, in the same unit as time. With age as time, that is
        the date of birth for the calendar, and minus the age at diagnosis for time since
        diagnosis. In the output it holds the start of the episode's band, or -inf before the
        first. That is a number, so an estimator fits it a straight line unless it is named in
        ``categorical_features``.

    Attributes
    ----------
    cutpoints_ : ndarray
        The cuts.
    scales_ : dict of str to ndarray
        The bands of the further clocks.

    Examples
    --------
    >>> import pandas as pd
    >>> from sksurvrate import make_target
    >>> X, y = pd.DataFrame({"dose": [2]}), make_target([26], [1], entry=[4])
    >>> IntervalSplitter([10, 20]).fit_transform(X, y)
       dose  _row     _interval  _time  _start  _stop  _event
    0     2     0   (0.0, 10.0]    0.0     4.0   10.0   False
    1     2     0  (10.0, 20.0]   10.0    10.0   20.0   False
    2     2     0   (20.0, inf]   20.0    20.0   26.0    True
    """

    def __init__(
        self,
        cutpoints: Any = None,
        *,
        strategy: str = "quantile",
        closed: str = "right",
        scales: Mapping[Any, Any] | None = None,
    ) -> None:
        self.cutpoints = cutpoints
        self.strategy = strategy
        self.closed = closed
        self.scales = scales

    def fit(self, X: Any, y: Any = None) -> IntervalSplitter:
        """Learn the cuts.

        Parameters
        ----------
        X : table of shape (n, p)
            Covariates, which are passed on as they are.
        y : target, optional
            Needed only to place cuts from the data.

        Returns
        -------
        self
        """
        frame = self._fit_frame(X)
        taken = [name for name in frame.columns if name in RESERVED]
        if taken:
            raise ValueError(
                f"X already has the reserved columns {listing(taken)}. Split once, before "
                "ExposureOffset (scales= takes further clocks), or rename them."
            )
        if not isinstance(self.scales, Mapping | None):
            raise ValueError(f"scales must be a dict of column to bands; got {self.scales!r}.")

        def event_times() -> EventTimes:
            target = _target_for(X, frame, y)
            return EventTimes.of(target.entry, target.exit, target.event)

        scheme = make_scheme(self.cutpoints, self.strategy, self.closed, event_times)
        if len(frame) * len(scheme) > _MOST_DEFAULT_EPISODES:
            scheme = scheme.coarsened()
        self.scales_ = {
            find_column(key, list(frame.columns), "scales"): read_bands(bands, f"scales[{key!r}]")
            for key, bands in (self.scales or {}).items()
        }
        self.cutpoints_, self._scheme = scheme.cuts, scheme
        return self

    def fit_transform(self, X: Any, y: Any = None, **fit_params: Any) -> pd.DataFrame:
        """Learn the cuts, and return the episodes that each row lived through.

        Parameters
        ----------
        X : table of shape (n, p)
        y : target, optional
            Without it this is `fit` followed by `transform`.
        **fit_params
            Passed to `fit`.

        Returns
        -------
        DataFrame
        """
        self.fit(X, y, **fit_params)
        return self.transform(X) if y is None else self.split(X, y)

    def split(self, X: Any, y: Any) -> pd.DataFrame:
        """Return the episodes that each row lived through.

        An unfitted splitter takes its cuts from these data, and stays unfitted.

        Parameters
        ----------
        X : table of shape (n, p)
        y : target

        Returns
        -------
        DataFrame
        """
        if not self.__sklearn_is_fitted__():
            return clone(self).fit(X, y).split(X, y)
        frame = self._known_columns(X)
        target = _target_for(X, frame, y)
        if _IDLE.get() is self:
            return _with_source_index(X, self._unsplit(frame))
        return _with_source_index(X, self._episodes(frame, target.entry, target.exit, target.event))

    def transform(self, X: Any) -> pd.DataFrame:
        """Return every interval for every row, the last with ``_stop`` inf.

        Parameters
        ----------
        X : table of shape (n, p)

        Returns
        -------
        DataFrame
        """
        frame = self._known_columns(X)
        if _IDLE.get() is self:
            return _with_source_index(X, self._unsplit(frame))
        n = len(frame)
        return _with_source_index(
            X, self._episodes(frame, np.zeros(n), np.full(n, np.inf), np.zeros(n, dtype=bool))
        )

    def _unsplit(self, frame: pd.DataFrame) -> pd.DataFrame:
        """Return each row as one endless episode, in no interval, without copying covariates."""
        n, out = len(frame), frame.copy(deep=False)
        out.index, out.attrs = pd.RangeIndex(n), {UNSPLIT: True}
        nowhere = np.full(n, -1, dtype=np.int8)
        interval = pd.Categorical.from_codes(nowhere, self._scheme.intervals(), ordered=True)
        added = (np.arange(n), interval, np.nan, 0.0, np.inf, False)
        return with_columns(out, dict(zip(EPISODE_COLUMNS, added, strict=True)))

    def _episodes(
        self, frame: pd.DataFrame, entry: Floats, exit: Floats, event: Bools
    ) -> pd.DataFrame:
        scheme: Scheme = self._scheme
        width = frame.shape[1] + len(EPISODE_COLUMNS)
        entry, exit, first, last = locate(entry, exit, scheme.cuts, scheme.spills(event))
        check_episodes(int((last - first + 1).sum()), width)
        row, interval, start, stop = split(entry, exit, first, last, scheme.cuts)

        spills = scheme.spills_on_clocks(entry, exit, event) if self.scales_ else event
        bands: dict[str, Floats] = {}
        for name, edges in self.scales_.items():
            clock = _at_time_zero(frame, name)[row]
            since, until = _reading(clock, start), _reading(clock, stop)
            _, _, first, last = locate(since, until, edges, _last_of(row, spills))
            check_episodes(int((last - first + 1).sum()), width)
            piece, band, start, stop = split(start, stop, first, last, edges, clock)
            row, interval = row[piece], interval[piece]
            bands = {other: values[piece] for other, values in bands.items()}
            bands[name] = np.append(-np.inf, edges)[band]

        columns = {
            name: bands[name] if name in bands else _repeat(column, row)
            for name, column in frame.items()
        }
        added = (
            row,
            pd.Categorical.from_codes(interval, scheme.intervals(), ordered=True),
            scheme.starts[interval],
            start,
            stop,
            _last_of(row, event),
        )
        out = pd.DataFrame(columns | dict(zip(EPISODE_COLUMNS, added, strict=True)), copy=False)
        if bands:
            out.attrs[SCALES] = {name: edges.tolist() for name, edges in self.scales_.items()}
        return out

    def _output_names(self, names: list[str]) -> list[str]:
        return [*names, *EPISODE_COLUMNS]


@contextmanager
def left_idle(splitter: IntervalSplitter | None) -> Iterator[None]:
    """Have a splitter pass its rows on whole, with its scheme, in this thread.

    A Pipeline with `memory` fits a clone, which splits as usual, so no cache holds whole rows.
    """
    token = _IDLE.set(splitter)
    try:
        yield
    finally:
        _IDLE.reset(token)


def with_kept_cuts(fitted: IntervalSplitter) -> IntervalSplitter:
    """Return an unfitted copy that keeps the cuts, and what is known of their source."""
    return clone(fitted).set_params(cutpoints=fitted._scheme)


def _with_source_index(X: Any, episodes: pd.DataFrame) -> pd.DataFrame:
    if isinstance(X, pd.DataFrame):
        episodes.attrs[SOURCE_INDEX] = digest(X.index)
    return episodes


def _at_time_zero(frame: pd.DataFrame, name: str) -> Floats:
    """Return a further clock's column."""
    if name not in frame.columns:
        raise ValueError(
            f"X lacks the column {name!r}, a clock in scales. Give its reading at time 0; or, to "
            "predict with the clocks held still, call the Pipeline's last step, model[-1]."
        )
    if kind_of(frame[name]) == "date":
        raise ValueError(
            f"Column {name!r} holds dates, but a clock in scales is a number in the unit of y. "
            "For years: 1970 + (date - pd.Timestamp('1970')) / pd.Timedelta(days=365.25)."
        )
    return numbers(frame[name], f"Column {name!r}")


def _reading(clock: Floats, time: Floats) -> Floats:
    """Read a further clock. Rounding is relative to the two terms, which may cancel at 0."""
    reading = clock + time
    return np.where(np.abs(reading) <= TOLERANCE * np.abs(clock), 0.0, reading)


def _repeat(column: pd.Series, row: Ints) -> Any:
    return (column.to_numpy() if isinstance(column.dtype, np.dtype) else column.array).take(row)


def _last_of(row: Ints, chosen: Bools) -> Bools:
    """Mark the last episode of each of the chosen rows."""
    return (np.diff(row, append=-1) != 0) & chosen[row]


def _target_for(X: Any, frame: pd.DataFrame, y: Any) -> Target:
    target = read_target(y)
    check_aligned(X=X, y=y)
    check_same_rows(len(frame), target, split=False)
    return target
