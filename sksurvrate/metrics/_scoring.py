"""What scikit-learn asks of a scorer beyond being callable."""

from __future__ import annotations

from collections.abc import Callable
from copy import copy
from typing import Any, TypeVar

from sklearn.utils.metadata_routing import MetadataRequest

F = TypeVar("F", bound=Callable[..., float])


class Scorer:
    """A callable of (estimator, X, y, sample_weight) that asks for any weights that are routed."""

    _weight_request: bool | str | None = True

    def get_metadata_routing(self) -> MetadataRequest:
        request = MetadataRequest(owner=type(self).__name__)
        request.score.add_request(param="sample_weight", alias=self._weight_request)
        return request

    def set_score_request(self, *, sample_weight: bool | str | None) -> Scorer:
        """Say whether routed weights are wanted, or under which name."""
        self._weight_request = sample_weight
        return self

    def _accept_sample_weight(self) -> bool:  # searches ask this when routing is off
        return True


class _FunctionScorer(Scorer):
    def __init__(self, function: Callable[..., float]) -> None:
        self.function = function

    def __call__(self, estimator: Any, X: Any, y: Any, sample_weight: Any = None) -> float:
        return self.function(estimator, X, y, sample_weight)


def scorer(function: F) -> F:
    """Give a function a scorer's methods. It is shared, so a new request makes a new scorer."""
    wrapped = _FunctionScorer(function)
    vars(function).update(
        get_metadata_routing=wrapped.get_metadata_routing,
        set_score_request=lambda **request: copy(wrapped).set_score_request(**request),
        _accept_sample_weight=wrapped._accept_sample_weight,
    )
    return function
