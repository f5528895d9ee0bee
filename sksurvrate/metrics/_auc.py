"""The area under the ROC curve for an event by a given time."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._design.paths import read_times
from .._inputs.frames import check_aligned
from .._inputs.options import plain
from .._inputs.target import read_weights
from .._inputs.values import numbers
from .._numerics.arrays import Floats
from .._numerics.ranking import RiskOrder
from ._censoring import Censored, ended_by, read_by_time, undelayed


def cumulative_dynamic_auc(
    y_true: Any,
    risk: ArrayLike,
    times: ArrayLike,
    *,
    y_train: Any = None,
    cause: Any = None,
    sample_weight: ArrayLike | None = None,
) -> Floats:
    """Return the chance that one who has the event by each time outranks one who does not.

    Rows are weighted for censoring as in `brier_score`. Tied risks count a half.

    Parameters
    ----------
    y_true : target of shape (n,)
        Without delayed entry.
    risk : array-like of shape (n,) or (n, n_times)
        Higher is worse: `predict`, `predict_cumulative_hazard` or the whole output of
        `predict_cumulative_incidence`, but not `predict_survival`.
    times : array-like of shape (n_times,)
        From the first event to the end of the follow-up.
    y_train : target, optional
        The data to estimate the censoring from; by default `y_true`.
    cause : label, optional
        Among competing risks, the one to judge; by default any is an event. Those who end by
        another cause are among those who do not have it, as in R's riskRegression.
    sample_weight : array-like of shape (n,), optional
        A pair has the product of its weights.

    Returns
    -------
    ndarray of shape (n_times,)

    Examples
    --------
    >>> from sksurvrate import make_target
    >>> cumulative_dynamic_auc(make_target([1, 2, 3, 4]), [4, 2, 3, 1], [1, 2]).tolist()
    [1.0, 0.75]
    """
    check_aligned(y_true=y_true, risk=risk, sample_weight=sample_weight)
    target, at = undelayed(y_true, "y_true"), read_times(times, np.empty(0))
    ended, constant = ended_by(target, cause), np.ndim(risk) == 1
    if constant:
        risk = numbers(risk, "risk", allow_inf=True)
    risks = read_by_time(risk, "risk", target, 1 if constant else len(at), cause)
    if np.ndim(risk) == 3 and cause is None:  # survival, which is higher for better
        risks = -risks
    outcomes = Censored.of(target, read_weights(sample_weight, len(target)), at, y_train)
    order = RiskOrder.of(risks[:, 0]) if constant else None
    areas = np.empty(len(at))
    for k, time in enumerate(outcomes.times):
        over, weight = outcomes.at(time)
        cases, controls = weight * (over & ended), weight * ~(over & ended)
        _require_both(cases, controls, time, cause)
        outranked = (order or RiskOrder.of(risks[:, k])).outranked(controls)
        areas[k] = cases @ outranked / (cases.sum() * controls.sum())
    return np.minimum(areas, 1)  # against rounding


def _require_both(cases: Floats, controls: Floats, time: float, cause: Any) -> None:
    event = "an event" if cause is None else f"an event of cause {plain(cause)!r}"
    if not cases.any():
        raise ValueError(
            f"Nobody has had {event} by time {time:g}, so there is no AUC. Use later times."
        )
    if not controls.any():
        raise ValueError(
            f"Nobody is known to be without {event} at time {time:g}, so there is no AUC. Use "
            "earlier times."
        )
