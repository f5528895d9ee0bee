"""Competing causes: their summed hazard, and the cumulative incidence of each."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import exprel

from .arrays import Bools, Floats, Rows, chunks, count_leading, safe_ratio, scale
from .covariance import Covariance
from .curves import Curves, ScaledCurves
from .delta import Sensitivity, blocks
from .grid import snap


@dataclass(frozen=True)
class SummedCurves(Curves):
    """The all-cause hazard."""

    parts: Sequence[Curves]

    @property
    def origin(self) -> Floats:
        return np.min([part.origin for part in self.parts], axis=0)

    @property
    def end(self) -> Floats:
        return np.min([part.end for part in self.parts], axis=0)

    @cached_property
    def knots(self) -> Floats:
        return np.unique(np.concatenate([part.knots for part in self.parts]))

    @cached_property
    def changes(self) -> Floats:
        return np.sort(np.hstack([part.changes for part in self.parts]), axis=1)

    @property
    def stepped(self) -> bool:
        return any(part.stepped for part in self.parts)

    def cumulative(self, times: Floats) -> Floats:
        return np.sum([part.cumulative(times) for part in self.parts], axis=0)

    def hazard(self, times: Floats) -> Floats:
        return np.sum([part.hazard(times) for part in self.parts], axis=0)

    def take(self, rows: Rows) -> SummedCurves:
        return SummedCurves([part.take(rows) for part in self.parts])

    def given(self, time: Floats) -> SummedCurves:
        return SummedCurves([part.given(time) for part in self.parts])

    def incidence(self, times: Floats) -> Floats:
        """Return (n, 1 + C, T) probabilities: survival, then each cause's incidence."""
        times = snap(times, self.knots)[0]
        out = np.empty((len(self), 1 + len(self.parts), len(times)))
        for rows in chunks(len(self), (self.n_breaks + len(times)) * (1 + len(self.parts))):
            out[rows] = _Segments(self.take(rows), times).at(times).transpose(1, 0, 2)
        return out


class _Segments:
    """Time cut wherever any hazard changes, and at the times wanted.

    Within a segment the causes' hazards keep their proportions, so each takes its share of those
    who leave: S * (1 - exp(-H)) * H[c] / H, for the survival S at its start and the hazards H
    accrued in it. That is exact for constant rates, and the usual rule for jumps.
    """

    def __init__(self, curves: SummedCurves, times: Floats) -> None:
        self.curves, self.edges = curves, curves.breaks(times)
        accrued = np.array([part.cumulative(self.edges) for part in curves.parts])
        self.alive = np.exp(-accrued.sum(axis=0))
        with np.errstate(invalid="ignore"):
            self.own = np.diff(accrued)
        self.total = self.own.sum(axis=0)
        self.gains = scale(self.alive[:, :-1], self.own * exprel(-self.total))
        self.incidence = np.pad(np.cumsum(self.gains, axis=2), ((0, 0), (0, 0), (1, 0)))

    def at(self, times: Floats) -> Floats:
        """Return (1 + C, n, T) survival and incidence."""
        subject = np.arange(len(self.edges))[:, None]

        def reached(k: Ints) -> Bools:
            return self.edges[subject, k + 1] <= times

        edge = count_leading(reached, self.edges.shape[1] - 1, (len(subject), len(times)))
        values = np.concatenate([self.alive[None], self.incidence])[:, subject, edge]
        if np.isinf(times).any():
            rates = np.array(
                [part.hazard(2 * self.edges[:, -1:] + 1) for part in self.curves.parts]
            )
            ends = np.concatenate([-rates.sum(axis=0)[None], rates])
            values[..., np.isinf(times)] += scale(
                self.alive[:, -1:], safe_ratio(ends, rates.sum(axis=0))
            )
        return values

    def slopes(self, times: Floats, cause: int) -> Iterator[Floats]:
        """Differentiate survival, then each incidence, by one cause's log hazard: (n, T, m)."""
        values, own = self.at(times), self.own[cause]
        reached = self.edges[:, None, 1:] <= times[:, None]
        yield np.where(reached, -own[:, None] * values[0][..., None], 0.0)
        # The slope of log exprel(-H); the series spares the closed form its cancellation.
        small = self.total < 1e-4
        safe = np.where(small, 1.0, self.total)
        bend = np.where(small, self.total / 12 - 0.5, 1 / (safe * exprel(safe)) - 1 / safe)
        for c, gain in enumerate(self.gains):
            direct = gain * ((c == cause) + own * bend)
            later = values[1 + c][..., None] - self.incidence[c][:, None, 1:]
            yield np.where(reached, direct[:, None] - own[:, None] * later, 0.0)


def incidence_gradients(
    parts: Sequence[tuple[ScaledCurves, Floats, Covariance]], times: Floats
) -> Iterator[tuple[Rows, Rows, list[Floats]]]:
    """Yield subjects, times, and by each cause's parameters the (n, T, 1 + C, width) gradients.

    `parts` has each cause's curves, the design of their pieces, and its covariance.
    """
    summed = SummedCurves([curves for curves, _, _ in parts])
    times = snap(times, summed.knots)[0]
    widest = max((covariance for _, _, covariance in parts), key=lambda c: c.loading.size)
    n_segments = (summed.n_breaks + len(times)) * len(parts)
    for rows, *spans in blocks(len(summed), len(times), n_segments, widest, len(parts) ** 2):
        segments = _Segments(summed.take(rows), times)
        chains = [Sensitivity.of(c.take(rows), x, segments.edges, cov) for c, x, cov in parts]
        for span in spans:
            shape = (len(segments.edges), len(times[span]), 1 + len(parts), -1)
            gradients = [
                np.stack(
                    [chain.gradient(s) for s in segments.slopes(times[span], c)], axis=1
                ).reshape(shape)
                for c, chain in enumerate(chains)
            ]
            yield rows, span, gradients
