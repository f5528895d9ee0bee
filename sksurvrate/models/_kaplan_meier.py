"""The Kaplan-Meier and Aalen-Johansen estimators."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._design.paths import read_times
from .._inputs.options import listing
from .._numerics.arrays import Floats
from .._numerics.product_limit_curves import ProductLimitCurves
from .._warnings import warn
from ._cause_labels import refuse_cause
from ._curve_tables import curve_table, read_shares
from ._kaplan_meier_core import KaplanMeierCore
from ._predictions import SurvivalModel


class KaplanMeier(SurvivalModel):
    """Estimate a survival curve for each combination of X's columns, with no model.

    It takes delayed entry, start/stop rows and weights. With several causes it is the
    Aalen-Johansen estimator. `predict_hazard` gives the share of those at risk who have the event
    at a time, and `predict_cumulative_hazard` minus the log of survival.

    Parameters
    ----------
    cluster : column or list of columns, optional
        Ids of the clusters (primary sampling units) for robust errors and the bootstrap.
    design_strata : column or list of columns, optional
        The survey's sampling strata. Cluster ids are read within them.
    cov_type : {"auto", "model", "robust"}, default "auto"
        "model" gives Greenwood's errors. "auto" is robust if `cluster` or `design_strata` is given.
    lonely_cluster : {"error", "centre", "certainty"}, default "error"
        As in `PiecewiseExpPH`.

    Attributes
    ----------
    groups_ : DataFrame
        A row of X for each curve.
    causes_ : ndarray
        The labels of the causes; ``[1]`` for events that are 0 or 1.
    times_ : ndarray
        The distinct times of events.
    origin_ : float
        The earliest entry, where the curves start.
    df_design_ : float
        The degrees of freedom of limits: clusters less design strata, or inf.

    Examples
    --------
    >>> from sksurvrate.datasets import load_rossi
    >>> X, y = load_rossi(return_X_y=True)
    >>> model = KaplanMeier().fit(X[["fin"]], y)
    >>> model.survival_table(model.groups_, [52]).round(3)
       row  time  survival     se  lower  upper
    0    0  52.0     0.694  0.031  0.628  0.751
    1    1  52.0     0.778  0.028  0.716  0.828
    """

    causes_: Any

    def __init__(
        self,
        cluster: Any = None,
        design_strata: Any = None,
        *,
        cov_type: str = "auto",
        lonely_cluster: str = "error",
    ) -> None:
        self.cluster = cluster
        self.design_strata = design_strata
        self.cov_type = cov_type
        self.lonely_cluster = lonely_cluster

    def __sksurvrate_core__(self) -> KaplanMeierCore:
        return KaplanMeierCore(self)

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> KaplanMeier:
        """Count those at risk and the events, in each group at each time.

        Parameters
        ----------
        X : table of shape (n, p)
            The columns that define the groups, which may be none, and any that parameters name.
            Or episodes from `IntervalSplitter`, whose known rates play no part.
        y : target of shape (n,)
            From `make_target`, with one cause or several.
        sample_weight : array-like of shape (n,), optional
            Frequency weights under Greenwood's errors, and sampling weights under robust ones.

        Returns
        -------
        self
        """
        KaplanMeierCore(self).estimate(X, self._fit_frame(X), y, sample_weight)
        return self

    @property
    def groups_(self) -> pd.DataFrame:
        """A row of X for each curve, in sorted order."""
        return KaplanMeierCore(self).groups.table()

    def predict(self, X: Any) -> Floats:
        """Predict the mean time lost by the end of follow-up, as a risk score; higher is worse.

        Parameters
        ----------
        X : table of shape (n, p)

        Returns
        -------
        ndarray of shape (n,)
        """
        core = KaplanMeierCore(self)
        return core.time_lost(core.curves(X))

    def risk_table(self, times: ArrayLike | None = None) -> pd.DataFrame:
        """Tabulate each group's numbers at risk, and its events and censorings.

        Parameters
        ----------
        times : array-like, optional
            They are sorted. By default, each time at which one of the group's rows ends.

        Returns
        -------
        DataFrame
            The group's columns, then ``time, at_risk, events, censored``. The last two count from
            just after the time before. All are sums of weights, and `events` are of any cause.
        """
        core = KaplanMeierCore(self)
        if times is None:
            counts = core.tally.at_exits()
        else:
            counts = core.tally.at(np.unique(read_times(times, np.empty(0))), self.origin_)
        groups = self.groups_
        if taken := [name for name in groups if name in counts]:
            raise ValueError(f"The table has its own column {listing(taken)}. Rename that of X.")
        parts = (groups.take(counts.index), counts)
        return pd.concat([part.reset_index(drop=True) for part in parts], axis=1)

    def predict_cumulative_incidence(
        self, X: Any, times: ArrayLike | None = None, **options: Any
    ) -> Floats:
        """Predict the probability of having ended by each cause, with the others at work.

        Parameters
        ----------
        X, times, **options
            As in `predict_survival`.

        Returns
        -------
        ndarray of shape (n_subjects, n_causes + 1, n_times)
            Survival at index 0, then the causes in the order of ``causes_``. They sum to 1.
        """
        refuse_cause(options)
        per_row = options.pop("per_row", False)
        n_states = 1 + len(KaplanMeierCore(self).cause_labels)
        curves, at = self._curves_and_times(X, times, per_row, options, n_states)
        assert isinstance(curves, ProductLimitCurves)
        return curves.incidence(at)[..., 0] if per_row else curves.incidence(at[0])

    def survival_table(
        self,
        X: Any,
        times: ArrayLike | None = None,
        *,
        level: float = 0.95,
        average: bool = False,
        **options: Any,
    ) -> pd.DataFrame:
        """Estimate survival with Greenwood's or robust errors, and limits on the log(-log) scale.

        Parameters
        ----------
        X, times, level, average, **options
            As in `PiecewiseExpPH.survival_table`. ``cause=`` takes other causes as censoring.

        Returns
        -------
        DataFrame
            ``row, time, survival, se, lower, upper``. Survival of 0 has no error or limits (NaN).
        """
        table = self._table(X, times, level, average, options, by_cause=False)
        table.loc[table["survival"] == 0, ["se", "lower", "upper"]] = np.nan
        return table

    def incidence_table(
        self,
        X: Any,
        times: ArrayLike | None = None,
        *,
        level: float = 0.95,
        average: bool = False,
        **options: Any,
    ) -> pd.DataFrame:
        """Estimate each cause's cumulative incidence, with errors and limits.

        Parameters
        ----------
        X, times, level, average, **options
            As in `PiecewiseExpPH.survival_table`.

        Returns
        -------
        DataFrame
            ``row, cause, time, incidence, se, lower, upper``.
        """
        refuse_cause(options)
        return self._table(X, times, level, average, options, by_cause=True)

    def _table(
        self, X: Any, times: Any, level: float, average: bool, options: Any, *, by_cause: bool
    ) -> pd.DataFrame:
        core = KaplanMeierCore(self)
        curves, z = core.curves(X, **options), core.critical_value(level)
        share = read_shares(options.get("sample_weight"), len(curves), average)
        times = self._times(times, curves, 8 * (1 + len(self.causes_)))
        if by_cause:
            values = curves.incidence(times)[:, 1:].transpose(0, 2, 1)
        else:
            values = np.exp(-curves.cumulative(times[None]))[..., None]
        se = curves.errors(times, share, by_cause)
        if curves.survey is not None and np.isnan(se).any():
            warn(f"Some of these limits are NaN. {curves.survey.why_no_joint}")
        return curve_table(values, se, times, z, share, self.causes_ if by_cause else None)
