"""Harrell's and Uno's concordance."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._design.cuts import tied
from .._inputs.frames import as_series, check_aligned
from .._inputs.options import check_choice, check_number
from .._inputs.target import Target, read_target, read_weights
from .._inputs.values import id_codes, numbers
from .._numerics.arrays import Bools, Floats, Ints, safe_ratio
from .._numerics.grid import TOLERANCE
from .._numerics.ranking import RiskOrder, weight_below
from ._censoring import censoring_curve, undelayed


def concordance_index(
    y_true: Any,
    risk: ArrayLike,
    *,
    cause: Any = None,
    strata: ArrayLike | None = None,
    sample_weight: ArrayLike | None = None,
    ipcw: bool = False,
    horizon: float | None = None,
    y_train: Any = None,
) -> float:
    """Return the share of comparable pairs in which the one with the higher risk ends first.

    An event is compared with everyone who is at risk at its time and has no event then. Tied risks
    count a half.

    Parameters
    ----------
    y_true : target of shape (n,)
        Without `ipcw`, it may have delayed entry or start/stop rows.
    risk : array-like of shape (n,)
        Higher is worse, as from `predict`.
    cause : label, optional
        Among competing risks, the one to judge; the others count as censoring.
    strata : array-like of shape (n,), optional
        Only rows with the same value are compared.
    sample_weight : array-like of shape (n,), optional
        A pair has the product of its weights.
    ipcw : bool, default False
        Whether to give Uno's index, which unlike Harrell's does not depend on how much censoring
        there is. A pair is divided by the squared probability of being uncensored just before its
        event, estimated within its stratum, as by R's ``concordance(timewt="n/G2")``. Competing
        causes are not censoring in that estimate.
    horizon : float, optional
        Only events up to and at this time count. Uno's index is steadier with one, since the last
        events have the largest weights.
    y_train : target, optional
        With `ipcw`, the data to estimate the censoring from, for all strata alike.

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
    check_choice("ipcw", ipcw, (False, True))
    if y_train is not None and not ipcw:
        raise ValueError("y_train is for the censoring weights. Set ipcw=True, or leave it out.")
    target = undelayed(y_true, "y_true") if ipcw else read_target(y_true)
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
    emphasis = event.astype(float)
    if horizon is not None and horizon != np.inf:
        emphasis *= target.exit <= check_number("horizon", horizon) * (1 + TOLERANCE)
    if ipcw:
        uncensored = _uncensored(target, weight, stratum, y_train)
        unknown = (uncensored == 0) & (emphasis * weight > 0)
        if unknown.any():
            raise ValueError(
                f"y_true has an event at {target.exit[unknown].min():g}, after the follow-up of "
                "y_train has ended, so its weight is unknown. Give an earlier horizon=."
            )
        emphasis = safe_ratio(emphasis, uncensored**2)
    pairs = count_pairs(target.entry, target.exit, event, weight, risks, stratum, emphasis[event])
    return share_concordant(pairs)


def _uncensored(target: Target, weight: Floats, stratum: Ints, y_train: Any) -> Floats:
    """Return each row's probability of being uncensored just before its exit."""
    if y_train is not None:
        train = undelayed(y_train, "y_train")
        exit, train_exit = tied(target.exit, train.exit)
        return censoring_curve(train_exit, train.event, np.ones(len(train)))(exit, "left")
    (exit,), event, chance = tied(target.exit), target.event, np.empty(len(target))
    for rows in np.split(np.argsort(stratum), np.cumsum(np.bincount(stratum))[:-1]):
        chance[rows] = censoring_curve(exit[rows], event[rows], weight[rows])(exit[rows], "left")
    return chance


def count_pairs(
    entry: Floats,
    exit: Floats,
    event: Bools,
    weight: Floats,
    risk: Floats,
    stratum: Ints,
    emphasis: Floats | float = 1.0,
) -> Floats:
    """Return the weight of pairs that are concordant, concordant or tied, and comparable.

    `emphasis` has a value for each event, which multiplies its pairs.
    """
    ranks = RiskOrder.of(risk)
    rank, own = ranks.rank, ranks.rank[event]
    everyone = np.full(len(own), len(ranks.lower))
    limits = np.concatenate([ranks.lower[own], ranks.not_higher[own], everyone])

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
    return pairs.reshape(3, -1) @ (weight[event] * emphasis)


def share_concordant(pairs: Floats) -> float:
    concordant, concordant_or_tied, comparable = pairs
    if comparable <= 0:
        raise ValueError(
            "No pair can be compared: y_true needs an event that someone outlasts, within any "
            "strata and horizon."
        )
    return float((concordant + concordant_or_tied) / (2 * comparable))
