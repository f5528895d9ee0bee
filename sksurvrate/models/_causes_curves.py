"""The part of CompetingRisks that predicts."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._compose import final_estimator, unwrap
from .._inputs.options import critical_value, listing, plain
from .._numerics.arrays import Floats
from .._numerics.curves import Curves, ScaledCurves
from .._numerics.incidence import SummedCurves, incidence_gradients
from ._curve_tables import curve_table, delta_errors, read_shares
from ._predictions import CurveModel
from ._reports import Regression


class CausePredictions(CurveModel):
    """All-cause curves and cumulative incidence, from one fitted estimator a cause."""

    proportional: bool
    estimators_: dict[Any, Any]
    causes_: Floats
    _absent: tuple[Any, ...]

    def _finals(self) -> list[Any]:
        return [final_estimator(estimator) for estimator in self.estimators_.values()]

    def _estimator_of(self, cause: Any) -> Any:
        if cause not in self._fitted("estimators_"):
            raise ValueError(
                f"cause={plain(cause)!r} is not among the causes {listing(self.estimators_)}."
            )
        return self.estimators_[cause]

    def _curves(self, X: Any, cause: Any = None, **options: Any) -> Curves:
        def curves_of(label: Any) -> Curves:
            final, seen = unwrap(self._estimator_of(label), X, **options)
            own = {k: v for k, v in options.items() if k != "frailty" or label not in self._absent}
            return final._curves(seen, **own)

        if cause is not None:
            return curves_of(cause)
        return SummedCurves([curves_of(label) for label in self._fitted("estimators_")])

    def _check_known(self, values: Floats, X: Any, cause: Any = None, **options: Any) -> None:
        if np.isnan(values).any():
            final, seen = unwrap(next(iter(self.estimators_.values())), X)
            final._check_known(values, seen, **options)

    def _closed_form(self, X: Any, given: Any = None, **options: Any) -> SummedCurves:
        """Return the all-cause curves, if their causes' hazards are constant between breaks."""
        if options.get("cause") is not None:
            raise TypeError("This is for all the causes together, and takes no cause=.")
        curves = self._curves(X, given=given, **options)
        assert isinstance(curves, SummedCurves)
        if not all(isinstance(part, ScaledCurves) for part in curves.parts):
            raise ValueError(
                "Averaged over a frailty, a hazard is not piecewise constant, so this has no "
                "closed form and is not offered. Pass frailty=1 for a typical cluster."
            )
        pairs = zip(self.estimators_, curves.parts, strict=True)
        if len({part.stepped for cause, part in pairs if cause not in self._absent}) > 1:
            raise ValueError(
                "This has no closed form when only some causes have CoxPH's step baseline. Use "
                "CoxPH for all of them or for none."
            )
        return curves

    def _solvable_curves(self, X: Any, given: Any = None, **options: Any) -> Curves:
        if options.get("cause") is None:
            return self._closed_form(X, given, **options)
        return self._curves_given(X, given, **options)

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
        curves = self._closed_form(X, given, subject=subject, start=start, **options)
        values = curves.incidence(self._times(times, curves, 1 + len(self.causes_)))
        self._check_known(values, X, given=given, subject=subject, start=start)
        return values

    def predict_cause_probability(self, X: Any, **options: Any) -> Floats:
        """Predict the probability of ever ending by each cause, if the last rates go on for ever.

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
        table = self._table("incidence", slice(1, None), X, times, level, average, **options)
        return table.rename(columns={"curve": "cause"}).assign(cause=self.causes_[table["curve"]])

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
        if cause is None:
            return self._table("survival", slice(1), X, times, level, average, **options).drop(
                columns="curve"
            )
        final, seen = unwrap(self._estimator_of(cause), X, **options)
        times = self.times_ if times is None else times
        return final.survival_table(seen, times, level=level, average=average, **options)

    def _has_limits(self, **options: Any) -> bool:
        if options.get("cause") is None:
            return not self._why_no_limits()
        return final_estimator(self._estimator_of(options["cause"]))._has_limits(**options)

    def _why_no_limits(self) -> str:
        finals = self._finals()
        if any(not isinstance(f, Regression) or f._clusters_shape_estimates for f in finals):
            return "the causes' estimators give no delta-method errors for it"
        if not self.proportional and any(f._robust and f._column("cluster") for f in finals):
            return "clusters make the causes' estimates correlated, which separate fits do not show"
        return ""

    def _table(
        self,
        name: str,
        wanted: slice,
        X: Any,
        times: Any,
        level: float,
        average: bool,
        **options: Any,
    ) -> pd.DataFrame:
        weight = options.get("sample_weight")
        curves = self._closed_form(X, **options)
        share = read_shares(weight, len(curves), average)
        if self._why_no_limits():
            raise ValueError(
                f"There are no limits for the {name}: {self._why_no_limits()}. Use bootstrap, with "
                "predict_cumulative_incidence in its statistic."
            )
        times = self._times(times, curves, 8 * len(self.causes_), limits=True)
        if np.isinf(times).any():
            raise ValueError("Limits are given at finite times only.")
        values = curves.incidence(times)[:, wanted].transpose(0, 2, 1)
        self._check_known(values, X, **options)
        parts = []
        for estimator in self.estimators_.values():
            final, seen = unwrap(estimator, X)
            final._check_baseline_errors()
            parts.append((*final._scaled_given(seen, **options), final._fit.covariance))
        kept = [k for k, cause in enumerate(self.estimators_) if cause not in self._absent]
        # Causes that were fitted together share their parameters; otherwise they are independent.
        covariances = [parts[k][2] for k in kept[: 1 if self.proportional else None]]
        widths = np.cumsum([sum(covariance.loading.shape) for covariance in covariances])

        def join(gradients: list[Floats]) -> Floats:
            each = [gradients[k][:, :, wanted] for k in kept]
            return np.sum(each, axis=0) if self.proportional else np.concatenate(each, axis=3)

        def variance(gradient: Floats) -> Floats:
            pairs = zip(covariances, np.hsplit(gradient, widths[:-1]), strict=True)
            return np.sum([covariance.variance(own) for covariance, own in pairs], axis=0)

        blocks = (
            (rows, span, join(each)) for rows, span, each in incidence_gradients(parts, times)
        )
        z = critical_value(level, min(covariance.df for covariance in covariances))
        se = delta_errors(values.shape, blocks, variance, share)
        return curve_table(name, values, se, times, z, share)
