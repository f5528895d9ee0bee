"""Brier scores, weighted for censoring."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.integrate import trapezoid

from .._design.paths import read_times
from .._inputs.frames import check_aligned
from .._inputs.target import read_weights
from .._numerics.arrays import Floats
from ._censoring import Censored, ended_by, read_probabilities, undelayed


def brier_score(
    y_true: Any,
    y_pred: ArrayLike,
    times: ArrayLike,
    *,
    cause: Any = None,
    y_train: Any = None,
    sample_weight: ArrayLike | None = None,
) -> Floats:
    """Return the mean squared error of predicted probabilities at each time; lower is better.

    Rows whose outcome is known are weighted by the inverse of the Kaplan-Meier probability of
    being uncensored. As in R's riskRegression, an event's is that just before its time. At the end
    of a fixed follow-up, those who are censored there are known to have had no event.

    Parameters
    ----------
    y_true : target of shape (n,)
        Without delayed entry.
    y_pred : array-like of shape (n, n_times)
        Survival from all causes or, with `cause`, that cause's cumulative incidence. The whole
        output of `predict_cumulative_incidence` serves for either.
    times : array-like of shape (n_times,)
        Within the follow-up.
    cause : label, optional
        Among competing risks, the one to judge.
    y_train : target, optional
        The data to estimate the censoring from; by default `y_true`.
    sample_weight : array-like of shape (n,), optional

    Returns
    -------
    ndarray of shape (n_times,)
    """
    check_aligned(y_true=y_true, y_pred=y_pred, sample_weight=sample_weight)
    target, at = undelayed(y_true, "y_true"), read_times(times, np.empty(0))
    ended, weight = ended_by(target, cause), read_weights(sample_weight, len(target))
    predicted = read_probabilities(y_pred, target, len(at), cause)
    chance = 1 - predicted if cause is None else predicted
    outcomes, scores = Censored.of(target, weight, at, y_train), np.empty(len(at))
    for k, time in enumerate(outcomes.times):
        over, known = outcomes.at(time)
        scores[k] = known @ ((over & ended) - chance[:, k]) ** 2
    return scores / weight.sum()


def integrated_brier_score(
    y_true: Any,
    y_pred: ArrayLike,
    times: ArrayLike,
    *,
    cause: Any = None,
    y_train: Any = None,
    sample_weight: ArrayLike | None = None,
) -> float:
    """Return the mean of `brier_score` from the first time to the last, by the trapezoidal rule.

    Parameters
    ----------
    y_true, y_pred, times, cause, y_train, sample_weight
        As in `brier_score`. With one time, this is the score at it.

    Returns
    -------
    float
    """
    scores = brier_score(
        y_true, y_pred, times, cause=cause, y_train=y_train, sample_weight=sample_weight
    )
    at, first = np.unique(read_times(times, np.empty(0)), return_index=True)
    if len(at) == 0:
        raise ValueError("times is empty. Give at least one time.")
    return float(scores[0] if len(at) == 1 else trapezoid(scores[first], at) / (at[-1] - at[0]))
