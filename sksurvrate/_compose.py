"""Reaching the survival estimator inside Pipelines and searches."""

from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager
from copy import copy
from typing import Any

from sklearn import config_context, get_config
from sklearn.base import clone
from sklearn.feature_selection import SelectorMixin
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline
from sklearn.utils.metadata_routing import get_routing_for_object
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import check_is_fitted

from ._core import HasCore, core_of
from ._inputs.alignment import check_per_row
from ._inputs.options import is_integer
from .preprocessing._offset import ExposureOffset
from .preprocessing._splitter import IntervalSplitter, left_idle, with_kept_cuts

# The methods that give a value for each episode.
_BY_EPISODE = ("predict_rate", "predict_events")


def is_search(model: Any) -> bool:
    searches = hasattr(model, "cv") and hasattr(model, "estimator")
    return searches and not isinstance(model, SelectorMixin | FrozenEstimator)


def is_own_search(model: Any) -> bool:
    return isinstance(model, SurvivalMethods) and not isinstance(model, Pipeline)


def chain(model: Any, *, fitted: bool = True) -> list[Any]:
    """List the transformers that X goes through, then the final estimator.

    A search stands for its best estimator, or if not `fitted` for the one it was given.
    """
    if isinstance(model, Pipeline):
        steps = [step for _, step in model.steps if step not in (None, "passthrough")]
        return [part for step in steps for part in chain(step, fitted=fitted)]
    if isinstance(model, FrozenEstimator):
        return chain(model.estimator)
    if not is_search(model):
        return [model]
    if not fitted:
        return chain(model.estimator, fitted=False)
    check_is_fitted(model)
    if not hasattr(model, "best_estimator_"):
        raise ValueError("The search kept no best estimator to predict with. Set refit=True.")
    return chain(model.best_estimator_)


def final_estimator(model: Any) -> Any:
    return chain(model)[-1]


def refuse_frozen(model: Any) -> None:
    """Refuse a model that is to be refitted and would not change."""
    while isinstance(model, Pipeline) or is_search(model):
        model = model.steps[-1][1] if isinstance(model, Pipeline) else model.estimator
    if isinstance(model, FrozenEstimator):
        raise TypeError(
            "This refits the model, which a FrozenEstimator ignores. Pass its .estimator."
        )


def needless_splitter(steps: list[Any]) -> IntervalSplitter | None:
    """Return the splitter of a `chain`, if the estimator would only merge its episodes back."""
    *transformers, final = steps or [None]
    while transformers and type(transformers[-1]) is ExposureOffset:
        if transformers.pop().standard is not None:
            return None
    if not transformers or type(transformers[-1]) is not IntervalSplitter:
        return None
    splitter = transformers[-1]
    has_scales = splitter.scales or getattr(splitter, "scales_", None)
    return splitter if not has_scales and _merges_episodes(final) else None


def _merges_episodes(final: Any) -> bool:
    """Our estimators all do. A user's subclass, or a cause's own Pipeline, may read them first."""
    if not type(final).__module__.startswith("sksurvrate.models."):
        return False
    inner = final.get_params(deep=False).get("estimator")
    each = inner.values() if isinstance(inner, Mapping) else [inner]
    return all(e is None or not core_of(final).by_cause or _merges_episodes(e) for e in each)


def without_episodes(model: Any, *, fitted: bool = True) -> AbstractContextManager[None]:
    """Skip a Pipeline's episodes, if nothing would read them."""
    return left_idle(needless_splitter(chain(model, fitted=fitted)))


def learns_only_cuts(model: Any) -> bool:
    """Whether the steps before the estimator would be the same for other rows, given the cuts."""
    if isinstance(model, Pipeline):
        steps = [step for _, step in model.steps if step not in (None, "passthrough")]
        own = all(type(step) in (IntervalSplitter, ExposureOffset) for step in steps[:-1])
        return own and not isinstance(steps[-1], Pipeline) and learns_only_cuts(steps[-1])
    return isinstance(model, HasCore) and not is_search(model)


def with_final(model: Any, final: Any) -> Any:
    """Return a model that `learns_only_cuts`, with another estimator behind the same steps."""
    if not isinstance(model, Pipeline):
        return final
    other = copy(model)
    other.steps = [*model.steps[:-1], (model.steps[-1][0], final)]
    return other


def unwrap(model: Any, X: Any, **per_row: Any) -> tuple[Any, Any]:
    """Return a fitted model's final estimator, and X as that receives it.

    Steps may lose X's index, so what goes with its rows is checked against it first. Episodes that
    the estimator would merge are left whole: read them with `read_follow_up` or `read_paths`.
    """
    with without_episodes(model):
        return _transformed(model, X, per_row)


def _transformed(model: Any, X: Any, per_row: dict[str, Any]) -> tuple[Any, Any]:
    *transformers, final = chain(model)
    if transformers:
        check_per_row(X, **per_row)
    for transformer in transformers:
        X = transformer.transform(X)
    return final, X


def unwrap_followed(model: Any, X: Any, y: Any) -> tuple[Any, Any]:
    """Like `unwrap`, but splitting X into the episodes that it was fitted on."""
    *transformers, final = chain(model)
    with without_episodes(model):
        for step in transformers:
            X = step.split(X, y) if isinstance(step, IntervalSplitter) else step.transform(X)
    return final, X


def unfitted_copy(fitted: Any) -> Any:
    """Return an unfitted copy that keeps the fitted cuts."""
    if isinstance(fitted, Pipeline):
        return clone(fitted).set_params(
            steps=[(name, unfitted_copy(s)) for name, s in fitted.steps]
        )
    if isinstance(fitted, IntervalSplitter):
        return with_kept_cuts(fitted)
    if isinstance(fitted, HasCore) and not isinstance(fitted, FrozenEstimator):
        return core_of(fitted).unfitted_copy()
    return clone(fitted, safe=False)


def cut_owner(model: Any) -> Any:
    """Return the step whose `cutpoints` decide the intervals: a splitter, or else the last."""
    steps = chain(model, fitted=False)
    return next((step for step in steps if isinstance(step, IntervalSplitter)), steps[-1])


def call_final(model: Any, method: str, X: Any, *args: Any, **options: Any) -> Any:
    per_row = {"times": args[0] if args else None, **options}
    by_episode = method in _BY_EPISODE
    final, X = _transformed(model, X, per_row) if by_episode else unwrap(model, X, **per_row)
    if not hasattr(final, method):
        raise TypeError(f"The final estimator, {type(final).__name__}, has no {method}.")
    return getattr(final, method)(X, *args, **options)


def weight_parameter(model: Any) -> str:
    """Name the argument of `fit` that carries weights to the final estimator."""
    if is_own_search(model):
        return "sample_weight"
    if isinstance(model, Pipeline):
        name, last = model.steps[-1]
        return f"{name}__{weight_parameter(last)}"
    return weight_parameter(model.estimator) if is_search(model) else "sample_weight"


def group_parameters(model: Any, groups: Any) -> dict[str, Any]:
    """Return `groups` as an argument of `fit`, if the model is a search that can use them."""
    if groups is None or not is_search(model):
        return {}
    # Only our own search makes a plain number of folds grouped.
    takes = splits_by_group(model.cv) or (is_own_search(model) and is_integer(model.cv))
    return {"groups": groups} if takes else {}


def splits_by_group(cv: Any) -> bool:
    routing = getattr(cv, "get_metadata_routing", None)
    return routing is not None and bool(routing().consumes("split", ["groups"]))


def fit_weighted(model: Any, X: Any, y: Any, sample_weight: Any, **params: Any) -> Any:
    with without_episodes(model, fitted=False):
        return _fit_weighted(model, X, y, sample_weight, params)


def _fit_weighted(model: Any, X: Any, y: Any, sample_weight: Any, params: dict[str, Any]) -> Any:
    if sample_weight is None:
        return model.fit(X, y, **params)
    if isinstance(model, Pipeline):
        check_per_row(X, y=y, sample_weight=sample_weight)
    routing = get_routing_for_object(model) if get_config()["enable_metadata_routing"] else None
    if routing is not None and routing.consumes("fit", ["sample_weight"]):
        return model.fit(X, y, sample_weight=sample_weight, **params)
    # No step has asked for weights that must be used, so they go to the last one by name.
    with config_context(enable_metadata_routing=False):
        return model.fit(X, y, **params, **{weight_parameter(model): sample_weight})


def forward(name: str, *, takes_x: bool = True) -> Callable[..., Any]:
    """Make a method that calls the final estimator's, and exists only if that one does."""

    def with_x(self: Any, X: Any, *args: Any, **options: Any) -> Any:
        return call_final(self, name, X, *args, **options)

    def without_x(self: Any, *args: Any, **options: Any) -> Any:
        return getattr(final_estimator(self), name)(*args, **options)

    method = with_x if takes_x else without_x
    method.__name__ = method.__qualname__ = name
    method.__doc__ = f"Call the final estimator's `{name}`, after any earlier steps."
    return available_if(lambda self: hasattr(chain(self, fitted=False)[-1], name))(method)


class SurvivalMethods:
    """The survival estimators' methods, for something that wraps one."""

    predict_hazard = forward("predict_hazard")
    predict_cumulative_hazard = forward("predict_cumulative_hazard")
    predict_survival = forward("predict_survival")
    predict_density = forward("predict_density")
    predict_cure_probability = forward("predict_cure_probability")
    predict_quantile = forward("predict_quantile")
    predict_mean = forward("predict_mean")
    predict_survival_function = forward("predict_survival_function")
    predict_cumulative_hazard_function = forward("predict_cumulative_hazard_function")
    predict_cumulative_incidence = forward("predict_cumulative_incidence")
    predict_cause_probability = forward("predict_cause_probability")
    predict_frailty = forward("predict_frailty")
    predict_rate = forward("predict_rate")
    predict_events = forward("predict_events")
    survival_table = forward("survival_table")
    incidence_table = forward("incidence_table")
    residuals = forward("residuals")
    risk_table = forward("risk_table", takes_x=False)
    effect_table = forward("effect_table", takes_x=False)
    smooth_summary = forward("smooth_summary", takes_x=False)
    goodness_of_fit = forward("goodness_of_fit", takes_x=False)
    summary = forward("summary", takes_x=False)
    parameter_table = forward("parameter_table", takes_x=False)
    baseline_table = forward("baseline_table", takes_x=False)
    frailty_summary = forward("frailty_summary", takes_x=False)
    standardize = forward("standardize", takes_x=False)
