"""One column of X as a variable: continuous, or a factor and its levels."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .._inputs.frames import require_columns
from .._inputs.options import listing
from .._inputs.values import (
    factorize,
    key_column,
    kind_of,
    label_of,
    level_order,
    raw_numbers,
    refuse,
    refuse_clock,
    refuse_near_duplicates,
    refuse_written_dates,
    refuse_written_numbers,
)
from .._numerics.arrays import Floats, Ints

# An undeclared factor is taken for an id with this many levels, or with a tenth as many if most
# rows have their own.
_MAX_UNDECLARED_LEVELS = 1000
_BOOLEAN_ALIASES = {"0": "False", "1": "True", "False": "0", "True": "1"}


@dataclass(frozen=True)
class Variable:
    """A column of X: continuous, or a factor with `levels`, of which one is the `reference`."""

    name: str
    levels: tuple[Any, ...] | None = None
    reference: int = 0

    @classmethod
    def factor(
        cls, column: pd.Series, name: str, *, declared: bool = False, found: list[Any] | None = None
    ) -> Variable:
        """Learn the levels that occur, which are those `found` if they are known already."""
        found = factorize(column, f"Column {name!r}")[1] if found is None else found
        values = [found[k] for k in level_order(column, found)]
        if not declared and kind_of(column) != "number":
            refuse_near_duplicates(values, f"Column {name!r}")
        return cls(name, storable(values))

    def relearned(self, frame: pd.DataFrame) -> Variable:
        """Return this factor with the levels of other rows."""
        return Variable.factor(key_column(frame, self.name), self.name)

    def with_reference(self, level: Any) -> Variable:
        if self.levels is None:
            raise ValueError(
                f"reference names {self.name!r}, which is continuous. Name it in "
                "categorical_features to make it a factor."
            )
        position = int(self.position([level])[0])
        if position < 0:
            raise ValueError(
                f"reference gives {level!r} for {self.name!r}, whose levels are "
                f"{listing(self.levels)}."
            )
        return replace(self, reference=position)

    @property
    def labels(self) -> list[str]:
        return [label_of(level) for level in self.levels or ()]

    @property
    def contrasts(self) -> list[int | None]:
        """The level behind each column of the design; a lone None if continuous."""
        if self.levels is None:
            return [None]
        return [k for k in range(len(self.levels)) if k != self.reference]

    def position(self, values: Sequence[Any]) -> Ints:
        """Return each value's level, or -1."""
        known = {label: k for k, label in enumerate(self.labels)}
        labels = map(label_of, values)
        found = [known.get(v, known.get(_BOOLEAN_ALIASES.get(v, v), -1)) for v in labels]
        return np.array(found, dtype=np.intp)

    def codes(self, frame: pd.DataFrame) -> Ints:
        column, what = key_column(frame, self.name), f"Column {self.name!r}"
        codes, values = factorize(column, what)
        position = self.position(values)
        if (position < 0).any():
            known = listing(self.levels or ())
            remedy = f"The model was fitted with {known}; recode it as one of them."
            refuse(column, position[codes] < 0, what, "has an unseen level", remedy)
        return position.take(codes)

    def read(self, frame: pd.DataFrame) -> Floats | Ints:
        require_columns(frame, [self.name])
        if self.levels is None:
            return raw_numbers(frame[self.name], f"Column {self.name!r}")
        return self.codes(frame)


def count_strata(strata: Variable | None) -> int:
    return 1 if strata is None else len(strata.levels or ())


def storable(values: Sequence[Any]) -> tuple[Any, ...]:
    """Keep built-in values, and write any others as text, which any release can unpickle."""
    return tuple(v if type(v) in (bool, int, float, str) else label_of(v) for v in values)


def is_factor(column: pd.Series, declared: bool) -> bool:
    return declared or kind_of(column) != "number"


def learn_variable(
    column: pd.Series, name: str, declared: bool, *, refuse_ids: bool = True
) -> Variable:
    """Learn a column. One that was not `declared` a factor must not look like one by accident."""
    if not is_factor(column, declared):
        return Variable(name)
    if declared:
        return Variable.factor(column, name, declared=True)
    what, kind = f"Column {name!r}", kind_of(column)
    refuse_clock(kind, what)
    codes, values = factorize(column, what)
    if kind == "text":
        refuse_written_dates(values, what)
        refuse_written_numbers(column, codes, values, what)
    many = _MAX_UNDECLARED_LEVELS / (10 if 2 * len(values) > len(column) else 1)
    if refuse_ids and len(values) >= many:
        raise ValueError(
            f"{what} has {len(values):,} levels, so it looks like an id, and each level would get "
            "a coefficient. Drop it, or name it as cluster= or strata=. If it is meant as a "
            "factor, name it in categorical_features."
        )
    return Variable.factor(column, name, found=values)
