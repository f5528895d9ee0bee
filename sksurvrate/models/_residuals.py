"""The `residuals` methods of the regressions and of CompetingRisks."""

from __future__ import annotations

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
from ._likelihood_core import LikelihoodCore

KINDS = ("martingale", "deviance", "score", "dfbeta", "schoenfeld")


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
    core = LikelihoodCore(self)
    own = _read(core, X, y, sample_weight)
    differs = difference(core.fingerprint, own.rows.fingerprint())
    _check_data(core, own, kind, differs)
    if kind not in ("score", "dfbeta"):
        return _unscaled(core, own, kind, training=not differs)
    return _influence(core, own, kind, own.scores(), lambda: _model_based(core, own))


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
    check_per_row(X, y=y, sample_weight=sample_weight)
    core = CausesCore(self)
    if cause is None:
        each = {
            label: residuals_by_cause(self, X, y, kind, cause=label, sample_weight=sample_weight)
            for label in core.present
        }
        if kind in ("martingale", "deviance"):
            return pd.DataFrame(each).rename_axis(index="row", columns="cause")
        return pd.concat(each, axis=int(kind != "schoenfeld"), names=["cause"])
    final, seen = unwrap(core.estimator_of(cause), X)
    if cause not in core.present:
        raise ValueError(f"Cause {cause!r} had no events in the fit, so it has no residuals.")
    if not isinstance(core_of(final), LikelihoodCore):
        raise TypeError(f"The model of cause {cause!r}, {type(final).__name__}, has no residuals.")
    if self.proportional:
        return _fitted_together(core, cause, X, y, kind, sample_weight)
    with prefixed(f"Cause {cause!r}: "):
        return residuals(final, seen, core.targets(y)[cause], kind, sample_weight=sample_weight)


def scaled_schoenfeld(
    model: Any, X: Any, y: Any, sample_weight: Any
) -> tuple[pd.DataFrame, Floats]:
    """Return each event's own estimate of the coefficients at its time, and the events' weights.

    That is the coefficients, plus its residual over the mean information of an event.
    """
    core = LikelihoodCore(model)
    own = _read(core, X, y, sample_weight)
    table, weight, information = _schoenfeld(core, own)
    inverse = invert(
        information, core.fit.aliased | find_aliased(information, information.diagonal())
    )
    return table @ pd.DataFrame(
        weight.sum() * inverse, table.columns, table.columns
    ) + core.fit.coef, weight


def _read(core: LikelihoodCore, X: Any, y: Any, sample_weight: Any) -> Residuals:
    fit, rows = core.fit, core.held_out(X, y, sample_weight)
    return Residuals(core.likelihood, core.layout, fit, rows.weighted(), int(rows.row.max()) + 1)


def _check_data(core: LikelihoodCore, own: Residuals, kind: str, differs: str | None) -> None:
    if not differs:
        return
    if kind not in ("martingale", "deviance") or core.clusters_shape_estimates:
        raise ValueError(
            f"These {kind} residuals need the data of the fit, and the model was fitted to other "
            f"data or weights ({differs}). Pass sample_weight if the fit had it."
        )
    if isinstance(core.likelihood, Cox) and core.likelihood.ties == "efron":
        times = own.rows.exit[own.rows.event]
        if len(times) > len(fitted := core.fit.details.times) and np.isin(fitted, times).all():
            warn(
                f"The model was fitted to other data or weights ({differs}), so these are taken "
                "as new rows, without Efron's rule for ties. Pass sample_weight if the fit had it."
            )


def _unscaled(core: LikelihoodCore, own: Residuals, kind: str, *, training: bool) -> Any:
    if kind == "schoenfeld":
        return _schoenfeld(core, own)[0]
    observed, expected = own.events(training)
    if np.isnan(expected).any():
        warn(
            "Some residuals are NaN: they need a baseline where the training data had nobody at "
            "risk. See baseline_table()."
        )
    values = observed - expected
    if kind == "deviance":
        values = np.sign(values) * np.sqrt(2 * np.maximum(kl_div(observed, expected), 0))
    return np.where(_weights(own) > 0, values, np.nan)


def _schoenfeld(core: LikelihoodCore, own: Residuals) -> tuple[pd.DataFrame, Floats, Floats]:
    """Return the residuals in order of time, the events' weights, and the information."""
    if reason := own.why_no_schoenfeld():
        raise TypeError(f"{type(core.model).__name__} has no Schoenfeld residuals here: {reason}.")
    sums, times = own.contrasted()
    ended = np.flatnonzero(sums.spells.events)
    at = times[sums.spells.exposure.last[ended]]
    order = np.argsort(at, kind="stable")
    table = pd.DataFrame(sums.schoenfeld()[order], pd.Index(at[order], name="time"), _terms(core))
    return table, sums.spells.weight[ended[order]], sums.information(np.ones(len(times)))


def _influence(
    core: LikelihoodCore, own: Residuals, kind: str, scores: Floats, model_based: Any
) -> pd.DataFrame:
    """Turn weighted scores into a table. `model_based` gives their inverse information."""
    index, name = core.fit.covariance.index, type(core.model).__name__
    if kind == "dfbeta" and core.clusters_shape_estimates:
        raise TypeError(
            f"{name} has no dfbeta residuals, since a row also moves its cluster's frailty. Use "
            "those of PiecewiseExpPH(cluster=...), summed by cluster."
        )
    if kind == "dfbeta" or scores.shape[1] > len(index):
        inverse = model_based()
        if np.isnan(inverse).any():
            raise ValueError(f"This fit has no errors, as under a lasso, so no {kind} residuals.")
        scores = scores @ inverse[:, index]
        if kind == "score":  # which leaves them net of the other parameters' scores too
            scores = scores @ invert(inverse[np.ix_(index, index)], core.fit.aliased)
    if kind == "score":
        scores = safe_ratio(scores, _weights(own)[:, None], np.nan)
    return pd.DataFrame(scores, pd.RangeIndex(own.n_rows, name="row"), _terms(core))


def _model_based(core: LikelihoodCore, own: Residuals) -> Floats:
    """Return the inverse information, which a fit with other errors did not keep."""
    specification = core.specification
    if not core.robust and specification.options["cov_type"] in ("auto", "model"):
        return core.fit.covariance.parameters
    data = core.likelihood.prepare(own.rows, core.layout)
    with hushed():
        fit = specification.penalties.fit(
            core.likelihood, data, core.layout, specification.stopping, core.fit
        )
    return fit.covariance.parameters


def _fitted_together(
    causes: CausesCore, cause: Any, X: Any, y: Any, kind: str, sample_weight: Any
) -> Any:
    """Compute one cause's residuals where all the causes' events bear on its estimates."""
    targets, target = causes.targets(y), read_target(y)
    cores = {label: LikelihoodCore(core.model) for label, core in causes.present.items()}
    core, own = cores[cause], _read(cores[cause], X, targets[cause], sample_weight)
    any_cause = _read(core, X, target.with_event(target.event), sample_weight)
    _check_data(core, own, kind, difference(core.fingerprint, any_cause.rows.fingerprint()))
    if kind not in ("score", "dfbeta"):
        return _unscaled(core, own, kind, training=False)

    def model_based() -> Floats:
        if not core.robust:
            return core.fit.covariance.parameters
        copy = causes.unfitted_copy().set_params(estimator__cov_type="model")
        return core_of(copy.fit(X, y, sample_weight).estimators_[cause]).fit.covariance.parameters

    each = [_read(cores[c], X, targets[c], sample_weight).scores() for c in cores]
    return _influence(core, own, kind, np.sum(each, axis=0), model_based)


def _weights(own: Residuals) -> Floats:
    weight = np.zeros(own.n_rows)
    weight[own.rows.row] = own.rows.weight
    return weight


def _terms(core: LikelihoodCore) -> pd.Index:
    return pd.Index(np.array(core.layout.names, dtype=object), name="term")
