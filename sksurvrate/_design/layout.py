"""What a model learns of its input, and how new input is laid out the same way."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from .._numerics.arrays import Floats, Ints
from .._numerics.exposure import Exposure
from .cells import Cells
from .coding import Coding, Variable
from .follow_up import FollowUp, Rowset
from .scheme import Scheme
from .spells import Spells, TimeEffects


@dataclass(frozen=True)
class Layout:
    """The map from rows to spells.

    Attributes
    ----------
    coding, centre : Coding and (p,)
        The design, and the point that is subtracted from it.
    scheme : Scheme
        The intervals in effect.
    strata : Variable or None
        The factor whose levels each have a baseline.
    effects : TimeEffects or None
        How the coefficients act over the intervals, if not alike in all.
    names : tuple of str
        The coefficients' names.
    rate : float
        The known multiplier to use where X brings none: that of the training rows, or NaN if it
        varied among them.
    """

    coding: Coding
    centre: Floats
    scheme: Scheme
    strata: Variable | None
    effects: TimeEffects | None
    names: tuple[str, ...]
    rate: float

    @property
    def n_strata(self) -> int:
        return count_strata(self.strata)

    @property
    def period(self) -> Ints:
        """The interval of each cell."""
        return np.tile(np.arange(len(self.scheme)), self.n_strata)

    def from_zero(self) -> Layout:
        """Let the first interval reach back from the origin to time 0."""
        return replace(self, scheme=replace(self.scheme, origin=0.0))

    def stratum(self, frame: pd.DataFrame) -> Ints | None:
        return None if self.strata is None else self.strata.codes(frame)

    def exposure(self, rows: FollowUp | Cells) -> Exposure:
        return rows.exposure(self.scheme, self.stratum(rows.frame), self.n_strata)

    def spells(self, rows: Rowset, exposure: Exposure, period: Ints | None = None) -> Spells:
        """Code located rows. `period` gives each cell's interval, if cells are not intervals."""
        x, column_scale = self.coding.design(rows.frame, self.centre)
        log_rate = rows.log_rate()
        if log_rate is None and self.rate != 1:
            log_rate = np.full(len(x), np.log(self.default_rate()))
        if period is None and self.effects is not None:
            period = self.period
        return Spells(
            exposure, x, rows.events, rows.weight, log_rate, column_scale, self.effects, period
        )

    def default_rate(self) -> float:
        if np.isnan(self.rate):
            raise ValueError(
                "The model was fitted relative to a standard's rates, and X has no '_rate'. Send X "
                "through the same Pipeline, as in sksurvrate.predict_survival(pipe, X, times)."
            )
        return self.rate

    def expand(self, x: Floats, period: Ints) -> Floats:
        """Return the design for the coefficients, of rows that are each in a given interval."""
        return x if self.effects is None else self.effects.expand(x, period)

    def zero_design(self, period: Ints) -> Floats:
        """Return the centred design of covariates 0 and reference levels, in given intervals."""
        return self.expand(np.broadcast_to(-self.centre, (len(period), len(self.centre))), period)

    def cell_name(self, cell: int, labels: Sequence[str]) -> str:
        stratum, interval = divmod(cell, len(self.scheme))
        name = labels[interval]
        if self.strata is None:
            return name
        return f"{name} for {self.strata.name}={self.strata.labels[stratum]}"


def count_strata(strata: Variable | None) -> int:
    return 1 if strata is None else len(strata.levels or ())
