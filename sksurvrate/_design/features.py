"""Covariates for another package's regressor, which may take missing values and categories."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from .._inputs.frames import require_columns
from .._inputs.values import (
    factorize,
    kind_of,
    label_of,
    numbers,
    refuse,
)
from .._numerics.arrays import Bools, Floats
from .coding import Coding
from .matrix import Design
from .variables import Variable, is_factor, learn_variable, storable


@dataclass(frozen=True)
class Features(Design):
    """A design with NaN for what is missing. A column in `categories` holds codes into them."""

    categories: Mapping[int, Sequence[Any]] = field(default_factory=dict)

    @classmethod
    def of(cls, x: Floats, categories: Mapping[int, Sequence[Any]] | None = None) -> Features:
        return cls(x, np.arange(x.shape[1]), (), np.ones(x.shape[1]), categories or {})

    def toframe(self, names: Sequence[str]) -> pd.DataFrame:
        columns = dict(zip(names, self.dense.T, strict=True))
        for k, levels in self.categories.items():
            codes = np.nan_to_num(self.dense[:, k], nan=-1).astype(np.intp)
            columns[names[k]] = pd.Categorical.from_codes(codes, list(levels))
        return pd.DataFrame(columns, index=range(len(self)))


def missing_in(column: pd.Series) -> Bools:
    """Mark what the other estimators refuse as missing, which includes blank text."""
    missing = column.isna().to_numpy()
    if kind_of(column) in ("text", "category"):
        try:
            codes, values = pd.factorize(column)
        except TypeError:  # lists or the like, which reading the column explains
            return missing
        blank = [isinstance(value, str) and not value.strip() for value in values]
        missing = np.array([*blank, True])[codes]
    return missing


def require_complete(frame: pd.DataFrame, names: Sequence[str]) -> None:
    require_columns(frame, names)
    remedy = (
        "This regressor takes none. Fill it in, put an imputer before the regressor in a Pipeline, "
        "or use one that takes them, such as HistGradientBoostingRegressor."
    )
    for name in names:
        missing = missing_in(frame[name])
        refuse(frame[name], missing, f"Column {name!r}", "has a missing value (NaN)", remedy)


def filled(frame: pd.DataFrame, names: Sequence[str], declared: Collection[str]) -> pd.DataFrame:
    """Put a value of its own in each gap of a column, so that its coding can be learned."""
    out = frame.copy(deep=False)
    for name in names:
        column, missing = frame[name], missing_in(frame[name])
        if missing.all() and is_factor(column, name in declared):
            raise ValueError(f"Column {name!r} is missing in every row. Drop it from X.")
        if missing.all():
            out[name] = 0.0
        elif missing.any():
            source = np.where(missing, missing.argmin(), np.arange(len(frame)))
            out[name] = column.iloc[source].set_axis(frame.index)
    return out


def learn_native(frame: pd.DataFrame, names: Sequence[str], declared: Collection[str]) -> Coding:
    """Learn the variables as `Coding.learn` does, but with no limit on a factor's levels."""
    variables = [learn_variable(frame[n], n, n in declared, refuse_ids=False) for n in names]
    return Coding(tuple(variables), tuple((name,) for name in names))


def dummy_features(coding: Coding, frame: pd.DataFrame) -> Design:
    """Return the uncentred design, with NaN in each column that a missing value enters."""
    require_columns(frame, [variable.name for variable in coding.variables])
    complete, gaps = frame.copy(deep=False), {}
    for variable in coding.variables:
        column = frame[variable.name]
        if (missing := missing_in(column)).any():
            gaps[variable.name] = missing
            stand_in = 0.0 if variable.levels is None else variable.levels[0]
            complete[variable.name] = column.astype(object).mask(missing, stand_in)
    design = coding.design(complete, np.zeros(sum(coding.widths)))
    if not gaps:
        return design
    x = design.toarray()
    for k, parts in enumerate(coding.columns):
        for name in gaps.keys() & dict(parts):
            x[gaps[name], k] = np.nan
    return Features.of(x)


def native_features(coding: Coding, frame: pd.DataFrame) -> Features:
    """Return a column for each variable. Unseen levels follow the fitted ones, whose codes hold."""
    require_columns(frame, [variable.name for variable in coding.variables])
    x, categories = np.full((len(frame), len(coding.variables)), np.nan), {}
    for k, variable in enumerate(coding.variables):
        present, what = ~missing_in(frame[variable.name]), f"Column {variable.name!r}"
        column = frame[variable.name][present]
        if variable.levels is None:
            x[present, k] = numbers(column, what) if present.any() else []
            continue
        codes, values = factorize(column, what)
        known = variable.position(values)
        unseen = {label_of(v): v for v, place in zip(values, known, strict=True) if place < 0}
        categories[k] = variable.levels + storable(list(unseen.values()))
        x[present, k] = Variable(variable.name, categories[k]).position(values)[codes]
    return Features.of(x, categories)
