"""Pohar Perme's estimator of the net hazard, on intervals."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.special import exprel

from .._design.follow_up import FollowUp
from .._design.layout import Layout
from .._inputs.limits import check_episodes
from .._numerics.arrays import Floats, Ints, bin_sums, chunks, safe_ratio
from .._numerics.covariance import Covariance
from .._numerics.grid import TOLERANCE, locate, split
from .._numerics.sandwich import SamplingDesign, sandwich
from .._numerics.scaled_curves import ScaledCurves


@dataclass(frozen=True)
class WeightedEpisodes:
    """Spells cut at the intervals, with each moment weighted by one over expected survival.

    Attributes
    ----------
    spell, cell : (m,)
        Where each episode comes from, and its group and interval.
    weight : (m,)
        The sample weight.
    time, expected, deaths : (m,)
        The weighted time at risk, the deaths that the population's rate predicts of that time, and
        the weighted death that ends it, if any.
    """

    spell: Ints
    cell: Ints
    weight: Floats
    time: Floats
    expected: Floats
    deaths: Floats

    @classmethod
    def of(
        cls, rows: FollowUp, layout: Layout, group: Ints, rate: Floats, accrued: Floats
    ) -> WeightedEpisodes:
        """Split spells that have a known `rate`, and its integral `accrued` up to their entry."""
        scheme = layout.scheme
        located = locate(rows.entry, rows.exit, scheme.cuts, scheme.spills(rows.event))
        entry, _, first, last = located
        check_episodes(int((last - first + 1).sum()), 8)
        spell, interval, start, stop = split(*located, scheme.cuts)
        rate, length = rate[spell], stop - start
        at_start = np.exp(accrued[spell] + rate * (start - entry[spell]))
        # The weight grows exponentially within an episode, so its integral is exact.
        time = at_start * length * exprel(rate * length)
        expected, died = rate * time, rows.events[spell] * (interval == last[spell])
        cell = group[spell] * len(scheme) + interval
        return cls(spell, cell, rows.weight[spell], time, expected, died * (at_start + expected))

    def totals(self, values: Floats, n_cells: int) -> Floats:
        return bin_sums(self.cell, self.weight * values, n_cells)


def net_rates(
    episodes: WeightedEpisodes, n_cells: int, design: SamplingDesign | None
) -> tuple[Floats, Covariance]:
    """Return each cell's net rate, and the covariance of the logs of their sizes.

    A rate is (deaths - expected) / time, in weighted sums. It may be negative, and is NaN where
    nobody is at risk. Under the model its variance is sum(deaths ^ 2) / time ^ 2.
    """
    excess = episodes.totals(episodes.deaths - episodes.expected, n_cells)
    rates = safe_ratio(excess, episodes.totals(episodes.time, n_cells), np.nan)
    per_excess = safe_ratio(np.ones(1), excess)
    no_terms = np.empty((0, 0)), np.empty((n_cells, 0))
    if design is None:
        variance = episodes.totals(episodes.deaths**2, n_cells) * per_excess**2
        return rates, Covariance.of_model(*no_terms, variance[:, None, None])

    fitted = episodes.expected + np.nan_to_num(rates)[episodes.cell] * episodes.time
    residual, n_clusters = episodes.weight * (episodes.deaths - fitted), len(design.stratum)
    places = design.cluster[episodes.spell], episodes.cell
    by_cluster = sparse.csr_array((residual, places), shape=(n_clusters, n_cells))

    def scores(clusters: Ints, basis: Floats) -> tuple[Floats, Floats]:
        return np.empty((len(clusters), 0)), by_cluster[clusters] @ basis

    bread = Covariance.of_model(*no_terms, per_excess[:, None, None])
    return rates, sandwich(bread, scores, replace(design, cluster=np.arange(n_clusters)))


class NetCurves(ScaledCurves):
    """Curves whose hazard may be negative, and that are unknown after the follow-up."""

    def cumulative(self, times: Floats) -> Floats:
        return self._until_end(super().cumulative(times), times)

    def hazard(self, times: Floats) -> Floats:
        return self._until_end(super().hazard(times), times)

    def _until_end(self, values: Floats, times: Floats) -> Floats:
        return np.where(times > self.end[:, None] * (1 + TOLERANCE), np.nan, values)

    def time_to_reach(self, level: Floats) -> Floats:
        """Return when `level` is first reached. The curve may turn back, so no bisection does."""
        out, levels = np.empty(len(self)), np.broadcast_to(level, len(self))
        for rows in chunks(len(self), self.n_breaks):
            part = self.take(rows)
            edges = np.minimum(part.breaks(part.end[:, None]), part.end[:, None])
            over = part.cumulative(edges) - levels[rows, None]
            stopped, each = ~(over < 0), np.arange(len(part))
            k = np.maximum(stopped.argmax(axis=1), 1)
            low, high, before, after = (v[each, j] for v in (edges, over) for j in (k - 1, k))
            crossing = low + (high - low) * safe_ratio(before, before - after)
            out[rows] = np.where(stopped.any(axis=1), crossing, np.inf)
        return out
