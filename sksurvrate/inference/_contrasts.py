"""Comparing the average curves of two populations."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._compose import final_estimator, unwrap
from .._core import Core, core_of
from .._design.paths import read_times
from .._inputs.options import check_choice, listing, plain
from .._inputs.target import read_weights
from .._numerics.arrays import Floats, safe_exp, safe_ratio
from .._numerics.curve_errors import errors_of
from .._numerics.curves import Curves
from .._numerics.grid import TOLERANCE
from .._numerics.mean_curves import mean_risk, mean_time_lost
from .._warnings import warn


def survival_contrast(
    model: Any,
    X1: Any,
    X0: Any,
    times: ArrayLike,
    *,
    measure: str = "difference",
    level: float = 0.95,
    cause: Any = None,
    sample_weight: Any = None,
    **options: Any,
) -> pd.DataFrame:
    """Compare the average curves of two populations, with delta-method errors and limits.

    The errors come from the model's own covariance, robust or not. They allow for both curves
    resting on one fit, and take the populations' covariates as fixed.

    Parameters
    ----------
    model : fitted estimator, Pipeline or search
    X1, X0 : tables
        The two populations, such as everyone with a treatment and everyone without it.
    times : array-like
        Finite times, in any order.
    measure : {"difference", "risk_ratio", "mean_difference"}, default "difference"
        S1 - S0; (1 - S1) / (1 - S0), with limits from its log; or the difference between the mean
        survival times, restricted to each time.
    level : float, default 0.95
        The confidence level.
    cause : label, optional
        Compare this cause's cumulative incidence F, with the other causes at work: F1 - F0,
        F1 / F0, or the difference in the mean time lost to it, which is the integral of F1 - F0.
    sample_weight : array-like, or a tuple of two, optional
        The weights of the averages: the same for both populations, or those of X1 and of X0.
    **options
        Those of `predict_survival`, such as `given`, for both populations.

    Returns
    -------
    DataFrame
        ``time, estimate, se, lower, upper``.

    Examples
    --------
    >>> from sksurvrate import CoxPH
    >>> from sksurvrate.datasets import load_rossi
    >>> X, y = load_rossi(return_X_y=True)
    >>> survival_contrast(CoxPH().fit(X, y), X.assign(fin=1), X.assign(fin=0), [26, 52]).shape
    (2, 5)
    """
    check_choice("measure", measure, ("difference", "risk_ratio", "mean_difference"))
    core = core_of(final_estimator(model))
    pairs = zip((X1, X0), _read_pair(sample_weight), strict=True)
    populations = [_population(model, X, weight, options) for X, weight in pairs]
    curves = populations[0][0]
    times, position = read_times(times, core.model.times_), _position(core, cause)
    if len(times) == 0 or np.isinf(times).any():
        raise ValueError("Contrasts need one or more times, all of them finite.")
    z = core.critical_value(level, **options)
    _warn_of_times(times, [curves for curves, _ in populations])

    mean = mean_time_lost if measure == "mean_difference" else mean_risk
    (one, gradient_one), (zero, gradient_zero) = (
        mean(curves, times, share, position) for curves, share in populations
    )
    if np.isnan(one + zero).any():
        warn(
            "Some contrasts are NaN: they need a baseline where the training data had nobody at "
            "risk, or a known rate where there is none. given= starts the curves later."
        )
    if measure == "risk_ratio":
        estimate = safe_ratio(one, zero, np.nan)
        gradient = safe_ratio(gradient_one, one[:, None], np.nan)
        gradient -= safe_ratio(gradient_zero, zero[:, None], np.nan)
        # A net risk can be negative, and then there is no log to take limits from.
        log_se = np.where((one > 0) & (zero > 0), _errors(curves, gradient), np.nan)
        se, limits = estimate * log_se, estimate * safe_exp(np.outer([-z, z], log_se))
    else:
        estimate = zero - one if cause is None else one - zero
        se = _errors(curves, gradient_one - gradient_zero)
        most = 1 if measure == "difference" else times
        limits = np.clip(estimate + np.outer([-z, z], se), -most, most)
    return pd.DataFrame(
        {"time": times, "estimate": estimate, "se": se, "lower": limits[0], "upper": limits[1]}
    )


def _read_pair(sample_weight: Any) -> tuple[Any, Any]:
    two = isinstance(sample_weight, tuple) and len(sample_weight) == 2
    if two and all(each is None or np.ndim(each) for each in sample_weight):
        return sample_weight
    return sample_weight, sample_weight


def _population(model: Any, X: Any, weight: Any, options: dict[str, Any]) -> tuple[Curves, Floats]:
    """Return the curves of the subjects that have weight, and each one's share in the mean."""
    options = options if weight is None else {**options, "sample_weight": weight}
    final, seen = unwrap(model, X, **options)
    curves = core_of(final).curves(seen, **options)
    weight = read_weights(weight, len(weight) if np.ndim(weight) else len(curves))
    return curves, weight[weight > 0] / weight.sum()


def _position(core: Core, cause: Any) -> int | None:
    if cause is None:
        return None
    if not (causes := core.cause_labels):
        raise TypeError(f"cause= needs a model of several causes; got {type(core.model).__name__}.")
    present = list(core.present) if core.by_cause else causes
    if cause not in present:
        raise ValueError(
            f"cause={plain(cause)!r} is not among the causes with events, {listing(present)}."
        )
    return causes.index(cause)


def _errors(curves: Curves, gradient: Floats) -> Floats:
    if not curves.covariance.covers_baseline:
        return np.full(len(gradient), np.nan)
    return errors_of(curves, gradient)


def _warn_of_times(times: Floats, populations: list[Curves]) -> None:
    start = min(curves.origin.min() for curves in populations)
    end = min(curves.end.min() for curves in populations)
    if times.max() < start * (1 - TOLERANCE):
        warn(
            f"All the times are before {start:g}, where the curves start. Times are on the "
            "model's clock, not since given= or entry."
        )
    if times.max() > end * (1 + TOLERANCE):
        rule = "staying flat" if populations[0].stepped else "going on as the model has them"
        warn(
            f"Follow-up ends at {end:g} for some of these rows. A contrast as late as "
            f"{times.max():g} rests on the curves {rule}, and its limits do not allow for that."
        )
