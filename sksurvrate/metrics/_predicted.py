"""What a fitted estimator, Pipeline or search predicts for the rows that it is judged on."""

from typing import Any

from .._compose import final_estimator, unwrap
from .._core import HasCore, core_of
from .._inputs.alignment import check_per_row
from .._inputs.options import check_choice, plain
from .._inputs.target import read_target
from .._numerics.arrays import Floats, safe_log


def probabilities(
    estimator: Any, X: Any, y: Any, sample_weight: Any, times: Any, cause: Any
) -> dict[Any, Floats]:
    """Return survival under the key None, or for competing risks the incidences by cause."""
    final, seen = _reach(estimator, X, y, sample_weight, cause)
    if not _by_cause(final):
        return {None: final.predict_survival(seen, times)}
    incidence = final.predict_cumulative_incidence(seen, times)[:, 1:]
    predicted = dict(zip(final.estimators_, incidence.transpose(1, 0, 2), strict=True))
    if cause is None:
        return predicted
    check_choice("cause", plain(cause), predicted)
    return {cause: predicted[cause]}


def risks(
    estimator: Any, X: Any, y: Any, sample_weight: Any, times: Any, cause: Any
) -> dict[Any, Floats]:
    """Return scores that rank the chances of an event by each time, for the causes in y.

    They are logs, so that chances near 0 or 1 are not taken for ties.
    """
    if _by_cause(final_estimator(estimator)):
        predicted = probabilities(estimator, X, y, sample_weight, times, cause)
        occurring = [c for c in predicted if c in read_target(y).present] or predicted
        return {c: safe_log(predicted[c]) for c in occurring}
    final, seen = _reach(estimator, X, y, sample_weight, cause)
    if not isinstance(final, HasCore):  # any estimator whose `predict` is a risk
        return {None: final.predict(seen)}
    return {None: safe_log(core_of(final).model.predict_cumulative_hazard(seen, times))}


def _by_cause(final: Any) -> bool:
    return isinstance(final, HasCore) and core_of(final).by_cause


def _reach(estimator: Any, X: Any, y: Any, sample_weight: Any, cause: Any) -> tuple[Any, Any]:
    check_per_row(X, y=y, sample_weight=sample_weight)
    final, seen = unwrap(estimator, X)
    if not _by_cause(final):
        if cause is not None:
            raise ValueError("cause= is for CompetingRisks. Leave it out for a one-cause model.")
        read_target(y).require_one_cause()
    return final, seen
