"""Variables and their interactions as the columns of a design matrix."""

from __future__ import annotations

import itertools
import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._inputs.frames import find_column
from .._inputs.limits import check_design, check_parameters
from .._inputs.options import as_list
from .._inputs.sparse_columns import lonely_levels, sparse_matrix, sparse_names
from .._inputs.values import (
    factorize,
    kind_of,
    numbers,
    refuse,
    refuse_near_duplicates,
)
from .._numerics.arrays import CACHE_SIZE, Bools, Floats, Ints, bin_sums, centred, chunks
from .._warnings import warn
from .blocks import Block, Coded, Scattered
from .matrix import Design
from .variables import Variable, learn_variable

# Centring only has to be near enough to avoid cancellation, so it looks at this many rows.
_CENTRING_ROWS = 2048
# Each pair of coded terms costs a pass over the rows, which BLAS beats for terms this narrow.
_MAX_DENSE_WIDTH = 2


@dataclass(frozen=True)
class Coding:
    """The variables, and the terms (tuples of their names) that are multiplied out as columns."""

    variables: tuple[Variable, ...]
    terms: tuple[tuple[str, ...], ...]

    @classmethod
    def learn(
        cls,
        frame: pd.DataFrame,
        covariates: Sequence[str],
        *,
        names: Sequence[str],
        categorical_features: Any = None,
        reference: Mapping[Any, Any] | None = None,
        interactions: Any = None,
        strata: Variable | None = None,
    ) -> Coding:
        """Learn the coding of `covariates`. Parameters' positions count through `names`."""
        declared = declared_factors(categorical_features, names)
        variables = {
            name: learn_variable(frame[name], name, name in declared) for name in covariates
        }
        for name, variable in variables.items():
            if not variable.contrasts:
                warn(f"Column {name!r} has only the level {variable.labels[0]!r}, and so no term.")
        if strata is not None:
            variables[strata.name] = strata
        if not isinstance(reference, Mapping | None):
            raise ValueError(f"reference must be a dict of column to level; got {reference!r}.")
        for key, level in (reference or {}).items():
            name = _covariate(key, names, variables, "reference")
            variables[name] = variables[name].with_reference(level)
        terms: list[tuple[str, ...]] = [(name,) for name in covariates]
        for keys in read_interactions(interactions):
            term = tuple(_covariate(key, names, variables, "interactions") for key in keys)
            if sorted(term) not in map(sorted, terms):
                terms.append(term)
        used = {name for term in terms for name in term}
        coding = cls(tuple(v for v in variables.values() if v.name in used), tuple(terms))
        check_parameters(sum(coding.widths))
        for name, count in Counter(coding.names).items():
            if count > 1:
                raise ValueError(f"Two terms would be named {name!r}. Rename that column of X.")
        return coding

    @property
    def widths(self) -> list[int]:
        """The number of columns of each term."""
        sizes = {variable.name: len(variable.contrasts) for variable in self.variables}
        return [math.prod(sizes[name] for name in term) for term in self.terms]

    @property
    def columns(self) -> list[tuple[tuple[str, int | None], ...]]:
        """For each column of the design, the variables and levels whose product it is."""
        parts = {v.name: [(v.name, level) for level in v.contrasts] for v in self.variables}
        return [c for term in self.terms for c in itertools.product(*(parts[n] for n in term))]

    @property
    def names(self) -> list[str]:
        labels = {variable.name: variable.labels for variable in self.variables}
        return [
            ":".join(name if k is None else f"{name}[{labels[name][k]}]" for name, k in column)
            for column in self.columns
        ]

    @property
    def wide(self) -> Bools:
        """Which columns belong to terms that cost less as codes than as numbers."""
        widths = np.array(self.widths, dtype=np.intp)
        return np.repeat(widths > _MAX_DENSE_WIDTH, widths)

    def centre(self, frame: pd.DataFrame) -> Floats:
        """Return roughly the mean of the design, and 0 for the terms that stay codes or sparse."""
        step = max(len(frame) // _CENTRING_ROWS, 1)
        if self._is_frame(frame) and len(frame):
            with np.errstate(invalid="ignore", over="ignore"):
                mean = frame.iloc[::step].to_numpy(float).mean(axis=0)
            if np.isfinite(mean).all():
                return mean
        scattered = self._scattered(frame)
        some = frame if scattered.any() else frame.iloc[::step]  # sparse rows are slow to pick
        try:
            design = self.design(some, np.zeros(sum(self.widths)))
        except ValueError:
            self._check_finite(frame)  # to name the first bad row of all, and count them
            raise
        return design.sums(np.full(len(some), 1 / len(some))) * ~(self.wide | scattered)

    def _is_frame(self, frame: pd.DataFrame) -> bool:
        """Whether the design is the frame's own columns, which numpy holds as numbers."""
        return (
            all(variable.levels is None for variable in self.variables)
            and list(self.terms) == [(name,) for name in frame.columns.tolist()]
            and all(isinstance(t, np.dtype) and t.kind in "iuf" for t in frame.dtypes.tolist())
        )

    def _scattered(self, frame: pd.DataFrame) -> Bools:
        """Mark the columns of the design that are sparse columns of the frame."""
        names = sparse_names(frame) & {v.name for v in self.variables if v.levels is None}
        is_sparse = [len(term) == 1 and term[0] in names for term in self.terms]
        return np.repeat(np.array(is_sparse, dtype=bool), self.widths)

    def design(self, frame: pd.DataFrame, centre: Floats) -> Design:
        """Return the design less `centre`. A wide term stays codes unless it is to be centred."""
        ends = np.cumsum(self.widths, dtype=np.intp)
        as_codes = {
            term: np.arange(end - width, end)
            for term, width, end in zip(self.terms, self.widths, ends, strict=True)
            if width > _MAX_DENSE_WIDTH and not centre[end - width : end].any()
        }
        scattered = np.flatnonzero(centre == 0)
        if len(scattered):
            scattered = scattered[self._scattered(frame)[scattered]]
        dense = np.delete(np.arange(len(centre)), np.concatenate([scattered, *as_codes.values()]))
        check_design(len(frame), len(dense) + len(as_codes))
        if len(frame) > _CENTRING_ROWS and self._is_frame(frame) and _is_row_major(frame):
            x, sizes = centred(frame.to_numpy(), centre)
            design = Design(x, dense, (), sizes)
        else:
            design = self._by_variable(frame, centre, dense, as_codes, scattered)
        if not np.isfinite(design.column_scale).all():
            self._check_finite(frame)
            raise ValueError("An interaction overflows. Rescale its columns.")
        return design

    def _by_variable(
        self,
        frame: pd.DataFrame,
        centre: Floats,
        dense: Ints,
        as_codes: Mapping[tuple[str, ...], Ints],
        scattered: Ints,
    ) -> Design:
        """Build the design, given which columns are to be numbers, codes and sparse."""
        columns = self.columns
        sparse_variables = [columns[k][0][0] for k in scattered]
        interacting = {name for term in self.terms if len(term) > 1 for name in term}
        # A variable whose one level gives it no column is still read, to refuse other levels.
        unread = set(sparse_variables) - interacting
        values = {v.name: v.read(frame) for v in self.variables if v.name not in unread}
        sizes, blocks = np.ones(len(columns)), list[Block]()
        x, sizes[dense] = _gather(values, len(frame), [columns[k] for k in dense], centre[dense])
        for term, places in as_codes.items():
            coded = self._coded(values, term, places)
            if coded.values is not None:
                sizes[places] = np.abs(coded.values).max(initial=0)
            blocks.append(coded)
        if len(scattered):
            matrix = sparse_matrix(frame, sparse_variables)
            parts = np.split(np.abs(matrix.data), matrix.indptr[1:-1])
            sizes[scattered] = [part.max(initial=0) for part in parts]
            blocks.append(Scattered(scattered, matrix.tocsr()))
        return Design(x, dense, tuple(blocks), sizes)

    def _coded(self, values: Mapping[str, Any], term: tuple[str, ...], columns: Ints) -> Coded:
        variables = {variable.name: variable for variable in self.variables}
        codes, stride, none = None, len(columns), len(columns)
        for factor in (variables[name] for name in term if variables[name].levels is not None):
            stride //= len(factor.contrasts)
            place = np.insert(stride * np.arange(len(factor.contrasts)), factor.reference, none)
            offsets = place.take(values[factor.name])
            codes = offsets if codes is None else np.minimum(codes + offsets, none)
        assert codes is not None
        numeric = [(name, None) for name in term if variables[name].levels is None]
        with np.errstate(invalid="ignore", over="ignore"):
            return Coded(
                columns, codes, _product(values, numeric, slice(None)) if numeric else None
            )

    def lonely(self, frame: pd.DataFrame, cluster: Ints) -> tuple[Bools, Bools]:
        """Mark the columns that compare with a level found in one cluster, and that level's rows.

        A number that takes two values counts as a factor.
        """
        alone: dict[str, Bools] = {}
        rows = np.zeros(len(frame), dtype=bool)
        scattered, sizes = sparse_names(frame), np.bincount(cluster)
        for variable in self.variables:
            if variable.levels is None and variable.name in scattered:
                if found := lonely_levels(frame[variable.name], cluster, sizes):
                    alone[variable.name], rows[found[1]] = found[0], True
                continue
            level: Any = variable.read(frame)
            if variable.levels is None:
                if len(np.unique(level[:100])) > 2 or len(pd.unique(level)) != 2:
                    continue
                level = (level != level[0]).astype(np.intp)
            example = np.zeros(level.max() + 1, dtype=cluster.dtype)
            example[level] = cluster
            alone[variable.name] = bin_sums(level, cluster != example[level]) == 0
            rows |= alone[variable.name][level]
        reference = {variable.name: variable.reference for variable in self.variables}
        columns = [
            any(
                name in alone and alone[name][[reference[name], 1 if k is None else k]].any()
                for name, k in column
            )
            for column in self.columns
        ]
        return np.array(columns, dtype=bool), rows

    def _check_finite(self, frame: pd.DataFrame) -> None:
        for variable in self.variables:
            if variable.levels is None:
                column, what = frame[variable.name], f"Column {variable.name!r}"
                remedy = (
                    "Give a finite number. In a clock of scales, that is time before the first "
                    "band: add an earlier band."
                )
                below = numbers(column, what, allow_inf=True) == -np.inf
                refuse(column, below, what, "is infinite", remedy)
                numbers(column, what)


def _gather(
    values: Mapping[str, Any], n: int, columns: Sequence[Any], centre: Floats
) -> tuple[Floats, Floats]:
    """Return centred columns in C order, and the largest size of each."""
    p = len(columns)
    x, sizes = np.empty((n, p)), np.zeros(p)
    # Columns are gathered into a block that stays in cache, so memory is crossed only once.
    size = max(CACHE_SIZE, 1024 * p)
    buffer = np.empty((p, min(size // max(p, 1), n)))
    with np.errstate(invalid="ignore", over="ignore"):
        for rows in chunks(n if p else 0, p, size):
            block = buffer[:, : rows.stop - rows.start]
            for out, parts, mean in zip(block, columns, centre, strict=True):
                np.subtract(_product(values, parts, rows), mean, out=out)
            sizes = np.maximum(sizes, np.maximum(block.max(axis=1), -block.min(axis=1)))
            x[rows] = block.T
    return x, sizes


def _is_row_major(frame: pd.DataFrame) -> bool:
    """Whether the frame wraps one float array in C order, which `to_numpy` gives back uncopied."""
    if min(frame.shape) < 2 or set(frame.dtypes) != {np.dtype(float)}:
        return False
    return bool(frame.iloc[:2].to_numpy().strides[1] == np.dtype(float).itemsize)


def _product(
    values: Mapping[str, Any], parts: Sequence[tuple[str, int | None]], rows: slice
) -> Floats:
    product = None
    for name, level in parts:
        part = values[name][rows] if level is None else values[name][rows] == level
        product = part.astype(float, copy=False) if product is None else product * part
    assert product is not None
    return product


def declared_factors(categorical_features: Any, names: Sequence[str]) -> set[str]:
    keys = as_list(categorical_features)
    if len(keys) == len(names) and all(isinstance(key, bool | np.bool_) for key in keys):
        return set(itertools.compress(names, keys))
    return {find_column(key, names, "categorical_features") for key in keys}


def read_interactions(interactions: Any) -> list[tuple[Any, ...]]:
    terms = as_list(interactions)
    if not all(isinstance(term, tuple | list) and len(term) > 1 for term in terms):
        raise ValueError(
            "interactions must be a list of tuples of columns, such as [('sex', 'age')]; got "
            f"{interactions!r}."
        )
    return [tuple(term) for term in terms]


def _covariate(
    key: Any, names: Sequence[str], variables: Mapping[str, Variable], parameter: str
) -> str:
    name = find_column(key, names, parameter)
    if name not in variables:
        raise ValueError(
            f"{parameter} names {name!r}, which has another role and is not a covariate. Copy it "
            "to a new column to use it as both."
        )
    return name


def check_groupable(column: pd.Series, name: str) -> None:
    """Refuse a column whose values would make groups that are meant to be one."""
    if kind_of(column) in ("text", "category"):
        refuse_near_duplicates(factorize(column, f"Column {name!r}")[1], f"Column {name!r}")
