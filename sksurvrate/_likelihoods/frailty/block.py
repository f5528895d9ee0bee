"""Derivatives of some clusters' integrals, as posterior moments on the nodes."""

import numpy as np
from scipy import sparse

from ..._numerics.arrays import Floats, weighted_gram
from .quadrature import Frailty, Posterior
from .rising import rising


class Block:
    """Some clusters' share of the derivatives, given their subclusters' gradients of L.

    A cluster's score is the posterior mean of its score given v. Its information is the mean of
    that given v, less the posterior covariance of the score given v.
    """

    def __init__(self, posterior: Posterior, frailty: Frailty, slopes: Floats) -> None:
        self.posterior, self.frailty, self.slopes = posterior, frailty, slopes
        families, low = posterior.families, frailty.low
        self.boost = 1 + low * families.events
        self.damped = posterior.damped(low)
        self.mean_frailty = self.boost * posterior.family_mean(self.damped)
        counted = rising(families.events, low)
        self.value = families.copies @ posterior.log_integral + families.family_copies @ counted[0]
        self.rising_curvature = counted[2]

        self.given_v = np.zeros((*posterior.u.shape, slopes.shape[1] + 2))
        self.given_v[..., :-2] = self._sum_by_node(
            -families.weighted(self.boost)[:, None] * self.damped
        )
        if frailty.top > 0:
            self.given_v[..., -2], self.top_curvature = frailty.law.by_s(posterior.u, frailty.top)
        if low > 0:
            self.logs = posterior.exponent / self.boost[:, None]  # log(1 + low v L) / low
            pull = (self.boost * families.hazard)[:, None] * self.damped
            self.given_v[..., -1] = (
                families.total(self.logs - pull) + families.total(counted[1])[:, None]
            )
        self.mean_score = np.einsum("gq,gqp->gp", posterior.mass, self.given_v)
        self.scores = families.copies[:, None] * self.mean_score

    def _sum_by_node(self, factor: Floats) -> Floats:
        """Return, for each cluster and node, the sum of `factor` (F, Q) times the slopes."""
        families, (n_clusters, n_nodes) = self.posterior.families, self.posterior.u.shape
        if len(factor) == n_clusters:
            return factor[:, :, None] * self.slopes[:, None]
        rows = families.each(np.arange(n_clusters * n_nodes, dtype=np.int32).reshape(-1, n_nodes))
        ends = np.arange(0, factor.size + 1, n_nodes, dtype=np.int32)
        matrix = sparse.csc_array(
            (factor.ravel(), rows.ravel(), ends), (n_clusters * n_nodes, len(factor))
        )
        return (matrix @ self.slopes).reshape(n_clusters, n_nodes, -1)

    def information(self) -> Floats:
        """Return the information, less the part that the second derivatives of L bring."""
        posterior, low, width = self.posterior, self.frailty.low, self.given_v.shape[2]
        information, families = np.zeros((width, width)), posterior.families
        if self.frailty.top > 0:
            centred = (self.given_v - self.mean_score[:, None]).reshape(-1, width)
            information -= weighted_gram(
                centred, (families.copies[:, None] * posterior.mass).ravel()
            )
            information[-2, -2] -= families.copies @ posterior.mean(self.top_curvature)
        if low > 0:
            hazard, copies = families.hazard, families.family_copies
            first = self.mean_frailty / self.boost
            second = low * self.boost * posterior.family_mean(self.damped**2)
            information[:-2, :-2] -= weighted_gram(self.slopes, copies * second)
            cross = (copies * ((self.boost - 1) * first - hazard * second)) @ self.slopes
            information[-1, :-2] += cross
            information[:-2, -1] += cross
            curvature = hazard * ((2 - self.boost) * first + hazard * second)
            curvature -= posterior.family_mean(self.logs)
            information[-1, -1] -= copies @ (curvature + self.rising_curvature)
        return information
