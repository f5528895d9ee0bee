"""Outcomes at fixed times, and the weights that make up for those lost to censoring."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._design.cuts import tied
from .._inputs.frames import as_series
from .._inputs.target import Target, read_target
from .._inputs.values import refuse_missing
from .._numerics.arrays import Bools, Floats, bin_sums, safe_ratio

# It takes times, and "left" or "right" for its value just before or just after them.
StepCurve = Callable[[Any, Any], Floats]


@dataclass(frozen=True)
class Censored:
    """Follow-up, the `times` to judge it at, and the probability of being `uncensored`.

    `event_weight` is a row's weight over that probability just before its event, or 0 for none.
    """

    exit: Floats
    event: Bools
    weight: Floats
    event_weight: Floats
    times: Floats
    uncensored: StepCurve

    @classmethod
    def of(cls, target: Target, weight: Floats, times: Floats, y_train: Any) -> Censored:
        """Estimate the censoring from `y_train` if given, else from the weighted target."""
        require_weight(weight)
        train, train_weight = target, weight
        if y_train is not None:
            train = undelayed(y_train, "y_train")
            train_weight = np.ones(len(train))
        exit, train_exit, times = tied(target.exit, train.exit, times)
        uncensored = censoring_curve(train_exit, train.event, train_weight)
        require_followed(times, (times <= exit.max()) & (uncensored(times, "left") > 0))
        event_weight = target.event * safe_ratio(weight, uncensored(exit, "left"))
        return cls(exit, target.event, weight, event_weight, times, uncensored)

    def at(self, time: float) -> tuple[Bools, Floats]:
        """Return who has had an event by a time, and weights that are 0 where that is unknown."""
        over, chance = self.exit <= time, self.uncensored(time, "right")
        if chance == 0:  # the study ends here, so those whom it censors had no event
            over, chance = (self.exit < time) | (over & self.event), self.uncensored(time, "left")
        return over & self.event, np.where(over, self.event_weight, self.weight / chance)


def censoring_curve(exit: Floats, event: Bools, weight: Floats) -> StepCurve:
    """Return the Kaplan-Meier curve of censoring, with events leaving first at tied times."""
    times, which = np.unique(exit, return_inverse=True)
    censored = bin_sums(which, weight * ~event)
    later = np.append(np.cumsum(bin_sums(which, weight)[:0:-1])[::-1], 0)
    curve = np.append(1, np.cumprod(safe_ratio(later, later + censored, 1.0)))
    return lambda at, side: curve[np.searchsorted(times, at, side=side)]


def undelayed(y: Any, name: str) -> Target:
    target = read_target(y)
    if target.entry.min() < target.entry.max():
        raise ValueError(
            f"{name} has delayed entry or start/stop rows, which censoring weights do not correct "
            "for. Use the model's score, or concordance_index without ipcw."
        )
    return target


def require_weight(weight: Floats) -> None:
    if not weight.any():
        raise ValueError("sample_weight is zero for every row. Give some a positive weight.")


def require_followed(times: Floats, followed: Bools) -> None:
    if not followed.all():
        raise ValueError(
            f"Nobody is followed up to time {times[~followed][0]:g}, so the score there is "
            "unknown. Use times within the follow-up."
        )


def ended_by(target: Target, cause: Any) -> Bools:
    """Mark the events of a cause, or with None those of any."""
    return target.event if cause is None else target.event_of(cause)


def read_by_time(values: ArrayLike, name: str, target: Target, n_times: int, cause: Any) -> Floats:
    """Return (n, n_times) numbers. Of incidences by state, take survival's or the cause's."""
    table = np.asarray(values, dtype=float)
    if table.ndim == 3 and table.shape[1] == len(target.causes) + 1:
        table = table[:, 0 if cause is None else target.causes.index(cause) + 1]
    table = table[:, None] if table.ndim == 1 else table
    if table.shape != (len(target), n_times):
        raise ValueError(
            f"{name} must have a row for each of y_true's {len(target):,} and a column for each of "
            f"the {n_times} times; got shape {np.shape(values)}."
        )
    if np.isnan(table).any():
        worst = as_series(table.max(axis=1))
        refuse_missing(worst, worst.isna().to_numpy(), name)
    return table


def read_probabilities(y_pred: ArrayLike, target: Target, n_times: int, cause: Any) -> Floats:
    values = read_by_time(y_pred, "y_pred", target, n_times, cause)
    if not ((values >= 0) & (values <= 1 + 1e-9)).all():
        raise ValueError("y_pred must be probabilities, such as those of predict_survival.")
    return values
