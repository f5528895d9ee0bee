"""Robust errors for partitions, across which a cluster may be scattered.

A cluster's influence is a sum over its rows. If clusters are few, each partition adds its share to
a table of them all. If they are many, that table would be far larger than the rows, so the rows
move until each cluster is in one partition, which then sends back only its sum of squares.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from .._design.coding import Coding
from .._design.follow_up import FollowUp, Rowset, lonely_stratum
from .._design.terms import role_columns
from .._inputs.options import as_list
from .._inputs.values import id_codes, key_column
from .._numerics.arrays import Bools, Floats, Ints, bin_sums
from .._numerics.covariance import Covariance
from .._numerics.sandwich import Sandwich, Scores, influence_width, refused
from .._numerics.sums import total
from .keys import groups, hashed, positions
from .partitions import Partitions

# A table of clusters' influences with more values than this (40 MB) is not sent between machines.
_MAX_TABLE_VALUES = 5 * 10**6

# Given a partition's rows of positive weight, the function of their scores.
Scorer = Callable[[FollowUp], Scores]


@dataclass(frozen=True)
class _Counts:
    """Combinations of ids, with the number of clusters and the weight that each has."""

    keys: pd.DataFrame
    clusters: Floats
    weight: Floats

    def by(self, columns: Sequence[str]) -> _Counts:
        group, example = groups(self.keys, columns)
        keys = self.keys[list(columns)].iloc[example].reset_index(drop=True)
        return _Counts(keys, bin_sums(group, self.clusters), bin_sums(group, self.weight))


@dataclass(frozen=True)
class PartitionedDesign:
    """The keys of clusters (by default each row is one) and of design strata."""

    rows: Partitions
    cluster: str | None
    strata: str | None
    lonely: str

    def _columns(self, key: str | None) -> list[str]:
        return role_columns(as_list(key), self._names)

    @cached_property
    def _names(self) -> list[str]:
        return self.rows.first(_column_names)

    @property
    def _unit_columns(self) -> list[str] | None:
        both = self._columns(self.strata) + self._columns(self.cluster)
        return None if self.cluster is None else list(dict.fromkeys(both))

    def sandwich(self, model: Covariance, scorer: Scorer) -> Covariance:
        """Return what `sandwich` would for all the rows together."""
        units, by_stratum = self._unit_columns, self._columns(self.strata)
        shards, few = self.rows.everyone, None
        if units is not None:
            most = _MAX_TABLE_VALUES // max(influence_width(model), 1)
            few = shards.reduce(partial(_list_units, units, most), partial(_join_units, most))
        if isinstance(few, _Counts):
            strata = few.by(by_stratum)
        else:
            shards = shards if units is None else self.rows.regrouped(partial(hashed, units))
            strata = shards.reduce(partial(_count_units, units, by_stratum), _join)

        if refusal := self._refusal(strata):
            return refused(model, refusal)
        sampled = self.cluster is not None or self.strata is not None
        df = int((strata.clusters - 1)[strata.weight > 0].sum()) if sampled else np.inf
        parts = Sandwich(replace(model, df=df), strata.clusters, self.lonely)
        if isinstance(few, _Counts):
            table = total(self.rows, partial(_influences, parts, scorer, few.keys))
            sums = parts.sums_of(table, positions(strata.keys, few.keys))
        else:
            sums = total(shards, partial(_sums, parts, scorer, units, strata.keys))
        return parts.covariance(*sums)

    def _refusal(self, strata: _Counts) -> str:
        order, levels = np.zeros(1, dtype=np.intp), list[Any]()
        if self.strata is not None:
            order, levels = id_codes(key_column(strata.keys, self.strata), repr(self.strata))
        # Two clusters stand for any more.
        stratum = np.repeat(order, np.minimum(strata.clusters, 2).astype(np.intp))
        return lonely_stratum(stratum, levels, self.strata, self.lonely)

    def lonely_levels(self, coding: Coding) -> tuple[Bools, float]:
        """Return the columns of `Coding.lonely`, and the weighted events of its rows."""
        units = self._unit_columns
        pick = partial(_witnesses, coding, units)
        some = self.rows.reduce(pick, partial(_join_witnesses, pick))
        columns, alone = coding.lonely(some.frame, _ids(units, some))
        if units is None or not alone.any():  # a level that only one row has is among `some`
            return columns, float(some.weight[alone] @ some.events[alone])
        return columns, total(self.rows, partial(_lonely_events, coding, units, some))


def _influences(parts: Sandwich, scorer: Scorer, keys: pd.DataFrame, rows: FollowUp) -> Floats:
    """Return a partition's share of the influence of each cluster in `keys`."""
    return parts.influences(scorer(rows), positions(keys, rows.frame), len(keys))


def _sums(
    parts: Sandwich,
    scorer: Scorer,
    units: list[str] | None,
    strata: pd.DataFrame,
    everyone: FollowUp,
) -> Any:
    """Return `Sandwich.sums` for a partition of whole clusters; None if it has no weight."""
    if not everyone.weight.any():
        return None
    rows = everyone.weighted()
    cluster, example = _units(units, rows)
    return parts.sums(scorer(rows), cluster, positions(strata, rows.frame)[example])


def _column_names(rows: FollowUp) -> list[str]:
    return list(rows.frame.columns)


def _units(columns: list[str] | None, rows: Rowset) -> tuple[Ints, Ints]:
    each = np.arange(len(rows))
    return (each, each) if columns is None else groups(rows.frame, columns)


def _list_units(columns: list[str], most: int, rows: FollowUp) -> _Counts | bool:
    """List a partition's clusters; False if there are too many."""
    return _if_few(_Counts(rows.frame, rows.weight, rows.weight).by(columns), most)


def _join_units(most: int, parts: Sequence[Any]) -> _Counts | bool:
    return all(parts) and _if_few(_join(parts), most)


def _if_few(units: _Counts, most: int) -> _Counts | bool:
    return len(units.keys) <= most and replace(units, clusters=np.ones(len(units.keys)))


def _count_units(units: list[str] | None, strata: list[str], rows: FollowUp) -> _Counts:
    """Count the clusters in each design stratum, where no cluster has rows elsewhere."""
    stands_for_cluster = np.zeros(len(rows))
    stands_for_cluster[_units(units, rows)[1]] = 1
    return _Counts(rows.frame, stands_for_cluster, rows.weight).by(strata)


def _join(parts: Sequence[_Counts]) -> _Counts:
    keys = pd.concat([part.keys for part in parts], ignore_index=True)
    clusters, weight = np.hstack([[part.clusters, part.weight] for part in parts])
    return _Counts(keys, clusters, weight).by(list(keys.columns))


def _ids(units: list[str] | None, rows: Rowset) -> Ints:
    return np.arange(len(rows)) if units is None else pd.factorize(hashed(units, rows.frame))[0]


def _witnesses(coding: Coding, units: list[str] | None, rows: Rowset) -> Rowset:
    """Keep rows of up to two clusters for each level, which tell `Coding.lonely` as much as all."""
    cluster, chosen = _ids(units, rows), [np.zeros(1, dtype=np.intp)]
    for variable in coding.variables:
        level = pd.factorize(variable.read(rows.frame))[0]
        if variable.levels is None:  # a third value shows that it is no factor
            level = np.minimum(level, 2)
        first = np.unique(level, return_index=True)[1]
        others = np.flatnonzero(cluster != cluster[first][level])
        chosen += [first, others[np.unique(level[others], return_index=True)[1]]]
    some = rows.take(np.unique(np.concatenate(chosen)))
    return Rowset(some.frame, some.row, some.events, some.weight, None)


def _stacked(parts: Sequence[Rowset]) -> Rowset:
    events, weight = np.hstack([[part.events, part.weight] for part in parts])
    frame = pd.concat([part.frame for part in parts])
    return Rowset(frame, np.arange(len(frame)), events, weight, None)


def _join_witnesses(pick: Callable[[Rowset], Rowset], parts: Sequence[Rowset]) -> Rowset:
    return pick(_stacked(parts))


def _lonely_events(coding: Coding, units: list[str], witnesses: Rowset, rows: FollowUp) -> float:
    both = _stacked([rows, witnesses])
    alone = coding.lonely(both.frame, _ids(units, both))[1][: len(rows)]
    return float(rows.weight[alone] @ rows.events[alone])
