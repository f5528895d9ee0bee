"""Errors of curves over a baseline of many independent jumps, in time linear in the jumps."""

from typing import TypeGuard

import numpy as np

from .arrays import Floats, Ints, bin_sums, chunks, scale
from .baselines import StepBaseline
from .curves import Curves
from .scaled_curves import ScaledCurves


def is_cox(curves: Curves) -> TypeGuard[ScaledCurves]:
    """Say whether curves are jumps times a relative risk, with what their errors need."""
    if not isinstance(curves, ScaledCurves) or curves.dependence is None:
        return False
    return curves.stepped and curves.dependence.slope is None


def cumulative_variance(curves: ScaledCurves, times: Floats) -> Floats:
    """Return the (n, T) variance of the cumulative hazards, from running sums over the jumps."""
    jumps, covariance = _jumps(curves), curves.covariance
    weighted = [jumps, jumps**2 * covariance.own.ravel(), jumps[:, None] * covariance.loading]
    sums = np.pad(np.cumsum(np.column_stack(weighted), axis=0), ((1, 0), (0, 0)))
    out = np.empty((len(curves), len(times)))
    for rows in chunks(len(curves), len(times) * curves.start.shape[1] * sums.shape[1]):
        part = curves.take(rows)
        low, high = _runs(part, times)
        within = (sums[high] - sums[low]) * part.risk[:, None, :, None]
        by_t = -within[..., 2:].sum(axis=2)
        by_t[..., covariance.index] += within[..., 0] @ _design(part)
        out[rows] = (within[..., 1] * part.risk[:, None]).sum(axis=2)
        out[rows] += ((by_t @ covariance.parameters) * by_t).sum(axis=2)
    return out


def summed_gradient(curves: ScaledCurves, time: float, weight: Floats) -> Floats:
    """Return the reduced gradient of the weighted sum of the cumulative hazards at one time."""
    blocks = chunks(len(curves), curves.start.shape[1] * len(curves.covariance.index))
    return np.sum([_block_gradient(curves.take(b), time, weight[b]) for b in blocks], axis=0)


def _block_gradient(curves: ScaledCurves, time: float, weight: Floats) -> Floats:
    jumps, covariance = _jumps(curves), curves.covariance
    low, high = (end.ravel() for end in _runs(curves, np.array([time])))
    risk = scale(curves.risk, weight[:, None]).ravel() * (high > low)
    entering, leaving = (bin_sums(end, risk, len(jumps) + 1) for end in (low, high))
    sums = np.append(0, np.cumsum(jumps))
    design = _design(curves).reshape(len(risk), len(covariance.index))
    by_coef = (risk * (sums[high] - sums[low])) @ design
    by_cell = jumps * np.cumsum(entering - leaving)[:-1]
    return covariance.reduce(by_coef[None], by_cell[None])[0]


def _design(curves: ScaledCurves) -> Floats:
    assert curves.dependence is not None
    return curves.dependence.design_of(curves.piece)


def _jumps(curves: ScaledCurves) -> Floats:
    assert isinstance(curves.baseline, StepBaseline)
    return curves.baseline.jumps


def _runs(curves: ScaledCurves, times: Floats) -> tuple[Ints, Ints]:
    """Return, by subject, time and piece, the first jump that it has passed and the next one."""
    assert isinstance(curves.baseline, StepBaseline)
    start = np.maximum(curves.start, curves.begin[:, None])[:, None]
    stop = np.append(start[..., 1:], np.full((len(curves), 1, 1), np.inf), axis=2)
    low, high = (
        curves.baseline.passed(curves.stratum[:, None], np.minimum(end, times[:, None]))
        for end in (start, stop)
    )
    return low, high
