"""Quantiles and integrals of any curves, by bisection and Gauss-Legendre quadrature.

Time is cut into panels where the cumulative hazard passes set levels, so the rule adapts to any
unit and shape. Within a panel the nodes are even in log time, which tames a hazard that is
infinite at 0.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from .arrays import Floats, chunks, safe_ratio, scale

if TYPE_CHECKING:
    from .curves import Curves

# What has not happened by this time never will.
FOREVER = 1e300
# From where next to nothing has happened to where survival underflows, by factors that eight nodes
# follow to about 1e-9.
_LEVELS = np.append(
    np.exp(np.arange(-22.0, 1, 2)), [2, 4, 8, 16, 32, 48, 64, 96, 128, 192, 384, 700]
)
# A cumulative hazard that levels off also gets panels where these shares of it remain.
_REMAINING = np.exp(-np.array([0.5, 1, 2, 4, 7, 10, 14, 18, 23]))
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)
N_NODES = len(_NODES)
N_PANELS = len(_LEVELS) + len(_REMAINING)
# Halving the range of a float's bits 63 times finds it exactly. A panel's edge needs five digits.
_EXACT, _ROUGH = 63, 28


def time_to_reach(curves: Curves, level: Floats, halvings: int = _EXACT) -> Floats:
    """Return the first times at which the cumulative hazard is `level` (n, L); inf if never."""
    low = (
        np.broadcast_to(np.maximum(curves.origin, 0.0)[:, None], level.shape).copy().view(np.int64)
    )
    high = np.full(level.shape, FOREVER).view(np.int64)
    for _ in range(halvings):
        middle = low + (high - low) // 2
        short = curves.cumulative(middle.view(float)) < level
        low, high = np.where(short, middle, low), np.where(short, high, middle)
    reached = curves.cumulative(high.view(float))
    return np.where(np.isnan(reached), np.nan, np.where(reached < level, np.inf, high.view(float)))


def panel_edges(curves: Curves, parts: Sequence[Curves], times: Floats) -> Floats:
    """Return sorted (n, m + 1) edges that suit each of `parts`, and include the finite `times`."""
    marks = [np.broadcast_to(times, (len(curves), times.shape[-1]))]
    for part in parts:
        limit = part.cumulative(np.full((1, 1), FOREVER))
        levels = [np.broadcast_to(_LEVELS, (len(part), len(_LEVELS)))]
        if (limit < _LEVELS[-1]).any():
            levels.append(np.minimum(limit, _LEVELS[-1]) * (1 - _REMAINING))
        marks.append(time_to_reach(part, np.hstack(levels), _ROUGH))
    return curves.breaks(np.hstack(marks))


def nodes(edges: Floats) -> tuple[Floats, Floats]:
    """Return the (n, m * N_NODES) nodes of all the panels, and their (n, m, N_NODES) weights."""
    low, high, share = edges[:, :-1, None], edges[:, 1:, None], (_NODES + 1) / 2
    with np.errstate(divide="ignore", invalid="ignore"):
        at = np.where(
            low > 0, np.exp(np.log(low) * (1 - share) + np.log(high) * share), high * share
        )
    weight = _WEIGHTS * np.where(low > 0, at, 1)
    weight = weight / weight.sum(axis=2, keepdims=True) * (high - low)
    return np.clip(at, low, high).reshape(len(edges), -1), weight


def mean(curves: Curves, horizon: float) -> Floats:
    """Return the expectation of min(T, horizon)."""
    out = np.empty(len(curves))
    for rows in chunks(len(curves), 8 * N_NODES * (N_PANELS + curves.n_breaks)):
        part = curves.take(rows)
        edges = np.minimum(panel_edges(part, [part], np.array([horizon])), horizon)
        at, weight = nodes(edges)
        alive = np.exp(-part.cumulative(at)).reshape(weight.shape)
        out[rows] = edges[:, 0] + (alive * weight).sum(axis=(1, 2))
        if np.isinf(horizon):
            out[rows] += _tail(part, edges[:, -1:])[:, 0]
    return out


def _tail(curves: Curves, last: Floats) -> Floats:
    """Integrate survival past the last panel as a power of time, whose mean may be infinite."""
    power = last * curves.hazard(last)
    area = scale(np.exp(-curves.cumulative(last)), safe_ratio(last, power - 1))
    ends = curves.cumulative(np.full((1, 1), FOREVER)) > -np.log(np.finfo(float).eps)
    # Adding area * 0 keeps an unknown area NaN.
    return np.where((power <= 1) | ~ends, np.inf + area * 0, area)
