"""Gradients of predicted curves, for delta-method errors."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from .arrays import Floats, Ints, Rows, bin_sums, chunks
from .covariance import Covariance
from .curves import ScaledCurves


@dataclass(frozen=True)
class Sensitivity:
    """How some subjects' curves depend on the parameters.

    Between two breaks the hazard depends on one linear predictor: the log baseline of `cell` plus
    `design` @ coef.

    Attributes
    ----------
    design : (n, m, P)
    cell : (n, m)
    covariance : Covariance
    """

    design: Floats
    cell: Ints
    covariance: Covariance

    @classmethod
    def of(
        cls, curves: ScaledCurves, design: Floats, edges: Floats, covariance: Covariance
    ) -> "Sensitivity":
        """Describe the segments between (n, m + 1) `edges`, given the design of each piece."""
        start = edges[:, :-1]
        at = curves.locate(start, after=True)
        piece = np.broadcast_to(curves.piece[at], start.shape)
        return cls(design[piece], curves.baseline.cell(curves.stratum[at], start), covariance)

    def gradient(self, slope: Floats) -> Floats:
        """Chain (n, T, m) derivatives by each segment's predictor into (n * T) gradients."""
        n, n_times, _ = slope.shape
        n_cells = len(self.covariance.loading)
        by_coef = (slope @ self.design).reshape(n * n_times, self.design.shape[2])
        position = np.arange(n * n_times).reshape(n, n_times, 1) * n_cells + self.cell[:, None]
        by_cell = bin_sums(position.ravel(), slope.ravel(), n * n_times * n_cells)
        return self.covariance.reduce(by_coef, by_cell.reshape(n * n_times, n_cells))


def blocks(
    n: int, n_times: int, n_segments: int, covariance: Covariance, copies: int = 1
) -> Iterator[list[slice]]:
    """Yield a slice of subjects followed by slices of times, so that gradients stay small."""
    n_cells, n_parameters = covariance.loading.shape
    width = n_segments + copies * (n_cells + n_parameters)
    for rows in chunks(n, n_times * width + n_segments * n_parameters):
        yield [rows, *chunks(n_times, (rows.stop - rows.start) * width)]


def cumulative_gradients(
    curves: ScaledCurves,
    design: Floats,
    times: Floats,
    covariance: Covariance,
    slope_of: Callable[[Floats], Floats],
) -> Iterator[tuple[Rows, Rows, Floats]]:
    """Yield subjects, times, and the (n, T, width) gradient of their cumulative hazards.

    `slope_of` gives the derivative of a segment's cumulative hazard by its linear predictor.
    """
    n_segments = curves.n_breaks + len(times)
    for rows, *spans in blocks(len(curves), len(times), n_segments, covariance):
        part = curves.take(rows)
        edges = part.breaks(times)
        sensitivity = Sensitivity.of(part, design, edges, covariance)
        with np.errstate(invalid="ignore"):
            slope = slope_of(np.diff(part.cumulative(edges)))
        for span in spans:
            reached = edges[:, None, 1:] <= times[span, None]
            gradient = sensitivity.gradient(np.where(reached, slope[:, None], 0.0))
            yield rows, span, gradient.reshape(*reached.shape[:2], -1)
