"""The curves behind every prediction."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import exprel

from .arrays import Bools, Floats, Ints, Rows, chunks, count_leading, safe_ratio, scale
from .baselines import RateBaseline, StepBaseline
from .grid import NUDGE, TOLERANCE, snap


class Curves(ABC):
    """The hazard over time of n subjects, each given survival to its own origin.

    Times come as (n, T) or (1, T) arrays. Between consecutive `breaks` the hazard is constant, or
    if `stepped` it is all at the breaks; the quantiles and means here rely on that.
    """

    @property
    @abstractmethod
    def origin(self) -> Floats:
        """(n,) When each curve starts."""

    @property
    @abstractmethod
    def end(self) -> Floats:
        """(n,) When the follow-up behind each curve ended."""

    @property
    @abstractmethod
    def knots(self) -> Floats:
        """(J,) Sorted times at which every subject's hazard may change."""

    @property
    @abstractmethod
    def changes(self) -> Floats:
        """(n, M) Sorted times at which one subject's may, padded with inf."""

    @property
    @abstractmethod
    def stepped(self) -> bool: ...

    @abstractmethod
    def cumulative(self, times: Floats) -> Floats:
        """Return the cumulative hazard from the origin."""

    @abstractmethod
    def hazard(self, times: Floats) -> Floats: ...

    @abstractmethod
    def take(self, rows: Rows) -> Curves: ...

    @abstractmethod
    def given(self, time: Floats) -> Curves:
        """Condition on survival to a time per subject."""

    def __len__(self) -> int:
        return len(self.origin)

    @property
    def n_breaks(self) -> int:
        return len(self.knots) + self.changes.shape[1] + 1

    def breaks(self, times: Floats | None = None) -> Floats:
        """Return each subject's finite sorted breaks from its origin on, and any other `times`."""
        shared = self.knots if times is None else np.append(self.knots, times)
        origin = self.origin[:, None]
        every = np.hstack([origin, self.changes, np.broadcast_to(shared, (len(self), len(shared)))])
        return np.sort(np.where(np.isfinite(every), np.maximum(every, origin), origin), axis=1)

    def time_to_reach(self, level: Floats) -> Floats:
        """Return the first time at which the cumulative hazard is `level`; inf if never."""
        level = np.broadcast_to(level, len(self))[:, None]
        nearly = level * (1 - TOLERANCE)  # survival of exactly a half may round up
        low, high = self.origin[:, None], np.full((len(self), 1), np.inf)
        for marks in (self.knots[None], self.changes):
            padded = np.pad(marks, ((0, 0), (1, 1)), constant_values=((0, 0), (0, np.inf)))

            def short(k: Ints, padded: Floats = padded) -> Bools:
                time = np.take_along_axis(padded, k + 1, axis=1)
                return np.isfinite(time) & (self.cumulative(time) < nearly)

            passed = count_leading(short, marks.shape[1], level.shape)
            low = np.maximum(low, np.take_along_axis(padded, passed, axis=1))
            high = np.minimum(high, np.take_along_axis(padded, passed + 1, axis=1))
        if self.stepped:
            return np.where(np.isnan(self.cumulative(high)), np.nan, high)[:, 0]
        rate = self.hazard(np.where(np.isinf(high), 2 * low + 1, (low + high) / 2))
        return (low + safe_ratio(level - self.cumulative(low), rate, np.inf))[:, 0]

    def mean(self, horizon: float) -> Floats:
        """Return the expectation of min(T, horizon)."""
        out = np.empty(len(self))
        if self.stepped:  # survival changes only at the knots, which all subjects share
            starts = np.append(0, self.knots[self.knots < horizon])
            widths = np.diff(starts, append=horizon)
            for rows in chunks(len(self), len(starts)):
                total = self.take(rows).cumulative(starts[None])
                # Survival that has only underflowed is still positive, and may last for ever.
                last = np.exp(-np.minimum(total[:, -1], 700)) * (total[:, -1] != np.inf)
                out[rows] = np.exp(-total[:, :-1]) @ widths[:-1] + scale(last, widths[-1])
            return out
        for rows in chunks(len(self), self.n_breaks):
            part = self.take(rows)
            edges = np.minimum(part.breaks(np.array([horizon])), horizon)
            total = part.cumulative(edges)
            alive = np.exp(-total)
            with np.errstate(invalid="ignore"):
                share = exprel(-np.diff(total))
            out[rows] = edges[:, 0] + scale(alive[:, :-1], np.diff(edges) * share).sum(axis=1)
            if np.isinf(horizon):
                rate = part.hazard(2 * edges[:, -1:] + 1)[:, 0]
                # Survival that has only underflowed is still positive, and lasts for ever.
                never = (rate == 0) & np.isfinite(total[:, -1])
                out[rows] += np.where(never, np.inf, safe_ratio(alive[:, -1], rate))
        return out


@dataclass(frozen=True)
class ScaledCurves(Curves):
    """A baseline times a relative risk that is constant on each piece of a subject's time.

    Attributes
    ----------
    baseline : RateBaseline or StepBaseline
        The hazard of each stratum at risk 1.
    begin : (n,)
        The origins.
    start, risk, stratum, piece : (n, M)
        Each piece's start (padded with inf), risk, stratum, and position among those given.
    closed_left : bool
        Whether a time on a cut has the later hazard.
    """

    baseline: RateBaseline | StepBaseline
    begin: Floats
    start: Floats
    risk: Floats
    stratum: Ints
    piece: Ints
    closed_left: bool

    @classmethod
    def from_pieces(
        cls,
        baseline: RateBaseline | StepBaseline,
        subject: Ints,
        start: Floats,
        risk: Floats,
        stratum: Ints,
        *,
        origin: float,
        closed_left: bool,
    ) -> ScaledCurves:
        """Build curves from pieces that are sorted by subject and start."""
        count = np.bincount(subject)
        place = np.arange(count.max(initial=1))
        piece = (np.cumsum(count) - count)[:, None] + np.minimum(place, count[:, None] - 1)
        starts = np.where(place < count[:, None], snap(start, baseline.knots)[0][piece], np.inf)
        if baseline.stepped and closed_left:  # a jump on a cut belongs to the later piece
            starts *= 1 - NUDGE
        begin = np.full(len(count), origin)
        starts[:, 0] = np.minimum(starts[:, 0], origin)
        return cls(baseline, begin, starts, risk[piece], stratum[piece], piece, closed_left)

    @property
    def origin(self) -> Floats:
        return self.begin

    @property
    def end(self) -> Floats:
        ends = self.baseline.ends
        return (
            ends[self.stratum[:, -1]] if isinstance(ends, np.ndarray) else np.full(len(self), ends)
        )

    @property
    def knots(self) -> Floats:
        return self.baseline.knots

    @property
    def changes(self) -> Floats:
        return self.start[:, 1:]

    @property
    def stepped(self) -> bool:
        return self.baseline.stepped

    def take(self, rows: Rows) -> ScaledCurves:
        names = ("begin", "start", "risk", "stratum", "piece")
        return replace(self, **{name: getattr(self, name)[rows] for name in names})

    def given(self, time: Floats) -> ScaledCurves:
        return replace(self, begin=np.maximum(self.begin, snap(time, self.knots)[0]))

    def cumulative(self, times: Floats) -> Floats:
        times = snap(times, self.knots)[0]
        at = self.locate(times, after=False)
        start = np.maximum(self.start[at], self.begin[:, None])
        # One stratum and one origin are the usual case, and need only one row of integrals.
        within = self.baseline.between(_shared(self.stratum[at]), _shared(start), times)
        return self._accrued[at] + scale(self.risk[at], within)

    def hazard(self, times: Floats) -> Floats:
        times = snap(times, self.knots)[0]
        after = (self.closed_left | (times <= self.begin[:, None])) & (not self.stepped)
        at = self.locate(times, after)
        hazard = scale(self.risk[at], self.baseline.hazard(self.stratum[at], times, after))
        return np.where(times < self.begin[:, None], 0.0, hazard)

    def locate(self, times: Floats, after: Bools | bool) -> tuple[Ints, Ints]:
        """Index the piece in force just after each time where `after`, else just before it."""
        subject = np.arange(len(self))[:, None]
        if self.start.shape[1] == 1:
            return subject, np.zeros_like(subject)

        def begun(k: Ints) -> Bools:
            start = self.changes[subject, k]
            return np.where(after, start <= times, start < times)

        return subject, count_leading(begun, self.changes.shape[1], (len(self), times.shape[1]))

    @cached_property
    def _accrued(self) -> Floats:
        """The cumulative hazard at the start of each piece."""
        edges = np.maximum(self.start, self.begin[:, None])
        within = self.baseline.between(self.stratum[:, :-1], edges[:, :-1], edges[:, 1:])
        return np.pad(np.cumsum(scale(self.risk[:, :-1], within), axis=1), ((0, 0), (1, 0)))


def _shared(values: Any) -> Any:
    return values[:1] if (values == values[:1]).all() else values
