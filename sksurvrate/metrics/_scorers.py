"""Scorers for estimators, Pipelines and searches."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._compose import unwrap
from .._core import HasCore, core_of
from .._design.paths import read_times
from .._inputs.alignment import check_per_row
from .._numerics.arrays import Floats
from ._auc import cumulative_dynamic_auc
from ._brier import integrated_brier_score
from ._concordance import concordance_index, count_pairs, share_concordant
from ._held_out import HeldOut
from ._scoring import Scorer, scorer


@scorer
def concordance_scorer(estimator: Any, X: Any, y: Any, sample_weight: Any = None) -> float:
    """Score a fitted model by `concordance_index`; pass this function as ``scoring=``.

    Rows are compared within the model's strata, by their risks at the time of the event.

    Parameters
    ----------
    estimator : fitted estimator, Pipeline or search
    X, y, sample_weight
        The held-out data.

    Returns
    -------
    float
        For `CompetingRisks`, the mean over the causes that occur in y.
    """
    check_per_row(X, y=y, sample_weight=sample_weight)
    final, seen = unwrap(estimator, X)
    if not isinstance(final, HasCore):  # any estimator whose `predict` is a risk
        return concordance_index(y, final.predict(seen), sample_weight=sample_weight)
    core = core_of(final)
    if not core.by_cause:
        return share_concordant(
            np.sum([count_pairs(*p) for p in core.ranked(seen, y, sample_weight)], axis=0)
        )
    each = [
        concordance_scorer(inner, seen, target, sample_weight)
        for _, inner, target in core.causes(y)
        if target["event"].any()
    ]
    return float(np.mean(each))


def make_brier_scorer(times: ArrayLike, *, cause: Any = None) -> Callable[..., float]:
    """Make a scorer of minus the `integrated_brier_score`, so that higher is better.

    Parameters
    ----------
    times : array-like
        Within the follow-up of every fold, from which the censoring is estimated.
    cause : label, optional
        Among competing risks, the cause to judge. By default, the mean over the causes.

    Returns
    -------
    callable
        For ``scoring=``.
    """
    return _BrierScorer(_some_times(times), cause)


def make_auc_scorer(times: ArrayLike, *, cause: Any = None) -> Callable[..., float]:
    """Make a scorer of the mean `cumulative_dynamic_auc` over some times.

    At each time, rows are ranked by their predicted chance of the event by then. So strata and
    effects that change with time count. An estimator from elsewhere is ranked by its `predict`.

    Parameters
    ----------
    times : array-like
        After the first event and within the follow-up of every fold, from which the censoring is
        estimated.
    cause : label, optional
        Among competing risks, the cause to judge. By default, the mean over those that occur in y.

    Returns
    -------
    callable
        For ``scoring=``.
    """
    return _AucScorer(_some_times(times), cause)


def _some_times(times: ArrayLike) -> Floats:
    at = read_times(times, np.empty(0))
    if len(at) == 0:
        raise ValueError("times is empty. Give at least one time.")
    return at


@dataclass(eq=False)
class _BrierScorer(Scorer):
    times: Floats
    cause: Any

    def __call__(self, estimator: Any, X: Any, y: Any, sample_weight: Any = None) -> float:
        data = HeldOut.of(estimator, X, y, sample_weight, self.cause)
        each = [
            integrated_brier_score(
                data.y, values, self.times, cause=cause, sample_weight=data.weight
            )
            for cause, values in data.probabilities(self.times).items()
        ]
        return -float(np.mean(each))


@dataclass(eq=False)
class _AucScorer(Scorer):
    times: Floats
    cause: Any

    def __call__(self, estimator: Any, X: Any, y: Any, sample_weight: Any = None) -> float:
        data = HeldOut.of(estimator, X, y, sample_weight, self.cause)
        each = [
            cumulative_dynamic_auc(data.y, risk, self.times, cause=cause, sample_weight=data.weight)
            for cause, risk in data.risks(self.times).items()
        ]
        return float(np.mean(each))
