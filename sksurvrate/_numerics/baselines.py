"""Baseline hazards as functions of time: piecewise-constant rates, or jumps."""

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from .arrays import Bools, Floats, Ints, scale


@dataclass(frozen=True)
class RateBaseline:
    """A constant rate for each stratum and interval; NaN rates are unknown.

    Attributes
    ----------
    knots : (J - 1,)
        The interior cuts. The first interval starts at 0 and the last has no end.
    rates : (S, J)
        The hazards.
    ends : (S,)
        When each stratum's follow-up ended.
    """

    knots: Floats
    rates: Floats
    ends: Floats | float = np.inf
    stepped: ClassVar[bool] = False

    def cell(self, stratum: Ints, time: Floats) -> Ints:
        """Return the cell in force just after each time."""
        return stratum * self.rates.shape[1] + np.searchsorted(self.knots, time, side="right")

    def hazard(self, stratum: Ints, time: Floats, after: Bools) -> Floats:
        """Return the rate just after each time where `after`, and just before it elsewhere."""
        before = np.searchsorted(self.knots, time, side="left")
        later = np.searchsorted(self.knots, time, side="right")
        return self.rates[stratum, np.where(after, later, before)]

    def between(self, stratum: Ints, start: Floats, stop: Floats) -> Floats:
        """Integrate the hazard over (start, stop], which is empty if stop is not later."""
        unknown = np.isnan(self.rates)
        total = self._integral(np.where(unknown, 0.0, self.rates), stratum, start, stop)
        if unknown.any():
            total[self._integral(unknown * 1.0, stratum, start, stop) > 0] = np.nan
        return total

    def _integral(self, rates: Floats, stratum: Ints, start: Floats, stop: Floats) -> Floats:
        edges = np.append(0.0, self.knots)
        before = np.pad(np.cumsum(rates[:, :-1] * np.diff(edges), axis=1), ((0, 0), (1, 0)))

        def up_to(time: Floats) -> Floats:
            j = np.searchsorted(self.knots, time, side="right")
            return before[stratum, j] + scale(rates[stratum, j], time - edges[j])

        with np.errstate(invalid="ignore"):
            return np.where(stop > start, up_to(stop) - up_to(start), 0.0)


@dataclass(frozen=True)
class StepBaseline:
    """A cumulative hazard that rises in jumps; NaN jumps are unknown.

    Attributes
    ----------
    knots : (T,)
        The times at which any stratum jumps.
    keys : (K,)
        For each jump, its stratum * T + its position in `knots`, ascending.
    jumps : (K,)
        Their sizes.
    ends : (S,)
        When each stratum's follow-up ended.
    """

    knots: Floats
    keys: Ints
    jumps: Floats
    ends: Floats | float = np.inf
    stepped: ClassVar[bool] = True

    def cell(self, stratum: Ints, time: Floats) -> Ints:
        """Return the next jump after each time."""
        return np.minimum(self.passed(stratum, time), len(self.keys) - 1)

    def hazard(self, stratum: Ints, time: Floats, after: Bools) -> Floats:
        """Return the jump at each time, which is 0 between jumps."""
        return self.between(stratum, np.nextafter(time, -np.inf), time)

    def between(self, stratum: Ints, start: Floats, stop: Floats) -> Floats:
        """Sum the jumps in (start, stop]."""
        low, high = self.passed(stratum, start), self.passed(stratum, stop)
        through, before, n_unknown = self._sums
        total = np.where(high > low, through[high] - before[low], 0.0)
        return np.where(n_unknown[high] > n_unknown[low], np.nan, total)

    def passed(self, stratum: Ints, time: Floats) -> Ints:
        """Count the jumps of earlier strata, and those of this one up to each time."""
        rank = np.searchsorted(self.knots, time, side="right")
        return np.searchsorted(self.keys, stratum * len(self.knots) + rank)

    @cached_property
    def _sums(self) -> tuple[Floats, Floats, Ints]:
        """Running sums that start afresh in each stratum, so that none swamps another."""
        firsts = np.flatnonzero(np.diff(self.keys // len(self.knots))) + 1
        parts = np.split(np.nan_to_num(self.jumps), firsts)
        through = np.concatenate([[0.0], *map(np.cumsum, parts)])
        before = through.copy()
        before[firsts] = 0
        return through, before, np.append(0, np.cumsum(np.isnan(self.jumps)))
