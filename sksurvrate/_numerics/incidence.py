"""Competing causes: their summed hazard, and the cumulative incidence of each."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial, reduce
from itertools import compress
from typing import Any

import numpy as np
from scipy.special import exprel

from .arrays import Bools, Floats, Ints, Rows, chunks, count_leading, safe_ratio, scale
from .covariance import Independent
from .curves import Curves
from .grid import snap
from .integration import N_NODES, N_PANELS, nodes, panel_edges
from .scaled_curves import ScaledCurves


@dataclass(frozen=True)
class SummedCurves(Curves):
    """The all-cause hazard.

    `present` marks the causes that had events; the others' hazards are 0 and have no errors.
    Causes that were fitted `jointly` share one covariance, and otherwise they are independent.
    """

    parts: Sequence[Curves]
    present: tuple[bool, ...]
    jointly: bool = False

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
        return replace(self, parts=[part.take(rows) for part in self.parts])

    @property
    def piecewise(self) -> bool:
        if len({part.stepped for part in compress(self.parts, self.present)}) > 1:
            raise ValueError(
                "This has no closed form when only some causes have CoxPH's step baseline. Use "
                "CoxPH for all of them or for none."
            )
        return all(part.piecewise for part in self.parts)

    @property
    def covariance(self) -> Independent:
        each: list[Any] = [part.covariance for part in compress(self.parts, self.present)]
        return Independent(each[:1] if self.jointly else each)

    def _joined(self, gradient_of: Callable[[int], Floats]) -> Floats:
        """Put together gradients by each cause's parameters."""
        each = map(gradient_of, compress(range(len(self.parts)), self.present))
        return reduce(np.add, each) if self.jointly else np.concatenate(list(each), axis=-1)

    def cumulative_gradient(self, times: Floats) -> Floats:
        return self._joined(lambda k: self.parts[k].cumulative_gradient(times))

    def log_hazard_gradient(self, times: Floats) -> Floats:
        total = self.hazard(times)

        def share_of(k: int) -> Floats:
            share = safe_ratio(self.parts[k].hazard(times), total)[..., None]
            return scale(share, self.parts[k].log_hazard_gradient(times))

        return self._joined(share_of)

    @property
    def n_breaks(self) -> int:
        smooth = not all(part.piecewise for part in self.parts)
        return super().n_breaks + smooth * N_NODES * N_PANELS * len(self.parts)

    def incidence(self, times: Floats) -> Floats:
        """Return (n, 1 + C, T) probabilities: survival, then each cause's incidence.

        Times are (T,), or (n, T) for each subject's own.
        """
        times, n_times = snap(times, self.knots)[0], times.shape[-1]
        out = np.empty((len(self), 1 + len(self.parts), n_times))
        for rows in chunks(len(self), (self.n_breaks + n_times) * (1 + len(self.parts))):
            at = times[rows] if times.ndim > 1 else times
            out[rows] = self.take(rows)._divided(at).at(at).transpose(1, 0, 2)
        return out

    def incidence_gradient(self, times: Floats) -> Floats:
        """Return the (n, T, C, width) reduced gradient of the incidences at finite (T,) times."""
        times = snap(times, self.knots)[0]
        return self._joined(partial(self._divided(times).gradient, times))

    def _divided(self, times: Floats) -> _Segments:
        return _Segments(self, self.breaks(times)) if self.piecewise else _Panels(self, times)


class _Segments:
    """Time cut wherever any hazard changes, and at the times wanted.

    Within a segment the causes' hazards keep their proportions, so each takes its share of those
    who leave: S * (1 - exp(-H)) * H[c] / H, for the survival S at its start and the hazards H
    accrued in it. That is exact for constant rates, and the usual rule for jumps.
    """

    def __init__(self, curves: SummedCurves, edges: Floats) -> None:
        self.curves, self.edges = curves, edges
        accrued = np.array([part.cumulative(edges) for part in curves.parts])
        self.alive = np.exp(-accrued.sum(axis=0))
        with np.errstate(invalid="ignore"):
            self.by_cause = np.diff(accrued)
        self.total = self.by_cause.sum(axis=0)
        self.gains = self._gains()
        self.incidence = np.pad(np.cumsum(self.gains, axis=2), ((0, 0), (0, 0), (1, 0)))

    def _gains(self) -> Floats:
        return scale(self.alive[:, :-1], self.by_cause * exprel(-self.total))

    def _edge_at(self, times: Floats) -> tuple[Ints, Ints]:
        subject = np.arange(len(self.edges))[:, None]

        def reached(k: Ints) -> Bools:
            return self.edges[subject, k + 1] <= times

        return subject, count_leading(
            reached, self.edges.shape[1] - 1, (len(subject), times.shape[-1])
        )

    def at(self, times: Floats) -> Floats:
        """Return (1 + C, n, T) survival and incidence."""
        subject, edge = self._edge_at(times)
        values = np.concatenate([self.alive[None], self.incidence])[:, subject, edge]
        if np.isinf(times).any():
            values += np.where(np.isinf(times), self._afterwards(), 0)
        return values

    def _afterwards(self) -> Floats:
        """Return the changes after the last edge, from where the rates last for ever."""
        rates = np.array([part.hazard(2 * self.edges[:, -1:] + 1) for part in self.curves.parts])
        ends = np.concatenate([-rates.sum(axis=0)[None], rates])
        return scale(self.alive[:, -1:], safe_ratio(ends, rates.sum(axis=0)))

    def gradient(self, times: Floats, cause: int) -> Floats:
        """Differentiate each incidence by one cause's parameters: (n, T, C, width)."""
        part, accrued = self.curves.parts[cause], self.by_cause[cause]
        assert isinstance(part, ScaledCurves)
        chain, values = part.sensitivity(self.edges[:, :-1]), self.at(times)
        reached = self.edges[:, None, 1:] <= times[:, None]
        # The slope of log exprel(-H); the series spares the closed form its cancellation.
        small = self.total < 1e-4
        safe = np.where(small, 1.0, self.total)
        bend = np.where(small, self.total / 12 - 0.5, 1 / (safe * exprel(safe)) - 1 / safe)
        gradients = []
        for c, gain in enumerate(self.gains):
            direct = gain * ((c == cause) + accrued * bend)
            later = values[1 + c][..., None] - self.incidence[c][:, None, 1:]
            slope = np.where(reached, direct[:, None] - accrued[:, None] * later, 0.0)
            gradients.append(chain.gradient(slope))
        return np.stack(gradients, axis=2)


class _Panels(_Segments):
    """The same for hazards of any shape, with each cause's share of a panel found by quadrature.

    Those who leave in a panel are known exactly, so the probabilities still sum to 1.
    """

    def __init__(self, curves: SummedCurves, times: Floats) -> None:
        edges = panel_edges(curves, curves.parts, times)
        self.nodes, weight = nodes(edges)
        alive = np.exp(-curves.cumulative(self.nodes)) * weight.reshape(self.nodes.shape)
        flows = [scale(alive, part.hazard(self.nodes)) for part in curves.parts]
        self.flows = np.reshape(flows, (len(flows), *weight.shape))
        super().__init__(curves, edges)

    def _gains(self) -> Floats:
        flows = self.flows.sum(axis=3)
        return scale(safe_ratio(flows, flows.sum(axis=0)), -np.diff(self.alive))

    def _afterwards(self) -> Floats:
        return np.zeros(1)  # the panels reach as far as anything happens

    def gradient(self, times: Floats, cause: int) -> Floats:
        part, shape = self.curves.parts[cause], (*self.flows.shape[1:], -1)
        # Where nobody is left the gradients may overflow, and count for nothing.
        live = self.flows.sum(axis=0)[..., None] > 0
        by_total, by_log_hazard = (
            np.where(live, method(self.nodes).reshape(shape), 0)
            for method in (part.cumulative_gradient, part.log_hazard_gradient)
        )
        gains = -np.einsum("cnmq,nmqw->nmcw", self.flows, by_total)
        by_log_hazard = np.nan_to_num(by_log_hazard)
        gains[:, :, cause] += np.einsum("nmq,nmqw->nmw", self.flows[cause], by_log_hazard)
        by_edge = np.pad(np.cumsum(gains, axis=1), ((0, 0), (1, 0), (0, 0), (0, 0)))
        return by_edge[self._edge_at(times)]
