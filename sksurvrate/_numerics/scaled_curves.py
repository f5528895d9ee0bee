"""Curves that are a baseline times a relative risk."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from .arrays import Bools, Floats, Ints, Rows, count_leading, scale
from .baselines import RateBaseline, StepBaseline
from .covariance import Covariance
from .curves import Curves
from .delta import Dependence, Sensitivity
from .grid import NUDGE, snap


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
    dependence : Dependence, optional
        For errors.
    """

    baseline: RateBaseline | StepBaseline
    begin: Floats
    start: Floats
    risk: Floats
    stratum: Ints
    piece: Ints
    closed_left: bool
    dependence: Dependence | None = None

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
        piece, starts = pad_pieces(subject, snap(start, baseline.knots)[0])
        if baseline.stepped and closed_left:  # a jump on a cut belongs to the later piece
            starts *= 1 - NUDGE
        begin = np.full(len(piece), origin)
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
    def piecewise(self) -> bool:
        return True

    @property
    def covariance(self) -> Covariance:
        assert self.dependence is not None
        return self.dependence.covariance

    @property
    def stepped(self) -> bool:
        return self.baseline.stepped

    def take(self, rows: Rows) -> ScaledCurves:
        names = ("begin", "start", "risk", "stratum", "piece")
        return replace(self, **{name: getattr(self, name)[rows] for name in names})

    def given(self, time: Floats) -> ScaledCurves:
        """Condition on survival to a time per subject."""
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

    def cumulative_gradient(self, times: Floats) -> Floats:
        assert self.dependence is not None
        times = snap(times, self.knots)[0]
        edges = self.breaks(times)
        with np.errstate(invalid="ignore"):
            slope = (self.dependence.slope or np.positive)(np.diff(self.cumulative(edges)))
        reached = edges[:, None, 1:] <= times[..., None]
        return self.sensitivity(edges[:, :-1]).gradient(np.where(reached, slope[:, None], 0.0))

    def log_hazard_gradient(self, times: Floats) -> Floats:
        times = np.broadcast_to(times, (len(self), times.shape[1]))
        return self.sensitivity(times).predictor_gradient()

    def sensitivity(self, start: Floats) -> Sensitivity:
        """Describe the segments that begin at (n, m) times."""
        assert self.dependence is not None
        at = self.locate(start, after=True)
        design = self.dependence.design_of(np.broadcast_to(self.piece[at], start.shape))
        return Sensitivity(design, self.baseline.cell(self.stratum[at], start), self.covariance)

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


def pad_pieces(subject: Ints, start: Floats) -> tuple[Ints, Floats]:
    """Arrange sorted pieces by subject: their (n, M) positions, and starts padded with inf."""
    count = np.bincount(subject)
    place = np.arange(count.max(initial=1))
    piece = (np.cumsum(count) - count)[:, None] + np.minimum(place, count[:, None] - 1)
    return piece, np.where(place < count[:, None], start[piece], np.inf)


def _shared(values: Any) -> Any:
    return values[:1] if (values == values[:1]).all() else values
