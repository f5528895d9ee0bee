"""The folds of a search, and the held-out score of each number of cuts in one."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.model_selection import GroupKFold, KFold, check_cv

from .._compose import (
    call_final,
    chain,
    cut_owner,
    final_estimator,
    fit_weighted,
    needless_splitter,
    splits_by_group,
    unwrap,
    unwrap_followed,
)
from .._core import core_of
from .._design.scheme import Scheme
from .._inputs.frames import as_series
from .._inputs.rows import ids_by_row, take_rows
from .._inputs.target import is_survival_target, read_target
from .._inputs.values import id_codes, nest, numbers
from .._numerics.arrays import Floats, Ints
from .._warnings import hushed, warn
from ._placement import best_cuts

# The solver applies its last step unchecked, so fits to this tolerance are good to its square:
# far finer than fold scores differ.
_FOLD_TOLERANCE = 1e-3


def make_folds(
    pilot: Any, X: Any, y: Any, groups: Any, cv: Any, random_state: Any
) -> list[tuple[Ints, Ints]]:
    """Split the rows of y. A number of folds keeps `groups`, or the pilot's clusters, whole."""
    final, seen = unwrap_followed(pilot, X, y)
    cluster, strata = core_of(final).sampling_columns()
    clusters: Any = None if cluster is None else ids_by_row(seen, cluster)[0]
    if clusters is not None and strata is not None:
        clusters = nest(ids_by_row(seen, strata)[0], clusters)[0]
    groups = clusters if groups is None else id_codes(as_series(groups, "groups"), "groups")[0]
    if isinstance(cv, Integral):
        cv = (KFold if groups is None else GroupKFold)(cv, shuffle=True, random_state=random_state)
    cv = check_cv(cv)
    # What a stratified splitter balances: the causes, or in a table which cells have events.
    kinds = read_target(y).cause if is_survival_target(y) else numbers(y, "y") > 0
    folds = list(cv.split(np.zeros(len(y)), kinds, groups if splits_by_group(cv) else None))
    shared = clusters is not None and core_of(final).clusters_shape_estimates
    if shared and any(np.intersect1d(*map(clusters.take, fold)).size for fold in folds):
        warn(
            f"The folds split some of {cluster!r}, so held-out rows are not independent of "
            "the training rows. Use GroupKFold."
        )
    return folds


@dataclass(frozen=True)
class FoldScorer:
    """Turns a split into the held-out score of each number of cuts, and whether all converged."""

    estimator: Any
    X: Any
    y: Any
    weight: Floats | None
    most: int

    def __call__(self, split: tuple[Ints, Ints]) -> tuple[list[float], bool]:
        train, test = (
            [take_rows(part, rows) for part in (self.X, self.y, self.weight)] for rows in split
        )
        scores, converged = [], True
        with hushed():
            fitted = fit_weighted(_quick_to_fit(with_cuts(self.estimator, None)), *train)
            refit = _refit_by_cuts(fitted, *train)
            if refit is not None:
                test[0] = unwrap(fitted, test[0])[1]
            for cuts in best_cuts(fitted, *train, most=self.most):
                if refit is None:
                    fitted = fit_weighted(_quick_to_fit(with_cuts(self.estimator, cuts)), *train)
                else:
                    fitted = refit(cuts)
                scores.append(call_final(fitted, "score", *test))
                converged &= core_of(final_estimator(fitted)).status().converged
        return scores, converged


def _refit_by_cuts(fitted: Any, X: Any, y: Any, weight: Any) -> Callable[[Any], Any] | None:
    """Return a quick refit of the final estimator alone, if its X does not depend on the cuts."""
    steps = chain(fitted)
    if len(steps) == 1:
        return core_of(fitted).refit_by_cuts(X, y, weight) if steps[0] is fitted else None
    if (splitter := needless_splitter(steps)) is None:
        return None
    final, seen = unwrap_followed(fitted, X, y)
    refit: Any = core_of(final).refit_by_cuts(seen, y, weight)
    return None if refit is None else lambda cuts: refit(Scheme(cuts, splitter.closed))


def with_cuts(model: Any, cuts: Floats | None) -> Any:
    model = clone(model)
    cut_owner(model).set_params(cutpoints=cuts)
    return model


def _quick_to_fit(model: Any) -> Any:
    """Loosen the tolerance, and skip robust errors, which no score uses."""
    final = chain(model, fitted=False)[-1]
    parameters = final.get_params(deep=False)
    if "tol" in parameters:
        final.set_params(tol=max(final.tol, _FOLD_TOLERANCE), cov_type="model")
    return model
