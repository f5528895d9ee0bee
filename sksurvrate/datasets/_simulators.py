"""Samples from piecewise exponential models."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from .._design.scheme import read_cuts
from .._inputs.frames import default_names
from .._inputs.options import check_choice, check_count, check_number, generator
from .._inputs.target import make_target
from .._inputs.values import non_negative
from .._numerics.arrays import Floats, safe_ratio

Simulated = tuple[pd.DataFrame, NDArray[np.void]]


def make_survival(
    n_samples: int = 1000,
    n_features: int = 5,
    *,
    coef: ArrayLike | None = None,
    cutpoints: Sequence[float] = (1, 4),
    hazards: ArrayLike = (0.3, 0.1, 0.2),
    follow_up: float = 10,
    censoring_rate: float = 0.05,
    random_state: Any = None,
) -> Simulated:
    """Simulate proportional hazards with a piecewise constant baseline.

    Parameters
    ----------
    n_samples, n_features : int
        The size of X, whose columns ``x0, x1, ...`` are independent standard normals.
    coef : array-like of shape (n_features,), optional
        Log hazard ratios. By default they alternate in sign, with size 0.5 / sqrt(n_features).
    cutpoints : sequence of float
        Where the baseline changes.
    hazards : array-like of shape (len(cutpoints) + 1,)
        The baseline's rates.
    follow_up : float, default 10
        When everyone still at risk is censored.
    censoring_rate : float, default 0.05
        The constant hazard of earlier censoring.
    random_state : int, RandomState or Generator, optional

    Returns
    -------
    X : DataFrame
    y : ndarray
        As from `make_target`.
    """
    rng = generator(random_state)
    X = _covariates(rng, n_samples, n_features)
    time = _event_times(rng, _risk(X, coef), cutpoints, hazards)
    return X, _observe(rng, time, 1, follow_up, censoring_rate)


def make_competing_risks(
    n_samples: int = 1000,
    n_features: int = 5,
    *,
    coef: ArrayLike | None = None,
    cutpoints: Sequence[float] = (1, 4),
    hazards: ArrayLike = ((0.2, 0.05, 0.05), (0.05, 0.1, 0.2)),
    follow_up: float = 10,
    censoring_rate: float = 0.05,
    random_state: Any = None,
) -> Simulated:
    """Simulate causes 1, 2, ... with proportional cause-specific hazards.

    Parameters
    ----------
    n_samples, n_features, cutpoints, follow_up, censoring_rate, random_state
        As in `make_survival`.
    coef : array-like of shape (n_causes, n_features), optional
        By default those of `make_survival`, with the opposite signs for every second cause.
    hazards : array-like of shape (n_causes, len(cutpoints) + 1)
        Each cause's baseline rates.

    Returns
    -------
    X : DataFrame
    y : ndarray
        As from `make_target`, with 0 for censoring.
    """
    rng = generator(random_state)
    X = _covariates(rng, n_samples, n_features)
    rates = np.atleast_2d(np.asarray(hazards))
    slopes = np.outer((-1.0) ** np.arange(len(rates)), _default_coef(n_features))
    slopes = slopes if coef is None else np.atleast_2d(np.asarray(coef))
    if len(slopes) != len(rates):
        raise ValueError(f"coef needs a row for each of the {len(rates)} causes in hazards.")
    pairs = zip(slopes, rates, strict=True)
    times = np.array([_event_times(rng, _risk(X, b), cutpoints, h) for b, h in pairs])
    return X, _observe(rng, times.min(axis=0), times.argmin(axis=0) + 1, follow_up, censoring_rate)


def make_nested_frailty(
    n_clusters: int = 100,
    n_subclusters: int = 10,
    n_members: int = 3,
    n_features: int = 2,
    *,
    cluster_variance: float = 0.3,
    subcluster_variance: float = 0.5,
    distribution: str = "gamma",
    coef: ArrayLike | None = None,
    cutpoints: Sequence[float] = (1, 4),
    hazards: ArrayLike = (0.15, 0.03, 0.02),
    follow_up: float = 10,
    censoring_rate: float = 0.05,
    random_state: Any = None,
) -> Simulated:
    """Simulate members of subclusters within clusters, each level sharing a frailty of mean 1.

    Parameters
    ----------
    n_clusters, n_subclusters, n_members : int
        The number of clusters, of subclusters in each, and of members in each of those.
    cluster_variance, subcluster_variance : float
        The variances of the two frailties; either may be 0.
    distribution : {"gamma", "lognormal", "inverse_gaussian"}, default "gamma"
        That of the clusters' frailty. The subclusters' is gamma.
    n_features, coef, cutpoints, hazards, follow_up, censoring_rate, random_state
        As in `make_survival`.

    Returns
    -------
    X : DataFrame
        The covariates, then the ids ``cluster`` and ``subcluster``, which are unique overall.
    y : ndarray
        As from `make_target`.
    """
    check_choice("distribution", distribution, ("gamma", "lognormal", "inverse_gaussian"))
    rng = generator(random_state)
    n_groups = check_count("n_clusters", n_clusters) * check_count("n_subclusters", n_subclusters)
    subcluster = np.repeat(np.arange(n_groups), check_count("n_members", n_members))
    cluster = subcluster // n_subclusters
    X = _covariates(rng, len(cluster), n_features)
    top = _frailties(
        rng, distribution, check_number("cluster_variance", cluster_variance), n_clusters
    )
    low = _frailties(
        rng, "gamma", check_number("subcluster_variance", subcluster_variance), n_groups
    )
    time = _event_times(rng, _risk(X, coef) * top[cluster] * low[subcluster], cutpoints, hazards)
    y = _observe(rng, time, 1, follow_up, censoring_rate)
    return X.assign(cluster=cluster, subcluster=subcluster), y


def _covariates(rng: np.random.Generator, n_samples: int, n_features: int) -> pd.DataFrame:
    shape = check_count("n_samples", n_samples), check_count("n_features", n_features, minimum=0)
    return pd.DataFrame(rng.standard_normal(shape), columns=default_names(n_features))


def _default_coef(n_features: int) -> Floats:
    return (-1.0) ** np.arange(n_features) * 0.5 / np.sqrt(max(n_features, 1))


def _risk(X: pd.DataFrame, coef: ArrayLike | None) -> Floats:
    slopes = _default_coef(X.shape[1]) if coef is None else np.asarray(coef, dtype=float)
    if slopes.shape != (X.shape[1],):
        raise ValueError(
            f"coef must have n_features={X.shape[1]} values; got shape {slopes.shape}."
        )
    return np.exp(X.to_numpy(dtype=float) @ slopes)


def _frailties(rng: np.random.Generator, distribution: str, variance: float, size: int) -> Floats:
    if variance == 0:
        return np.ones(size)
    if distribution == "gamma":
        return rng.gamma(1 / variance, variance, size)
    if distribution == "inverse_gaussian":
        return rng.wald(1, 1 / variance, size)
    return rng.lognormal(-np.log1p(variance) / 2, np.sqrt(np.log1p(variance)), size)


def _event_times(
    rng: np.random.Generator, risk: Floats, cutpoints: Sequence[float], hazards: ArrayLike
) -> Floats:
    starts, rates = np.append(0, read_cuts(cutpoints)), non_negative(hazards, "hazards")
    if len(rates) != len(starts):
        raise ValueError(f"hazards needs {len(starts)} rates, one more than there are cutpoints.")
    accrued = np.append(0, np.cumsum(rates[:-1] * np.diff(starts)))
    level = safe_ratio(rng.standard_exponential(len(risk)), risk, np.inf)
    j = np.searchsorted(accrued, level, side="right") - 1
    return starts[j] + safe_ratio(level - accrued[j], rates[j], np.inf)


def _observe(
    rng: np.random.Generator, time: Floats, cause: Any, follow_up: float, censoring_rate: float
) -> NDArray[np.void]:
    rate = np.full(len(time), check_number("censoring_rate", censoring_rate))
    lost = safe_ratio(rng.standard_exponential(len(time)), rate, np.inf)
    end = np.minimum(lost, check_number("follow_up", follow_up, positive=True))
    return make_target(np.minimum(time, end), np.where(time <= end, cause, 0))
