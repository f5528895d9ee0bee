"""The coefficients along a lasso's path."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning

from .._inputs.frames import refuse_dask
from .._inputs.hashing import reading_once
from .._inputs.options import check_count, is_integer, listing
from .._numerics.arrays import Floats
from .._numerics.fit import Fit
from .._numerics.path import follow_path
from .._warnings import warn
from ._likelihood_core import LikelihoodCore
from ._likelihood_model import LikelihoodModel
from ._specification import Sample, Specification

_LEAST_SHARE = 0.01
# Under a ridge this stiff, each coefficient is its score at 0 over the ridge, to rounding.
_STIFF = 1e60


def penalty_path(
    model: Any, X: Any, y: Any, *, alphas: Any = 100, sample_weight: Any = None
) -> pd.DataFrame:
    """Fit a lasso or elastic net for many values of `alpha`, each from the one before.

    Parameters
    ----------
    model : estimator with an `l1_ratio` above 0
        It gives every option but `alpha`, and is left as it is.
    X, y, sample_weight
        As in `fit`. Columns are not standardized.
    alphas : int or sequence of float, default 100
        The values, or how many to space evenly in their log, from the least that makes every
        coefficient 0 down to a hundredth of it.

    Returns
    -------
    DataFrame
        The coefficients by descending ``alpha`` and term. Smooth terms are left out.

    Examples
    --------
    >>> from sksurvrate import CoxPH
    >>> from sksurvrate.datasets import load_rossi
    >>> X, y = load_rossi(return_X_y=True)
    >>> path = penalty_path(CoxPH(l1_ratio=1), (X - X.mean()) / X.std(), y, alphas=4)
    >>> (path != 0).sum(axis=1).tolist()
    [0, 6, 7, 7]
    """
    if not (isinstance(model, LikelihoodModel) and model.get_params().get("l1_ratio")):
        raise ValueError(
            "penalty_path needs an estimator with l1_ratio above 0, such as CoxPH(l1_ratio=1). "
            "For a Pipeline, transform X first and pass its last step."
        )
    refuse_dask(X, "X")
    model = clone(model)
    model._fit_frame(X)
    specification = LikelihoodCore(model).specification
    with reading_once():
        sample = specification.read(X, y, sample_weight)
    shown = sample.layout.parametric
    score, follow = _start(specification, sample)
    largest = np.abs(score[shown]).max(initial=0) / specification.penalties.l1_ratio
    if largest == 0:
        raise ValueError("No covariate varies, so there is no path. Give X some columns.")
    grid = _read_alphas(alphas, largest)
    coefs: list[Floats] = [np.zeros(len(shown))] * int(np.sum(grid >= largest))
    reached = []
    for coef, regular in follow(grid[grid < largest]):
        coefs.append(coef)
        reached.append(regular)
    if not all(reached):
        failed = grid[grid < largest][~np.array(reached)]
        warn(
            f"The fit did not converge at alpha={listing(f'{alpha:.4g}' for alpha in failed)}. "
            "Raise max_iter, or stop the path sooner.",
            ConvergenceWarning,
        )
    terms = pd.Index(sample.layout.names, dtype=object, name="term")
    return pd.DataFrame(np.array(coefs), pd.Index(grid, name="alpha"), terms).loc[:, shown]


def _read_alphas(alphas: Any, largest: float) -> Floats:
    if is_integer(alphas):
        return largest * np.geomspace(1, _LEAST_SHARE, check_count("alphas", alphas))
    grid = np.asarray(alphas)
    numeric = grid.ndim == 1 and len(grid) and grid.dtype.kind in "iuf"
    if not (numeric and np.isfinite(grid).all() and (grid > 0).all()):
        raise ValueError(f"alphas must be a count, or a list of positive numbers; got {alphas!r}.")
    return np.sort(grid.astype(float))[::-1]


def _fit(specification: Specification, sample: Sample, start: Fit | None, **options: Any) -> Fit:
    return replace(specification.penalties, **options).fit(
        specification.likelihood,
        sample.data,
        sample.layout,
        specification.stopping,
        start,
        sample.unit,
    )


def _start(
    specification: Specification, sample: Sample
) -> tuple[Floats, Callable[[Floats], Iterator[tuple[Floats, bool]]]]:
    """Return the score where the coefficients are 0, and the function that goes on from there."""
    penalties, layout, surface = specification.penalties, sample.layout, None
    if layout.names and not penalties.automatic(layout):
        surface = specification.likelihood.surface(sample.data, layout, penalties.penalty(layout))
    if surface is None:
        null = _fit(specification, sample, None, alpha=_STIFF, l1_ratio=0.0)
        start = replace(null, coef=np.where(layout.parametric, 0.0, null.coef))
        return null.coef * _STIFF, partial(_refits, specification, sample, start)
    first = surface.evaluate(np.zeros(len(layout.names)))

    def follow(alphas: Floats) -> Iterator[tuple[Floats, bool]]:
        each = (replace(penalties, alpha=alpha).penalty(layout) for alpha in alphas)
        return follow_path(surface, first, each, specification.stopping)

    return first.gradient, follow


def _refits(
    specification: Specification, sample: Sample, fit: Fit, alphas: Floats
) -> Iterator[tuple[Floats, bool]]:
    for alpha in alphas:
        fit = _fit(specification, sample, fit, alpha=alpha)
        yield fit.coef, fit.converged and not fit.infinite.any()
