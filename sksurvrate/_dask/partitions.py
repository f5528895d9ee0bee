"""Follow-up in Dask partitions, which stay where they are and send back only sums."""

from __future__ import annotations

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from operator import methodcaller
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from .._design.coding import Coding
from .._design.cuts import EventTimes
from .._design.follow_up import FollowUp, line_up
from .._design.layout import Layout
from .._design.scheme import Scheme, make_scheme
from .._design.variables import Variable, is_factor
from .._inputs.frames import as_frame
from .._inputs.limits import MAX_PARAMETERS
from .._inputs.options import listing
from .._inputs.suspicions import warn_of_stray_columns
from .._inputs.target import read_target, read_weights
from .._inputs.values import factorize, key_parts, sort_key
from .._likelihoods.base import Likelihood
from .._likelihoods.tabulated import Tabulated
from .._numerics.arrays import Floats, Ints, bin_sums
from .._numerics.grid import TOLERANCE
from .._numerics.sums import Partitioned, total
from .._warnings import Caught, hushed
from .frames import Joined
from .shards import Prepared, Shards, compute, task
from .tables import add_tables

T = TypeVar("T")

# Each round of the search for an event time of given rank narrows it by this factor.
_SEARCH_WIDTH = 256


@dataclass(frozen=True)
class LabelledFollowUp(FollowUp):
    """A partition's rows. `cause` is 0 for no event, else 1 + a position in its own `causes`."""

    cause: Ints
    causes: tuple[Any, ...]

    def ends_in(self, cause: Any) -> Any:
        return self.cause == (self.causes.index(cause) + 1 if cause in self.causes else -1)


@dataclass(frozen=True)
class _Census:
    """What one partition holds."""

    span: tuple[float, float, bool]
    fingerprint: dict[str, float]
    causes: dict[Any, float]  # their weighted events
    odd_weights: Floats  # the smallest, and one with a fraction if there is any
    doubts: Caught  # warnings, which a worker could not show


@dataclass(frozen=True)
class Partitions(Partitioned):
    """Rows with the methods of `FollowUp` that a fit needs. Its parts have only rows of weight > 0.

    With `any_cause`, y may have several causes, whose events all count.
    """

    source: Joined
    categorical: list[str]
    any_cause: bool = False

    @classmethod
    def read(cls, X: Any, y: Any, sample_weight: Any, *, any_cause: bool = False) -> Partitions:
        source = Joined.read(X, y, sample_weight)
        categorical = [name for name, dtype in X.dtypes.items() if dtype == "category"]
        return cls(source, categorical, any_cause)

    def with_categories(self, frame: pd.DataFrame) -> pd.DataFrame:
        """Restore the categoricals that were lost in joining partitions with different levels."""
        return frame.astype({name: "category" for name in self.categorical if name in frame})

    @cached_property
    def everyone(self) -> Shards:
        """Each partition's rows, with those of weight 0."""
        return Shards(self.source.parts()).derive(_read)

    @cached_property
    def _counted(self) -> Prepared:
        return Prepared([task(_weighted, part) for part in self.everyone.parts])

    def reduce(self, function: Callable[[Any], T], combine: Callable[[Sequence[T]], T]) -> T:
        _ = self.census  # which refuses bad data first
        return self._counted.reduce(function, combine)

    def derive(self, function: Callable[[Any], Any]) -> Prepared:
        return self._counted.derive(function)

    def first(self, function: Callable[[Any], T]) -> T:
        return self._counted.first(function)

    def map(self, function: Callable[[FollowUp], Any]) -> list[Any]:
        """Return a small result from each partition that has rows."""
        _ = self.census
        return compute(self._counted.applied(function))

    def regrouped(self, key: Callable[[pd.DataFrame], Any]) -> Shards:
        """Return `everyone`, with those who share a `key` in one partition."""
        return replace(self, source=self.source.regrouped(key)).everyone

    @cached_property
    def census(self) -> list[_Census]:
        census = compute(self._counted.applied(_take_census))
        if not census:
            raise ValueError("X has no rows with positive weight.")
        if not self.any_cause:
            require_one_cause({c for part in census for c, count in part.causes.items() if count})
        return census

    def events_by_cause(self) -> dict[Any, float]:
        """Return the weighted events of each cause that y knows of, in order."""
        each = [part.causes for part in self.census]
        causes = sorted(set().union(*each), key=sort_key)
        return {cause: sum(part.get(cause, 0.0) for part in each) for cause in causes}

    def span(self) -> tuple[float, float, bool]:
        spans = [part.span for part in self.census]
        end = max(span[1] for span in spans)
        ended = any(event and last >= end * (1 - TOLERANCE) for _, last, event in spans)
        return min(span[0] for span in spans), end, ended

    @property
    def weight(self) -> Floats:
        """Enough of the weights to tell whether they are counts."""
        return np.concatenate([part.odd_weights for part in self.census])

    def fingerprint(self) -> dict[str, float]:
        sums = [part.fingerprint for part in self.census]
        return {name: sum(part[name] for part in sums) for name in sums[0]}

    def scheme(self, cutpoints: Any, strategy: str, closed: str) -> Scheme:
        return make_scheme(cutpoints, strategy, closed, self._event_times)

    def _event_times(self) -> EventTimes:
        from dask import persist

        local = Shards(list(persist(*self.everyone.applied(_local_event_times))))

        def below(times: Floats, side: Any) -> Ints:
            return total(local, partial(_count_below, times, side))

        count, origin, end = local.reduce(_extent, _whole_extent)
        return EventTimes(count, origin, end, partial(_ranked, below, end), below)

    def level_frame(self, names: Sequence[str], factors: Collection[str]) -> pd.DataFrame:
        """Return a small table that has every level of each factor, to learn a coding from."""
        found = self.reduce(partial(_distinct_values, names, factors), _all_distinct_values)
        # `learn_variable` suspects an id where most rows have a level of their own, as they would
        # here. So each level gets at least three rows.
        n_rows = 3 * max(map(len, found.values()), default=1)
        columns = {
            name: column.iloc[np.arange(n_rows) % len(column)].reset_index(drop=True)
            for values in found.values()
            for name, column in values.items()
        }
        return self.with_categories(pd.DataFrame(columns, index=range(n_rows)))

    def centre(self, coding: Coding) -> Floats:
        return total(self, methodcaller("centre", coding)) / len(self.census)

    def cell_totals(self, scheme: Scheme, strata: Variable | None) -> tuple[Floats, Floats]:
        return total(self, methodcaller("cell_totals", scheme, strata))

    def exposure_totals(self, scheme: Scheme) -> Floats:
        return total(self, methodcaller("exposure_totals", scheme))

    def time_moments(self, start: float, stop: float) -> Floats:
        return total(self, methodcaller("time_moments", start, stop))

    constant_rate = 1.0
    brought = None

    def weighted(self) -> Partitions:
        return self  # each partition leaves out its own rows of weight 0

    def prepare(self, likelihood: Likelihood, layout: Layout) -> Any:
        if isinstance(likelihood, Tabulated):  # the table is itself a sum over rows
            cells = self.reduce(partial(_cells, likelihood, layout), add_tables)
            return likelihood.prepare(cells, layout)
        return self.derive(partial(likelihood.prepare, layout=layout))


def require_one_cause(causes: Collection[Any]) -> None:
    if len(causes) > 1:
        raise ValueError(
            f"y has several causes ({listing(sorted(causes, key=sort_key))}), and this takes one. "
            "Make 'event' boolean, with False for the censored, or use CompetingRisks."
        )


def _ranked(below: Callable[[Floats, Any], Ints], end: float, ranks: Ints) -> Floats:
    """Find order statistics exactly from counts alone, searching the bit patterns of floats."""
    low, high = np.zeros(len(ranks), np.int64), np.full(len(ranks), end).view(np.int64)
    each = np.arange(len(ranks))
    while (low < high).any():
        step = -((low - high) // _SEARCH_WIDTH)
        trial = np.minimum(
            low[:, None] + step[:, None] * np.arange(_SEARCH_WIDTH + 1), high[:, None]
        )
        first = (below(trial.view(float), "right") > ranks[:, None]).argmax(axis=1)
        low, high = np.where(first > 0, trial[each, first - 1] + 1, low), trial[each, first]
    return high.view(float)


# The functions below run where the partitions are.


def _read(part: Any) -> LabelledFollowUp | None:
    X, y, weight = part
    if len(X) == 0:
        return None
    target = read_target(y)
    rows = line_up(as_frame(X), target, read_weights(weight, len(target)))
    # Rows without any event read as if they had the one cause 1.
    causes = target.causes if target.causes != (1,) or target.cause.any() else ()
    return LabelledFollowUp(**vars(rows), cause=target.cause, causes=causes)


def _weighted(rows: FollowUp | None) -> FollowUp | None:
    return rows.weighted() if rows is not None and rows.weight.any() else None


def _take_census(rows: LabelledFollowUp) -> _Census:
    odd = rows.weight[[rows.weight.argmin(), (rows.weight % 1).argmax()]]
    with hushed() as doubts:
        warn_of_stray_columns(rows.frame, rows.frame.columns, rows.outcomes())
    counts = bin_sums(rows.cause, rows.weight, len(rows.causes) + 1)[1:].tolist()
    causes = dict(zip(rows.causes, counts, strict=True))
    return _Census(rows.span(), rows.fingerprint(), causes, odd, doubts)


def _local_event_times(rows: FollowUp) -> EventTimes:
    return EventTimes.of(rows.entry, rows.exit, rows.event)


def _extent(times: EventTimes) -> tuple[int, float, float]:
    return times.count, times.origin, times.end


def _whole_extent(parts: Sequence[tuple[int, float, float]]) -> tuple[int, float, float]:
    counts, origins, ends = zip(*parts, strict=True)
    return sum(counts), min(origins), max(ends)


def _count_below(times: Floats, side: Any, local: EventTimes) -> Ints:
    return local.below(times, side)


def _cells(likelihood: Tabulated, layout: Layout, rows: FollowUp) -> Any:
    return likelihood.prepare(rows, layout).cells


def _distinct_values(
    names: Sequence[str], factors: Collection[str], rows: FollowUp
) -> dict[str, pd.DataFrame]:
    """Return the levels of each factor, or for a key of several columns their combinations."""
    found = {}
    for name in names:
        values = rows.frame[key_parts(name, rows.frame.columns)]
        if is_factor(values.iloc[:, 0], name in factors):
            for part, column in values.items():
                factorize(column, f"Column {part!r}")  # names a missing value by its own row
            found[name] = _few_levels(name, values)
        else:
            found[name] = pd.DataFrame({name: [0.0]})
    return found


def _all_distinct_values(parts: Sequence[dict[str, pd.DataFrame]]) -> dict[str, pd.DataFrame]:
    return {name: _few_levels(name, pd.concat([part[name] for part in parts])) for name in parts[0]}


def _few_levels(name: str, values: pd.DataFrame) -> pd.DataFrame:
    levels = values.drop_duplicates()
    if len(levels) > MAX_PARAMETERS + 1:
        raise ValueError(
            f"Column {name!r} has over {MAX_PARAMETERS:,} levels, which is not available with "
            "Dask. If it is an id, drop it or name it as cluster=; if it holds numbers, convert it."
        )
    return levels
