"""The rows that a parametric law is fitted to."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from operator import attrgetter
from typing import Any

import numpy as np

from ..._design.layout import Predictors
from ..._design.matrix import Design
from ..._numerics.arrays import Floats, Rows
from ..._numerics.sums import common


@dataclass(frozen=True)
class Lives:
    """Rows at risk from `entry` to `exit`, both in the `predictors`' unit of time."""

    x: Design
    predictors: Predictors
    entry: Floats
    exit: Floats
    events: Floats
    weight: Floats
    log_rate: Floats | None

    def take(self, rows: Rows) -> Lives:
        arrays: dict[str, Any] = {
            k: v[rows] for k, v in vars(self).items() if isinstance(v, np.ndarray)
        }
        return replace(self, x=self.x.take(rows), **arrays)

    def reweighted(self, factor: Floats) -> Lives | None:
        some = replace(self, weight=self.weight * factor).take(np.flatnonzero(factor))
        return some if some.events.any() else None

    @cached_property
    def subsets(self) -> tuple[Rows, ...]:
        """The rows with an event, with any time at risk, and with a late entry."""
        at_risk = self.exit > self.entry
        masks = self.events > 0, at_risk, at_risk & (self.entry > 0)
        return tuple(slice(None) if mask.all() else np.flatnonzero(mask) for mask in masks)


def predictors_of(data: Lives) -> Predictors:
    return common(data, attrgetter("predictors"))
