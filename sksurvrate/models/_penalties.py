"""The penalties that an estimator's parameters ask for."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._design.layout import Layout
from .._inputs.options import check_number
from .._likelihoods.base import Likelihood
from .._numerics.fit import Fit
from .._numerics.newton import Stopping
from .._numerics.penalty import Penalty


@dataclass(frozen=True)
class Penalties:
    """The options `alpha` and `smoothing`, checked."""

    alpha: float
    smoothing: float

    @classmethod
    def read(cls, options: Mapping[str, Any]) -> Penalties:
        return cls(*(check_number(name, options.get(name, 0)) for name in ("alpha", "smoothing")))

    @property
    def smoothed(self) -> bool:
        return self.smoothing > 0

    def penalty(self, layout: Layout) -> Penalty:
        ridge = np.full(len(layout.names), self.alpha)
        return Penalty(ridge, np.zeros_like(ridge), (), self.smoothing, len(layout.scheme))

    def fit(
        self,
        likelihood: Likelihood,
        data: Any,
        layout: Layout,
        stopping: Stopping,
        start: Fit | None,
    ) -> Fit:
        return likelihood.fit(data, layout, self.penalty(layout), stopping, start)
