"""The marginal likelihood and its derivatives."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._design.spells import Spells
from ..._numerics.arrays import Floats, Ints, bin_sums
from ..._numerics.baseline_forms import hazard_of
from ..piecewise import event_log_hazard
from .block import Block
from .hazards import Hazards, VaryingHazards
from .quadrature import Families, Frailty, posteriors
from .rising import rising

# A block holds several arrays with a value for each node, and one with a slope for each parameter.
_SLOPES_PER_NODE = 4


@dataclass(frozen=True)
class Derivatives:
    """By (log baseline, coef, log top variance, log low variance). `scores` is by cluster."""

    value: float
    gradient: Floats
    information: Floats
    scores: Floats

    def __sub__(self, other: Derivatives) -> Derivatives:
        return Derivatives(**{k: v - getattr(other, k) for k, v in vars(self).items()})


@dataclass(frozen=True)
class Clustered:
    """Spells sorted by subcluster, and subclusters by cluster.

    Subcluster j has the spells from `starts[j]`, and cluster i the subclusters from `offsets[i]`.
    Under truncation, `before` has each spell's time before its entry, with no events, `spells`
    run from time 0, and `observed` has them from entry.

    With d[j] and L[j] a subcluster's weighted events and cumulative hazard at frailty 1, and f its
    frailty's variance, the log-likelihood is the weighted sum of log hazards over events, plus
    sum_j sum_{k < d[j]} log(1 + k f), plus the log of each cluster's integral (see `quadrature`).
    Truncation takes off the same for `before`. With sampling weights, a subcluster's factor is
    raised to its `family_weight`, and a cluster's log-likelihood is multiplied by `cluster_weight`.
    """

    spells: Spells
    starts: Ints
    offsets: Ints
    before: Spells | None = None
    observed: Spells | None = None
    family_weight: Floats | None = None
    cluster_weight: Floats | None = None

    def flattened(self) -> Clustered:
        """Make each cluster one subcluster."""
        spells, before, observed = (
            part and self._times(part, self.family_weight)
            for part in (self.spells, self.before, self.observed)
        )
        assert spells is not None
        starts, offsets = self.starts[self.offsets], np.arange(len(self.offsets))
        return Clustered(spells, starts, offsets, before, observed, None, self.cluster_weight)

    def separated(self) -> Clustered:
        """Make each subcluster a cluster."""
        offsets = np.arange(len(self.starts))
        return replace(self, offsets=offsets, family_weight=None, cluster_weight=self._copies)

    @cached_property
    def pooled(self) -> Spells:
        """The observed spells with their sampling weights, as a model without frailty has them."""
        return self._times(self.observed, self._copies) if self.observed else self._sampled

    @cached_property
    def _sampled(self) -> Spells:
        return self._times(self.spells, self._copies)

    @cached_property
    def _copies(self) -> Floats | None:
        """How many times each subcluster counts in all, if not once."""
        if self.cluster_weight is None:
            return self.family_weight
        outer = np.repeat(self.cluster_weight, np.diff(self.offsets))
        return outer if self.family_weight is None else outer * self.family_weight

    def _times(self, spells: Spells, factor: Floats | None) -> Spells:
        """Multiply the spells' weights by their subclusters' factors."""
        if factor is None:
            return spells
        return replace(spells, weight=spells.weight * factor[self.family])

    @cached_property
    def family(self) -> Ints:
        return np.repeat(np.arange(len(self.starts) - 1), np.diff(self.starts))

    @cached_property
    def _events(self) -> Floats:
        return bin_sums(self.family, self.spells.weight * self.spells.events)

    @cached_property
    def _entering(self) -> Clustered:
        assert self.before is not None
        return replace(self, spells=self.before, before=None, observed=None)

    def families(self, coef: Floats, log_baseline: Floats) -> Families:
        cumulative = self.spells.at(coef).cumulative(hazard_of(log_baseline))
        return self._families(self.spells.weight * cumulative)

    def _families(self, cumulative: Floats) -> Families:
        hazard = bin_sums(self.family, cumulative)
        return Families(self.offsets, self._events, hazard, self.family_weight, self.cluster_weight)

    def value(self, coef: Floats, log_baseline: Floats, frailty: Frailty) -> float:
        families = self.families(coef, log_baseline)
        value = event_log_hazard(self._sampled.totals, coef, log_baseline)
        value += float(families.copies @ log_integrals(families, frailty))
        return float(
            value
            if self.before is None
            else value - self._entering.value(coef, log_baseline, frailty)
        )

    def leaving_zero(self, coef: Floats, log_baseline: Floats, frailty: Frailty) -> Floats:
        """Return the slope in each variance, and in a second row roughly its information.

        They are right only for a variance that is 0.
        """
        out = np.zeros((2, 2))
        slopes, spreads = out
        for _, posterior in posteriors(self.families(coef, log_baseline), frailty):
            families, v = posterior.families, np.exp(posterior.u)
            d, hazard = families.events, families.hazard
            damped = hazard / (1 + frailty.low * hazard)
            pull = (1 + frailty.low * d) * damped
            curvature = families.total(frailty.low * pull * damped - d)
            slopes[0] += families.copies @ (families.total(d - pull) ** 2 + curvature) / 2
            first, second = (families.each(posterior.mean(power)) for power in (v, v * v))
            excess = d * (d - 1 - 2 * hazard * first) + hazard**2 * second
            slopes[1] += families.family_copies @ excess / 2
            spreads[0] += families.copies @ families.total(pull) ** 2 / 2
            spreads[1] += families.family_copies @ (hazard**2 * second) / 2
        if self.before is not None:
            out -= self._entering.leaving_zero(coef, log_baseline, frailty)
        return out

    def derivatives(
        self, coef: Floats, log_baseline: Floats, frailty: Frailty, *, by_cluster: bool = False
    ) -> Derivatives:
        """Differentiate twice, by posterior moments on the nodes of the likelihood itself."""
        hazard, totals = hazard_of(log_baseline), self._sampled.totals
        k, n = len(hazard), len(hazard) + len(coef)
        kind = Hazards if self.spells.effects is None else VaryingHazards
        sums = kind(self.spells, self.starts, self.family, coef, hazard)
        families = self._families(sums.cumulative)
        value = event_log_hazard(totals, coef, log_baseline)
        gradient, information = np.zeros(n + 2), np.zeros((n + 2, n + 2))
        mean_frailty, scores = np.empty(len(families.events)), []
        for clusters, posterior in posteriors(families, frailty, width=n // _SLOPES_PER_NODE):
            members = families.span(clusters)
            block = Block(posterior, frailty, sums.slopes(members))
            value += block.value
            gradient += block.scores.sum(axis=0)
            information += block.information()
            mean_frailty[members] = block.mean_frailty
            scores += [block.scores] if by_cluster else []

        # What is left is the Poisson information, with the mean frailties as weights.
        cross, gram = sums.information((families.family_copies * mean_frailty)[self.family])
        information[range(k), range(k)] -= gradient[:k]
        information[:k, k:n] += cross
        information[k:n, :k] += cross.T
        information[k:n, k:n] += gram
        gradient[:n] += np.append(totals.events, totals.design)
        untruncated = Derivatives(
            value,
            gradient,
            information,
            np.vstack(scores) + self._event_scores(k) if by_cluster else np.empty(0),
        )
        if self.before is None:
            return untruncated
        entering = self._entering.derivatives(coef, log_baseline, frailty, by_cluster=by_cluster)
        return untruncated - entering

    def _event_scores(self, n_cells: int) -> Floats:
        spells, n_clusters = self._sampled, len(self.offsets) - 1
        cluster = np.repeat(np.arange(n_clusters), np.diff(self.starts[self.offsets]))
        counts = spells.weight * spells.events
        by_cell = bin_sums(cluster * n_cells + spells.exposure.last, counts, n_clusters * n_cells)
        by_coef = spells.final_design().group_sums(cluster, n_clusters, counts)
        return np.hstack([by_cell.reshape(-1, n_cells), by_coef, np.zeros((n_clusters, 2))])


def log_integrals(families: Families, frailty: Frailty) -> Floats:
    """Return each cluster's log-likelihood, less its events' log hazards."""
    integrals = [posterior.log_integral for _, posterior in posteriors(families, frailty)]
    return np.concatenate(integrals) + families.total(rising(families.events, frailty.low)[0])
