"""The `residuals` methods of the regressions and of CompetingRisks."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import kl_div

from .._compose import unwrap
from .._core import core_of
from .._inputs.alignment import check_per_row
from .._inputs.fingerprint import difference
from .._inputs.options import check_choice
from .._inputs.target import read_target
from .._likelihoods.cox import Cox
from .._likelihoods.residuals import Residuals
from .._numerics.arrays import Floats, safe_ratio
from .._numerics.newton import find_aliased, invert
from .._warnings import hushed, prefixed, warn
from ._causes_core import CausesCore
from ._effects import changes_with_time
from ._likelihood_core import LikelihoodCore

_BY_EVENTS = ("martingale", "deviance")
KINDS = (*_BY_EVENTS, "score", "dfbeta", "schoenfeld")


def residuals(
    self: Any, X: Any, y: Any, kind: str = "martingale", *, sample_weight: Any = None
) -> Any:
    """Compute residuals. Those of `CoxPH` are R's, under either rule for ties.

    Parameters
    ----------
    X, y, sample_weight
        As in `fit`. Martingale and deviance residuals can also be had for new rows, except under
        a frailty. The other kinds need the rows and weights of the fit.
    kind : str, default "martingale"
        - "martingale": the row's events less those expected over its time at risk.
        - "deviance": the signed root of the Poisson deviance of those two numbers.
        - "score": the row's share of the coefficients' score, net of the baseline's.
        - "dfbeta": about how much lower each coefficient would be without the row.
        - "schoenfeld": an event's covariates less their mean, by hazard, among those at risk.

        As in R, only "dfbeta" is multiplied by the row's weight.

    Returns
    -------
    ndarray of shape (n,), or DataFrame
        The first two kinds have a value for each row of y. The others have a column for each
        coefficient, and are indexed by the position in y, or for "schoenfeld" by the event's time.
        A row of weight 0 has NaN, and a dfbeta of 0.
    """
    check_choice("kind", kind, KINDS)
    return _read(self, X, y, None, sample_weight).of_kind(kind)


def residuals_by_cause(
    self: Any,
    X: Any,
    y: Any,
    kind: str = "martingale",
    *,
    cause: Any = None,
    sample_weight: Any = None,
) -> Any:
    """Compute the residuals of the causes' hazards, each with the other causes as censoring.

    Parameters
    ----------
    X, y, kind, sample_weight
        As in `PiecewiseExpPH.residuals`.
    cause : label, optional
        The cause whose residuals are wanted.

    Returns
    -------
    ndarray or DataFrame
        Without `cause`, a DataFrame of all the causes that had events: side by side, or for
        "schoenfeld" indexed by (cause, time).
    """
    check_choice("kind", kind, KINDS)
    if cause is not None:
        with prefixed(f"Cause {cause!r}: "):
            return _read(self, X, y, cause, sample_weight).of_kind(kind)
    each = {
        label: residuals_by_cause(self, X, y, kind, cause=label, sample_weight=sample_weight)
        for label in CausesCore(self).present
    }
    if kind in _BY_EVENTS:
        return pd.DataFrame(each).rename_axis(index="row", columns="cause")
    return pd.concat(each, axis=int(kind != "schoenfeld"), names=["cause"])


def scaled_schoenfeld(
    model: Any, X: Any, y: Any, cause: Any, sample_weight: Any
) -> tuple[pd.DataFrame, Floats, pd.Series]:
    """Return each event's own estimate of the constant effects, its weight, and the fit's.

    That estimate is the coefficients, plus its residual over the mean information of an event.
    """
    diagnosis = _read(model, X, y, cause, sample_weight)
    diagnosis.check_data("schoenfeld")
    (table, weight, information), fit = diagnosis.schoenfeld(), diagnosis.core.fit
    inverse = invert(information, fit.aliased | find_aliased(information, np.diag(information)))
    table[:] = fit.coef + weight.sum() * table.to_numpy() @ inverse
    layout = diagnosis.core.layout
    constant = ~changes_with_time(layout)
    return table.loc[:, constant & layout.parametric], weight, pd.Series(fit.coef, table.columns)


@dataclass(frozen=True)
class _Diagnosis:
    """One hazard's model and the rows to check it by.

    `differs` says how they are not the training data, if they are not. `scores` and `inverse` give
    the rows' weighted scores and the inverse information, of all that was fitted with it.
    """

    core: LikelihoodCore
    residuals: Residuals
    differs: str | None
    scores: Callable[[], Floats]
    inverse: Callable[[], Floats]

    def of_kind(self, kind: str) -> Any:
        self.check_data(kind)
        if kind == "schoenfeld":
            return self.schoenfeld()[0]
        return self._from_events(kind) if kind in _BY_EVENTS else self._from_scores(kind)

    def check_data(self, kind: str) -> None:
        core, rows = self.core, self.residuals.rows
        if not self.differs:
            return
        if kind not in _BY_EVENTS or core.clusters_shape_estimates:
            raise ValueError(
                f"These {kind} residuals need the data of the fit, and the model was fitted to "
                f"other data or weights ({self.differs}). Pass sample_weight if the fit had it."
            )
        if isinstance(core.likelihood, Cox) and core.likelihood.ties == "efron":
            times, fitted = rows.exit[rows.event], core.fit.details.times
            if len(times) > len(fitted) and np.isin(fitted, times).all():
                warn(
                    f"The model was fitted to other data or weights ({self.differs}), so these "
                    "are taken as new rows, without Efron's rule for ties. Pass sample_weight if "
                    "the fit had it."
                )

    @property
    def _terms(self) -> pd.Index:
        return pd.Index(np.array(self.core.layout.names, dtype=object), name="term")

    def _from_events(self, kind: str) -> Floats:
        observed, expected = self.residuals.events(training=not self.differs)
        if np.isnan(expected).any():
            warn(
                "Some residuals are NaN: they need a baseline where the training data had nobody "
                "at risk. See baseline_table()."
            )
        values = observed - expected
        if kind == "deviance":
            values = np.sign(values) * np.sqrt(2 * np.maximum(kl_div(observed, expected), 0))
        return np.where(self.residuals.weight > 0, values, np.nan)

    def _from_scores(self, kind: str) -> pd.DataFrame:
        fit, name = self.core.fit, type(self.core.model).__name__
        if kind == "dfbeta" and self.core.clusters_shape_estimates:
            raise TypeError(
                f"{name} has no dfbeta residuals, since a row also moves its cluster's frailty. "
                "Use those of PiecewiseExpPH(cluster=...), summed by cluster."
            )
        values, index = self.scores(), fit.covariance.index
        if kind == "dfbeta" or values.shape[1] > len(index):
            inverse = self.inverse()
            if np.isnan(inverse).any():
                raise ValueError(
                    f"This fit has no errors, as under a lasso, so no {kind} residuals."
                )
            values = values @ inverse[:, index]
            if kind == "score":  # which leaves them net of the other parameters' scores too
                values = values @ invert(inverse[np.ix_(index, index)], fit.aliased)
        if kind == "score":
            values = safe_ratio(values, self.residuals.weight[:, None], np.nan)
        return pd.DataFrame(values, pd.RangeIndex(len(values), name="row"), self._terms)

    def schoenfeld(self) -> tuple[pd.DataFrame, Floats, Floats]:
        """Return the residuals in order of time, the events' weights, and the information."""
        if reason := self.residuals.why_no_schoenfeld():
            name = type(self.core.model).__name__
            raise TypeError(f"{name} has no Schoenfeld residuals here: {reason}.")
        sums, times = self.residuals.contrasted()
        ended = np.flatnonzero(sums.spells.events)
        at = times[sums.spells.exposure.last[ended]]
        order = np.argsort(at, kind="stable")
        table = pd.DataFrame(
            sums.schoenfeld()[order], pd.Index(at[order], name="time"), self._terms
        )
        return table, sums.spells.weight[ended[order]], sums.information(np.ones(len(times)))


def _read(model: Any, X: Any, y: Any, cause: Any, sample_weight: Any) -> _Diagnosis:
    core = core_of(model)
    if isinstance(core, CausesCore):
        check_per_row(X, y=y, sample_weight=sample_weight)
        final, seen = unwrap(core.estimator_of(cause), X)
        if cause not in core.present:
            raise ValueError(f"Cause {cause!r} had no events in the fit, so it has no residuals.")
        if model.proportional:
            return _read_together(core, X, y, cause, sample_weight)
        return _read(final, seen, core.targets(y)[cause], None, sample_weight)
    if not isinstance(core, LikelihoodCore):
        raise TypeError(f"{type(model).__name__} has no residuals.")
    fit, rows = core.fit, core.held_out(X, y, sample_weight)
    own = Residuals.of(core.likelihood, core.layout, fit, rows)
    differs = difference(core.fingerprint, rows.weighted().fingerprint())
    return _Diagnosis(core, own, differs, own.scores, partial(_inverse_information, core, own.rows))


def _inverse_information(core: LikelihoodCore, rows: Any) -> Floats:
    """Return the model-based covariance, which a fit with other errors did not keep."""
    specification, likelihood, layout = core.specification, core.likelihood, core.layout
    fit, penalties = core.fit, specification.penalties
    kept = not core.robust and core.cov_type in ("auto", "model")
    if kept or penalties.selects:  # a lasso's is NaN
        return fit.covariance.parameters
    penalty = penalties.penalty(layout, None if fit.smoothness is None else fit.smoothness.weights)
    with hushed():
        data = likelihood.prepare(rows, layout)
        fit = likelihood.fit(data, layout, penalty, specification.stopping, fit)
    return fit.covariance.parameters


def _read_together(causes: CausesCore, X: Any, y: Any, cause: Any, weight: Any) -> _Diagnosis:
    """Read the rows of one cause, where the events of all the causes bear on its estimates."""
    targets, target = causes.targets(y), read_target(y)
    each = {c: _read(core.model, X, targets[c], None, weight) for c, core in causes.present.items()}
    ours = each[cause]

    def scores() -> Floats:
        return np.sum([diagnosis.scores() for diagnosis in each.values()], axis=0)

    def inverse() -> Floats:
        if not ours.core.robust:
            return ours.inverse()
        with hushed():
            copy = causes.unfitted_copy().set_params(estimator__cov_type="model").fit(X, y, weight)
        return core_of(copy.estimators_[cause]).fit.covariance.parameters

    differs = _read(ours.core.model, X, target.with_event(target.event), None, weight).differs
    return _Diagnosis(ours.core, ours.residuals, differs, scores, inverse)
