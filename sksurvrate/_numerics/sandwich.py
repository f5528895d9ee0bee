"""Robust covariance for clustered, stratified and weighted samples."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from .arrays import WORK_SIZE, Bools, Floats, Ints, chunks, group_sums
from .covariance import Covariance, block_product

# The robust covariance of the baseline is dense. Past this many cells it would outweigh the rest
# of the model many times over, so only that of the coefficients is computed.
MAX_ROBUST_CELLS = 1000

# A robust variance under this share of the model's is what is left of the solver's tolerance.
_COLLAPSED = 1e-9

# Given spell positions and a (K, Q) basis: their weighted scores for the coefficients, and for the
# log baseline along the basis.
Scores = Callable[[Ints, Floats], tuple[Floats, Floats]]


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
    n_cells, p = model.loading.shape
    if design.refusal:
        unknown = np.full((p, p), np.nan)
        return replace(model.without_baseline(), parameters=unknown, refusal=design.refusal)
    model = replace(model, df=design.df)
    whole = n_cells <= MAX_ROBUST_CELLS
    basis = model.loading
    if whole:
        basis = np.hstack([basis, block_product(model.own, np.eye(n_cells))])
    width = basis.shape[1]

    sizes = np.bincount(design.stratum)
    inflation = np.sqrt(sizes / np.maximum(sizes - 1, 1)) * (
        (sizes > 1) | (design.lonely == "centre")
    )
    squares, totals = np.zeros((width, width)), np.zeros((len(sizes), width))
    for clusters, by_coef, along in _cluster_scores(scores, basis, design.cluster):
        influence = np.hstack([(by_coef - along[:, :p]) @ model.parameters, along[:, p:]])
        stratum = design.stratum[clusters]
        influence *= inflation[stratum, None]
        squares += influence.T @ influence
        totals += group_sums(influence, stratum, len(sizes))
    joint = squares - (totals.T * (sizes > 1) / sizes) @ totals
    if not whole:
        return replace(model.without_baseline(), parameters=joint)
    return replace(model, parameters=joint[:p, :p], own=joint[None, p:, p:], cross=joint[p:, :p])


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
    held: list[Floats] = []
    for rows in chunks(len(order), basis.shape[1], size):
        clusters, local = np.unique(cluster[order[rows]], return_inverse=True)
        sums = [group_sums(part, local, len(clusters)) for part in scores(order[rows], basis)]
        for part, earlier in zip(sums, held, strict=False):
            part[0] += earlier
        unfinished = rows.stop < len(order) and cluster[order[rows.stop]] == clusters[-1]
        held = [part[-1] for part in sums] if unfinished else []
        done = slice(len(clusters) - int(unfinished))
        yield clusters[done], sums[0][done], sums[1][done]
