"""What a model learns of its input, and how new input is laid out the same way."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from .._inputs.options import listing
from .._numerics.arrays import Bools, Floats, Ints
from .._numerics.exposure import Exposure
from .coding import Coding
from .follow_up import Rowset
from .matrix import Design
from .panel import TimeEffects
from .scheme import Scheme
from .spells import Spells
from .splines import Smooth
from .variables import Variable, count_strata


@dataclass(frozen=True)
class Predictors:
    """Coefficient c multiplies `column[c]` of the design, in the linear predictor `owner[c]`.

    Times are measured in `unit`, so that the parameters are of ordinary size on any clock.
    """

    column: Ints
    owner: Ints
    unit: float = 1.0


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
    forms : tuple of str
        How each term changes with time; "" if it does not.
    roles : dict
        For each parameter that names a column of X, such as `cluster`, that column.
    from_table, unplaced : bool, and Variable or None
        Whether y was a table's counts, and its time groups if their labels give no starts.
    predictors : Predictors or None
        Which coefficients act on which parameter, if a model has several linear predictors.
    smooths : tuple of Smooth
        The penalized splines, of a column's values or of time.
    """

    coding: Coding
    centre: Floats
    scheme: Scheme
    strata: Variable | None
    effects: TimeEffects | None
    names: tuple[str, ...]
    rate: float
    roles: dict[str, str] = field(default_factory=dict)
    forms: tuple[str, ...] = ()
    from_table: bool = False
    unplaced: Variable | None = None
    predictors: Predictors | None = None
    smooths: tuple[Smooth, ...] = ()

    @property
    def n_strata(self) -> int:
        return count_strata(self.strata)

    @property
    def period(self) -> Ints:
        """The interval of each cell."""
        return np.tile(np.arange(len(self.scheme)), self.n_strata)

    @property
    def columns(self) -> Ints:
        """The column of the design that each coefficient multiplies."""
        by = self.effects or self.predictors
        return np.arange(len(self.names)) if by is None else by.column

    @property
    def parametric(self) -> Bools:
        """Which coefficients are not part of a smooth term."""
        parametric = np.ones(len(self.names), dtype=bool)
        for smooth in self.smooths:
            parametric[smooth.coefficients] = False
        return parametric

    def from_zero(self) -> Layout:
        """Let the first interval reach back from the origin to time 0."""
        return replace(self, scheme=replace(self.scheme, origin=0.0))

    def stratum(self, frame: pd.DataFrame) -> Ints | None:
        return None if self.strata is None else self.strata.codes(frame)

    def spells(
        self, rows: Rowset, exposure: Exposure | None = None, period: Ints | None = None
    ) -> Spells:
        """Code and locate rows. Cells that are not the intervals come with each one's `period`."""
        exposure = exposure or rows.located(self.scheme, self.strata)
        if period is None and self.effects is not None:
            period = self.period
        x = rows.coded(self.coding, self.centre)
        return Spells(
            exposure, x, rows.events, rows.weight, self.log_rate(rows), self.effects, period
        )

    def log_rate(self, rows: Rowset) -> Floats | None:
        if rows.rate is None and self.rate != 1:
            return np.full(len(rows), np.log(self.default_rate()))
        return rows.log_rate()

    def linear(self, x: Design, period: Ints, coef: Floats) -> Floats:
        """Return the linear predictor of rows that are each in a given interval."""
        return x.dot(coef) if self.effects is None else self.effects.dot(x, period, coef)

    def require_starts(self) -> None:
        if self.unplaced is not None:
            raise ValueError(
                f"The labels of {self.unplaced.name!r} ({listing(self.unplaced.labels, 4)}) do "
                "not give the groups' starts in one unit, and curves, trends and smoothing need "
                "them. Map the labels to numbers; predict_rate and predict_events work as they are."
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

    def cell_name(self, cell: int) -> str:
        stratum, interval = divmod(cell, len(self.scheme))
        name = self.scheme.labels[interval]
        if self.strata is None:
            return name
        return f"{name} for {self.strata.name}={self.strata.labels[stratum]}"
