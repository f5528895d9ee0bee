"""The one integral that is left for each cluster, over u = log v.

With the subclusters' gamma frailties integrated out, its integrand is the density of u times
exp(D u) prod_j (1 + f v L[j]) ** -(1 / f + d[j]), for their variance f, events d[j] (D in all) and
cumulative hazards L[j]. It is log-concave, so the trapezoidal rule on the range where it matters
converges geometrically. A subcluster's sampling weight is a power on its factor.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import wrightomega

from ..._numerics.arrays import Floats, Ints, expand_ranges
from .laws import Gamma, Law

# The range ends where the log integrand is this far below its peak: a share of 2e-12.
_DROP = 27.0
# The rule's error is the integrand's Fourier transform at 2 pi / step. For a gamma shape of
# curvature k that is under 1e-10 once (2 pi / step)^2 passes 50 k + 390: the first term is the
# normal limit, and the second covers skewness and the moments of v up to the second.
_PER_CURVATURE, _FOR_SKEWNESS = 50.0, 390.0
# Values in a block of subclusters by nodes; a few such blocks should fit in cache together.
_BLOCK_SIZE = 2**17


@dataclass(frozen=True)
class Frailty:
    """The law of v, and the variances of v (`top`) and of the subclusters' frailty (`low`)."""

    law: Law
    top: float
    low: float

    def simplest(self) -> tuple[Frailty, bool]:
        """Return an equivalent for clusters of one subcluster, and whether its levels are swapped.

        A lone gamma frailty is held as the lower level, which integrates in closed form.
        """
        if self.low == 0 and isinstance(self.law, Gamma):
            return Frailty(self.law, 0.0, self.top), True
        return self, False

    def exponent(self, events: Floats, hazard: Floats) -> Floats:
        """Return minus the log of a subcluster's factor, at its cumulative hazard v L."""
        if self.low == 0:
            return hazard
        return (1 / self.low + events) * np.log1p(self.low * hazard)


@dataclass(frozen=True)
class Families:
    """Each subcluster's events and cumulative hazard; cluster i has those from `offsets[i]`.

    A subcluster counts `weight` times within its cluster, and a cluster `cluster_weight` times.
    """

    offsets: Ints
    events: Floats
    hazard: Floats
    weight: Floats | None = None
    cluster_weight: Floats | None = None

    def __len__(self) -> int:
        return len(self.offsets) - 1

    @cached_property
    def sizes(self) -> Ints:
        return np.diff(self.offsets)

    @cached_property
    def copies(self) -> Floats:
        """How many times each cluster counts."""
        return np.ones(len(self)) if self.cluster_weight is None else self.cluster_weight

    @cached_property
    def family_copies(self) -> Floats:
        """How many times each subcluster counts in all."""
        return self.weighted(self.each(self.copies))

    def weighted(self, values: Floats) -> Floats:
        return values if self.weight is None else (values.T * self.weight).T

    def total(self, values: Floats) -> Floats:
        """Sum over each cluster's subclusters, with their weights."""
        values = self.weighted(values)
        if len(values) == len(self):
            return values
        return np.add.reduceat(values, self.offsets[:-1], axis=0)

    def each(self, values: Floats) -> Floats:
        """Repeat a value per cluster for its subclusters."""
        return values if len(self.events) == len(self) else np.repeat(values, self.sizes, axis=0)

    def span(self, clusters: slice) -> slice:
        return slice(self.offsets[clusters.start], self.offsets[clusters.stop])

    def take(self, clusters: slice | Ints) -> Families:
        sizes = self.sizes[clusters]
        if isinstance(clusters, slice):
            members: slice | Ints = self.span(clusters)
        else:
            members = expand_ranges(self.offsets[clusters], sizes)[1]
        return Families(
            np.append(0, np.cumsum(sizes)),
            self.events[members],
            self.hazard[members],
            None if self.weight is None else self.weight[members],
            None if self.cluster_weight is None else self.cluster_weight[clusters],
        )


@dataclass(frozen=True)
class Grid:
    """For each cluster: the range of u, the longest safe step, and where to start stretching.

    Left of `bend` the integrand is a plain exponential. The nodes are even in t, with
    u = t - exp(bend - t), so that a tail hundreds of units long takes only a few of them.
    """

    left: Floats
    right: Floats
    step: Floats
    bend: Floats

    @classmethod
    def around(
        cls, families: Families, frailty: Frailty, power: Floats, rate: Floats | float = 0.0
    ) -> Grid:
        """Cover the integrand, with `power` for D and a further factor exp(-rate v)."""
        integrand = _Integrand(families, frailty, power, rate)
        mode, peak, curvature = integrand.mode()
        half_width = np.minimum(np.sqrt(2 * _DROP / curvature), 3)
        left, right = (
            integrand.reaches(mode + sign * half_width, peak - _DROP) for sign in (-1, 1)
        )
        bend = np.full(len(families), -np.inf)
        if frailty.law.long_left_tail:
            steepest = families.total((1 + frailty.low * families.events) * families.hazard)
            poles = frailty.low * np.maximum.reduceat(families.hazard, families.offsets[:-1])
            bend = -1 - np.log(1 / frailty.top + steepest + poles + rate)
        return cls(
            left, right, 2 * np.pi / np.sqrt(_PER_CURVATURE * curvature + _FOR_SKEWNESS), bend
        )

    def union(self, other: Grid) -> Grid:
        lesser = {
            n: np.minimum(getattr(self, n), getattr(other, n)) for n in ("left", "step", "bend")
        }
        return replace(self, right=np.maximum(self.right, other.right), **lesser)

    @cached_property
    def _ends(self) -> list[Floats]:
        # The floor is for bend = -inf, which not every scipy takes; omega is 0 to rounding there.
        return [
            u + wrightomega(np.maximum(self.bend - u, -700)).real for u in (self.left, self.right)
        ]

    @cached_property
    def counts(self) -> Ints:
        return np.ceil((self._ends[1] - self._ends[0]) / self.step).astype(np.intp) + 1

    def nodes(self, clusters: slice) -> tuple[Floats, Floats]:
        """Return (clusters, Q) nodes u and their log weights."""
        first, last = (end[clusters, None] for end in self._ends)
        count = self.counts[clusters].max()
        step = (last - first) / (count - 1)
        t = first + step * np.arange(count)
        stretch = np.exp(self.bend[clusters, None] - t)
        return t - stretch, np.log(step * (1 + stretch))


@dataclass(frozen=True)
class _Integrand:
    families: Families
    frailty: Frailty
    power: Floats
    rate: Floats | float

    def at(self, u: Floats) -> tuple[Floats, Floats, Floats]:
        """Return its log, that one's slope, and minus its second derivative, at a u per cluster."""
        families, frailty, v = self.families, self.frailty, np.exp(u)
        hazard = families.each(v) * families.hazard
        damping = 1 / (1 + frailty.low * hazard)
        pull = (1 + frailty.low * families.events) * hazard * damping
        slope, curvature = frailty.law.by_u(u, frailty.top)
        value = frailty.law.log_density(u, frailty.top) + self.power * u - self.rate * v
        return (
            value - families.total(frailty.exponent(families.events, hazard)),
            slope + self.power - self.rate * v - families.total(pull),
            curvature + self.rate * v + families.total(pull * damping),
        )

    def mode(self) -> tuple[Floats, Floats, Floats]:
        """Return the mode, roughly, with the log integrand and curvature there."""
        shape = 1 / self.frailty.top
        expected = self.families.total(self.families.hazard) + self.rate
        u = np.log((shape + np.maximum(self.power, 0)) / (shape + expected))
        low, high = np.full_like(u, -np.inf), np.full_like(u, np.inf)
        for _ in range(1000):
            value, slope, curvature = self.at(u)
            # Within a fifth of a standard deviation will do, since the range is found separately.
            far = np.abs(slope) > 0.2 * np.minimum(np.sqrt(curvature), curvature)
            if not far.any():
                break
            low, high = np.where(slope > 0, u, low), np.where(slope > 0, high, u)
            trial = u + np.clip(slope / curvature, -2, 2)
            with np.errstate(invalid="ignore"):
                u = np.where(
                    far, np.where((low < trial) & (trial < high), trial, (low + high) / 2), u
                )
        return u, value, curvature

    def reaches(self, u: Floats, level: Floats) -> Floats:
        """Step towards where the log integrand is `level`. By concavity this never stops short."""
        for _ in range(50):
            value, slope, _ = self.at(u)
            # Uncapped, a step from near the mode could overflow exp.
            u = u + np.minimum((level - value) / slope, np.where(slope < 0, 3, np.inf))
            if not ((value > level + 3) | (value < level - _DROP)).any():
                break
        return u


@dataclass(frozen=True)
class Posterior:
    """Some clusters' nodes u (G, Q), the log of each one's posterior mass, and the log integral.

    `exponent` is that of each of their subclusters at each node, (F, Q).
    """

    families: Families
    u: Floats
    log_mass: Floats
    log_integral: Floats
    exponent: Floats

    @classmethod
    def on(cls, families: Families, frailty: Frailty, u: Floats, log_weight: Floats) -> Posterior:
        hazard = families.each(np.exp(u)) * families.hazard[:, None]
        exponent = frailty.exponent(families.events[:, None], hazard)
        logs = log_weight + families.total(families.events)[:, None] * u - families.total(exponent)
        if frailty.top > 0:
            logs += frailty.law.log_density(u, frailty.top)
        log_integral = log_sum_exp(logs)
        return cls(families, u, logs - log_integral[:, None], log_integral, exponent)

    @cached_property
    def mass(self) -> Floats:
        return np.exp(self.log_mass)

    def mean(self, values: Floats) -> Floats:
        """Average (G, Q) values over each cluster's nodes."""
        return np.einsum("gq,gq->g", self.mass, values)

    @cached_property
    def _family_mass(self) -> Floats:
        return self.families.each(self.mass)

    def family_mean(self, values: Floats) -> Floats:
        """Average (F, Q) values over the nodes of each subcluster's cluster."""
        return np.einsum("fq,fq->f", self._family_mass, values)

    def damped(self, low: float) -> Floats:
        """Return v / (1 + low v L), (F, Q). Times 1 + low d, it is the mean of v w given v."""
        v = self.families.each(np.exp(self.u))
        return v / (1 + (low * self.families.hazard)[:, None] * v)

    def lower_gamma(self, low: float) -> tuple[Floats, Floats]:
        """Given v, each w is gamma: return its shape (F,) and the log of its mean (F, Q)."""
        shape = 1 / low + self.families.events
        return shape, np.log1p(low * self.families.events)[:, None] - self.exponent / shape[:, None]


def log_sum_exp(logs: Floats) -> Floats:
    """Reduce the last axis; scipy's is several times slower on these small blocks."""
    peak = logs.max(axis=-1)
    return peak + np.log(np.exp(logs - peak[..., None]).sum(axis=-1))


def posteriors(
    families: Families, frailty: Frailty, width: int = 0
) -> Iterator[tuple[slice, Posterior]]:
    """Yield blocks of clusters with their posteriors, leaving `width` more values a subcluster."""
    grid = None
    if frailty.top > 0:
        grid = Grid.around(families, frailty, families.total(families.events))
    n_nodes = 1 if grid is None else grid.counts.max()
    marks = np.arange(0, families.offsets[-1], max(_BLOCK_SIZE // (n_nodes + width), 1))
    bounds = np.unique(np.append(np.searchsorted(families.offsets, marks), len(families)))
    for clusters in map(slice, bounds[:-1], bounds[1:]):
        some = families.take(clusters)
        u, log_weight = np.zeros((2, len(some), 1)) if grid is None else grid.nodes(clusters)
        yield clusters, Posterior.on(some, frailty, u, log_weight)
