"""The bootstrap."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._compose import (
    chain,
    group_parameters,
    refuse_frozen,
)
from .._core import core_of
from .._inputs.frames import check_aligned, refuse_dask
from .._inputs.options import check_count, generator, listing
from .._parallel import run_tasks
from .._warnings import warn
from ._refitting import fitted_copy
from ._replicates import Outcome, Replicator
from ._result import BootstrapResult

# Replicates that agree to this share of their size differ only by rounding and the solver's stop.
_SAME = 1e-7


def bootstrap(
    model: Any,
    X: Any,
    y: Any,
    *,
    n_resamples: int = 200,
    groups: Any = None,
    statistic: Callable[[Any], Any] | None = None,
    sample_weight: Any = None,
    n_jobs: int | None = None,
    random_state: Any = None,
    verbose: bool = False,
) -> BootstrapResult:
    """Estimate sampling errors by refitting to resampled data.

    It resamples `groups`, else the model's ``cluster``, else rows of y; never episodes. Under
    ``design_strata`` it draws one cluster fewer than each stratum has and rescales the weights
    (Rao and Wu); `NestedFrailty` leaves one out and draws a full sample from the rest. A table
    without clusters gets Poisson draws around its counts. Cuts that were placed from the data stay
    those of the full fit, unless the model is a search.

    Parameters
    ----------
    model : estimator, Pipeline or search
        Fitted or not. It is cloned, and left as it is.
    X, y
        The data, as `model` takes them.
    n_resamples : int, default 200
        The number of replicates.
    groups : array-like of shape (n,), optional
        Ids of the units to resample. Start/stop rows need their subject here.
    statistic : callable, optional
        Takes a fitted model and returns a number, array or pandas object. By default: the
        coefficients and any frailty variances, or the baseline rates if there are neither.
    sample_weight : array-like of shape (n,), optional
        Read as the model's errors read them. Under model-based errors, whole weights are numbers
        of rows (or of `groups`), which are drawn one by one. Sampling weights go with their rows.
    n_jobs : int, optional
        The number of joblib workers.
    random_state : int, RandomState or Generator, optional
        The same seed gives the same numbers for any `n_jobs` or joblib backend.
    verbose : bool, default False
        Whether to show progress: a tqdm bar, or joblib's messages without tqdm.

    Returns
    -------
    BootstrapResult
        Replicates that fail are left out, counted in ``n_failed`` and reported in a warning. What
        one cluster alone determines has NaN for its replicates, error and limits.

    Examples
    --------
    >>> from sksurvrate import PiecewiseExpPH
    >>> from sksurvrate.datasets import load_rossi
    >>> X, y = load_rossi(return_X_y=True)
    >>> result = bootstrap(PiecewiseExpPH(3), X[["fin"]], y, random_state=0)
    >>> result.standard_error.round(1).to_dict()
    {'fin': 0.2}
    """
    check_count("n_resamples", n_resamples, minimum=2)
    refuse_dask(X, "X")
    refuse_frozen(model)
    check_aligned(X=None if "_row" in getattr(X, "columns", ()) else X, groups=groups)
    core_of(chain(model, fitted=False)[-1])
    if statistic is not None and not callable(statistic):
        raise TypeError(f"statistic must be a function of the fitted model; got {statistic!r}.")

    full = fitted_copy(model, X, y, sample_weight, **group_parameters(model, groups))
    replicator = Replicator.plan(full, X, y, sample_weight, groups, statistic)
    outcomes = run_tasks(
        replicator,
        _seeds(random_state, n_resamples),
        n_jobs=n_jobs,
        verbose=verbose,
        label="bootstrap",
    )
    result = _collect(replicator.estimate, outcomes, replicator.df)
    if np.isinf(result.df):  # no clusters were drawn
        return result
    same_terms_and_clusters = statistic is None and groups is None
    collapsed = replicator.status.collapsed if same_terms_and_clusters else frozenset()
    return _without_unseen_noise(result, collapsed)


def _seeds(random_state: Any, count: int) -> list[np.random.SeedSequence]:
    entropy = generator(random_state).integers(2**32, size=4).tolist()
    return np.random.SeedSequence(entropy).spawn(count)


def _collect(estimate: pd.Series, outcomes: list[Outcome], df: float) -> BootstrapResult:
    kept = {k: outcome.values for k, outcome in enumerate(outcomes) if outcome.values is not None}
    failures = Counter(outcome.failure for outcome in outcomes if outcome.values is None)
    if failures:
        reasons = "; ".join(f"{count} with {why}" for why, count in failures.most_common(3))
        message = f"{failures.total()} of {len(outcomes)} replicates failed ({reasons})."
        if len(kept) < 2:
            raise ValueError(message)
        warn(f"{message} They are left out, which tends to make the errors too small.")
    runaways = [outcome.infinite for outcome in outcomes if outcome.infinite]
    if runaways:
        warn(
            f"In {len(runaways)} replicates a coefficient ran to infinity "
            f"({listing(sorted(frozenset().union(*runaways)))}). They are kept: their predictions "
            "are sound, but a statistic of that coefficient is not."
        )
    replicates = pd.DataFrame(list(kept.values()), list(kept), estimate.index, dtype=float)
    return BootstrapResult(estimate, replicates.rename_axis("replicate"), failures.total(), df)


def _without_unseen_noise(result: BootstrapResult, collapsed: frozenset[str]) -> BootstrapResult:
    """Make NaN the terms that rest on one cluster, since every replicate without it has failed.

    Those are the model's `collapsed` terms, and any that no surviving replicate moved.
    """
    replicates = result.replicates
    names = [": ".join(map(str, t)) if isinstance(t, tuple) else t for t in replicates.columns]
    unseen = np.array([name in collapsed for name in names], dtype=bool)
    if result.n_failed:
        unseen |= (replicates.max() - replicates.min() <= _SAME * replicates.abs().max()).to_numpy()
    if not unseen.any():
        return result
    warn(
        f"The bootstrap error of {listing(replicates.columns[unseen])} is NaN. Resampling clusters "
        "shows no noise in what one cluster alone determines, as in an arm with one cluster. Merge "
        "groups, or resample smaller units."
    )
    return replace(result, replicates=replicates * np.where(unseen, np.nan, 1))
