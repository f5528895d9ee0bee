"""A population's mean risk by some time, and its mean time lost, with their reduced gradients.

The risk is that of any cause, or of the part `cause` of summed curves with the others at work.
The time lost by a horizon is the integral of the risk up to it.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from functools import reduce
from itertools import compress
from typing import Any

import numpy as np
from scipy.special import exprel

from .arrays import CACHE_SIZE, Floats, bin_sums, chunks, scale
from .baselines import StepBaseline
from .curve_errors import mean_gradient, survival_gradient
from .curves import Curves
from .grid import snap
from .incidence import SummedCurves
from .integration import N_NODES, N_PANELS, nodes, panel_edges
from .product_limit_curves import ProductLimitCurves
from .scaled_curves import ScaledCurves
from .step_errors import is_cox, summed_gradient

# Past this cumulative hazard nobody is left, and it may as well be finite.
_NOBODY_LEFT = 700.0
# An infinite risk is cut to this, so that times a hazard of 0 it gives 0.
_HUGE = 1e150
_NODES_AT_ONCE = 4 * N_NODES
# Cumulative hazards between which eight nodes follow a mixture of exponentials to about 1e-7.
_LEVELS = (0.1, 0.3, 1.0, 2.0, 4.0, 8.0, 16.0)


def mean_risk(
    curves: Curves, times: Floats, share: Floats, cause: int | None
) -> tuple[Floats, Floats]:
    """Return the (T,) mean risk, and its (T, width) gradient."""
    if isinstance(curves, ProductLimitCurves):
        return curves.mean_risk(times, share, cause)
    if cause is not None:
        assert isinstance(curves, SummedCurves)
        n_causes, gradient = len(curves.parts), SummedCurves.incidence_gradient
        slopes = mean_gradient(curves, times, gradient, n_causes, share)[:, cause]
        return share @ curves.incidence(times)[:, 1 + cause], slopes
    times = snap(times, curves.knots)[0]
    total, parts = curves.cumulative(times[None]), _parts(curves)
    risk = share @ -np.expm1(-total)
    if not all(map(is_cox, parts)):
        return risk, -mean_gradient(curves, times, survival_gradient, 1, share)[:, 0]
    each = [
        _joined(curves, [summed_gradient(part, time, weight) for part in parts])
        for time, weight in zip(times, np.exp(-total).T * share, strict=True)
    ]
    return risk, np.array(each)


def mean_time_lost(
    curves: Curves, times: Floats, share: Floats, cause: int | None
) -> tuple[Floats, Floats]:
    """Return the (T,) mean time lost by each finite horizon, and its (T, width) gradient."""
    if isinstance(curves, ProductLimitCurves):
        return curves.mean_time_lost(times, share, cause)
    if cause is not None:
        assert isinstance(curves, SummedCurves)
        cause = sum(curves.present[:cause])
    parts, times = _parts(curves), snap(times, curves.knots)[0]
    if not (curves.piecewise and all(isinstance(part, ScaledCurves) for part in parts)):
        return _by_quadrature(curves, times, share, cause)
    if is_cox(curves) and not curves.changes.size and not np.ptp(curves.origin):
        each = [_by_jump(parts[0], horizon, share) for horizon in times]
    else:
        blocks = [(curves.take(r), share[r]) for r in chunks(len(curves), 32 * curves.n_breaks)]
        each = [_total(_by_segment(c, horizon, w, cause) for c, w in blocks) for horizon in times]
    return np.array([lost for lost, _ in each]), np.array([gradient for _, gradient in each])


def _total(results: Iterable[tuple[Any, Floats]]) -> tuple[Any, Floats]:
    """Add up the values and gradients of blocks of subjects."""
    return reduce(lambda one, other: (one[0] + other[0], one[1] + other[1]), results)


def _parts(curves: Curves) -> list[Any]:
    if isinstance(curves, SummedCurves):
        return list(compress(curves.parts, curves.present))
    return [curves]


def _joined(curves: Curves, gradients: Sequence[Floats]) -> Floats:
    jointly = isinstance(curves, SummedCurves) and curves.jointly
    return np.sum(gradients, axis=0) if jointly else np.concatenate(gradients, axis=-1)


def _edges_to(edges: Floats, horizon: float) -> Floats:
    """Cut sorted (n, m) edges off at the horizon, and drop the panels that nobody has."""
    edges = np.minimum(edges, np.maximum(edges[:, :1], horizon))
    return edges[:, np.append(True, np.diff(edges).any(axis=0))]


def _by_segment(
    curves: Curves, horizon: float, share: Floats, cause: int | None
) -> tuple[float, Floats]:
    """Sum over the segments in which every hazard is constant, or is one jump at the end.

    With survival S at its start, and hazards H accrued in it, a segment adds S H[c] f(H): those
    who leave lose all the time after it, and under a rate some of the time within it.
    """
    parts, edges = _parts(curves), _edges_to(curves.breaks(np.array([horizon])), horizon)
    accrued = np.minimum([part.cumulative(edges) for part in parts], _NOBODY_LEFT)
    by_cause, alive = np.diff(accrued), np.exp(-accrued.sum(axis=0))[:, :-1]
    total = by_cause.sum(axis=0)
    ours = total if cause is None else by_cause[cause]
    after, within = horizon - edges[:, 1:], np.diff(edges) * (not curves.stepped)
    whole, first, second = _moments(total)
    per_hazard = alive * (after * whole + within * (whole - first))
    by_total = -alive * ours * (after * first + within * (first - second))
    lost = ours * per_hazard
    by_total -= lost.sum(axis=1, keepdims=True) - np.cumsum(lost, axis=1)
    gradients = []
    for k, part in enumerate(parts):
        slope = (by_total + per_hazard * (cause in (None, k))) * share[:, None]
        slope *= (part.dependence.slope or np.positive)(by_cause[k])
        gradients.append(_summed_over_segments(part, edges[:, :-1], slope))
    return float(share @ lost.sum(axis=1)), _joined(curves, gradients)


def _moments(total: Floats) -> tuple[Floats, Floats, Floats]:
    """Return the integrals over (0, 1) of exp(-total u) times 1, u and u^2."""
    small = np.abs(total) < 1e-3  # where series spare the closed forms their cancellation
    whole, left = exprel(-total), np.exp(-total)
    safe = np.where(small, 1.0, total)
    first = np.where(small, 1 / 2 - total * (1 / 3 - total / 8), (whole - left) / safe)
    return whole, first, np.where(small, 1 / 3 - total / 4, (2 * first - left) / safe)


def _summed_over_segments(curves: ScaledCurves, start: Floats, slope: Floats) -> Floats:
    """Chain (n, m) derivatives by the segments' linear predictors into one reduced gradient."""
    assert curves.dependence is not None
    covariance, (subject, place) = curves.covariance, curves.locate(start, after=True)
    cell = curves.baseline.cell(curves.stratum[subject, place], start)
    piece = np.broadcast_to(subject * curves.piece.shape[1] + place, start.shape)
    by_piece = bin_sums(piece.ravel(), slope.ravel(), curves.piece.size)
    by_coef = by_piece @ curves.dependence.design_of(curves.piece.ravel())
    by_cell = bin_sums(cell.ravel(), slope.ravel(), len(covariance.loading))
    return covariance.reduce(by_coef[None], by_cell[None])[0]


def _by_jump(curves: ScaledCurves, horizon: float, share: Floats) -> tuple[float, Floats]:
    """Do as `_by_segment` does, many times faster, for constant risks over one set of jumps."""
    baseline, covariance = curves.baseline, curves.covariance
    assert isinstance(baseline, StepBaseline)
    assert curves.dependence is not None
    lost, by_risk, by_cell = 0.0, np.zeros(len(curves)), np.zeros(len(baseline.jumps))
    for stratum in np.unique(curves.stratum):
        members = np.flatnonzero(curves.stratum[:, 0] == stratum)
        cells = np.arange(*baseline.passed(stratum, np.array([curves.origin[0], horizon])))
        width = np.diff(baseline.knots[baseline.keys[cells] % len(baseline.knots)], append=horizon)
        total, by_total = np.cumsum(baseline.jumps[cells]), np.zeros(len(cells))
        for block in chunks(len(members), len(cells), CACHE_SIZE):
            rows = members[block]
            risk, weight = np.minimum(curves.risk[rows, 0], _HUGE), share[rows]
            alive = np.exp(np.outer(-risk, total))
            lost += weight @ (width.sum() - alive @ width)
            by_risk[rows] = weight * risk * (alive @ (width * total))
            by_total += (weight * risk) @ alive
        by_cell[cells] = baseline.jumps[cells] * np.cumsum((width * by_total)[::-1])[::-1]
    by_coef = by_risk @ curves.dependence.design_of(curves.piece[:, 0])
    return lost, covariance.reduce(by_coef[None], by_cell[None])[0]


def _by_quadrature(
    curves: Curves, times: Floats, share: Floats, cause: int | None
) -> tuple[Floats, Floats]:
    """Integrate over panels that suit each subject, and have every horizon among their edges."""
    parts, width = _parts(curves), curves.covariance.width
    n_breaks = sum(part.n_breaks for part in parts) + len(times)

    def blocks() -> Iterator[tuple[Floats, Floats]]:
        for rows in chunks(len(curves), 8 * (n_breaks + N_PANELS * len(parts))):
            some = curves.take(rows)
            edges = _edges_to(_panels(some, times), times.max())
            # A few panels at a time, since some curves' gradients cost the square of their times.
            for panels in chunks(edges.shape[1] - 1, N_NODES, _NODES_AT_ONCE):
                for few in chunks(len(some), _NODES_AT_ONCE * (n_breaks + width + len(times))):
                    some_edges = edges[few, panels.start : panels.stop + 1]
                    yield _over_panels(some.take(few), some_edges, times, share[rows][few], cause)
        yield np.zeros(len(times)), np.zeros((len(times), width))

    return _total(blocks())


def _panels(curves: Curves, times: Floats) -> Floats:
    """Return each subject's edges. Rates by interval are finite from the start, and need few."""
    parts = _parts(curves)
    if not all(len(part.knots) for part in parts):
        return panel_edges(curves, parts, times)
    reached = [part.time_to_reach(np.array(level)) for part in parts for level in _LEVELS]
    return curves.breaks(np.column_stack([*reached, np.tile(times, (len(curves), 1))]))


def _over_panels(
    curves: Curves, edges: Floats, times: Floats, share: Floats, cause: int | None
) -> tuple[Floats, Floats]:
    """Integrate 1 - S, or for a cause its density times the time that is then left."""
    parts, (at, weight) = _parts(curves), nodes(edges)
    weight, total = weight.reshape(at.shape) * share[:, None], curves.cumulative(at)
    left = np.maximum(times - at.reshape(-1, 1), 0)

    def integral(density: Floats, gradient: Floats, by_time: Any) -> Floats:
        return by_time.T @ scale(density[..., None], gradient).reshape(at.size, -1)

    if cause is None:
        slope = integral(weight * np.exp(-total), curves.cumulative_gradient(at), left > 0)
        return (weight * -np.expm1(-total)).ravel() @ (left > 0), slope
    density = scale(weight * np.exp(-total), parts[cause].hazard(at))
    gradients = [-integral(density, part.cumulative_gradient(at), left) for part in parts]
    gradients[cause] += integral(density, parts[cause].log_hazard_gradient(at), left)
    return density.ravel() @ left, _joined(curves, gradients)
