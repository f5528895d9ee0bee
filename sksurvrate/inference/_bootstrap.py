"""The bootstrap."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.exceptions import NotFittedError

from .._compose import (
    chain,
    final_estimator,
    fit_weighted,
    group_parameters,
    learns_only_cuts,
    refuse_frozen,
    unfitted_copy,
    unwrap_followed,
    with_final,
)
from .._core import Core, FitStatus, core_of
from .._inputs.fingerprint import difference
from .._inputs.frames import check_aligned, refuse_dask
from .._inputs.options import check_count, generator, listing
from .._inputs.rows import take_rows
from .._inputs.target import is_survival_target, read_weights
from .._inputs.values import numbers
from .._numerics.arrays import Floats, Ints, expand_ranges, safe_ratio
from .._parallel import run_tasks
from .._warnings import hushed, warn
from ._resampling import Relabelling, Units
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

    full = fit_weighted(clone(model), X, y, sample_weight, **group_parameters(model, groups))
    warn_if_other_data(model, full)
    replicator = _Replicator.plan(full, X, y, sample_weight, groups, statistic)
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


@dataclass(frozen=True)
class _Outcome:
    """A replicate's values, or why there are none."""

    values: Floats | None
    failure: str = ""
    infinite: frozenset[str] = frozenset()


@dataclass(frozen=True)
class _Replicator:
    """Turns a seed into a replicate. `units` is None for Poisson draws.

    `template` is an unfitted Pipeline or search. If only the estimator needs refitting it is that
    one's fitted core, and the steps of the `full` fit serve every replicate.
    """

    full: Any
    template: Any
    X: Any
    y: Any
    weight: Floats | None
    units: Units | None
    relabelling: Relabelling | None
    reweighter: Callable[[Floats], Any] | None
    statistic: Callable[[Any], Any] | None
    estimate: pd.Series
    status: FitStatus
    counted: bool
    df: float

    @classmethod
    def plan(
        cls, full: Any, X: Any, y: Any, weight: Any, groups: Any, statistic: Any
    ) -> _Replicator:
        final, seen = unwrap_followed(full, X, y)
        core, fixed_steps = core_of(final), learns_only_cuts(full)
        cluster, strata = core.sampling_columns()
        units = relabelling = reweighter = None
        if is_survival_target(y) or any(v is not None for v in (groups, cluster, strata)):
            lonely, whole = core.lonely_cluster, core.clusters_shape_estimates
            units = Units.read(seen, len(y), groups, cluster, strata, lonely, whole=whole)
            if statistic is not None or core.clusters_shape_estimates:
                relabelling = Relabelling.find(X, seen, cluster, units)
            if fixed_steps:
                with hushed():
                    reweighter = core.reweighter(seen, y, weight, errors=statistic is not None)
        weight = None if weight is None else read_weights(weight, len(y))
        counted = weight is not None and (weight != 1).any() and core.reads_as_counts(weight)
        if counted and units is not None and cluster is None and strata is None:
            units = units.counted(weight)
        df = np.inf
        if (
            units is not None
            and any(v is not None for v in (groups, cluster, strata))
            and units.copies is None
        ):
            df = len(units.stratum) - units.stratum[-1] - 1
        estimate, status = _measure(full, statistic), core.status()
        template = core if fixed_steps else unfitted_copy(full)
        return cls(
            full,
            template,
            X,
            y,
            weight,
            units,
            relabelling,
            reweighter,
            statistic,
            estimate,
            status,
            counted,
            df,
        )

    def __call__(self, seed: np.random.SeedSequence) -> _Outcome:
        try:
            with hushed():
                fitted = self._refit(np.random.default_rng(seed))
                return self._judge(
                    _measure(fitted, self.statistic), core_of(final_estimator(fitted)).status()
                )
        except (ValueError, KeyError, np.linalg.LinAlgError) as error:
            return _Outcome(None, f"{type(error).__name__}: {error}")

    def _refit(self, rng: np.random.Generator) -> Any:
        if self.units is None:
            copies = self.weight if self.counted and self.weight is not None else np.ones(1)
            drawn = safe_ratio(1.0 * rng.poisson(numbers(self.y, "y") * copies), copies)
            return self._fitted_to(self.X, drawn, self.weight)
        counts, factor = self.units.draw(rng)
        if self.reweighter is not None:
            fitted = self.reweighter(counts * (np.ones(1) if factor is None else factor))
            if fitted is not None:
                return with_final(self.full, fitted)
        return self._refit_copies(counts, factor)

    def _refit_copies(self, counts: Ints, factor: Floats | None) -> Any:
        assert self.units is not None
        rows, copy = expand_ranges(np.zeros_like(counts), counts)
        X, weight = take_rows(self.X, rows), take_rows(self.weight, rows)
        if self.relabelling is not None:
            X = self.relabelling.apply(X, rows, copy)
        if factor is not None:
            weight = factor[rows] * (1 if weight is None else weight)
        # Copies of a unit must share a fold, or a search would be tested on its training rows.
        together = group_parameters(self.template, self.units.unit[rows])
        return self._fitted_to(X, take_rows(self.y, rows), weight, **together)

    def _fitted_to(self, X: Any, y: Any, weight: Any, **params: Any) -> Any:
        if isinstance(self.template, Core):
            seen = unwrap_followed(self.full, X, y)[1]
            return with_final(self.full, self.template.refit(seen, y, weight))
        return fit_weighted(clone(self.template), X, y, weight, **params)

    def _judge(self, values: pd.Series, status: FitStatus) -> _Outcome:
        aliased, infinite = (
            status.aliased - self.status.aliased,
            status.infinite - self.status.infinite,
        )
        if not status.converged:
            return _Outcome(None, "no convergence")
        if aliased or not values.index.equals(self.estimate.index):
            lost = aliased or set(self.estimate.index).symmetric_difference(values.index)
            return _Outcome(None, f"no estimate of {listing(sorted(map(str, lost)))}")
        if self.statistic is None and infinite:
            return _Outcome(None, f"an infinite coefficient of {listing(sorted(infinite))}")
        if self.statistic is not None and (values.isna() & self.estimate.notna()).any():
            return _Outcome(None, "the statistic is NaN")
        return _Outcome(values.to_numpy(), infinite=infinite)


def _measure(fitted: Any, statistic: Callable[[Any], Any] | None) -> pd.Series:
    value = core_of(final_estimator(fitted)).estimates() if statistic is None else statistic(fitted)
    if isinstance(value, pd.Series | dict):
        return pd.Series(value, dtype=float, name="estimate")
    array = np.asarray(value, dtype=float)
    axes = value.axes if isinstance(value, pd.DataFrame) else map(range, array.shape)
    index = pd.MultiIndex.from_product(list(axes)) if array.ndim > 1 else None
    return pd.Series(array.ravel(), index, name="estimate")


def _seeds(random_state: Any, count: int) -> list[np.random.SeedSequence]:
    entropy = generator(random_state).integers(2**32, size=4).tolist()
    return np.random.SeedSequence(entropy).spawn(count)


def warn_if_other_data(model: Any, full: Any) -> None:
    try:
        before = core_of(final_estimator(model)).fingerprint
    except NotFittedError:
        return
    differs = difference(before, core_of(final_estimator(full)).fingerprint)
    if differs:
        warn(
            f"The model was fitted to other data or weights than these ({differs}). The result "
            "is of these; pass sample_weight if the fit had it."
        )


def _collect(estimate: pd.Series, outcomes: list[_Outcome], df: float) -> BootstrapResult:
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
