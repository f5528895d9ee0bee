"""Letting a fitted model's methods take a Dask DataFrame, a partition at a time."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial, wraps
from typing import Any, TypeVar, cast

import numpy as np

from .._inputs.frames import is_dask
from .._inputs.target import is_survival_target, read_target, read_weights
from .._warnings import Caught, hushed, repeat
from .frames import Joined, is_dask_frame, side_by_side
from .partitions import require_one_cause
from .shards import Shards

F = TypeVar("F", bound=Callable[..., Any])


def by_partition(method: F) -> F:
    """Have a prediction for the rows of X give a lazy Dask array for a Dask DataFrame."""

    @wraps(method)
    def predict(self: Any, X: Any, *args: Any, **options: Any) -> Any:
        if not (is_dask_frame(X) and X.ndim == 2):
            return method(self, X, *args, **options)
        signature = inspect.signature(method)
        signature.bind(self, X, *args, **options)
        options |= zip(list(signature.parameters)[2:], args, strict=False)
        return _lazily(self, method.__qualname__, X, options)

    return cast(F, predict)


@dataclass(frozen=True)
class _Prediction:
    """A method, as "Class.name", and its `options`. Those `by_row` follow the `columns` of X."""

    model: Any
    method: str
    options: dict[str, Any]
    columns: list[Any]
    by_row: list[str]

    def __call__(self, whole: Any) -> Any:
        p = len(self.columns)
        X = whole.iloc[:, :p].set_axis(self.columns, axis=1)
        by_row = {name: whole.iloc[:, k] for k, name in enumerate(self.by_row, p)}
        # That class's own method: an override that called it will go on to use the result.
        owner, name = self.method.split(".")
        kind = next(kind for kind in type(self.model).__mro__ if _is_ours(kind, owner))
        return getattr(kind, name)(self.model, X, **self.options, **by_row)


def _is_ours(kind: type, name: str) -> bool:
    return kind.__name__ == name and kind.__module__.startswith("sksurvrate.")


def _lazily(model: Any, method: str, X: Any, options: dict[str, Any]) -> Any:
    if options.get("subject") is not None or options.get("start") is not None:
        raise ValueError(
            "subject= and start= are not available with Dask, since a subject's rows may lie in "
            "several partitions. Partition by subject, and use .map_partitions()."
        )
    by_row = {}
    for name in ("given", "times") if options.get("per_row") else ("given",):
        value: Any = options.get(name)
        if is_dask_frame(value):
            by_row[name] = options.pop(name)
        elif is_dask(value) or np.ndim(value) > 0:
            raise TypeError(
                f"With a Dask DataFrame, values of {name} for each row must be a Dask Series from "
                f"the same one; got {type(value).__name__}."
            )
    whole = side_by_side({"X": X} | by_row)
    predict = _Prediction(model, method, options, list(X.columns), list(by_row))
    # A call without rows checks the arguments now, and gives the result's shape.
    return whole.map_partitions(predict, meta=predict(whole._meta), enforce_metadata=False)


@dataclass(frozen=True)
class _Score:
    """Some partitions' log-likelihood and weight, their causes, and their warnings."""

    log_likelihood: float
    weight: float
    causes: frozenset[Any]
    caught: Caught


def mean_score(model: Any, X: Any, y: Any, sample_weight: Any, *, by_cause: bool = False) -> float:
    """Return the `score` of a model whose log-likelihood is a sum over rows."""
    parts = Shards(Joined.read(X, y, sample_weight).parts())
    score = parts.reduce(partial(_score, model), _add_scores)
    if score.weight == 0:
        raise ValueError("X has no rows with positive weight.")
    if not by_cause:
        require_one_cause(score.causes)
    repeat(score.caught, "")
    return score.log_likelihood / score.weight


def _score(model: Any, part: Any) -> _Score:
    X, y, sample_weight = part
    weight = float(read_weights(sample_weight, len(X)).sum()) if len(X) else 0.0
    if weight == 0:
        return _Score(0.0, 0.0, frozenset(), [])
    with hushed() as caught:
        mean = model.score(X, y, sample_weight)
    causes = read_target(y).present if is_survival_target(y) else []
    return _Score(mean * weight, weight, frozenset(causes), caught)


def _add_scores(parts: Sequence[_Score]) -> _Score:
    return _Score(
        sum(part.log_likelihood for part in parts),
        sum(part.weight for part in parts),
        frozenset().union(*(part.causes for part in parts)),
        list(dict.fromkeys(warning for part in parts for warning in part.caught)),
    )
