"""Follow-up in Dask partitions, which stay where they are and send back only sums."""

from __future__ import annotations

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from operator import methodcaller
from typing import Any

import numpy as np
import pandas as pd

from .._design.coding import Coding, Variable, is_factor
from .._design.cuts import EventTimes
from .._design.follow_up import FollowUp, read_follow_up
from .._design.layout import Layout
from .._design.scheme import Scheme, make_scheme
from .._design.spells import Spells, Totals
from .._inputs.frames import as_frame, check_aligned, is_dask
from .._inputs.limits import MAX_PARAMETERS
from .._inputs.options import listing
from .._inputs.reserved import RESERVED
from .._inputs.suspicions import warn_of_stray_columns
from .._inputs.target import read_target
from .._inputs.values import factorize, key_column
from .._likelihoods.base import Likelihood
from .._numerics.arrays import Floats, Ints
from .._numerics.grid import TOLERANCE
from .._warnings import Caught, hushed

# Each round of the search for an event time of given rank narrows it by this factor.
_SEARCH_WIDTH = 256


@dataclass(frozen=True)
class _Census:
    """What one partition holds."""

    span: tuple[float, float, bool]
    fingerprint: dict[str, float]
    causes: frozenset[Any]
    odd_weights: Floats  # the smallest, and one with a fraction if there is any
    doubts: Caught  # warnings, which a worker could not show


@dataclass(frozen=True)
class Partitions:
    """Delayed (X, y, sample_weight) triples, and the columns of X that are categorical."""

    parts: list[Any]
    categorical: list[str]

    @classmethod
    def read(cls, X: Any, y: Any, sample_weight: Any) -> Partitions:
        given = {"X": X, "y": y} | (
            {} if sample_weight is None else {"sample_weight": sample_weight}
        )
        for name, data in given.items():
            table = name == "sample_weight" or hasattr(data, "columns")
            if not (is_dask(data) and table and hasattr(data, "divisions")):
                raise TypeError(
                    "With Dask, X and y must be Dask DataFrames, and sample_weight a Dask Series; "
                    f"{name} is {type(data).__name__}. Take them all from one Dask DataFrame: y is "
                    "its columns 'duration', 'event' and optionally 'entry'."
                )
            if data.npartitions != X.npartitions:
                raise ValueError(
                    f"X has {X.npartitions} partitions but {name} has {data.npartitions}. Take "
                    "them from one Dask DataFrame."
                )
        reserved = [name for name in X.columns if name in RESERVED]
        if reserved:
            raise ValueError(
                f"Episodes and offsets ({listing(reserved)}) are not available with Dask. Give the "
                "unsplit rows, with cutpoints=."
            )
        from dask import delayed
        from dask.dataframe import map_partitions

        # Dask plans each collection apart, and may shuffle or regroup the rows of each differently.
        meta = _joined(*(data._meta for data in given.values()))
        whole = map_partitions(
            _joined, *given.values(), meta=meta, align_dataframes=False, enforce_metadata=False
        )
        parted = partial(_parted, list(X.columns), list(y.columns))
        categorical = [name for name, dtype in X.dtypes.items() if dtype == "category"]
        return cls([delayed(parted)(part) for part in whole.to_delayed()], categorical)

    def with_categories(self, frame: pd.DataFrame) -> pd.DataFrame:
        """Restore the categoricals that were lost in joining partitions with different levels."""
        return frame.astype({name: "category" for name in self.categorical if name in frame})

    def lazy(self, function: Callable[[FollowUp], Any], *, weighted: bool = True) -> list[Any]:
        """Delay a function of each partition's rows; it gives None where there are none."""
        from dask import delayed

        return [delayed(partial(_apply, function, weighted), pure=False)(p) for p in self.parts]

    def map(self, function: Callable[[FollowUp], Any]) -> list[Any]:
        _ = self.census
        return _compute(self.lazy(function))

    @cached_property
    def census(self) -> list[_Census]:
        from dask import delayed

        census = _compute([delayed(_take_census, pure=False)(part) for part in self.parts])
        if not census:
            raise ValueError("X has no rows with positive weight.")
        causes = frozenset().union(*(part.causes for part in census))
        if len(causes) > 1:
            raise ValueError(
                f"y has several causes ({listing(sorted(causes))}), and this takes one. Make "
                "'event' boolean, with False for the censored."
            )
        return census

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

        local = persist(*self.lazy(_local_event_times, weighted=False))

        def below(times: Floats, side: Any) -> Ints:
            return np.sum(_each(local, partial(_count_below, times, side)), axis=0)

        counts, origins, ends = np.transpose(_each(local, _extent))
        end = ends.max()
        return EventTimes(
            int(counts.sum()), origins.min(), end, partial(_ranked, below, end), below
        )

    def level_frame(self, names: Sequence[str], factors: Collection[str]) -> pd.DataFrame:
        """Return a small table that has every level of each factor, to learn a coding from."""
        found = self.map(partial(_distinct_values, factors))
        columns = {
            name: pd.concat([part[name] for part in found]).drop_duplicates() for name in names
        }
        # Three times over, lest a factor that has a level to a row be taken for an id.
        n_rows = 3 * max(map(len, columns.values()), default=1)
        frame = pd.DataFrame(
            {
                name: values.iloc[np.arange(n_rows) % len(values)].reset_index(drop=True)
                for name, values in columns.items()
            },
            index=range(n_rows),
        )
        return self.with_categories(frame)

    def centre(self, coding: Coding) -> Floats:
        return np.mean(self.map(methodcaller("centre", coding)), axis=0)

    def cell_totals(self, scheme: Scheme, strata: Variable | None) -> tuple[Floats, Floats]:
        events, exposure = np.sum(self.map(methodcaller("cell_totals", scheme, strata)), axis=0)
        return events, exposure

    def exposure_totals(self, scheme: Scheme) -> Floats:
        return np.sum(self.map(methodcaller("exposure_totals", scheme)), axis=0)

    def time_moments(self, start: float, stop: float) -> Floats:
        return np.sum(self.map(methodcaller("time_moments", start, stop)), axis=0)

    constant_rate = 1.0

    def weighted(self) -> Partitions:
        return self  # each partition leaves out its own rows of weight 0

    def prepare(self, likelihood: Likelihood, layout: Layout) -> PartitionedSpells:
        from dask import persist

        parts = self.lazy(partial(likelihood.prepare, layout=layout))
        # A cluster keeps the coded rows between iterations, spilling them to disk if it must. The
        # local schedulers would keep them in this process, so there each pass reads them again.
        return PartitionedSpells(list(persist(*parts)) if _has_cluster() else parts)


@dataclass(frozen=True)
class PartitionedSpells:
    """Delayed `Spells`, offering the sums that the piecewise likelihood needs."""

    parts: list[Any]

    @cached_property
    def _fixed(self) -> list[tuple[Totals, Floats]]:
        return _each(self.parts, _fixed_sums)

    @cached_property
    def totals(self) -> Totals:
        each = [vars(totals) for totals, _ in self._fixed]
        return Totals(**{name: np.sum([one[name] for one in each], axis=0) for name in each[0]})

    @property
    def coef_scale(self) -> Floats:
        return np.max([scale for _, scale in self._fixed], axis=0)

    def at(self, coef: Floats) -> _PartitionedRisk:
        return _PartitionedRisk(self.parts, coef)


@dataclass(frozen=True)
class _PartitionedRisk:
    parts: list[Any]
    coef: Floats

    def sums(self) -> tuple[Floats, Floats]:
        at_risk, moments = zip(
            *_each(self.parts, partial(_risk_sum, self.coef, "sums", ())), strict=True
        )
        return np.sum(at_risk, axis=0), np.sum(moments, axis=0)

    def gram(self, hazard: Floats) -> Floats:
        return np.sum(_each(self.parts, partial(_risk_sum, self.coef, "gram", (hazard,))), axis=0)


def _has_cluster() -> bool:
    from dask.base import get_scheduler

    return hasattr(getattr(get_scheduler(), "__self__", None), "scheduler_info")


def _compute(tasks: Sequence[Any]) -> list[Any]:
    from dask import compute

    return [result for result in compute(*tasks) if result is not None]


def _each(parts: Sequence[Any], function: Callable[[Any], Any]) -> list[Any]:
    from dask import delayed

    return _compute([delayed(partial(_unless_none, function), pure=False)(part) for part in parts])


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


def _joined(*parts: Any) -> pd.DataFrame:
    named = dict(zip(("X", "y", "sample_weight"), parts, strict=False))
    check_aligned(**named)
    for name, part in named.items():
        if len(part) != len(parts[0]):
            raise ValueError(
                f"A partition of X has {len(parts[0]):,} rows but that of {name} has "
                f"{len(part):,}. Take them from one Dask DataFrame."
            )
    whole = pd.concat([part.set_axis(parts[0].index) for part in parts], axis=1, ignore_index=True)
    return whole.rename(columns=str)


def _parted(names: list[Any], fields: list[Any], whole: pd.DataFrame) -> tuple[Any, Any, Any]:
    p, q = len(names), len(names) + len(fields)
    X, y = whole.iloc[:, :p].set_axis(names, axis=1), whole.iloc[:, p:q].set_axis(fields, axis=1)
    return X, y, whole.iloc[:, q] if whole.shape[1] > q else None


def _unless_none(function: Callable[[Any], Any], part: Any) -> Any:
    return None if part is None else function(part)


def _apply(function: Callable[[FollowUp], Any], weighted: bool, part: Any) -> Any:
    X, y, weight = part
    if len(X) == 0 and len(y) == 0:
        return None
    rows = read_follow_up(X, as_frame(X), y, weight)
    if not weighted:
        return function(rows)
    return function(rows.weighted()) if rows.weight.any() else None


def _take_census(part: Any) -> _Census | None:
    def count(rows: FollowUp) -> _Census:
        odd = rows.weight[[rows.weight.argmin(), (rows.weight % 1).argmax()]]
        with hushed() as doubts:
            warn_of_stray_columns(rows.frame, rows.frame.columns, rows.outcomes())
        return _Census(
            rows.span(), rows.fingerprint(), frozenset(read_target(part[1]).present), odd, doubts
        )

    return _apply(count, True, part)


def _local_event_times(rows: FollowUp) -> EventTimes:
    return EventTimes.of(rows.entry, rows.exit, rows.event)


def _extent(times: EventTimes) -> tuple[float, float, float]:
    return times.count, times.origin, times.end


def _count_below(times: Floats, side: Any, local: EventTimes) -> Ints:
    return local.below(times, side)


def _distinct_values(factors: Collection[str], rows: FollowUp) -> dict[str, pd.Series]:
    found = {}
    for name in {*rows.frame.columns, *factors}:
        column = key_column(rows.frame, name)
        found[name] = pd.Series([0.0])
        if is_factor(column, name in factors):
            factorize(column, f"Column {name!r}")  # names a missing value by its own row
            found[name] = column.drop_duplicates().iloc[: MAX_PARAMETERS + 2]
            if len(found[name]) > MAX_PARAMETERS + 1:
                raise ValueError(
                    f"Column {name!r} has over {MAX_PARAMETERS:,} levels, which is not available "
                    "with Dask. If it is an id, drop it; if it holds numbers, convert it."
                )
    return found


def _fixed_sums(spells: Spells) -> tuple[Totals, Floats]:
    return spells.totals, spells.coef_scale


def _risk_sum(coef: Floats, method: str, arguments: tuple[Any, ...], spells: Spells) -> Any:
    with np.errstate(all="ignore"):  # the solver rejects a step that overflows
        return getattr(spells.at(coef), method)(*arguments)
