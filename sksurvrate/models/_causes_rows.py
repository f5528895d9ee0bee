"""The training data of CompetingRisks, here or in partitions."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from .._dask.partitions import Partitions
from .._design.follow_up import line_up
from .._inputs.alignment import check_per_row
from .._inputs.frames import is_dask
from .._inputs.target import Target, read_target, read_weights
from .._numerics.arrays import Bools, bin_sums


@dataclass(frozen=True)
class CauseData:
    """Follow-up with several causes.

    Attributes
    ----------
    rows : FollowUp or Partitions
        With the events of all causes.
    events : dict
        Each cause's weighted events, in order.
    weight
        What to pass on as `sample_weight`.
    target_of : callable
        Given some causes, the y in which only those are events.
    ends_in : callable
        Given spells and a cause, whether their source rows end in it.
    """

    rows: Any
    events: dict[Any, float]
    weight: Any
    target_of: Callable[[Sequence[Any]], Any]
    ends_in: Callable[[Any, Any], Bools]


def read_causes(X: Any, frame: pd.DataFrame, y: Any, sample_weight: Any) -> CauseData:
    if is_dask(X):
        parts = Partitions.read(X, y, sample_weight, any_cause=True)
        target_of = partial(_lazy_target_of, y)
        return CauseData(parts, parts.events_by_cause(), sample_weight, target_of, _part_ends_in)
    target = read_target(y)
    check_per_row(X, y=y, sample_weight=sample_weight)
    weight = read_weights(sample_weight, len(target))
    rows = line_up(frame, target, weight)
    rows.weighted()  # refuses weights that are all 0
    counts = bin_sums(target.cause, weight, len(target.causes) + 1)[1:]
    return CauseData(
        rows,
        dict(zip(target.causes, counts, strict=True)),
        None if sample_weight is None else weight,
        lambda causes: target.with_event(_among(target, causes)),
        lambda spells, cause: target.event_of(cause)[spells.row],
    )


def _among(target: Target, causes: Sequence[Any]) -> Bools:
    return np.array([False, *(cause in causes for cause in target.causes)])[target.cause]


def _lazy_target_of(y: Any, causes: Sequence[Any]) -> Any:
    meta = y._meta.assign(event=np.zeros(0, dtype=bool))
    return y.map_partitions(partial(_part_target_of, causes), meta=meta)


def _part_target_of(causes: Sequence[Any], y: pd.DataFrame) -> pd.DataFrame:
    return y.assign(event=_among(read_target(y), causes) if len(y) else False)


def _part_ends_in(spells: Any, cause: Any) -> Bools:
    return spells.ends_in(cause)
