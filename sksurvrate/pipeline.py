"""Survival predictions through Pipelines and searches."""

from __future__ import annotations

from typing import Any

from numpy.typing import ArrayLike
from sklearn import get_config
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.utils.metaestimators import available_if

from ._compose import SurvivalMethods, call_final, weight_parameter, without_episodes
from ._inputs.alignment import check_per_row
from ._numerics.arrays import Floats
from ._storage import get_state, set_state
from .inference import BootstrapResult, bootstrap

__all__ = [
    "SurvivalPipeline",
    "make_survival_pipeline",
    "predict_cumulative_hazard",
    "predict_cumulative_incidence",
    "predict_hazard",
    "predict_survival",
]


class SurvivalPipeline(SurvivalMethods, Pipeline):
    """A scikit-learn Pipeline that also forwards the final estimator's survival methods.

    Each ``predict_*`` method and table of the last step is available under the same name, and
    sends X through the earlier steps first. The parameters are those of
    `sklearn.pipeline.Pipeline`.

    When nothing but `ExposureOffset` stands between `IntervalSplitter` and the estimator, and
    there are no `scales` and no `standard`, it builds no episodes. The results are the same.
    """

    __getstate__, __setstate__ = get_state, set_state

    def fit(self, X: Any, y: Any = None, **params: Any) -> SurvivalPipeline:
        """Fit the steps in turn.

        Parameters
        ----------
        X, y, **params
            As in `sklearn.pipeline.Pipeline.fit`. Without metadata routing, a plain
            ``sample_weight`` goes to the last step.

        Returns
        -------
        self
        """
        routed = get_config()["enable_metadata_routing"]
        if not routed and (weight := params.pop("sample_weight", None)) is not None:
            check_per_row(X, y=y, sample_weight=weight)
            if (name := weight_parameter(self)) in params:
                raise ValueError(f"Give sample_weight or {name}, and not both.")
            params[name] = weight
        with without_episodes(self, fitted=False):
            return super().fit(X, y, **params)

    @available_if(lambda self: hasattr(self.steps[-1][1], "predict"))
    def predict(self, X: Any, **params: Any) -> Any:
        """Call the final estimator's `predict`, after any earlier steps.

        Parameters
        ----------
        X, **params
            As in `sklearn.pipeline.Pipeline.predict`.

        Returns
        -------
        ndarray of shape (n,)
        """
        with without_episodes(self):
            return super().predict(X, **params)

    @available_if(lambda self: hasattr(self.steps[-1][1], "score"))
    def score(self, X: Any, y: Any = None, sample_weight: Any = None, **params: Any) -> float:
        """Call the final estimator's `score`, after any earlier steps.

        Parameters
        ----------
        X, y, sample_weight, **params
            As in `sklearn.pipeline.Pipeline.score`.

        Returns
        -------
        float
        """
        with without_episodes(self):
            return super().score(X, y, sample_weight, **params)

    def bootstrap(self, X: Any, y: Any, **options: Any) -> BootstrapResult:
        """Refit the whole Pipeline to resampled data.

        Parameters
        ----------
        X, y
            The data.
        **options
            Those of `sksurvrate.bootstrap`.

        Returns
        -------
        BootstrapResult
        """
        return bootstrap(self, X, y, **options)


def make_survival_pipeline(*steps: Any, **options: Any) -> SurvivalPipeline:
    """Build a `SurvivalPipeline`, naming the steps as `make_pipeline` does.

    Parameters
    ----------
    *steps : estimators
        Transformers, then a survival estimator.
    **options
        Those of `sklearn.pipeline.make_pipeline`.

    Returns
    -------
    SurvivalPipeline
    """
    return SurvivalPipeline(**make_pipeline(*steps, **options).get_params(deep=False))


def predict_survival(model: Any, X: Any, times: ArrayLike | None = None, **options: Any) -> Floats:
    """Predict survival with a fitted estimator, Pipeline or search.

    Parameters
    ----------
    model : estimator, Pipeline or search
    X : table of shape (n, p)
        As `model` takes it.
    times : array-like, optional
        By default the final estimator's ``times_``.
    **options
        Those of the final estimator's method of this name.

    Returns
    -------
    ndarray of shape (n_subjects, n_times)
    """
    return call_final(model, "predict_survival", X, times, **options)


def predict_hazard(model: Any, X: Any, times: ArrayLike | None = None, **options: Any) -> Floats:
    """Predict the hazard with a fitted estimator, Pipeline or search.

    Parameters
    ----------
    model : estimator, Pipeline or search
    X : table of shape (n, p)
        As `model` takes it.
    times : array-like, optional
        By default the final estimator's ``times_``.
    **options
        Those of the final estimator's method of this name.

    Returns
    -------
    ndarray of shape (n_subjects, n_times)
    """
    return call_final(model, "predict_hazard", X, times, **options)


def predict_cumulative_hazard(
    model: Any, X: Any, times: ArrayLike | None = None, **options: Any
) -> Floats:
    """Predict the cumulative hazard with a fitted estimator, Pipeline or search.

    Parameters
    ----------
    model : estimator, Pipeline or search
    X : table of shape (n, p)
        As `model` takes it.
    times : array-like, optional
        By default the final estimator's ``times_``.
    **options
        Those of the final estimator's method of this name.

    Returns
    -------
    ndarray of shape (n_subjects, n_times)
    """
    return call_final(model, "predict_cumulative_hazard", X, times, **options)


def predict_cumulative_incidence(
    model: Any, X: Any, times: ArrayLike | None = None, **options: Any
) -> Floats:
    """Predict cumulative incidence with a fitted estimator, Pipeline or search.

    Parameters
    ----------
    model : estimator, Pipeline or search
    X : table of shape (n, p)
        As `model` takes it.
    times : array-like, optional
        By default the final estimator's ``times_``.
    **options
        Those of the final estimator's method of this name.

    Returns
    -------
    ndarray of shape (n_subjects, n_causes + 1, n_times)
    """
    return call_final(model, "predict_cumulative_incidence", X, times, **options)
