"""Fitting a copy of the caller's model, for the functions that take one fitted or not."""

from typing import Any

from sklearn.base import clone
from sklearn.exceptions import NotFittedError

from .._compose import final_estimator, fit_weighted
from .._core import core_of
from .._inputs.fingerprint import difference
from .._warnings import warn


def fitted_copy(model: Any, X: Any, y: Any, sample_weight: Any, **params: Any) -> Any:
    """Fit a clone, and warn if the model itself had been fitted to other data."""
    copy = fit_weighted(clone(model), X, y, sample_weight, **params)
    try:
        before = core_of(final_estimator(model)).fingerprint
    except NotFittedError:
        return copy
    if differs := difference(before, core_of(final_estimator(copy)).fingerprint):
        warn(
            f"The model was fitted to other data or weights than these ({differs}). The result "
            "is of these; pass sample_weight if the fit had it."
        )
    return copy
