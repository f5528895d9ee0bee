"""Curves averaged over the frailty, before or after seeing a cluster's data."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import exprel

from ..._numerics.arrays import Bools, Floats, Ints, Rows, chunks, safe_ratio, scale
from ..._numerics.covariance import Covariance
from ..._numerics.curves import Curves
from ..._numerics.scaled_curves import ScaledCurves
from .quadrature import Families, Frailty, Grid, Posterior, log_sum_exp, posteriors

# A cumulative hazard past this is as good as infinite, and would overflow on the nodes.
_HUGE = 1e100
# The step in log variance for differencing a curve. Its error, and the quadrature's over it, are
# both under 1e-6 of the slope.
_STEP = 1e-3


@dataclass(frozen=True)
class Mixture:
    """The distribution of each subject's frailty Z = v w.

    Subject i is in cluster `cluster[i]` of `families`, and in a subcluster that has had `events`
    and cumulative `hazard`; a new one has had none. It defines M(H) = -log E exp(-Z H).
    """

    frailty: Frailty
    families: Families
    cluster: Ints
    events: Floats
    hazard: Floats

    @classmethod
    def prior(cls, frailty: Frailty, n_subjects: int) -> Mixture:
        """Describe subjects of whose clusters nothing is known."""
        no_data, zeros = Families(np.arange(2), np.zeros(1), np.zeros(1)), np.zeros(n_subjects)
        return cls(frailty, no_data, zeros.astype(np.intp), zeros, zeros)

    @classmethod
    def posterior(cls, frailty: Frailty, known: Families, cluster: Ints, family: Ints) -> Mixture:
        """Describe subjects in the `known` clusters and subclusters, or with -1 in new ones."""
        # A last cluster, with one subcluster and no data, stands for every new one.
        offsets = np.append(known.offsets, known.offsets[-1] + 1)
        weight = None if known.weight is None else np.append(known.weight, 1)
        events, hazard = np.append(known.events, 0), np.append(known.hazard, 0)
        families = Families(offsets, events, hazard, weight)
        return cls(frailty, families, cluster % len(families), events[family], hazard[family])

    def take(self, rows: Rows) -> Mixture:
        return replace(
            self, cluster=self.cluster[rows], events=self.events[rows], hazard=self.hazard[rows]
        )

    def _nodes(self, most: Floats, inverse: bool = False) -> tuple[Floats, Floats]:
        """Return (n, Q) nodes u and log masses that serve each subject's H up to `most`.

        With `inverse` they also serve for the mean of 1 / v, where that exists.
        """
        if self.frailty.top == 0:
            return np.zeros((len(most), 1)), np.zeros((len(most), 1))
        used, cluster = np.unique(self.cluster, return_inverse=True)
        families, rate = self.families.take(used), np.zeros(len(used))
        np.maximum.at(rate, cluster, most * (1 + self.frailty.low * self.events))
        power = families.total(families.events)
        tilted = power - (inverse & self._has_inverse_mean(power))
        grid = Grid.around(families, self.frailty, power)
        grid = grid.union(Grid.around(families, self.frailty, tilted, rate))
        posterior = Posterior.on(families, self.frailty, *grid.nodes(slice(None)))
        return posterior.u[cluster], posterior.log_mass[cluster]

    def _has_inverse_mean(self, events: Floats) -> Bools:
        return (events + 1 / self.frailty.top > 1) | (not self.frailty.law.long_left_tail)

    def _on_nodes(
        self, total: Floats, inverse: bool = False
    ) -> Iterator[tuple[slice, Floats, Floats, Floats]]:
        """For blocks of (n, T) H, yield (n, T, Q) log masses, drops in them, and log slopes.

        Given v, the drop is M(H), and the slope is its derivative.
        """
        low = self.frailty.low
        for rows in chunks(len(total), 64 * total.shape[1]):
            some, amount = self.take(rows), np.nan_to_num(np.minimum(total[rows], _HUGE))
            u, log_mass = some._nodes(amount.max(axis=1, initial=0), inverse)
            log_v = (u - np.log1p(low * np.exp(u) * some.hazard[:, None]))[:, None]
            events, scaled = some.events[:, None, None], np.exp(log_v) * amount[..., None]
            log_slope = log_v + np.log1p(low * events) - np.log1p(low * scaled)
            yield rows, log_mass[:, None], self.frailty.exponent(events, scaled), log_slope

    def transform(self, total: Floats) -> tuple[Floats, Floats]:
        """Return M(H) and its derivative, the mean frailty of survivors, for (n, T) H."""
        mixed, slope = np.empty(total.shape), np.empty(total.shape)
        for rows, log_mass, drop, log_slope in self._on_nodes(total):
            log_alive = log_sum_exp(log_mass - drop)
            # The second form keeps its relative precision when little has happened.
            lost = np.minimum(-(np.exp(log_mass) * np.expm1(-drop)).sum(axis=2), 0.5)
            mixed[rows] = np.where(lost < 0.5, -np.log1p(-lost), -log_alive)
            slope[rows] = np.exp(log_sum_exp(log_mass - drop + log_slope) - log_alive)
        # The maximum is inf, but keeps an unknown total NaN.
        return np.where(total < _HUGE, mixed, np.maximum(total, np.inf)), slope

    def invert(self, level: Floats) -> Floats:
        """Solve M(H) = level for (n, 1) levels, by Newton's method from below on log scales."""
        total = level / self.transform(np.zeros_like(level))[1]
        for _ in range(200):
            mixed, slope = self.transform(total)
            with np.errstate(invalid="ignore"):
                step = np.nan_to_num(np.log(level / mixed) * mixed / (slope * total), neginf=0)
            total = total * np.exp(np.minimum(step, 20))
            if np.abs(step).max(initial=0) < 1e-10:
                break
        return total

    def areas(self, total: Floats, unbounded: bool) -> tuple[Floats, Floats]:
        """Return the mean of exp(-M) between consecutive (n, m + 1) H, and its integral after."""
        means, tail = np.empty((len(total), total.shape[1] - 1)), np.full(len(total), np.inf)
        bend = self.frailty.low / (1 + self.frailty.low * self.events)
        for rows, log_mass, drop, log_slope in self._on_nodes(total, unbounded):
            alive, fall = log_mass - drop, np.diff(drop, axis=1)
            stretch = fall * bend[rows, None, None]
            means[rows] = (np.exp(alive[:, :-1]) * exprel(stretch - fall) / exprel(stretch)).sum(
                axis=2
            )
            if unbounded:
                with np.errstate(over="ignore"):
                    tail[rows] = np.exp(log_sum_exp(alive[:, -1] - log_slope[:, -1]))
        finite = bend < 1
        if self.frailty.top > 0:
            finite &= self._has_inverse_mean(
                self.families.total(self.families.events)[self.cluster]
            )
        return means, safe_ratio(tail, (1 - bend) * finite, np.inf)


@dataclass(frozen=True)
class MixedCurves(Curves):
    """Curves at frailty 1, averaged over a frailty distributed as `mixture` at their origin.

    Survival to `begin` selects the less frail, so conditioning is not a matter of starting later.
    `swapped` is that of `Frailty.simplest`.
    """

    plain: ScaledCurves
    mixture: Mixture
    begin: Floats
    swapped: bool = False

    @property
    def origin(self) -> Floats:
        return self.begin

    @property
    def end(self) -> Floats:
        return self.plain.end

    @property
    def knots(self) -> Floats:
        return self.plain.knots

    @property
    def changes(self) -> Floats:
        return self.plain.changes

    def take(self, rows: Rows) -> MixedCurves:
        return replace(
            self,
            plain=self.plain.take(rows),
            mixture=self.mixture.take(rows),
            begin=self.begin[rows],
        )

    def at_begin_and(self, times: Floats) -> Floats:
        """Return the plain cumulative hazard at `begin`, then at each time or `begin` if later."""
        begin = self.begin[:, None]
        return self.plain.cumulative(np.hstack([begin, np.maximum(times, begin)]))

    def cumulative(self, times: Floats) -> Floats:
        mixed = self.mixture.transform(self.at_begin_and(times))[0]
        return mixed[:, 1:] - mixed[:, :1]

    def hazard(self, times: Floats) -> Floats:
        survivors = self.mixture.transform(self.plain.cumulative(times))[1]
        return scale(self.plain.given(self.begin).hazard(times), survivors)

    def time_to_reach(self, level: Floats) -> Floats:
        before = self.mixture.transform(self.plain.cumulative(self.begin[:, None]))[0]
        return self.plain.time_to_reach(
            self.mixture.invert(before + np.reshape(level, (-1, 1)))[:, 0]
        )

    def mean(self, horizon: float) -> Floats:
        out = np.empty(len(self))
        for rows in chunks(len(self), self.n_breaks):
            part = self.take(rows)
            edges = np.minimum(part.breaks(np.array([horizon])), horizon)
            total = part.plain.cumulative(edges)
            means, tail = part.mixture.areas(total, bool(np.isinf(horizon)))
            area = scale(means, np.diff(edges)).sum(axis=1)
            if np.isinf(horizon):
                area += safe_ratio(tail, part.plain.hazard(2 * edges[:, -1:] + 1)[:, 0], np.inf)
            area[np.isnan(total[:, -1])] = np.nan
            out[rows] = edges[:, 0] + area * np.exp(part.mixture.transform(total[:, :1])[0][:, 0])
        return out

    @property
    def covariance(self) -> Covariance:
        return self.plain.covariance

    def cumulative_gradient(self, times: Floats) -> Floats:
        slope = self.mixture.transform(self.at_begin_and(times))[1][..., None]
        gradient = (slope[:, 1:] - slope[:, :1]) * self.plain.cumulative_gradient(times)
        gradient += slope[:, :1] * self.plain.given(self.begin).cumulative_gradient(times)
        gradient[np.broadcast_to(times <= self.begin[:, None], gradient.shape[:2])] = 0
        # The log variances are the last two of the covariance's parameters.
        frailty, end = self.mixture.frailty, len(self.covariance.parameters)
        names = ("low", "top") if self.swapped else ("top", "low")
        for position, name in enumerate(names, end - 2):
            for sign in (1, -1):
                moved = replace(frailty, **{name: getattr(frailty, name) * np.exp(sign * _STEP)})
                other = replace(self, mixture=replace(self.mixture, frailty=moved))
                gradient[..., position] += sign * other.cumulative(times) / (2 * _STEP)
        return gradient


def posterior_moments(families: Families, frailty: Frailty, depth: int) -> Floats:
    """Return the means and the variances of the v (depth 0) or of the w (depth 1)."""
    blocks = []
    for _, posterior in posteriors(families, frailty):
        # Each frailty's mean given v, and its variance given v over the square of that.
        average, given_v, spread = posterior.mean, np.exp(posterior.u), np.zeros(1)
        if depth == 1:
            average, given_v = posterior.family_mean, np.ones_like(posterior.exponent)
        if depth == 1 and frailty.low > 0:
            shape, log_mean = posterior.lower_gamma(frailty.low)
            given_v, spread = np.exp(log_mean), 1 / shape
        mean = average(given_v)
        blocks.append(
            [mean, average((given_v - mean[:, None]) ** 2) + spread * average(given_v**2)]
        )
    return np.hstack(blocks)
