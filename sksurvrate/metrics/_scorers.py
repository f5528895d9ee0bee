"""Scorers for estimators, Pipelines and searches."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._compose import unwrap
from .._core import HasCore, core_of
from .._design.paths import read_times
from .._inputs.options import check_choice, plain
from .._inputs.target import read_target
from .._numerics.arrays import Floats
from ._brier import integrated_brier_score
from ._concordance import concordance_index, count_pairs, share_concordant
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
    final, seen = unwrap(estimator, X, y=y, sample_weight=sample_weight)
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
        For `CompetingRisks`, the cause to judge. By default, the mean over the causes.

    Returns
    -------
    callable
        For ``scoring=``.
    """
    return _BrierScorer(read_times(times, np.empty(0)), cause)


@dataclass(eq=False)
class _BrierScorer(Scorer):
    times: Floats
    cause: Any

    def __call__(self, estimator: Any, X: Any, y: Any, sample_weight: Any = None) -> float:
        final, seen = unwrap(estimator, X, y=y, sample_weight=sample_weight)
        by_cause = isinstance(final, HasCore) and core_of(final).by_cause
        if by_cause:
            incidence = final.predict_cumulative_incidence(seen, self.times)[:, 1:]
            predicted = dict(zip(final.estimators_, incidence.transpose(1, 0, 2), strict=True))
            if self.cause is not None:
                check_choice("cause", plain(self.cause), predicted)
                predicted = {self.cause: predicted[self.cause]}
        elif self.cause is None:
            read_target(y).require_one_cause()
            predicted = {None: final.predict_survival(seen, self.times)}
        else:
            raise ValueError("cause= is for CompetingRisks. Leave it out for a one-cause model.")
        each = [
            integrated_brier_score(y, values, self.times, cause=cause, sample_weight=sample_weight)
            for cause, values in predicted.items()
        ]
        return -float(np.mean(each))
