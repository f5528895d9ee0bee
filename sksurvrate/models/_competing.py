"""Competing risks."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator
from sklearn.utils import Tags, get_tags
from sklearn.utils.metaestimators import available_if
from sklearn.utils.parallel import Parallel, delayed
from sklearn.utils.validation import check_is_fitted

from .._compose import final_estimator, unwrap
from .._core import core_of
from .._dask.frames import columns_only
from .._dask.methods import by_partition, mean_score
from .._design.cuts import distinct
from .._design.follow_up import require_events
from .._inputs.alignment import check_per_row
from .._inputs.frames import is_dask, refuse_dask
from .._inputs.options import check_choice
from .._numerics.arrays import Floats, safe_log, scale
from .._numerics.curve_errors import delta_errors
from .._numerics.incidence import SummedCurves
from .._warnings import prefixed, repeat, warn
from ._cause_labels import check_cause, label_array, refuse_cause
from ._causes_core import CausesCore
from ._causes_fit import fit_absent_cause, fit_cause, fit_together, log_multiples, make_templates
from ._causes_rows import read_causes
from ._curve_tables import curve_table, read_shares
from ._display import html_method, mime_bundle
from ._likelihood_model import LikelihoodModel
from ._predictions import SurvivalModel, has_time
from ._residuals import residuals_by_cause


class CompetingRisks(SurvivalModel):
    """Cause-specific hazards, and the cumulative incidence that they imply.

    Each cause's hazard is fitted with the other causes as censoring. The usual predictions are for
    all causes together; with ``cause=`` they are for that one alone, so that `predict_survival`
    gives net survival.

    Parameters
    ----------
    estimator : estimator or dict of cause to estimator, default ``PiecewiseExpPH()``
        The model of each cause's hazard. It is cloned.
    cutpoints : sequence of float or int, optional
        Cuts for every cause, in place of the estimators' own. A number of them is placed from the
        events of all causes together.
    proportional : bool, default False
        Whether the causes' baselines are multiples of one shape. Each keeps its own coefficients.
    shared : list of columns, optional
        With `proportional`, the columns that have one effect for all causes.
    n_jobs : int, optional
        The number of causes to fit at once.

    Attributes
    ----------
    causes_ : ndarray
        The sorted labels. One that these rows lack, but the target they were taken from has, keeps
        its place with hazard 0.
    estimators_ : dict of label to fitted estimator
    cutpoints_, times_ : ndarray
        Those of all the causes together.
    origin_, log_likelihood_, aic_, bic_, df_ : float
        As in `PiecewiseExpPH`, for the whole model.

    Examples
    --------
    >>> from sksurvrate.datasets import load_mgus2
    >>> X, y = load_mgus2(return_X_y=True)
    >>> model = CompetingRisks(cutpoints=[12, 60, 120]).fit(X, y)
    >>> model.causes_.tolist()
    ['death', 'progression']
    >>> model.predict_cumulative_incidence(X, [60, 120]).shape
    (1384, 3, 2)
    """

    def __init__(
        self,
        estimator: Any = None,
        *,
        cutpoints: Any = None,
        proportional: bool = False,
        shared: Any = None,
        n_jobs: int | None = None,
    ) -> None:
        self.estimator = estimator
        self.cutpoints = cutpoints
        self.proportional = proportional
        self.shared = shared
        self.n_jobs = n_jobs

    residuals = residuals_by_cause
    _repr_html_, _repr_mimebundle_ = html_method, mime_bundle

    def __sksurvrate_core__(self) -> CausesCore:
        return CausesCore(self)

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> CompetingRisks:
        """Fit each cause's hazard.

        Parameters
        ----------
        X, sample_weight
            As in `PiecewiseExpPH.fit`.
        y : target of shape (n,)
            With labels of causes as its events.

        Returns
        -------
        self
        """
        check_choice("proportional", self.proportional, (False, True))
        if self.shared is not None and not self.proportional:
            raise ValueError("shared needs proportional=True, which fits the causes together.")
        data = read_causes(X, self._fit_frame(columns_only(X)), y, sample_weight)
        present = [cause for cause, count in data.events.items() if count > 0]
        require_events(bool(present))
        templates = make_templates(
            self.estimator, self.cutpoints, tuple(data.events), present, data.rows
        )

        if self.proportional:
            if isinstance(self.estimator, Mapping):
                raise ValueError("proportional=True takes one estimator, not a dict of them.")
            models = fit_together(templates[present[0]], X, data, present, self.shared)
            fitted = dict(zip(present, models, strict=True))
        else:
            # With Dask, each fit already keeps the cluster busy.
            results = Parallel(1 if is_dask(X) else self.n_jobs)(
                delayed(fit_cause)(templates[cause], X, data.target_of([cause]), data.weight)
                for cause in present
            )
            fitted = {cause: model for cause, (model, _) in zip(present, results, strict=True)}
            for cause, (_, caught) in zip(present, results, strict=True):
                repeat(caught, f"Cause {cause!r}: ")
        self._absent = tuple(cause for cause in templates if cause not in present)
        for cause in self._absent:
            warn(f"Cause {cause!r} has no events here, so its hazard and incidence are 0.")
            fitted[cause] = fit_absent_cause(templates[cause], X, data.target_of([]), data.weight)

        counts = {f"cause {cause}": data.events[cause] for cause in present}
        self._fingerprint = data.rows.fingerprint() | counts
        self._store({cause: fitted[cause] for cause in templates})
        return self

    def _store(self, estimators: dict[Any, Any]) -> None:
        self.estimators_ = estimators
        self.causes_ = label_array(estimators)
        finals = [final_estimator(estimator) for estimator in estimators.values()]
        if cuts := [final.cutpoints_ for final in finals if core_of(final).time != "smooth"]:
            self.cutpoints_ = distinct(np.concatenate(cuts))
        self.times_ = distinct(np.concatenate([final.times_ for final in finals]))
        self.origin_ = min(final.origin_ for final in finals)
        if all(isinstance(final, LikelihoodModel) for final in finals):
            self.log_likelihood_ = sum(final.log_likelihood_ for final in finals)
            self.df_ = round(sum(final.df_ for final in finals), 9)
            self.aic_ = 2 * (self.df_ - self.log_likelihood_)
            n_events = self._fingerprint["events"]
            self.bic_ = float(self.df_ * np.log(n_events) - 2 * self.log_likelihood_)

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """Return the mean log-likelihood per row of y: the sum of the causes' scores.

        Parameters
        ----------
        X, y, sample_weight
            As in `fit`.

        Returns
        -------
        float
        """
        if is_dask(X):
            for core in CausesCore(self).present.values():
                if not (
                    isinstance(core.model, LikelihoodModel) and core.likelihood.takes_partitions
                ):
                    refuse_dask(X, "X")
            return mean_score(self, X, y, sample_weight, by_cause=True)
        check_per_row(X, y=y, sample_weight=sample_weight)
        total = 0.0
        for cause, target in CausesCore(self).targets(y).items():
            final, seen = unwrap(self.estimators_[cause], X)
            with prefixed(f"Cause {cause!r}: "):
                total += final.score(seen, target, sample_weight)
        return total

    @by_partition
    def predict(self, X: Any, cause: Any = None) -> Floats:
        """Predict a risk score; higher is worse.

        Parameters
        ----------
        X : table of shape (n, p)
        cause : label, optional
            Gives that cause's log relative risk. Without it, the log of the all-cause cumulative
            hazard at the end of follow-up.

        Returns
        -------
        ndarray of shape (n,)
        """
        if cause is not None:
            return CausesCore(self).estimator_of(cause).predict(X)
        check_is_fitted(self)
        return safe_log(self.predict_cumulative_hazard(X, self.times_[-1:])[:, 0])

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """Tabulate every cause's coefficients, as `PiecewiseExpPH.summary` does.

        Parameters
        ----------
        level : float, default 0.95

        Returns
        -------
        DataFrame
            Indexed by (cause, term).
        """
        tables = {cause: final.summary(level) for cause, final in self._regressions().items()}
        return _by_cause(tables, "summary")

    def baseline_table(self, level: float = 0.95) -> pd.DataFrame:
        """Tabulate every cause's baseline, as `PiecewiseExpPH.baseline_table` does.

        Parameters
        ----------
        level : float, default 0.95

        Returns
        -------
        DataFrame
            Indexed by cause and position. Its ``survival`` is net survival.
        """
        finals = {c: f for c, f in self._regressions().items() if core_of(f).time != "smooth"}
        return _by_cause({c: f.baseline_table(level) for c, f in finals.items()}, "baseline_table")

    def parameter_table(self, level: float = 0.95) -> pd.DataFrame:
        """Tabulate every cause's other parameters, as `PiecewiseExpPH.parameter_table` does.

        Parameters
        ----------
        level : float, default 0.95

        Returns
        -------
        DataFrame
            Indexed by (cause, parameter). With ``proportional=True`` it has ``log_multiple``: the
            log of each cause's baseline over the first one's, at covariates 0.
        """
        cores = CausesCore(self).present
        tables = {
            cause: core.model.parameter_table(level)
            for cause, core in cores.items()
            if isinstance(core.model, LikelihoodModel)
        }
        if self.proportional:
            multiples = log_multiples(list(cores.values()), level)
            tables = {
                c: pd.concat([t, m]) if len(t) else m
                for (c, t), m in zip(tables.items(), multiples, strict=True)
            }
        return _by_cause(tables, "parameters")

    def _regressions(self) -> dict[Any, Any]:
        finals = {c: final_estimator(e) for c, e in CausesCore(self).estimators.items()}
        return {
            cause: final for cause, final in finals.items() if isinstance(final, LikelihoodModel)
        }

    @available_if(has_time("rate", "smooth"))
    @by_partition
    def predict_density(
        self, X: Any, times: ArrayLike | None = None, *, cause: Any = None, **options: Any
    ) -> Floats:
        """Predict the density of ending at each time, by any cause or by one.

        Parameters
        ----------
        X, times, **options
            As in `predict_survival`.
        cause : label, optional
            Gives that cause's hazard times all-cause survival, whose integral is its incidence.

        Returns
        -------
        ndarray of shape (n_subjects, n_times)
        """
        if cause is None:
            return super().predict_density(X, times, **options)
        causes = CausesCore(self).cause_labels
        check_cause(cause, causes)
        position = causes.index(cause)

        def density(curves: SummedCurves, at: Floats) -> Floats:
            return scale(np.exp(-curves.cumulative(at)), curves.parts[position].hazard(at))

        return self._evaluate(density, X, times, **options)

    @by_partition
    def predict_cumulative_incidence(
        self,
        X: Any,
        times: ArrayLike | None = None,
        *,
        given: ArrayLike | None = None,
        subject: ArrayLike | None = None,
        start: ArrayLike | None = None,
        **options: Any,
    ) -> Floats:
        """Predict the probability of having ended by each cause, with the others at work.

        Parameters
        ----------
        X, times, given, subject, start
            As in `predict_survival`. With ``given=a``, the value at b is the crude probability
            over (a, b].
        **options
            Passed to the causes' estimators.

        Returns
        -------
        ndarray of shape (n_subjects, n_causes + 1, n_times)
            Survival at index 0, then the causes in the order of ``causes_``. They sum to 1.
        """
        refuse_cause(options)
        options |= {"given": given, "subject": subject, "start": start}
        per_row, n_states = options.pop("per_row", False), 1 + len(CausesCore(self).estimators)
        curves, at = self._curves_and_times(X, times, per_row, options, n_states)
        assert isinstance(curves, SummedCurves)
        values = curves.incidence(at if per_row else at[0])
        core_of(self).explain_unknown(values, X, **options)
        return values[..., 0] if per_row else values

    @by_partition
    def predict_cause_probability(self, X: Any, **options: Any) -> Floats:
        """Predict the probability of ever ending by each cause, if the models hold for ever.

        Parameters
        ----------
        X : table of shape (n, p)
        **options
            Those of `predict_cumulative_incidence`.

        Returns
        -------
        ndarray of shape (n_subjects, n_causes)
            Rows sum to less than 1 if every hazard ends at 0, as CoxPH's does.
        """
        return self.predict_cumulative_incidence(X, [np.inf], **options)[:, 1:, 0]

    def incidence_table(
        self,
        X: Any,
        times: ArrayLike | None = None,
        *,
        level: float = 0.95,
        average: bool = False,
        **options: Any,
    ) -> pd.DataFrame:
        """Predict cumulative incidence with delta-method errors and limits.

        Parameters
        ----------
        X, times, level, average, **options
            As in `PiecewiseExpPH.survival_table`, including covariate paths.

        Returns
        -------
        DataFrame
            ``row, cause, time, incidence, se, lower, upper``.
        """
        refuse_cause(options)
        curves = core_of(self).curves(X, **options)
        assert isinstance(curves, SummedCurves)
        share = read_shares(options.get("sample_weight"), len(curves), average)
        z, n_causes = core_of(self).critical_value(level, **options), len(self.causes_)
        times = self._times(times, curves, 8 * n_causes, limits=True)
        if np.isinf(times).any():
            raise ValueError("Limits are given at finite times only.")
        values = curves.incidence(times)[:, 1:].transpose(0, 2, 1)
        core_of(self).explain_unknown(values, X, **options)
        se = delta_errors(curves, times, SummedCurves.incidence_gradient, n_causes, share)
        return curve_table(values, se, times, z, share, self.causes_)

    def survival_table(
        self,
        X: Any,
        times: ArrayLike | None = None,
        *,
        level: float = 0.95,
        average: bool = False,
        cause: Any = None,
        **options: Any,
    ) -> pd.DataFrame:
        """Predict all-cause or net survival with delta-method errors and limits.

        Parameters
        ----------
        X, times, level, average, **options
            As in `PiecewiseExpPH.survival_table`.
        cause : label, optional
            Gives that cause's net survival.

        Returns
        -------
        DataFrame
            ``row, time, survival, se, lower, upper``.
        """
        return super().survival_table(
            X, times, level=level, average=average, cause=cause, **options
        )

    def __sklearn_tags__(self) -> Tags:
        tags, given = super().__sklearn_tags__(), self.estimator
        each = given.values() if isinstance(given, Mapping) else [given]
        tags.input_tags.allow_nan = all(
            isinstance(one, BaseEstimator) and get_tags(one).input_tags.allow_nan for one in each
        )
        return tags


def _by_cause(tables: dict[Any, pd.DataFrame], what: str) -> pd.DataFrame:
    if not tables:
        raise TypeError(f"The causes' estimators have no {what}.")
    return pd.concat(tables, names=["cause"])
