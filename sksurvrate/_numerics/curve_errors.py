"""Delta-method errors of what is computed from curves."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .arrays import Floats, chunks, scale
from .curves import Curves
from .grid import snap
from .step_errors import cumulative_variance, is_cox, summed_gradient

# Given some subjects' curves and (T,) times: the (n, T, C, width) gradients of C values at each.
Gradient = Callable[[Any, Floats], Floats]


def survival_gradient(curves: Curves, times: Floats) -> Floats:
    alive = np.exp(-curves.cumulative(times[None]))
    return scale(-alive[..., None], curves.cumulative_gradient(times[None]))[:, :, None]


def survival_errors(curves: Curves, times: Floats, share: Floats | None) -> Floats:
    """Return the (n, T, 1) errors of survival, or with `share` those of its weighted mean."""
    # Running sums need jumps that are independent, which a sandwich's are not.
    if not (
        is_cox(curves) and curves.covariance.cross is None and curves.covariance.covers_baseline
    ):
        return delta_errors(curves, times, survival_gradient, 1, share)
    times = snap(times, curves.knots)[0]
    alive = np.exp(-curves.cumulative(times[None]))
    if share is None:
        return scale(alive, np.sqrt(cumulative_variance(curves, times)))[..., None]
    gradients = (
        summed_gradient(curves, time, weight)
        for time, weight in zip(times, alive.T * share, strict=True)
    )
    return np.sqrt([curves.covariance.variance(each[None]) for each in gradients]).reshape(1, -1, 1)


def delta_errors(
    curves: Curves, times: Floats, gradient: Gradient, n_values: int, share: Floats | None
) -> Floats:
    """Return the (n, T, C) errors of some values, or with `share` those of their weighted mean."""
    se = np.full((len(curves) if share is None else 1, len(times), n_values), np.nan)
    if not curves.covariance.covers_baseline:
        return se
    if share is not None:
        return errors_of(curves, mean_gradient(curves, times, gradient, n_values, share))[None]
    for rows, span in _blocks(curves, len(times), n_values):
        se[rows, span] = errors_of(curves, gradient(curves.take(rows), times[span]))
    return se


def mean_gradient(
    curves: Curves, times: Floats, gradient: Gradient, n_values: int, share: Floats
) -> Floats:
    """Return the (T, C, width) gradient of the weighted mean over the subjects."""
    mean = np.zeros((len(times), n_values, curves.covariance.width))
    for rows, span in _blocks(curves, len(times), n_values):
        mean[span] += np.tensordot(share[rows], gradient(curves.take(rows), times[span]), axes=1)
    return mean


def errors_of(curves: Curves, gradient: Floats) -> Floats:
    """Return the errors that go with reduced gradients along a last axis."""
    variance = curves.covariance.variance(gradient.reshape(-1, gradient.shape[-1]))
    return np.sqrt(variance).reshape(gradient.shape[:-1])


def _blocks(curves: Curves, n_times: int, n_values: int) -> list[tuple[slice, slice]]:
    """List slices of subjects and of times whose gradients stay small."""
    n_segments, width = (curves.n_breaks + n_times) * n_values, curves.covariance.width
    per_time = n_segments + n_values * width
    return [
        (rows, span)
        for rows in chunks(len(curves), n_times * per_time + n_segments * width // 4)
        for span in chunks(n_times, (rows.stop - rows.start) * per_time)
    ]
