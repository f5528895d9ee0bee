"""The curves behind every prediction."""

from __future__ import annotations

from abc import ABC, abstractmethod

import numpy as np

from . import closed_forms, integration
from .arrays import Floats, Rows
from .covariance import Covariance, Independent


class Curves(ABC):
    """The hazard over time of n subjects, each given survival to its own origin.

    Times come as (n, T) or (1, T) arrays. A model gives a cumulative hazard and a hazard, and for
    errors their gradients. Quantiles and means are then found numerically, unless the curves say
    that they are `piecewise`.
    """

    @property
    @abstractmethod
    def origin(self) -> Floats:
        """(n,) When each curve starts."""

    @property
    @abstractmethod
    def end(self) -> Floats:
        """(n,) When the follow-up behind each curve ended."""

    @abstractmethod
    def cumulative(self, times: Floats) -> Floats:
        """Return the cumulative hazard from the origin."""

    @abstractmethod
    def hazard(self, times: Floats) -> Floats: ...

    @abstractmethod
    def take(self, rows: Rows) -> Curves: ...

    @property
    def covariance(self) -> Covariance | Independent:
        """That of the parameters which the gradients are by."""
        raise NotImplementedError

    def cumulative_gradient(self, times: Floats) -> Floats:
        """Return the (n, T, width) reduced gradient of the cumulative hazard."""
        raise NotImplementedError

    def log_hazard_gradient(self, times: Floats) -> Floats:
        """Return the (n, T, width) reduced gradient of the log hazard just after each time."""
        raise NotImplementedError

    @property
    def knots(self) -> Floats:
        """(J,) Sorted times at which every subject's hazard may jump."""
        return np.empty(0)

    @property
    def changes(self) -> Floats:
        """(n, M) Sorted times at which one subject's may, padded with inf."""
        return np.empty((len(self), 0))

    @property
    def piecewise(self) -> bool:
        """Whether the hazard is constant between `breaks`, or if `stepped` is all at the knots."""
        return False

    @property
    def stepped(self) -> bool:
        return False

    def __len__(self) -> int:
        return len(self.origin)

    @property
    def n_breaks(self) -> int:
        return len(self.knots) + self.changes.shape[1] + 1

    def breaks(self, times: Floats) -> Floats:
        """Return each subject's finite sorted breaks from its origin on, and other `times`."""
        origin = self.origin[:, None]
        parts = (origin, self.changes, self.knots, times)
        every = np.hstack([np.broadcast_to(part, (len(self), part.shape[-1])) for part in parts])
        return np.sort(np.where(np.isfinite(every), np.maximum(every, origin), origin), axis=1)

    def time_to_reach(self, level: Floats) -> Floats:
        """Return the first time at which the cumulative hazard is `level`; inf if never."""
        levels = np.broadcast_to(level, len(self))[:, None]
        return (closed_forms if self.piecewise else integration).time_to_reach(self, levels)[:, 0]

    def mean(self, horizon: float) -> Floats:
        """Return the expectation of min(T, horizon)."""
        return (closed_forms if self.piecewise else integration).mean(self, horizon)
