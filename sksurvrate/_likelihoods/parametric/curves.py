"""Curves of a parametric law, whose parameters may change along a covariate path."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._design.episodes import Episodes
from ..._design.layout import Layout, Predictors
from ..._design.matrix import Design
from ..._numerics.arrays import Floats, Ints, Rows, bin_sums, scale
from ..._numerics.covariance import Covariance
from ..._numerics.curves import Curves
from ..._numerics.jets import Jet
from ..._numerics.scaled_curves import pad_pieces

# Laws take the log of time, so 0 and inf are approached and not reached.
_EARLIEST, _LATEST = 1e-300, 1e300


def linear_predictors(
    x: Design, predictors: Predictors, point: Floats, log_rate: Floats | None = None
) -> list[Any]:
    """Return each parameter of the law: by row, or one number if no covariate moves it."""
    coef, each = point[: len(predictors.column)], list(point[len(predictors.column) :])
    for k in np.unique(predictors.owner):
        each[k] = each[k] + x.dot(
            bin_sums(predictors.column, coef * (predictors.owner == k), x.width)
        )
    if log_rate is not None:
        each[0] = each[0] + log_rate
    return each


def predictor_design(
    x: Design, predictors: Predictors, n_parameters: int, rows: Rows
) -> tuple[Floats, Ints]:
    """Return how far each estimate moves the parameter that it acts on, and which one that is."""
    design = np.pad(
        x.take(rows).toarray()[:, predictors.column], ((0, 0), (0, n_parameters)), constant_values=1
    )
    return design, np.append(predictors.owner, np.arange(n_parameters))


@dataclass(frozen=True)
class LawCurves(Curves):
    """Over each piece of a subject's time, the hazard of the law with that piece's parameters.

    Attributes
    ----------
    law : Parametric
    unit, last : float
        The law's unit of time, and the end of follow-up.
    begin : (n,)
        The origins.
    start, piece : (n, M)
        Each piece's start (padded with inf), and its position among those given.
    parameters : (n, M, m)
    fitted, design : Covariance, and `predictor_design` of some pieces
    """

    law: Any
    unit: float
    last: float
    begin: Floats
    start: Floats
    piece: Ints
    parameters: Floats
    fitted: Covariance
    design: Callable[[Ints], tuple[Floats, Ints]]

    @classmethod
    def along(
        cls,
        law: Any,
        paths: Episodes,
        each: list[Any],
        layout: Layout,
        fitted: Covariance,
        design: Any,
    ) -> LawCurves:
        assert layout.predictors is not None
        piece, start = pad_pieces(paths.row, paths.start)
        begin = np.maximum(
            np.full(len(piece), layout.scheme.origin), 0 if paths.entry is None else paths.entry
        )
        by_piece = np.column_stack([np.broadcast_to(values, len(paths.row)) for values in each])
        unit, last = layout.predictors.unit, layout.scheme.end
        return cls(law, unit, last, begin, start, piece, by_piece[piece], fitted, design)

    @property
    def origin(self) -> Floats:
        return self.begin

    @property
    def end(self) -> Floats:
        return np.full(len(self), self.last)

    @property
    def changes(self) -> Floats:
        return self.start[:, 1:]

    @property
    def covariance(self) -> Covariance:
        return self.fitted

    def take(self, rows: Rows) -> LawCurves:
        names = ("begin", "start", "piece", "parameters")
        return replace(self, **{name: getattr(self, name)[rows] for name in names})

    def _at(self, formula: Any, times: Floats, k: int, wrap: Any = list) -> Any:
        """Evaluate one of the law's formulas with the parameters of each subject's piece k."""
        with np.errstate(all="ignore"):
            at = np.clip(times / self.unit, _EARLIEST, _LATEST)
            return formula(at, *wrap(self.parameters[:, k].T[..., None]))

    def _spans(self) -> list[tuple[Floats, Floats]]:
        edges = np.maximum(self.start, self.begin[:, None])
        edges = np.pad(edges, ((0, 0), (0, 1)), constant_values=np.inf)
        return [(edges[:, [k]], edges[:, [k + 1]]) for k in range(self.start.shape[1])]

    def cumulative(self, times: Floats) -> Floats:
        total = np.zeros((len(self), times.shape[1]))
        for k, (start, stop) in enumerate(self._spans()):
            until = np.minimum(times, stop)
            before = np.where(start > 0, self._at(self.law.cumulative, start, k), 0)
            after = self._at(self.law.cumulative, until, k)
            with np.errstate(invalid="ignore"):
                gain = np.where(np.isinf(after), np.inf, np.maximum(after - before, 0))
            total += np.where(until > start, gain, 0)
        return total

    def hazard(self, times: Floats) -> Floats:
        out = np.zeros((len(self), times.shape[1]))
        for k, (start, _) in enumerate(self._spans()):
            logs = self._at(self.law.log_hazard, times, k)
            if (times == 0).any():  # where a power of time is 0 or infinite, unless it is flat
                later = self._at(self.law.log_hazard, np.full((1, 1), self.unit * 1e-100), k)
                limit = np.where(
                    later > logs + 1e-9, -np.inf, np.where(later < logs - 1e-9, np.inf, logs)
                )
                logs = np.where(times == 0, limit, logs)
            begun = (times > start) | ((times == start) & (start == self.begin[:, None]))
            with np.errstate(over="ignore"):
                out = np.where(begun, np.exp(logs) / self.unit, out)
        return out

    def _chained(self, jet: Jet, k: int, counts: Any) -> Floats:
        """Restate derivatives by the law's parameters, where they count, by the estimates."""
        design, owner = self.design(self.piece[:, k])
        first = [np.where(counts, jet.first.get(j, 0.0), 0) for j in range(owner.max() + 1)]
        return scale(np.stack(first, axis=-1)[..., owner], design[:, None])

    def cumulative_gradient(self, times: Floats) -> Floats:
        total = np.zeros((len(self), times.shape[1], self.fitted.width))
        for k, (start, stop) in enumerate(self._spans()):
            until = np.minimum(times, stop)
            for sign, time in ((1, until), (-1, start)):
                jet = self._at(self.law.cumulative, time, k, Jet.variables)
                total += sign * self._chained(jet, k, (until > start) & (time > 0))
        return total

    def log_hazard_gradient(self, times: Floats) -> Floats:
        total = np.zeros((len(self), times.shape[1], self.fitted.width))
        for k, (start, stop) in enumerate(self._spans()):
            jet = self._at(self.law.log_hazard, times, k, Jet.variables)
            total += self._chained(jet, k, (start <= times) & (times < stop))
        return total
