"""Predictions, for any model that can give curves."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray
from sklearn.utils import RegressorTags, Tags
from sklearn.utils.metaestimators import available_if

from .._core import Core, core_of
from .._dask.methods import by_partition
from .._design.paths import read_times
from .._estimator import TableEstimator
from .._inputs.alignment import check_per_row
from .._inputs.limits import check_prediction
from .._inputs.options import check_choice, check_number
from .._likelihoods.base import Time
from .._numerics.arrays import Floats, chunks, scale
from .._numerics.curve_errors import survival_errors
from .._numerics.curves import Curves
from .._numerics.grid import TOLERANCE
from .._warnings import warn
from ..inference import BootstrapResult, bootstrap
from ._curve_tables import curve_table, read_shares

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


def has_time(*kinds: Time) -> Callable[[Any], bool]:
    """Make the condition of a method that only models with these kinds of hazard have."""

    def check(model: Any) -> bool:
        try:
            return core_of(model).time in kinds
        except ValueError:  # a bad option, which `fit` will report
            return True

    return check


class SurvivalModel(TableEstimator):
    """A survival model. A subclass gives a `Core`, from whose curves every prediction follows."""

    times_: Floats
    origin_: float
    _gives_limits = True

    def __sksurvrate_core__(self) -> Core:
        raise NotImplementedError

    def _curves(self, X: Any, **options: Any) -> Curves:
        if "sample_weight" in options:
            raise TypeError("sample_weight weights a mean curve: use survival_table(average=True).")
        return core_of(self).curves(X, **options)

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

    def _evaluate(
        self,
        quantity: Callable[[Any, Floats], Floats],
        X: Any,
        times: Any,
        per_row: bool = False,
        **options: Any,
    ) -> Floats:
        curves, times = self._curves_and_times(X, times, per_row, options)
        out = np.empty((len(curves), times.shape[1]))
        for rows in chunks(*out.shape):
            out[rows] = quantity(curves.take(rows), times[rows] if per_row else times)
        core_of(self).explain_unknown(out, X, **options)
        return out[:, 0] if per_row else out

    def _curves_and_times(
        self, X: Any, times: Any, per_row: bool, options: dict[str, Any], per_subject: int = 1
    ) -> tuple[Curves, Floats]:
        """Return the curves, and (1, T) times for all of them or (n, 1) for each its own."""
        check_choice("per_row", per_row, (False, True))
        curves = self._curves(X, **options)
        if not per_row:
            return curves, self._times(times, curves, per_subject)[None]
        check_per_row(X, subject=options.get("subject"), times=times, per_row=True)
        own = read_times(times, np.empty(0))
        if len(own) != len(curves):
            raise ValueError(
                f"per_row=True needs one time for each of the {len(curves):,} subjects; got "
                f"{len(own):,}."
            )
        if len(own):  # for the warnings, those of the subject who goes furthest past follow-up
            k = int(np.argmax(np.minimum(own, 1e300) - np.minimum(curves.end, 1e300)))
            self._times(np.maximum(own, curves.origin)[[k]], curves.take(slice(k, k + 1)))
        return curves, own[:, None]

    @by_partition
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
        return self._evaluate(_hazard, X, times, subject=subject, start=start, **options)

    @by_partition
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
            _cumulative, X, times, given=given, subject=subject, start=start, **options
        )

    @by_partition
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
            Covariates, or episodes from ``IntervalSplitter.transform``. A Dask DataFrame gives a
            lazy Dask array.
        times : array-like, optional
            Any times, in any order. By default ``times_``.
        given : float or array-like of shape (n_subjects,), optional
            Condition on being alive at this time.
        subject, start : array-like of shape (n,), optional
            A covariate path: each row holds from its `start` until its subject's next row.
            Subjects come out in order of first appearance, given survival to their first start.
        **options
            ``per_row=True`` takes one time for each subject, and gives a result of shape (n,).
            Also ``frailty=`` for `NestedFrailty`, ``cause=`` for `CompetingRisks`, and
            ``susceptible=`` for a cure model.

        Returns
        -------
        ndarray of shape (n_subjects, n_times)
        """
        total = self._evaluate(
            _cumulative, X, times, given=given, subject=subject, start=start, **options
        )
        return np.exp(np.negative(total, out=total), out=total)

    @available_if(has_time("rate", "smooth"))
    @by_partition
    def predict_density(self, X: Any, times: ArrayLike | None = None, **options: Any) -> Floats:
        """Predict the density of the time of the event: the hazard times survival.

        Parameters
        ----------
        X, times, **options
            As in `predict_survival`.

        Returns
        -------
        ndarray of shape (n_subjects, n_times)
        """
        return self._evaluate(_density, X, times, **options)

    @by_partition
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
        curves = self._curves(X, **options)
        times = curves.time_to_reach(-np.log1p(-q))
        core_of(self).explain_unknown(times, X, **options)
        return times

    @by_partition
    def predict_mean(self, X: Any, horizon: float | None = None, **options: Any) -> Floats:
        """Predict the mean time of the event, on the model's clock.

        With age as time and ``given=65``, that is an age at death. Subtract 65 for the life
        expectancy.

        Parameters
        ----------
        X : table of shape (n, p)
        horizon : float, optional
            Gives the restricted mean, that of min(T, horizon). Without it the model is taken to
            hold for ever: in a piecewise one, the last interval's rate.
        **options
            Those of `predict_survival`, including `given`, `subject` and `start`.

        Returns
        -------
        ndarray of shape (n_subjects,)
            inf where the event may never happen.
        """
        curves = self._curves(X, **options)
        if horizon is None or horizon == np.inf:
            means = curves.mean(np.inf)
        else:
            means = curves.mean(self._times(check_number("horizon", horizon), curves)[0])
        core_of(self).explain_unknown(means, X, **options)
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

    def _functions(self, X: Any, survival: bool, **options: Any) -> NDArray[Any]:
        curves = self._curves(X, **options)
        return np.array(
            [CurveFunction(curves, i, self.times_, survival) for i in range(len(curves))]
        )

    @available_if(lambda self: self._gives_limits)
    def survival_table(
        self,
        X: Any,
        times: ArrayLike | None = None,
        *,
        level: float = 0.95,
        average: bool = False,
        **options: Any,
    ) -> pd.DataFrame:
        """Predict survival with delta-method errors, and limits on the log(-log) scale.

        Parameters
        ----------
        X : table of shape (n, p)
        times : array-like, optional
            By default ``times_``.
        level : float, default 0.95
            The confidence level.
        average : bool, default False
            Whether to give the mean curve of the rows: survival standardized to the population
            X. Its error takes X as fixed.
        **options
            Those of `predict_survival`, including `given`, `subject` and `start`. With `average`,
            also `sample_weight`, the weights of the mean.

        Returns
        -------
        DataFrame
            ``row, time, survival, se, lower, upper``. `row` is the subject's position, or
            "average".
        """
        core = core_of(self)
        curves = core.curves(X, **options)
        share = read_shares(options.get("sample_weight"), len(curves), average)
        times = self._times(times, curves, per_subject=8, limits=True)
        survival = np.exp(-curves.cumulative(times[None]))[..., None]
        core.explain_unknown(survival, X, **options)
        z, se = core.critical_value(level, **options), survival_errors(curves, times, share)
        return curve_table(survival, se, times, z, share)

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

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        # `predict` is one number a row, which is all that partial_dependence and the like ask.
        tags.estimator_type, tags.regressor_tags = "regressor", RegressorTags(poor_score=True)
        tags.target_tags.required = True
        return tags


def _hazard(curves: Curves, times: Floats) -> Floats:
    return curves.hazard(times)


def _cumulative(curves: Curves, times: Floats) -> Floats:
    return curves.cumulative(times)


def _density(curves: Curves, times: Floats) -> Floats:
    return scale(np.exp(-curves.cumulative(times)), curves.hazard(times))
