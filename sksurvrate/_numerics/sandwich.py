"""Robust covariance for clustered, stratified and weighted samples."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from .arrays import WORK_SIZE, Bools, Floats, Ints, chunks, group_sums, indicator
from .covariance import Covariance, block_product

# The robust covariance of the baseline is dense. Past this many cells it would outweigh the rest
# of the model many times over, so only that of the coefficients is computed.
MAX_ROBUST_CELLS = 1000

# A robust variance under this share of the model's is what is left of the solver's tolerance.
_COLLAPSED = 1e-9

# Given spell positions and a (K, Q) basis: their weighted scores for the coefficients, and for the
# log baseline along the basis.
Scores = Callable[[Ints, Floats], tuple[Floats, Floats]]

# Sparse products beat BLAS on matrices that are filled less than this.
_SPARSE_SHARE = 0.1


@dataclass(frozen=True)
class SparseScores:
    """`Scores` with a second form, which `sandwich` prefers since it builds no dummies.

    `sparse` takes spell positions alone, and returns their scores for the coefficients as a sparse
    matrix, and those for each cell's log baseline.
    """

    dense: Scores
    sparse: Callable[[Ints], tuple[sparse.csr_array, Floats]]

    def __call__(self, rows: Ints, basis: Floats) -> tuple[Floats, Floats]:
        return self.dense(rows, basis)


@dataclass(frozen=True)
class SamplingDesign:
    """The cluster of each spell, and the design stratum of each cluster.

    A cluster may have no spells, when its rows have weight 0. It still counts, as it must for an
    estimate in a subpopulation. `refusal` says why the design can give no errors, if it cannot.
    A stratum's only cluster adds nothing if `lonely` is "certainty", and else its whole square.
    """

    cluster: Ints
    stratum: Ints
    df: float = np.inf
    refusal: str = ""
    lonely: str = "error"


def sandwich(model: Covariance, scores: Scores, design: SamplingDesign) -> Covariance:
    """Replace a model-based covariance by the design-based one.

    With z[g] the influence of cluster g (its score times the inverse information), this is the
    sum over design strata of G / (G - 1) * sum_g (z[g] - mean z)(z[g] - mean z)', for the G
    clusters of each.
    """
    if design.refusal:
        return refused(model, design.refusal)
    parts = Sandwich(replace(model, df=design.df), np.bincount(design.stratum), design.lonely)
    return parts.covariance(*parts.sums(scores, design.cluster, design.stratum))


def refused(model: Covariance, refusal: str) -> Covariance:
    """Return a covariance that has no errors, and says why."""
    unknown = np.full(model.parameters.shape, np.nan)
    return replace(model.without_baseline(), parameters=unknown, refusal=refusal)


def influence_width(model: Covariance) -> int:
    """Return the length of a cluster's influence: on the parameters, and on a baseline if kept."""
    return model.width if _keeps_baseline(model) else len(model.parameters)


def inflation(sizes: Ints | Floats, lonely: str) -> Floats:
    """Return the root of G / (G - 1) for design strata of G clusters; see `SamplingDesign`."""
    return np.sqrt(sizes / np.maximum(sizes - 1, 1)) * ((sizes > 1) | (lonely == "centre"))


@dataclass(frozen=True)
class Sandwich:
    """The steps of `sandwich`, for design strata that have `sizes` clusters.

    They are apart so that partitions can each compute a share: `sums` adds over sets of whole
    clusters, and `influences` over any sets of spells.
    """

    model: Covariance
    sizes: Ints | Floats
    lonely: str

    def sums(self, scores: Scores, cluster: Ints, stratum: Ints) -> tuple[Floats, Floats]:
        """Return `sums_of` the clusters' influences, without holding them all at once."""
        width, n_strata = influence_width(self.model), len(self.sizes)
        squares, totals = np.zeros((width, width)), np.zeros((n_strata, width))
        if not (isinstance(scores, SparseScores) and _keeps_baseline(self.model)):
            for clusters, influence in self._dense_influences(scores, cluster):
                some_squares, some_totals = self.sums_of(influence, stratum[clusters])
                squares += some_squares
                totals += some_totals
            return squares, totals
        # Influences are dense, so square the scores, and only then turn them into influences.
        factor, n_cells = inflation(self.sizes, self.lonely)[stratum], len(self.model.loading)
        for clusters, by_coef, by_cell in _sparse_cluster_scores(scores, n_cells, cluster):
            squares += _squares(by_coef, by_cell, factor[clusters])
            summing = indicator(stratum[clusters], n_strata, factor[clusters])
            totals += np.hstack([(summing.tocsr() @ by_coef).toarray(), summing @ by_cell])
        to_influence = self._to_influence()
        squares = to_influence.T @ squares @ to_influence
        return (squares + squares.T) / 2, totals @ to_influence

    def influences(self, scores: Scores, cluster: Ints, n_clusters: int) -> Floats:
        """Return a row of influences for each cluster."""
        table = np.zeros((n_clusters, influence_width(self.model)))
        if not (isinstance(scores, SparseScores) and _keeps_baseline(self.model)):
            for clusters, influence in self._dense_influences(scores, cluster):
                table[clusters] = influence
            return table
        n_cells = len(self.model.loading)
        for clusters, by_coef, by_cell in _sparse_cluster_scores(scores, n_cells, cluster):
            table[clusters] = np.hstack([by_coef.toarray(), by_cell])
        return table @ self._to_influence()

    def sums_of(self, influence: Floats, stratum: Ints) -> tuple[Floats, Floats]:
        """Inflate whole clusters' influences: return their squares' sum, and totals by stratum."""
        influence = influence * inflation(self.sizes, self.lonely)[stratum, None]
        return influence.T @ influence, group_sums(influence, stratum, len(self.sizes))

    def covariance(self, squares: Floats, totals: Floats) -> Covariance:
        """Return the design-based covariance, from the `sums` over all the clusters."""
        model, p = self.model, len(self.model.parameters)
        joint = squares - (totals.T * (self.sizes > 1) / self.sizes) @ totals
        if not _keeps_baseline(model):
            return replace(model.without_baseline(), parameters=joint)
        own, cross = joint[None, p:, p:], joint[p:, :p]
        return replace(model, parameters=joint[:p, :p], own=own, cross=cross)

    def _basis(self) -> Floats:
        """Return the directions of the log baseline along which its scores are needed."""
        model = self.model
        if not _keeps_baseline(model):
            return model.loading
        return np.hstack([model.loading, block_product(model.own, np.eye(len(model.loading)))])

    def _dense_influences(self, scores: Scores, cluster: Ints) -> Iterator[tuple[Ints, Floats]]:
        inverse, p = self.model.parameters, len(self.model.parameters)
        for clusters, by_coef, along in _cluster_scores(scores, self._basis(), cluster):
            yield clusters, np.hstack([(by_coef - along[:, :p]) @ inverse, along[:, p:]])

    def _to_influence(self) -> Floats:
        """Return the matrix that turns scores by coefficient and by cell into influences."""
        p = len(self.model.parameters)
        matrix = np.vstack([np.eye(p, self.model.width), self._basis()])
        matrix[p:, :p] *= -1
        matrix[:, :p] = matrix[:, :p] @ self.model.parameters
        return matrix


def _keeps_baseline(model: Covariance) -> bool:
    return len(model.loading) <= MAX_ROBUST_CELLS


def mark_collapse(
    robust: Covariance, model: Covariance, weight: float, lonely: Bools
) -> Covariance:
    """Mark the variances that are 0 but for rounding, and those of `lonely` parameters.

    A cluster's residuals sum to 0 along whatever it alone determines, so the sandwich sees no
    noise there. `weight` is the mean weight of an event, which puts the two on one scale.
    """
    if robust.refusal:
        return robust

    def vanished(ours: Floats, theirs: Floats) -> Bools:
        ours, theirs = (np.diagonal(v, axis1=-2, axis2=-1).ravel() for v in (ours, theirs))
        return ours < _COLLAPSED * weight * theirs

    collapsed = lonely | vanished(robust.parameters, model.parameters)
    return replace(robust, collapsed=collapsed, collapsed_cells=vanished(robust.own, model.own))


def _cluster_scores(
    scores: Scores, basis: Floats, cluster: Ints
) -> Iterator[tuple[Ints, Floats, Floats]]:
    """Yield batches of clusters with their summed scores, reading a bounded number of spells."""
    order = np.argsort(cluster, kind="stable")
    # Each call of `scores` has a cost in the size of the basis, so it takes at least as many rows.
    size = max(WORK_SIZE, basis.size)
    carried: list[Floats] = []  # the sums so far of a cluster that the last batch cut short
    for rows in chunks(len(order), basis.shape[1], size):
        clusters, local = np.unique(cluster[order[rows]], return_inverse=True)
        sums = [group_sums(part, local, len(clusters)) for part in scores(order[rows], basis)]
        for part, earlier in zip(sums, carried, strict=False):
            part[0] += earlier
        unfinished = rows.stop < len(order) and cluster[order[rows.stop]] == clusters[-1]
        carried = [part[-1] for part in sums] if unfinished else []
        done = slice(len(clusters) - int(unfinished))
        yield clusters[done], sums[0][done], sums[1][done]


def _sparse_cluster_scores(
    scores: SparseScores, n_cells: int, cluster: Ints
) -> Iterator[tuple[Ints, sparse.csr_array, Floats]]:
    """Yield what `_cluster_scores` does, from the sparse form."""
    order, counts = np.argsort(cluster, kind="stable"), np.bincount(cluster)
    ends, step = np.cumsum(counts), WORK_SIZE // (n_cells + 32)
    firsts = np.flatnonzero(np.diff((ends - counts) // step, prepend=-1)).tolist()
    for first, stop in zip(firsts, [*firsts[1:], len(counts)], strict=True):
        rows, sums = order[ends[first] - counts[first] : ends[stop - 1]], list[Any]()
        for some in chunks(len(rows), 1, 2 * step):  # one cluster may hold most of the rows
            summing = indicator(cluster[rows[some]] - first, stop - first).tocsr()
            parts = [summing @ part for part in scores.sparse(rows[some])]
            sums = [a + b for a, b in zip(sums, parts, strict=True)] if sums else parts
        if sums:
            yield np.arange(first, stop), sums[0], sums[1]


def _squares(left: sparse.csr_array, right: Floats, factor: Floats) -> Floats:
    """Return S'S, where S is two matrices side by side with each row times its `factor`."""
    if left.nnz > _SPARSE_SHARE * left.shape[0] * left.shape[1]:
        both = np.hstack([left.toarray(), right]) * factor[:, None]
        return both.T @ both
    values = left.data * np.repeat(factor, np.diff(left.indptr))
    left = sparse.csr_array((values, left.indices, left.indptr), left.shape)
    right = right * factor[:, None]
    cross = left.T @ right
    return np.block([[(left.T.tocsr() @ left).toarray(), cross], [cross.T, right.T @ right]])
