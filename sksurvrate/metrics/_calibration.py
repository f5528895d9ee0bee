"""Predicted probabilities against the shares that were observed."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._design.cuts import tied
from .._inputs.frames import check_aligned
from .._inputs.options import check_count, check_number, critical_value, listing
from .._inputs.suspicions import unlike_counts
from .._inputs.target import read_weights
from .._numerics.arrays import Bools, Floats, Ints, bin_sums, safe_exp, safe_ratio
from .._warnings import warn
from ._censoring import ended_by, read_probabilities, require_followed, require_weight, undelayed


def calibration_table(
    y_true: Any,
    y_pred: ArrayLike,
    time: float,
    *,
    n_bins: int = 10,
    cause: Any = None,
    sample_weight: ArrayLike | None = None,
    level: float = 0.95,
) -> pd.DataFrame:
    """Group rows by their predicted probability, and set each group's mean beside what happened.

    What happened is the group's own Kaplan-Meier estimate, or for a cause its Aalen-Johansen
    estimate, so censoring may differ between the groups.

    Parameters
    ----------
    y_true : target of shape (n,)
        Without delayed entry.
    y_pred : array-like of shape (n,) or (n, 1)
        As in `brier_score`: survival at `time` or, with `cause`, that cause's cumulative
        incidence. The whole output of `predict_cumulative_incidence` serves for either.
    time : float
        Within the follow-up.
    n_bins : int, default 10
        The number of groups, of about equal weight. Equal predictions stay together, which may
        leave fewer.
    cause : label, optional
        Among competing risks, the one to judge.
    sample_weight : array-like of shape (n,), optional
        For the errors, whole numbers are counts of rows, unless all are 1,000 or more. Any others
        are sampling weights.
    level : float, default 0.95
        The confidence level.

    Returns
    -------
    DataFrame
        A row for each group, from the lowest prediction: its weight ``n``, its ``events`` by
        `time`, the mean ``predicted``, and ``observed`` on the same scale with ``se, lower,
        upper``. The limits are on the log(-log) scale, and NaN where 0 or 1 was observed.

    Examples
    --------
    >>> from sksurvrate import make_target
    >>> y = make_target([1, 2, 6, 7, 3, 8, 9, 9])
    >>> table = calibration_table(y, [0.4] * 4 + [0.8] * 4, 5)
    >>> table[["predicted", "observed"]].round(2).to_numpy().tolist()
    [[0.4, 0.5], [0.8, 0.75]]
    """
    check_aligned(y_true=y_true, y_pred=y_pred, sample_weight=sample_weight)
    target, z = undelayed(y_true, "y_true"), critical_value(level)
    ended, weight = ended_by(target, cause), read_weights(sample_weight, len(target))
    predicted = read_probabilities(y_pred, target, 1, cause)[:, 0]
    exit, at = tied(target.exit, np.array([check_number("time", time)]))
    require_weight(weight)
    kept = weight > 0
    exit, event, ended = exit[kept], target.event[kept], ended[kept]
    predicted, weight = predicted[kept], weight[kept]
    require_followed(at, at <= exit.max())

    group = _groups(predicted, weight, check_count("n_bins", n_bins))
    variance_weight = weight**2 if unlike_counts(weight) else weight
    estimates = []
    for rows in np.split(np.argsort(group), np.cumsum(np.bincount(group))[:-1]):
        share, influence = _incidence(exit[rows], event[rows], ended[rows], weight[rows], at[0])
        estimates.append((share, np.sqrt(variance_weight[rows] @ influence**2)))
    observed, se = np.array(estimates).T
    if np.isnan(observed).any():
        warn(
            f"Nobody in the groups {listing(np.flatnonzero(np.isnan(observed)))} is followed up "
            f"to time {time:g}, so what happened there is NaN. Use fewer bins or an earlier time."
        )
    observed, size = 1 - observed if cause is None else observed, bin_sums(group, weight)
    columns = {
        "n": size,
        "events": bin_sums(group, weight * (ended & (exit <= at[0]))),
        "predicted": bin_sums(group, weight * predicted) / size,
        "observed": observed,
    }
    return pd.DataFrame(columns | _limits(observed, se, z)).rename_axis("bin")


def _groups(predicted: Floats, weight: Floats, n_bins: int) -> Ints:
    """Put each distinct prediction in the quantile group that holds the middle of its weight."""
    which = np.unique(tied(predicted)[0], return_inverse=True)[1]
    mass = bin_sums(which, weight)
    place = n_bins * (np.cumsum(mass) - mass / 2) / mass.sum()
    # Rounded, so that a row on a boundary goes the same way whatever the weights' unit.
    quantile = np.minimum(np.floor(place.round(9)), n_bins - 1)
    return np.unique(quantile, return_inverse=True)[1][which]


def _incidence(
    exit: Floats, event: Bools, ended: Bools, weight: Floats, time: float
) -> tuple[float, Floats]:
    """Return the Aalen-Johansen chance of having `ended`, and its derivative by each weight.

    With one cause, the squares of those derivatives sum to Greenwood's variance.
    """
    times, which = np.unique(exit, return_inverse=True)
    event, ended = event & (exit <= time), ended & (exit <= time)
    at_risk = np.cumsum(bin_sums(which, weight)[::-1])[::-1]
    hazard, own = (bin_sums(which, weight * happened) / at_risk for happened in (event, ended))
    survival = np.cumprod(np.append(1, 1 - hazard))
    if times[-1] < time and hazard[-1] < 1:
        return np.nan, np.full(len(exit), np.nan)
    incidence = np.cumsum(survival[:-1] * own)
    # An event of the cause adds to the incidence now, and any event takes from what comes later.
    gain = survival[:-1] / at_risk
    loss = safe_ratio(incidence[-1] - incidence, at_risk * (1 - hazard))
    expected = np.cumsum(gain * own - loss * hazard)
    influence = ended * gain[which] - event * loss[which] - expected[which]
    certain = hazard[-1] == 1 and (event == ended).all()
    return (1.0, 0 * influence) if certain else (incidence[-1], influence)


def _limits(share: Floats, se: Floats, z: float) -> dict[str, Floats]:
    inside = np.where((share > 0) & (share < 1), share, np.nan)
    power = safe_exp(z * se / (-inside * np.log(inside)))
    return {"se": se, "lower": inside**power, "upper": inside ** (1 / power)}
