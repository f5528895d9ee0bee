"""Penalized splines, written as a straight line and bends whose penalty is a ridge."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.interpolate import BSpline, make_interp_spline

from .._inputs.limits import check_design
from .._inputs.values import numbers
from .._numerics.arrays import Bools, Floats, Ints
from .coding import Coding
from .matrix import Design

_KNOTS = 10
# A gap this many times as wide as its neighbour gets a further knot, if it holds enough values.
_MAX_GAP_RATIO = 3
_MIN_VALUES_IN_GAP = 5
_MAX_FURTHER_KNOTS = 6
_N_QUANTILES = 101


@dataclass(frozen=True, eq=False)
class Spline:
    """The natural cubic splines of a variable, less the straight lines.

    Attributes
    ----------
    knots, heights : (K,) and (K, K - 2)
        Each bend's values at the knots. The squares of the bends' coefficients add up to the
        integral of h^3 f''^2, where h is the gap between knots: curvature costs the same in every
        gap, however skewed the variable.
    quantiles : array
        Of the training values, at evenly spaced probabilities around the median.
    """

    name: str
    knots: Floats
    heights: Floats
    quantiles: Floats

    @classmethod
    def learn(cls, name: str, values: Floats) -> Spline:
        """Fit the knots to values, of which at least three differ."""
        ordered = np.sort(values)
        knots = _place_knots(ordered[np.append(True, np.diff(ordered) > 0)])
        at = _standardized(knots, knots)
        cost = np.diff(at) ** 4
        beside = np.diag(cost[1:-1] / 6, 1)
        root = np.linalg.cholesky(np.diag((cost[:-1] + cost[1:]) / 3) + beside + beside.T)
        curvature = _interpolate(at, np.eye(len(at)))(at[1:-1], 2)
        conditions = np.vstack([root.T @ curvature, np.ones_like(at), at])
        heights = np.linalg.inv(conditions)[:, :-2]
        places = (np.arange(_N_QUANTILES) + 0.5) / _N_QUANTILES * len(ordered)
        return cls(name, knots, heights, ordered[places.astype(np.intp)])

    @property
    def n_bends(self) -> int:
        return self.heights.shape[1]

    @property
    def median(self) -> float:
        return float(np.median(self.quantiles))

    def bends(self, values: Floats) -> Floats:
        """Return the (n, K - 2) basis, which goes on linearly beyond the knots."""
        return natural_spline(self.knots, self.heights, values)


def natural_spline(knots: Floats, heights: Floats, values: Floats) -> Floats:
    """Evaluate the natural cubic splines through (K, m) heights, which go on as straight lines."""
    knots, at = _standardized(knots, knots), _standardized(values, knots)
    spline, inside = _interpolate(knots, heights), np.clip(at, knots[0], knots[-1])
    basis, beyond = spline(inside), at != inside
    basis[beyond] += spline(inside[beyond], 1) * (at - inside)[beyond, None]
    return basis


def _interpolate(knots: Floats, heights: Floats) -> BSpline:
    return make_interp_spline(knots, heights, k=3, bc_type="natural")


def _standardized(values: Floats, knots: Floats) -> Floats:
    return (values - np.median(knots)) / np.median(np.diff(knots))


def _place_knots(distinct: Floats) -> Floats:
    """Take quantiles of the sorted distinct values, and divide the gaps that long tails leave."""
    places = np.linspace(0, len(distinct) - 1, min(_KNOTS, len(distinct)))
    knots = np.interp(places, np.arange(len(distinct)), distinct)
    for _ in range(_MAX_FURTHER_KNOTS):
        gaps = np.diff(knots)
        left, right = np.append(np.inf, gaps[:-1]), np.append(gaps[1:], np.inf)
        filled = np.diff(np.searchsorted(distinct, knots)) > _MIN_VALUES_IN_GAP
        ratios = filled * gaps / np.minimum(left, right)
        k = ratios.argmax()
        if ratios[k] <= _MAX_GAP_RATIO:
            break
        near = gaps[k] / (1 + np.sqrt(ratios[k]))
        knot = knots[k] + near if left[k] < right[k] else knots[k + 1] - near
        knots = np.insert(knots, k + 1, knot)
    return knots


@dataclass(frozen=True)
class Smooth:
    """A smooth term: the places of its coefficients, of which the last `n_bends` are penalized."""

    name: str
    coefficients: Ints
    n_bends: int

    @property
    def bends(self) -> Ints:
        return self.coefficients[len(self.coefficients) - self.n_bends :]


@dataclass(frozen=True)
class SplineCoding(Coding):
    """A coding in which some variables' own columns are followed by their bends."""

    splines: tuple[Spline, ...]

    @classmethod
    def around(cls, plain: Coding, frame: pd.DataFrame, names: list[str]) -> SplineCoding:
        continuous = {v.name for v in plain.variables if v.levels is None}
        splines = []
        for (name,) in (term for term in plain.terms if len(term) == 1 and term[0] in names):
            values = numbers(frame[name], f"Column {name!r}") if name in continuous else None
            if values is None or len(pd.unique(values)) < 3:
                raise ValueError(
                    f"smooth_features names {name!r}, which is a factor or has fewer than three "
                    "values, so there is no curve to fit. Leave it out of smooth_features."
                )
            splines.append(Spline.learn(name, values))
        return cls(plain.variables, plain.terms, tuple(splines))

    @cached_property
    def plain(self) -> Coding:
        return Coding(self.variables, self.terms)

    @property
    def widths(self) -> list[int]:
        added: dict[tuple[str, ...], int] = {(s.name,): s.n_bends for s in self.splines}
        return [w + added.get(t, 0) for t, w in zip(self.terms, self.plain.widths, strict=True)]

    @cached_property
    def source(self) -> Ints:
        """The plain column from which each column comes."""
        added = {((spline.name, None),): spline.n_bends for spline in self.splines}
        copies = [1 + added.get(column, 0) for column in self.plain.columns]  # type: ignore[arg-type]
        return np.repeat(np.arange(len(copies)), copies)

    @property
    def bent(self) -> Bools:
        return np.diff(self.source, prepend=-1) == 0

    @property
    def columns(self) -> list[tuple[tuple[str, int | None], ...]]:
        plain = self.plain.columns
        return [plain[k] for k in self.source]

    @property
    def names(self) -> list[str]:
        plain, first = self.plain.names, np.searchsorted(self.source, self.source)
        return [
            plain[k] + (f":bend{j - first[j]}" if j > first[j] else "")
            for j, k in enumerate(self.source)
        ]

    def centre(self, frame: pd.DataFrame) -> Floats:
        centre = self.plain.centre(frame)[self.source]
        centre[self.bent] = np.concatenate([s.bends(s.quantiles).mean(0) for s in self.splines])
        return centre

    def design(self, frame: pd.DataFrame, centre: Floats) -> Design:
        straight, added = np.flatnonzero(~self.bent), np.flatnonzero(self.bent)
        plain = self.plain.design(frame, centre[straight])
        check_design(len(frame), len(plain.dense_columns) + len(added))
        variables = {variable.name: variable for variable in self.variables}
        read = [np.asarray(variables[s.name].read(frame), dtype=float) for s in self.splines]
        bends = np.hstack([s.bends(x) for s, x in zip(self.splines, read, strict=True)])
        bends -= centre[added]
        scale = plain.column_scale[self.source]
        scale[added] = np.abs(bends).max(axis=0, initial=0)
        columns = np.append(straight[plain.dense_columns], added)
        order = columns.argsort()
        dense = np.hstack([plain.dense, bends]).take(order, axis=1)
        coded = tuple(replace(term, columns=straight[term.columns]) for term in plain.coded)
        return Design(dense, columns[order], coded, scale)


def splines_of(coding: Coding) -> dict[str, Spline]:
    return {s.name: s for s in coding.splines} if isinstance(coding, SplineCoding) else {}
