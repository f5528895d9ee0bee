"""Net survival without a model."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._numerics.arrays import Floats, safe_exp, safe_ratio
from .._numerics.curve_errors import survival_errors
from .._numerics.curves import Curves
from .._numerics.grid import TOLERANCE
from .._warnings import warn
from ._curve_tables import read_shares
from ._net_survival_core import NetSurvivalCore
from ._predictions import SurvivalModel


class NetSurvival(SurvivalModel):
    """Pohar Perme's estimator: survival if the excess hazard were the only one.

    It ends a Pipeline of `IntervalSplitter` and ``ExposureOffset(standard=...)``, and estimates a
    curve for each combination of the columns that remain. Within each of the splitter's intervals
    the net hazard is the observed less the expected deaths over the time at risk, all weighted by
    one over each patient's expected survival. It can be negative, so a curve can rise, and pass 1.

    Parameters
    ----------
    cluster, design_strata, cov_type, lonely_cluster
        As in `PiecewiseExpPH`.

    Attributes
    ----------
    groups_ : DataFrame
        A row of X for each curve.
    cutpoints_, origin_, times_, df_design_
        As in `PiecewiseExpPH`.

    Examples
    --------
    >>> from sksurvrate import ExposureOffset, IntervalSplitter, make_survival_pipeline, make_target
    >>> X, y = pd.DataFrame({"sex": list("fmfm")}), make_target([0.5, 1, 1, 1], [1, 0, 0, 0])
    >>> rates = pd.DataFrame({"sex": ["f", "m"], "rate": [0.05, 0.1]})
    >>> steps = IntervalSplitter([1]), ExposureOffset(standard=rates), NetSurvival()
    >>> make_survival_pipeline(*steps).fit(X, y).predict_survival(X[:1], [1]).round(2)
    array([[0.82]])
    """

    def __init__(
        self,
        *,
        cluster: Any = None,
        design_strata: Any = None,
        cov_type: str = "auto",
        lonely_cluster: str = "error",
    ) -> None:
        self.cluster = cluster
        self.design_strata = design_strata
        self.cov_type = cov_type
        self.lonely_cluster = lonely_cluster

    def __sksurvrate_core__(self) -> NetSurvivalCore:
        return NetSurvivalCore(self)

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> NetSurvival:
        """Estimate each group's net hazard in each interval.

        Parameters
        ----------
        X : DataFrame
            Episodes with a standard's rates. If y has delayed entry, they must reach back to
            diagnosis: split them with a y that has no entry.
        y, sample_weight
            As in `PiecewiseExpPH.fit`, with a row for each patient.

        Returns
        -------
        self
        """
        NetSurvivalCore(self).estimate(X, self._fit_frame(X), y, sample_weight)
        return self

    @property
    def groups_(self) -> pd.DataFrame:
        """A row of X for each curve, in sorted order."""
        return NetSurvivalCore(self).groups.table()

    def _times(
        self, times: Any, curves: Curves, per_subject: int = 1, limits: bool = False
    ) -> Floats:
        asked, times = times is not None, super()._times(times, curves, per_subject, limits)
        cuts, end = NetSurvivalCore(self).layout.scheme.cuts, self.times_[-1]
        if asked and len(cuts) and (times > cuts[-1] * (1 + TOLERANCE)).any():
            widest = np.diff(cuts, prepend=self.origin_).max()
            if end - cuts[-1] > max(2 * widest, (end - self.origin_) / 4):
                warn(
                    f"The last cut is at {cuts[-1]:g}, so later times get the mean net hazard "
                    f"from there to {end:g}. Extend the splitter's cuts to them."
                )
        return times

    def survival_table(
        self,
        X: Any,
        times: ArrayLike | None = None,
        *,
        level: float = 0.95,
        average: bool = False,
        **options: Any,
    ) -> pd.DataFrame:
        """Tabulate net survival, with limits on the log scale since it may pass 1.

        Parameters
        ----------
        X : table of shape (n, p)
            The groups.
        times, level, average, **options
            As in `PiecewiseExpPH.survival_table`. With a row for each age group, ``average=True``
            and their weights as `sample_weight` give age-standardized net survival.

        Returns
        -------
        DataFrame
            ``row, time, survival, se, lower, upper``.
        """
        core = NetSurvivalCore(self)
        curves = core.curves(X, **options)
        share = read_shares(options.get("sample_weight"), len(curves), average)
        times = self._times(times, curves, per_subject=8)
        survival = np.exp(-curves.cumulative(times[None]))
        core.explain_unknown(survival, X, **options)
        z, se = core.critical_value(level), survival_errors(curves, times, share).ravel()
        row, time = np.indices((1 if average else len(curves), len(times))).reshape(2, -1)
        survival = survival.ravel() if share is None else share @ survival
        se = np.where(np.isnan(survival), np.nan, se)
        factor = safe_exp(z * safe_ratio(se, survival))
        columns = {"row": "average" if average else row, "time": times[time], "survival": survival}
        limits = {"se": se, "lower": survival / factor, "upper": survival * factor}
        return pd.DataFrame(columns | limits)
