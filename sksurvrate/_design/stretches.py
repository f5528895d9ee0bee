"""Sums over spells whose relative risk changes with time."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from .._numerics.arrays import (
    Bools,
    Floats,
    Ints,
    Rows,
    bin_sums,
    group_sums,
    indicator,
    safe_exp,
    sliced,
)
from .._numerics.exposure import Exposure
from .matrix import Design
from .panel import Panel, PanelGram, Sheet, TimeEffects

_HEAD, _TAIL = 0, 1


@dataclass(frozen=True)
class _Edge:
    """The time that some `rows` spend in their first or last stretch, among its `cells`."""

    end: int
    rows: Rows
    cells: Ints
    exposure: Exposure


@dataclass(frozen=True)
class Stretches:
    """Spells by stretch: a run of intervals over which no effect changes.

    A stratum's cells within one stretch are a segment. Those who cross a whole segment spend the
    same time in each of its cells, so their sums are needed only by segment, and come from a
    `Panel`. What is left of a spell is an edge at each end, which has an `Exposure`.

    Attributes
    ----------
    panel : Panel
        Its periods are the stretches. Everything by row is in its order.
    since : (n,)
        The first stretch that each row enters at its start.
    stratum : (n,)
    segments : (G, S)
        The segment of each stretch and stratum; past the last if there is none.
    segment, stretch, widths : (K,)
        Each cell's segment and stretch, and the time that it takes to cross.
    edges : list of _Edge
    """

    panel: Panel
    since: Ints
    stratum: Ints
    segments: Ints
    segment: Ints
    stretch: Ints
    widths: Floats
    edges: list[_Edge]

    @classmethod
    def of(cls, exposure: Exposure, x: Design, effects: TimeEffects, period: Ints) -> Stretches:
        changes = np.append(True, np.diff(effects.shape, axis=0).any(axis=1))
        stretch = (np.cumsum(changes) - 1)[period]
        # Risk sets do not say where a stratum begins, but time running backwards does.
        restarts = np.diff(period, prepend=period[0]) < 0
        if exposure.levels:
            restarts[len(exposure.widths) :: len(exposure.widths)] = True
        stratum = np.cumsum(restarts, dtype=np.intp)
        opens = restarts | (np.diff(stretch, prepend=-1) != 0)
        segment, starts = np.cumsum(opens) - 1, np.flatnonzero(opens)
        segments = np.full((changes.sum(), stratum[-1] + 1), len(starts))
        segments[stretch[starts], stratum[starts]] = np.arange(len(starts))

        effects = replace(effects, shape=effects.shape[changes])
        panel = Panel.of(x, stretch[exposure.first], stretch[exposure.last], effects, len(starts))
        first, last = exposure.first[panel.order], exposure.last[panel.order]
        head, tail = (time[panel.order] for time in exposure.ends)
        widths = np.tile(exposure.widths, exposure.n_strata)
        partway = (panel.first < panel.last) & ~(opens[first] & (head == widths[first]))

        begin = np.maximum(first, starts[segment[last]])
        lead = np.where(begin == first, head, widths[begin]) * (begin < last)
        edges = _edges(_TAIL, np.arange(len(x)), (begin, last, lead, tail), stretch, widths, opens)
        rows = np.flatnonzero(partway)
        first, head = first[rows], head[rows]
        end = starts[segment[first] + 1] - 1
        run = first, end, head * (first < end), np.where(first < end, widths[end], head)
        edges += _edges(_HEAD, rows, run, stretch, widths, opens)
        since = panel.first + partway
        return cls(panel, since, stratum[last], segments, segment, stretch, widths, edges)

    @property
    def n_segments(self) -> int:
        """Their number, and one more for those that do not exist."""
        return int(self.segment[-1]) + 2

    def segments_of(self, sheet: Sheet) -> Ints:
        """Return the segment of each place on a sheet: one column, if there are no strata."""
        segments = self.segments[sheet.periods]
        if segments.shape[1] == 1:
            return segments
        return segments.take(self.stratum[sheet.rows], axis=1)


def _edges(
    end: int, rows: Ints, run: tuple, stretch: Ints, widths: Floats, opens: Bools
) -> list[_Edge]:
    """Describe runs that each lie in one segment: their first and last cells, and time in those."""
    if len(rows) == 0:
        return []
    if opens.all():
        exposure = Exposure.in_cells(run[1], run[3], len(stretch))
        return [_Edge(end, sliced(rows), np.arange(len(stretch)), exposure)]
    edges, of_run = [], stretch[run[1]]
    for g in np.flatnonzero(np.bincount(of_run)):
        cells, inside = np.flatnonzero(stretch == g), np.flatnonzero(of_run == g)
        first, last, head, tail = (values[inside] for values in run)
        place = np.cumsum(stretch == g) - 1
        first, last = place[first], place[last]
        if not first.any() and (head == (last > 0) * widths[cells[0]]).all():
            first = head = None
        exposure = Exposure.of_runs(first, last, head, tail, widths[cells])
        edges.append(_Edge(end, sliced(rows[inside]), cells, exposure))
    return edges


class VaryingRisk:
    """The sums of `ProportionalRisk` when effects change with time."""

    def __init__(
        self, stretches: Stretches, coef: Floats, weight: Floats, log_rate: Floats | None
    ) -> None:
        self.stretches, self.panel, self.coef = stretches, stretches.panel, coef
        self.weight, self.log_rate = weight, log_rate

    def sums(self, weight: Floats | None = None) -> tuple[Floats, Floats]:
        stretches, panel, size = self.stretches, self.panel, self.stretches.n_segments
        at_ends = np.zeros((2, len(panel.x)))
        totals, moments = np.zeros(size), np.zeros((size, panel.x.width))
        for sheet, risk, ends in self._risks(self.weight if weight is None else weight):
            at_ends[:, sheet.rows], segment = ends, stretches.segments_of(sheet)
            if stretches.segments.shape[1] == 1:
                totals[segment[:, 0]] += risk.sum(axis=1)
                moments[segment[:, 0]] += sheet.x.sums(risk)
            else:
                totals += bin_sums(segment.ravel(), risk.ravel(), size)
                moments += sheet.x.group_sums(segment, size, risk)
        totals = totals[stretches.segment] * stretches.widths
        moments = moments[stretches.segment] * stretches.widths[:, None]
        for edge in stretches.edges:
            risk = at_ends[edge.end, edge.rows]
            totals[edge.cells] += edge.exposure.totals(risk)
            moments[edge.cells] += panel.x.take(edge.rows).moments(edge.exposure, risk)
        return totals, panel.effects.expand(moments, stretches.stretch)

    def gram(self, hazard: Floats, weight: Floats | None = None) -> Floats:
        gram = PanelGram(self.panel)
        for sheet, expected in self._expected(hazard, self.weight if weight is None else weight):
            gram.add(sheet, expected)
        return gram.total()

    def cumulative(self, hazard: Floats) -> Floats:
        total = np.empty(len(self.panel.x))
        for sheet, expected in self._expected(hazard, None):
            total[sheet.rows] = expected.sum(axis=0)
        return self.panel.unsorted(total)

    def gradient(self, hazard: Floats, basis: Floats) -> tuple[Floats, Floats]:
        by_coef = np.empty((len(self.panel.x), len(self.coef)))
        for sheet, expected in self._expected(hazard, None):
            by_coef[sheet.rows] = self.panel.by_coef(sheet, expected)
        return self.panel.unsorted(by_coef), self.along(hazard, basis)

    def along(self, hazard: Floats, basis: Floats) -> Floats:
        stretches, panel, n = self.stretches, self.panel, len(self.panel.x)
        along = np.empty((n, basis.shape[1]))
        values, at_ends = hazard[:, None] * basis, np.zeros((2, n))
        crossed = group_sums(values, stretches.segment, stretches.n_segments, stretches.widths)
        for sheet, risk, ends in self._risks(None):
            segment = np.broadcast_to(stretches.segments_of(sheet), risk.shape)
            along[sheet.rows] = indicator(segment, len(crossed), risk).T @ crossed
            at_ends[:, sheet.rows] = ends
        for edge in stretches.edges:
            risk = at_ends[edge.end, edge.rows]
            along[edge.rows] += risk[:, None] * edge.exposure.dot(values[edge.cells])
        return panel.unsorted(along)

    def _risks(self, weight: Floats | None) -> Iterator[tuple[Sheet, Floats, list[Floats]]]:
        """Yield the weighted risks where rows cross a whole stretch, and those at their ends."""
        panel, until = self.panel, self.panel.last - 1
        weight = None if weight is None else weight[panel.order]
        log_rate = None if self.log_rate is None else self.log_rate[panel.order]
        for sheet, linear in panel.linear(self.coef):
            if log_rate is not None:
                linear += log_rate[sheet.rows]
            risk = safe_exp(linear)  # it may overflow where a row is not at risk
            ends = [risk.take(sheet.at(period)) for period in (panel.first, panel.last)]
            np.putmask(risk, sheet.outside(self.stretches.since, until), 0.0)
            if weight is not None:
                risk *= weight[sheet.rows]
                ends = [end * weight[sheet.rows] for end in ends]
            yield sheet, risk, ends

    def _expected(self, hazard: Floats, weight: Floats | None) -> Iterator[tuple[Sheet, Floats]]:
        """Yield each row's weighted cumulative hazard within each stretch."""
        stretches, panel = self.stretches, self.panel
        crossed = bin_sums(stretches.segment, hazard * stretches.widths, stretches.n_segments)
        partial = np.zeros((2, len(panel.x)))
        for edge in stretches.edges:
            partial[edge.end, edge.rows] = edge.exposure.dot(hazard[edge.cells])
        for sheet, risk, ends in self._risks(weight):
            risk *= crossed[stretches.segments_of(sheet)]
            for period, end, in_edge in zip((panel.first, panel.last), ends, partial, strict=True):
                place = sheet.at(period)
                risk.put(place, risk.take(place) + end * in_edge[sheet.rows])
            yield sheet, risk
