"""X, y and weights as one Dask DataFrame, so that their rows stay paired."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import pandas as pd

from .._inputs.frames import as_frame, check_aligned, is_dask
from .._inputs.options import listing
from .._inputs.reserved import RESERVED
from .._inputs.target import is_survival_target
from .shards import compute, has_cluster, task

_ROUTE = "route"


@dataclass(frozen=True)
class Joined:
    """The columns of X, which are `names`, then y's `fields`, then any weights."""

    whole: Any
    names: list[Any]
    fields: list[Any]

    @classmethod
    def read(cls, X: Any, y: Any, sample_weight: Any) -> Joined:
        weights = {} if sample_weight is None else {"sample_weight": sample_weight}
        given = {"X": X, "y": y} | weights
        for name, data in given.items():
            if not (is_dask_frame(data) and (name != "X" or data.ndim == 2)):
                raise TypeError(
                    "With Dask, X and y must be Dask DataFrames, and sample_weight a Dask Series; "
                    f"{name} is {type(data).__name__}. Take them all from one Dask DataFrame: y is "
                    "its columns 'duration', 'event' and optionally 'entry'."
                )
        if reserved := [name for name in X.columns if name in RESERVED]:
            raise ValueError(
                f"Episodes and offsets ({listing(reserved)}) are not available with Dask. Give the "
                "unsplit rows, with cutpoints=."
            )
        fields = list(y.columns) if is_survival_target(y) else ["y"]
        return cls(side_by_side(given), list(X.columns), fields)

    def parts(self) -> list[Any]:
        """Return delayed (X, y, sample_weight) triples."""
        parted = partial(_parted, self.names, self.fields)
        return [task(parted, part) for part in self.whole.to_delayed()]

    def gathered(self) -> tuple[Any, Any, Any]:
        """Bring X, y and the weights here."""
        parts = compute(self.whole.to_delayed())
        whole = pd.concat([part for part in parts if len(part)] or parts)
        categorical = [name for name, dtype in self.whole.dtypes.items() if dtype == "category"]
        return _parted(
            self.names, self.fields, whole.astype(dict.fromkeys(categorical, "category"))
        )

    def regrouped(self, key: Callable[[pd.DataFrame], Any]) -> Joined:
        """Move the rows that have the same number as the `key` of X into one partition."""
        routed = self.whole.map_partitions(
            partial(_routed, self.names, key),
            meta=self.whole._meta.assign(**{_ROUTE: 0}),
            enforce_metadata=False,
        )
        # Plain tasks carry any column, and only those of a lost worker need to be run again.
        shuffled = routed.shuffle(_ROUTE, shuffle_method="tasks" if has_cluster() else "disk")
        return replace(self, whole=shuffled.drop(columns=_ROUTE))


def is_dask_frame(data: Any) -> bool:
    """Whether it is a Dask DataFrame or Series."""
    return is_dask(data) and hasattr(type(data), "divisions")


def columns_only(X: Any) -> Any:
    """Return a stand-in from which an estimator can learn a Dask DataFrame's columns."""
    return pd.DataFrame(0.0, [0], X.columns) if is_dask_frame(X) and X.ndim == 2 else X


def side_by_side(given: dict[str, Any]) -> Any:
    """Join X and other collections, which Dask would plan apart and might order differently."""
    from dask.dataframe import map_partitions

    for name, other in given.items():
        if other.npartitions != given["X"].npartitions:
            raise ValueError(
                f"X has {given['X'].npartitions} partitions but {name} has {other.npartitions}. "
                "Take them from one Dask DataFrame."
            )
    join = partial(_joined, tuple(given))
    meta = join(*(data._meta for data in given.values()))
    return map_partitions(
        join, *given.values(), meta=meta, align_dataframes=False, enforce_metadata=False
    )


# The functions below run where the partitions are.


def _joined(names: tuple[str, ...], *parts: Any) -> pd.DataFrame:
    named = dict(zip(names, parts, strict=True))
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
    y = whole.iloc[:, p:q].set_axis(fields, axis=1) if len(fields) > 1 else whole.iloc[:, p]
    weight = whole.iloc[:, q] if whole.shape[1] > q else None
    return whole.iloc[:, :p].set_axis(names, axis=1), y, weight


def _routed(names: list[Any], key: Callable[..., Any], whole: pd.DataFrame) -> pd.DataFrame:
    X = as_frame(whole.iloc[:, : len(names)].set_axis(names, axis=1), allow_empty=True)
    return whole.assign(**{_ROUTE: key(X)})
