"""A population's mean risk by some time, and its mean time lost, with their reduced gradients.

The risk is that of any cause, or of the part `cause` of summed curves with the others at work.
The time lost by a horizon is the integral of the risk up to it.
"""

from __future__ import annotations

from collections.abc import Sequence
from itertools import compress
from typing import Any

import numpy as np
from scipy.special import exprel

from .arrays import Floats, bin_sums, chunks, scale
from .curve_errors import mean_gradient, survival_gradient
from .curves import Curves
from .grid import snap
from .incidence import SummedCurves
from .integration import N_NODES, N_PANELS, nodes, panel_edges
from .scaled_curves import ScaledCurves
from .step_errors import summed_gradient

# Past this cumulative hazard nobody is left, and it may as well be finite.
_NOBODY_LEFT = 700.0


def mean_risk(
    curves: Curves, times: Floats, share: Floats, cause: int | None
) -> tuple[Floats, Floats]:
    """Return the (T,) mean risk, and its (T, width) gradient."""
    if cause is not None:
        assert isinstance(curves, SummedCurves)
        n_causes, gradient = len(curves.parts), SummedCurves.incidence_gradient
        slopes = mean_gradient(curves, times, gradient, n_causes, share)[:, cause]
        return share @ curves.incidence(times)[:, 1 + cause], slopes
    times = snap(times, curves.knots)[0]
    total, parts = curves.cumulative(times[None]), _parts(curves)
    risk = share @ -np.expm1(-total)
    if not all(map(_is_cox, parts)):
        return risk, -mean_gradient(curves, times, survival_gradient, 1, share)[:, 0]
    each = [
        _joined(curves, [_summed_in_blocks(part, time, weight) for part in parts])
        for time, weight in zip(times, np.exp(-total).T * share, strict=True)
    ]
    return risk, np.array(each)


def mean_time_lost(
    curves: Curves, times: Floats, share: Floats, cause: int | None
) -> tuple[Floats, Floats]:
    """Return the (T,) mean time lost by each finite horizon, and its (T, width) gradient."""
    if cause is not None:
        assert isinstance(curves, SummedCurves)
        cause = sum(curves.present[:cause])
    exact = all(isinstance(part, ScaledCurves) for part in _parts(curves)) and curves.piecewise
    n_nodes = N_NODES * (N_PANELS + curves.n_breaks)
    size = 8 * curves.n_breaks if exact else n_nodes * (curves.covariance.width + curves.n_breaks)
    lost, slopes = np.zeros(len(times)), np.zeros((len(times), curves.covariance.width))
    for rows in chunks(len(curves), size):
        some = curves.take(rows)
        for k, horizon in enumerate(snap(times, curves.knots)[0]):
            value, slope = (_by_segment if exact else _by_quadrature)(
                some, horizon, share[rows], cause
            )
            lost[k] += value
            slopes[k] += slope
    return lost, slopes


def _parts(curves: Curves) -> list[Any]:
    if isinstance(curves, SummedCurves):
        return list(compress(curves.parts, curves.present))
    return [curves]


def _joined(curves: Curves, gradients: Sequence[Floats]) -> Floats:
    jointly = isinstance(curves, SummedCurves) and curves.jointly
    return np.sum(gradients, axis=0) if jointly else np.concatenate(gradients)


def _is_cox(curves: Curves) -> bool:
    if not isinstance(curves, ScaledCurves) or curves.dependence is None:
        return False
    return curves.stepped and curves.dependence.slope is None


def _summed_in_blocks(curves: ScaledCurves, time: float, weight: Floats) -> Floats:
    blocks = chunks(len(curves), curves.start.shape[1] * len(curves.covariance.index))
    return np.sum([summed_gradient(curves.take(b), time, weight[b]) for b in blocks], axis=0)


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
    own, alive = np.diff(accrued), np.exp(-accrued.sum(axis=0))[:, :-1]
    total = own.sum(axis=0)
    ours = total if cause is None else own[cause]
    after, within = horizon - edges[:, 1:], np.diff(edges) * (not curves.stepped)
    whole, first, second = _moments(total)
    per_hazard = alive * (after * whole + within * (whole - first))
    by_total = -alive * ours * (after * first + within * (first - second))
    lost = ours * per_hazard
    by_total -= lost.sum(axis=1, keepdims=True) - np.cumsum(lost, axis=1)
    gradients = []
    for k, part in enumerate(parts):
        slope = (by_total + per_hazard * (cause in (None, k))) * share[:, None]
        slope *= (part.dependence.slope or np.positive)(own[k])
        gradients.append(_summed_over_segments(part, edges[:, :-1], slope))
    return float(share @ lost.sum(axis=1)), _joined(curves, gradients)


def _moments(total: Floats) -> tuple[Floats, Floats, Floats]:
    """Return the integrals over (0, 1) of exp(-total u) times 1, u and u^2."""
    small, whole, left = total < 1e-3, exprel(-total), np.exp(-total)  # series spare cancellation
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


def _by_quadrature(
    curves: Curves, horizon: float, share: Floats, cause: int | None
) -> tuple[float, Floats]:
    """Integrate 1 - S, or for a cause its density times the time that is then left."""
    parts = _parts(curves)
    edges = _edges_to(panel_edges(curves, parts, np.array([horizon])), horizon)
    if edges.shape[1] == 1:
        return 0.0, np.zeros(curves.covariance.width)
    at, weight = nodes(edges)
    weight, total = weight.reshape(at.shape) * share[:, None], curves.cumulative(at)

    def integral(density: Floats, gradient: Floats) -> Floats:
        return scale(density[..., None], gradient).sum(axis=(0, 1))

    if cause is None:
        slope = integral(weight * np.exp(-total), curves.cumulative_gradient(at))
        return float((weight * -np.expm1(-total)).sum()), slope
    lost = scale(weight * (horizon - at) * np.exp(-total), parts[cause].hazard(at))
    gradients = [-integral(lost, part.cumulative_gradient(at)) for part in parts]
    gradients[cause] += integral(lost, parts[cause].log_hazard_gradient(at))
    return float(lost.sum()), _joined(curves, gradients)
