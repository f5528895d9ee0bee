"""Brier scores, weighted for censoring."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.integrate import trapezoid

from .._design.cuts import tied
from .._design.paths import read_times
from .._inputs.frames import check_aligned
from .._inputs.target import Target, read_target, read_weights
from .._numerics.arrays import Bools, Floats, bin_sums, safe_ratio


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
    target, at = _undelayed(y_true, "y_true"), read_times(times, np.empty(0))
    weight = read_weights(sample_weight, len(target))
    ended = target.event if cause is None else target.event_of(cause)
    predicted = _chance_of_ending(y_pred, target, len(at), cause)
    train, train_weight = target, weight
    if y_train is not None:
        train = _undelayed(y_train, "y_train")
        train_weight = np.ones(len(train))
    exit, train_exit, at = tied(target.exit, train.exit, at)
    uncensored = censoring_curve(train_exit, train.event, train_weight)
    for time in at[(at > exit.max()) | (uncensored(at, "left") == 0)]:
        raise ValueError(
            f"Nobody is followed up to time {time:g}, so the score there is unknown. Use times "
            "within the follow-up."
        )
    if_event = target.event * safe_ratio(weight, uncensored(exit, "left"))
    scores = np.empty(len(at))
    for k, time in enumerate(at):
        over, chance = exit <= time, uncensored(time, "right")
        if chance == 0:  # the study ends here
            over, chance = (exit < time) | (over & target.event), uncensored(time, "left")
        errors = (over & ended) - predicted[:, k]
        scores[k] = np.where(over, if_event, weight / chance) @ errors**2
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


def _undelayed(y: Any, name: str) -> Target:
    target = read_target(y)
    if target.entry.min() < target.entry.max():
        raise ValueError(
            f"{name} has delayed entry or start/stop rows, which censoring weights do not correct "
            "for. Use the model's score, or concordance_index."
        )
    return target


def _chance_of_ending(y_pred: ArrayLike, target: Target, n_times: int, cause: Any) -> Floats:
    values = np.asarray(y_pred, dtype=float)
    if values.ndim == 3 and values.shape[1] == len(target.causes) + 1:
        values = values[:, 0 if cause is None else target.causes.index(cause) + 1]
    values = values[:, None] if values.ndim == 1 else values
    if values.shape != (len(target), n_times):
        raise ValueError(
            f"y_pred must have a row for each of y_true's {len(target):,} and a column for each of "
            f"the {n_times} times; got shape {np.shape(y_pred)}."
        )
    if not ((values >= 0) & (values <= 1 + 1e-9)).all():
        raise ValueError("y_pred must be probabilities, such as those of predict_survival.")
    return 1 - values if cause is None else values


def censoring_curve(exit: Floats, event: Bools, weight: Floats) -> Callable[[Any, Any], Floats]:
    """Return the Kaplan-Meier curve of censoring, with events leaving first at tied times.

    It takes times, and "left" or "right" for its value just before or just after them.
    """
    times, which = np.unique(exit, return_inverse=True)
    censored = bin_sums(which, weight * ~event)
    later = np.append(np.cumsum(bin_sums(which, weight)[:0:-1])[::-1], 0)
    curve = np.append(1, np.cumprod(safe_ratio(later, later + censored, 1.0)))
    return lambda at, side: curve[np.searchsorted(times, at, side=side)]
