"""Harrell's concordance."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._design.cuts import tied
from .._inputs.frames import as_series, check_aligned
from .._inputs.target import read_target, read_weights
from .._inputs.values import id_codes, numbers
from .._numerics.arrays import Bools, Floats, Ints
from .._numerics.ranking import weight_below

# Risks closer than this are tied, as in scikit-survival: equal covariates may differ by rounding.
_TIED = 1e-8


def concordance_index(
    y_true: Any,
    risk: ArrayLike,
    *,
    cause: Any = None,
    strata: ArrayLike | None = None,
    sample_weight: ArrayLike | None = None,
) -> float:
    """Return the share of comparable pairs in which the one with the higher risk ends first.

    An event is compared with everyone who is at risk at its time and has no event then. Tied risks
    count a half.

    Parameters
    ----------
    y_true : target of shape (n,)
        It may have delayed entry or start/stop rows.
    risk : array-like of shape (n,)
        Higher is worse, as from `predict`.
    cause : label, optional
        Among competing risks, the one to judge; the others count as censoring.
    strata : array-like of shape (n,), optional
        Only rows with the same value are compared.
    sample_weight : array-like of shape (n,), optional
        A pair has the product of its weights.

    Returns
    -------
    float

    Examples
    --------
    >>> from sksurvrate import make_target
    >>> concordance_index(make_target([1, 2, 3], [1, 1, 0]), [0.9, 0.1, 0.1])
    0.8333333333333334
    """
    check_aligned(y_true=y_true, risk=risk, strata=strata, sample_weight=sample_weight)
    target = read_target(y_true)
    event, weight = target.event_of(cause), read_weights(sample_weight, len(target))
    risks = numbers(risk, "risk", allow_inf=True)
    stratum = np.zeros(len(target), dtype=np.intp)
    if strata is not None:
        stratum = id_codes(as_series(strata, "strata"), "strata")[0]
    for name, values in (("risk", risks), ("strata", stratum)):
        if len(values) != len(target):
            raise ValueError(
                f"{name} has {len(values):,} values but y_true has {len(target):,} rows."
            )
    return share_concordant(count_pairs(target.entry, target.exit, event, weight, risks, stratum))


def count_pairs(
    entry: Floats, exit: Floats, event: Bools, weight: Floats, risk: Floats, stratum: Ints
) -> Floats:
    """Return the weight of pairs that are concordant, concordant or tied, and comparable."""
    levels, rank = np.unique(risk, return_inverse=True)
    lower = np.searchsorted(levels, risk[event] - _TIED, side="left")
    not_higher = np.searchsorted(levels, risk[event] + _TIED, side="right")
    limits = np.concatenate([lower, not_higher, np.full(len(lower), len(levels))])

    # Each row is comparable with events from just after `enters` up to `leaves`, on a clock of
    # ranks where a censoring comes after an event at the same time, and strata follow each other.
    entry, exit = tied(entry, exit)
    times = np.unique(exit)
    leaves = 2 * np.searchsorted(times, exit) + ~event
    enters = np.minimum(2 * np.searchsorted(times, entry, side="right") - 1, leaves)
    enters = np.where(entry > entry.min(), enters, -1)
    enters, leaves = (moment + stratum * (2 * len(times) + 1) for moment in (enters, leaves))

    def later_than_events(moment: Ints) -> Floats:
        order = np.argsort(-moment)
        prefix = np.searchsorted(-moment[order], -leaves[event])
        return weight_below(rank[order], weight[order], np.tile(prefix, 3), limits)

    pairs = later_than_events(leaves)
    if enters.max() >= 0:
        pairs -= later_than_events(enters)
    return pairs.reshape(3, -1) @ weight[event]


def share_concordant(pairs: Floats) -> float:
    concordant, concordant_or_tied, comparable = pairs
    if comparable <= 0:
        raise ValueError("No pair can be compared: y_true needs an event that someone outlasts.")
    return float((concordant + concordant_or_tied) / (2 * comparable))
