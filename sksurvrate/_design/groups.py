"""The combinations of some columns' values, each of which is estimated or compared as a group."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._inputs.options import listing
from .._inputs.values import kind_of, refuse, row_name
from .._numerics.arrays import Ints, first_true, one_of_each
from .._warnings import warn
from .variables import Variable

# With more groups than this, and under this many rows to each, they are hardly meant as groups.
_MANY_GROUPS, _FEW_ROWS = 20, 3


@dataclass(frozen=True)
class Groups:
    """Some factors, and the (G, p) positions of each group's `levels` in them, sorted."""

    factors: tuple[Variable, ...]
    levels: Ints

    @classmethod
    def learn(cls, frame: pd.DataFrame, names: Sequence[str]) -> tuple[Groups, Ints]:
        """Find the groups that occur, and that of each row."""
        for name in names:
            if kind_of(column := frame[name]) == "number" and column.dtype.kind == "f":
                infinite = np.isinf(column.to_numpy(dtype=float, na_value=np.nan))
                refuse(column, infinite, f"Column {name!r}", "is infinite (inf)", "Recode it.")
        factors = tuple(Variable.factor(frame[name], name) for name in names)
        levels = _levels(factors, frame)
        group = _combined(levels)
        example = one_of_each(group, group.max() + 1)
        if len(example) > max(_MANY_GROUPS, len(frame) / _FEW_ROWS):
            warn(
                f"The columns {listing(names)} make {len(example):,} groups of {len(frame):,} "
                "rows. Keep only the columns that define the groups, and band a continuous one "
                "with pd.cut."
            )
        return cls(factors, levels[example]), group

    def __len__(self) -> int:
        return len(self.levels)

    def codes(self, frame: pd.DataFrame) -> Ints:
        """Return the group of each new row."""
        known, new = np.split(
            _combined(np.vstack([self.levels, _levels(self.factors, frame)])), [len(self)]
        )
        group = pd.Index(known).get_indexer(new)
        if (k := first_true(group < 0)) is not None:
            values = frame[[factor.name for factor in self.factors]].iloc[[k]].to_dict("records")[0]
            raise ValueError(
                f"There is no curve for {row_name(frame, k)}, since the training data had nobody "
                f"with {values}. risk_table() lists the groups."
            )
        return group

    def table(self) -> pd.DataFrame:
        """Return a row of values for each group."""
        columns = {
            factor.name: pd.Index(factor.levels or ())[level]
            for factor, level in zip(self.factors, self.levels.T, strict=True)
        }
        return pd.DataFrame(columns, index=range(len(self)))

    def name(self, group: int) -> str:
        """Name a group for a message."""
        pairs = zip(self.factors, self.levels[group], strict=True)
        return ", ".join(f"{f.name}={f.labels[k]}" for f, k in pairs) or "the sample"


def _levels(factors: Sequence[Variable], frame: pd.DataFrame) -> Ints:
    levels = np.empty((len(frame), len(factors)), dtype=np.intp)
    for k, factor in enumerate(factors):
        levels[:, k] = factor.codes(frame)
    return levels


def _combined(levels: Ints) -> Ints:
    """Number the distinct rows in sorted order."""
    group = np.zeros(len(levels), dtype=np.intp)
    for level in levels.T:
        group = pd.factorize(group * (level.max() + 1) + level, sort=True)[0]
    return group
