"""Predictions, for any model that can give curves."""

from __future__ import annotations

from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn.utils import RegressorTags, Tags
from sklearn.utils.validation import check_is_fitted

from .._design.paths import read_times
from .._estimator import TableEstimator
from .._inputs.limits import check_prediction
from .._inputs.options import check_number
from .._inputs.suspicions import unlike_counts
from .._numerics.arrays import Floats, chunks
from .._numerics.curves import Curves
from .._numerics.grid import TOLERANCE
from .._warnings import warn
from ..inference import BootstrapResult, bootstrap

# Limits past the follow-up by this share of its length say more of the model than of the data.
_FAR_PAST = 0.25


@dataclass(frozen=True)
class CurveFunction:
    """One subject's survival or cumulative hazard, exact at any time.

    ``x`` and ``y`` are the model's default times and the values there, as in scikit-survival.
    """

    curves: Curves
    row: int
    x: Floats
    survival: bool

    @property
    def y(self) -> Floats:
        return self(self.x)

    def __call__(self, times: ArrayLike) -> Any:
        flat = read_times(np.ravel(times), self.x)
        total = self.curves.take(slice(self.row, self.row + 1)).cumulative(flat[None])
        return (np.exp(-total) if self.survival else total).reshape(np.shape(times))[()]


class CurveModel(TableEstimator):
    """A survival model. Subclasses give `_curves`; every prediction follows from it."""

    times_: Floats
    origin_: float

    @property
    def _clusters_shape_estimates(self) -> bool:
        """Whether cluster ids change the estimates, and not only their errors."""
        return False

    def _curves(self, X: Any, **options: Any) -> Curves:
        raise NotImplementedError

    def _check_known(self, values: Floats, X: Any, **options: Any) -> None:
        """Explain any NaN among predictions for X."""

    def _curves_given(self, X: Any, given: Any, **options: Any) -> Curves:
        refuse_options(self, {name: None for name in options if name == "sample_weight"})
        return self._curves(X, given=given, **options)

    def _solvable_curves(self, X: Any, given: Any = None, **options: Any) -> Curves:
        """Return curves whose quantiles and means can be found."""
        return self._curves_given(X, given, **options)

    def _times(
        self, times: Any, curves: Curves, per_subject: int = 1, limits: bool = False
    ) -> Floats:
        times = read_times(times, self.times_)
        check_prediction(len(curves) * per_subject, len(times))
        if len(times) == 0 or len(curves) == 0:
            return times
        start, end = curves.origin.min(), curves.end.min()
        if times.max() < start * (1 - TOLERANCE):
            warn(
                f"All the times are before {start:g}, where the curves start, so nothing has "
                "happened by them. Times are on the model's clock, not since given= or entry."
            )
        if curves.stepped and times.max() > end * (1 + TOLERANCE):
            warn(
                f"{type(self).__name__} has no baseline after time {end:g} for some of these rows, "
                "so their curves stay flat from there. PiecewiseExpPH extrapolates."
            )
        elif limits and times.max() > end + _FAR_PAST * (end - self.origin_):
            warn(
                f"Follow-up ends at {end:g}. Limits as late as {times.max():g} rest on the last "
                "rate going on unchanged, and do not allow for its changing."
            )
        return times

    def _evaluate(self, method: str, X: Any, times: Any, given: Any, **options: Any) -> Floats:
        curves = self._curves_given(X, given, **options)
        times = self._times(times, curves)
        out = np.empty((len(curves), len(times)))
        for rows in chunks(*out.shape):
            out[rows] = getattr(curves.take(rows), method)(times[None])
        self._check_known(out, X, given=given, **options)
        return out

    def predict_hazard(
        self,
        X: Any,
        times: ArrayLike | None = None,
        *,
        subject: ArrayLike | None = None,
        start: ArrayLike | None = None,
        **options: Any,
    ) -> Floats:
        """Predict the hazard.

        Parameters
        ----------
        X, times, subject, start, **options
            As in `predict_survival`.

        Returns
        -------
        ndarray of shape (n_subjects, n_times)
            0 before a curve starts.
        """
        return self._evaluate("hazard", X, times, None, subject=subject, start=start, **options)

    def predict_cumulative_hazard(
        self,
        X: Any,
        times: ArrayLike | None = None,
        *,
        given: ArrayLike | None = None,
        subject: ArrayLike | None = None,
        start: ArrayLike | None = None,
        **options: Any,
    ) -> Floats:
        """Predict the cumulative hazard, which is minus the log of survival.

        Parameters
        ----------
        X, times, given, subject, start, **options
            As in `predict_survival`.

        Returns
        -------
        ndarray of shape (n_subjects, n_times)
        """
        return self._evaluate(
            "cumulative", X, times, given, subject=subject, start=start, **options
        )

    def predict_survival(
        self,
        X: Any,
        times: ArrayLike | None = None,
        *,
        given: ArrayLike | None = None,
        subject: ArrayLike | None = None,
        start: ArrayLike | None = None,
        **options: Any,
    ) -> Floats:
        """Predict the probability of no event by each time, given none by ``origin_``.

        Parameters
        ----------
        X : table of shape (n, p)
            Covariates, or episodes from ``IntervalSplitter.transform``.
        times : array-like, optional
            Any times, in any order. By default ``times_``.
        given : float or array-like of shape (n_subjects,), optional
            Condition on being alive at this time.
        subject, start : array-like of shape (n,), optional
            A covariate path: each row holds from its `start` until its subject's next row.
            Subjects come out in order of first appearance, given survival to their first start.
        **options
            ``frailty=`` for `NestedFrailty`, and ``cause=`` for `CompetingRisks`.

        Returns
        -------
        ndarray of shape (n_subjects, n_times)
        """
        total = self._evaluate(
            "cumulative", X, times, given, subject=subject, start=start, **options
        )
        return np.exp(np.negative(total, out=total), out=total)

    def predict_quantile(self, X: Any, q: float = 0.5, **options: Any) -> Floats:
        """Predict the time by which the event has happened with probability `q`.

        Parameters
        ----------
        X : table of shape (n, p)
        q : float, default 0.5
            Between 0 and 1; the default is the median.
        **options
            Those of `predict_survival`, including `given`, `subject` and `start`.

        Returns
        -------
        ndarray of shape (n_subjects,)
            inf where it is never reached.
        """
        if not isinstance(q, Real) or not 0 < float(q) < 1:
            raise ValueError(f"q must be one number between 0 and 1, such as 0.5; got {q!r}.")
        curves = self._solvable_curves(X, **options)
        times = curves.time_to_reach(-np.log1p(-q))
        self._check_known(times, X, **options)
        return times

    def predict_mean(self, X: Any, horizon: float | None = None, **options: Any) -> Floats:
        """Predict the mean time of the event, on the model's clock.

        Parameters
        ----------
        X : table of shape (n, p)
        horizon : float, optional
            Gives the restricted mean, that of min(T, horizon). Without it the last interval's
            rate is taken to last for ever.
        **options
            Those of `predict_survival`, including `given`, `subject` and `start`.

        Returns
        -------
        ndarray of shape (n_subjects,)
            inf where the event may never happen.
        """
        curves = self._solvable_curves(X, **options)
        if horizon is None or horizon == np.inf:
            means = curves.mean(np.inf)
        else:
            means = curves.mean(self._times(check_number("horizon", horizon), curves)[0])
        self._check_known(means, X, **options)
        return means

    def predict_survival_function(self, X: Any, **options: Any) -> NDArray[np.object_]:
        """Return each subject's survival as a function of time, as scikit-survival does.

        Parameters
        ----------
        X : table of shape (n, p)
        **options
            Those of `predict_survival`, including `given`, `subject` and `start`.

        Returns
        -------
        ndarray of shape (n_subjects,)
            Exact, picklable callables.
        """
        return self._functions(X, True, **options)

    def predict_cumulative_hazard_function(self, X: Any, **options: Any) -> NDArray[np.object_]:
        """Return each subject's cumulative hazard as a function of time.

        Parameters
        ----------
        X, **options
            As in `predict_survival_function`.

        Returns
        -------
        ndarray of shape (n_subjects,)
            Exact, picklable callables.
        """
        return self._functions(X, False, **options)

    def _functions(self, X: Any, survival: bool, given: Any = None, **options: Any) -> NDArray[Any]:
        curves = self._curves_given(X, given, **options)
        return np.array(
            [CurveFunction(curves, i, self.times_, survival) for i in range(len(curves))]
        )

    def bootstrap(self, X: Any, y: Any, **options: Any) -> BootstrapResult:
        """Refit to resampled data; the same as ``sksurvrate.bootstrap(self, X, y, ...)``.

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

    def _reads_as_counts(self, weight: Floats) -> bool:
        return not unlike_counts(weight)

    def _has_limits(self, **options: Any) -> bool:
        """Whether `survival_table` has errors for predictions with these options."""
        return False

    def _reweighter(self, X: Any, y: Any, sample_weight: Any, *, errors: bool) -> Any:
        """Return a quick way to refit with rows reweighted, if that equals copying them."""
        return None

    def _fitted(self, name: str) -> Any:
        """Read private state from a public method, with scikit-learn's error if there is none."""
        check_is_fitted(self)
        return getattr(self, name)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        # `predict` is one number a row, which is all that partial_dependence and the like ask.
        tags.estimator_type, tags.regressor_tags = "regressor", RegressorTags(poor_score=True)
        tags.target_tags.required = True
        return tags


def refuse_options(model: CurveModel, options: dict[str, Any]) -> None:
    for name in options:
        raise TypeError(f"{type(model).__name__}'s predictions take no argument {name!r}.")
