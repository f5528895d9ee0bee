"""The search for cutpoints."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.stats import rankdata
from sklearn.base import BaseEstimator, MetaEstimatorMixin
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import RegressorTags, Tags, get_tags

from .._compose import (
    SurvivalMethods,
    call_final,
    chain,
    fit_weighted,
    refuse_frozen,
)
from .._core import core_of
from .._inputs.frames import check_aligned, refuse_dask
from .._inputs.options import check_choice, check_count
from .._inputs.target import read_weights
from .._numerics.arrays import Floats
from .._parallel import run_tasks
from .._storage import get_state, set_state
from .._warnings import hushed, warn
from ..inference import BootstrapResult, bootstrap
from ..preprocessing import ExposureOffset
from ._folds import FoldScorer, make_folds, with_cuts
from ._placement import best_cuts, warn_of_large_heap


class CutpointSearchCV(SurvivalMethods, MetaEstimatorMixin, BaseEstimator):
    """Choose where the cuts go, and how many, by held-out likelihood.

    Within each training fold, dynamic programming finds the best positions for every number of
    cuts. The estimator is refitted with each set and scored on the held-out fold. The chosen
    number of cuts is then placed on all the data. Times that events are heaped on are kept from
    drawing cuts. The search has the predictions and tables of its best estimator.

    Parameters
    ----------
    estimator : estimator or Pipeline
        Any with a piecewise constant hazard. Its own cutpoints (in a Pipeline, the splitter's) are
        replaced.
    max_cutpoints : int, default 12
        The most cuts to try.
    cv : int, splitter or iterable of (train, test), default 5
        A number of folds are shuffled, and keep `groups` or the estimator's clusters whole.
    rule : {"best", "one_se"}, default "best"
        The best mean score, or the fewest cuts that score within one standard error of it.
    n_jobs : int, optional
        The number of folds to work on at once.
    random_state : int, RandomState or None, default 0
        Seeds the shuffling.
    verbose : bool, default False
        Whether to show progress: a tqdm bar, or joblib's messages without tqdm.

    Attributes
    ----------
    best_cutpoints_ : ndarray
    best_estimator_ : estimator or Pipeline
        Fitted to all the data with those cuts.
    best_index_ : int
        The chosen number of cuts, which is also its position in `cv_results_`.
    best_score_ : float
        Its mean held-out score.
    cv_results_ : dict
        By number of cuts: ``n_cutpoints``, ``cutpoints`` (placed on all the data),
        ``split<k>_test_score``, and ``mean_``, ``std_``, ``se_`` and ``rank_test_score``.

    Examples
    --------
    >>> from sksurvrate import PiecewiseExpPH
    >>> from sksurvrate.datasets import make_survival
    >>> X, y = make_survival(5000, cutpoints=[2], hazards=[0.4, 0.1], random_state=0)
    >>> CutpointSearchCV(PiecewiseExpPH(), rule="one_se").fit(X, y).best_cutpoints_.round(1)
    array([2.])
    """

    __getstate__, __setstate__ = get_state, set_state

    def __init__(
        self,
        estimator: Any,
        *,
        max_cutpoints: int = 12,
        cv: Any = 5,
        rule: str = "best",
        n_jobs: int | None = None,
        random_state: Any = 0,
        verbose: bool = False,
    ) -> None:
        self.estimator = estimator
        self.max_cutpoints = max_cutpoints
        self.cv = cv
        self.rule = rule
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    def fit(
        self, X: Any, y: Any, groups: Any = None, sample_weight: Any = None
    ) -> CutpointSearchCV:
        """Search, and refit with the chosen cuts.

        Parameters
        ----------
        X, y
            The data, as `estimator` takes them.
        groups : array-like of shape (n,), optional
            Ids to keep within one fold, such as the subjects of start/stop rows.
        sample_weight : array-like of shape (n,), optional
            Used in fitting and in scoring.

        Returns
        -------
        self
        """
        most = check_count("max_cutpoints", self.max_cutpoints, minimum=0)
        check_choice("rule", self.rule, ("one_se", "best"))
        _check_searchable(self.estimator, X)
        check_aligned(X=X, y=y, groups=groups, sample_weight=sample_weight)
        with hushed():
            pilot = fit_weighted(with_cuts(self.estimator, None), X, y, sample_weight)
            weight = None if sample_weight is None else read_weights(sample_weight, len(y))
            schemes = best_cuts(pilot, X, y, weight, most=most)
        warn_of_large_heap(pilot, X, y, weight)

        folds = make_folds(pilot, X, y, groups, self.cv, self.random_state)
        task = FoldScorer(self.estimator, X, y, weight, len(schemes) - 1)
        results = run_tasks(task, folds, n_jobs=self.n_jobs, verbose=self.verbose, label="folds")
        n_tried = min(len(scores) for scores, _ in results)
        if not all(converged for _, converged in results):
            warn(
                "Some fits to the folds did not converge, so their scores are off.",
                ConvergenceWarning,
            )
        scores = np.array([scores[:n_tried] for scores, _ in results])
        self._choose(scores, schemes[:n_tried])
        self.best_estimator_ = fit_weighted(
            with_cuts(self.estimator, self.best_cutpoints_), X, y, weight
        )
        return self

    def _choose(self, scores: Floats, schemes: list[Floats]) -> None:
        usable = np.isfinite(scores).all(axis=0)
        if not usable.any():
            raise ValueError(
                "No scheme has a finite score in every fold: some fold has events in a stratum or "
                "of a cause that its training rows lack. Merge rare ones, or use more folds."
            )
        mean = np.where(usable, scores.mean(axis=0), -np.inf)
        with np.errstate(invalid="ignore"):
            spread = scores.std(axis=0, ddof=min(len(scores) - 1, 1))
        se, best = spread / np.sqrt(len(scores)), int(mean.argmax())
        if self.rule == "one_se":
            best = int(np.argmax(mean >= mean[best] - se[best]))
        self.cv_results_ = {
            "n_cutpoints": np.arange(len(schemes)),
            "cutpoints": schemes,
            **{f"split{k}_test_score": fold for k, fold in enumerate(scores)},
            "mean_test_score": mean,
            "std_test_score": spread,
            "se_test_score": se,
            "rank_test_score": rankdata(-mean, method="min").astype(int),
        }
        self.best_index_, self.best_score_ = best, float(mean[best])
        self.best_cutpoints_ = schemes[best]

    def predict(self, X: Any, **options: Any) -> Floats:
        """Call the best estimator's `predict`.

        Parameters
        ----------
        X : table of shape (n, p)
        **options
            Passed on.

        Returns
        -------
        ndarray of shape (n,)
        """
        return call_final(self, "predict", X, **options)

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """Return the best estimator's mean log-likelihood.

        Parameters
        ----------
        X, y, sample_weight
            As in `fit`.

        Returns
        -------
        float
        """
        return call_final(self, "score", X, y=y, sample_weight=sample_weight)

    def bootstrap(self, X: Any, y: Any, **options: Any) -> BootstrapResult:
        """Repeat the whole search on resampled data, so that the errors allow for it.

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

    @property
    def n_features_in_(self) -> int:
        """The number of columns of X."""
        return self.best_estimator_.n_features_in_

    @property
    def feature_names_in_(self) -> Any:
        """The names of the columns of X."""
        return self.best_estimator_.feature_names_in_

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.estimator_type, tags.regressor_tags = "regressor", RegressorTags(poor_score=True)
        tags.target_tags.required = True
        inner = get_tags(self.estimator).input_tags
        tags.input_tags.sparse, tags.input_tags.allow_nan = inner.sparse, inner.allow_nan
        return tags


def _check_searchable(model: Any, X: Any) -> None:
    refuse_dask(X, "X")
    refuse_frozen(model)
    if "_row" in getattr(X, "columns", ()):
        raise ValueError(
            "X is already split. Give the unsplit rows, and put IntervalSplitter in a Pipeline."
        )
    *transformers, final = chain(model, fitted=False)
    standards = [step.standard for step in transformers if isinstance(step, ExposureOffset)]
    if any("_time" in getattr(standard, "columns", ()) for standard in standards):
        raise ValueError(
            "The splitter must cut at every band of ExposureOffset's standard, so its cuts cannot "
            "be searched. To smooth the ratio, search over smoothing or baseline with GridSearchCV."
        )
    if core_of(final).time != "rate":
        raise ValueError(
            f"The likelihood of {final!r} cannot compare interval schemes. Search with "
            "PiecewiseExpPH, and pass its best_cutpoints_ on."
        )
