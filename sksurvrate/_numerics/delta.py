"""How the curves of a model with a baseline by cell depend on its parameters."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .arrays import Floats, Ints, bin_sums
from .covariance import Covariance


@dataclass(frozen=True)
class Dependence:
    """What ties the pieces of curves to a fit.

    Attributes
    ----------
    covariance : Covariance
    design : callable
        Gives the (m, P) design of some pieces. Predictions without errors never call it.
    slope : callable, optional
        Gives the derivative of a cumulative hazard by its linear predictor, if that is not itself.
    """

    covariance: Covariance
    design: Callable[[Ints], Floats]
    slope: Callable[[Floats], Floats] | None = None

    def design_of(self, piece: Ints) -> Floats:
        """Return the design of an array of pieces, along a new last axis."""
        used, position = np.unique(piece, return_inverse=True)
        return self.design(used)[position.reshape(piece.shape)]


@dataclass(frozen=True)
class Sensitivity:
    """Segments of time, in each of which a hazard depends on one linear predictor.

    That is the log baseline of `cell` (n, m), plus `design` (n, m, P) @ coef.
    """

    design: Floats
    cell: Ints
    covariance: Covariance

    def gradient(self, slope: Floats) -> Floats:
        """Chain (n, T, m) derivatives by each segment's predictor into (n, T, width) gradients."""
        n, n_times, _ = slope.shape
        return self._reduce(slope @ self.design, self.cell[:, None], slope, (n, n_times))

    def predictor_gradient(self) -> Floats:
        """Return the (n, m, width) gradients of the predictors themselves."""
        cell = self.cell[..., None]
        return self._reduce(self.design, cell, np.ones(cell.shape), self.cell.shape)

    def _reduce(self, by_coef: Floats, cell: Ints, slope: Floats, shape: tuple[int, ...]) -> Floats:
        size, n_cells = shape[0] * shape[1], len(self.covariance.loading)
        position = np.arange(size).reshape(*shape, 1) * n_cells + cell
        by_cell = bin_sums(position.ravel(), slope.ravel(), size * n_cells).reshape(size, n_cells)
        reduced = self.covariance.reduce(by_coef.reshape(size, self.design.shape[2]), by_cell)
        return reduced.reshape(*shape, self.covariance.width)
