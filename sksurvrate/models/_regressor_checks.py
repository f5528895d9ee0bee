"""What another package's regressor says of itself: its loss, and whether it takes NaN."""

from typing import Any

from sklearn import preprocessing
from sklearn.compose import ColumnTransformer
from sklearn.feature_selection import SelectorMixin
from sklearn.pipeline import FeatureUnion
from sklearn.utils import get_tags

from .._compose import chain
from .._warnings import warn

# These take missing values only to hand them on, so the next step decides.
_HAND_ON = (
    preprocessing.FunctionTransformer,
    preprocessing.MaxAbsScaler,
    preprocessing.MinMaxScaler,
    preprocessing.PowerTransformer,
    preprocessing.QuantileTransformer,
    preprocessing.RobustScaler,
    preprocessing.StandardScaler,
    SelectorMixin,
)


def check_loss(regressor: Any) -> None:
    if not (hasattr(regressor, "fit") and hasattr(regressor, "get_params")):
        raise TypeError(f"regressor must be a scikit-learn regressor; got {regressor!r}.")
    parameters = chain(regressor, fitted=False)[-1].get_params(deep=False)
    for name in ("loss", "objective", "criterion"):
        if isinstance(parameters.get(name), str):
            if "poisson" not in parameters[name].lower():
                warn(
                    f"The regressor has {name}={parameters[name]!r}, so it does not maximize the "
                    "likelihood of a hazard. Give it a Poisson loss."
                )
            return


def takes_missing(regressor: Any) -> bool:
    """Read the tags, step by step for a Pipeline, whose own say nothing of missing values."""
    return _steps_take_missing(chain(regressor, fitted=False))


def _steps_take_missing(steps: list[Any]) -> bool:
    if not steps:
        return False
    first, *rest = steps
    if isinstance(first, ColumnTransformer):
        branches = [branch for _, branch, _ in first.transformers] + [first.remainder]
    elif isinstance(first, FeatureUnion):
        branches = [branch for _, branch in first.transformer_list]
    elif isinstance(first, str):
        return first == "passthrough" and _steps_take_missing(rest)
    elif not hasattr(first, "__sklearn_tags__"):
        return False
    elif isinstance(first, _HAND_ON):
        tags = get_tags(first)
        return (tags.input_tags.allow_nan or tags.no_validation) and _steps_take_missing(rest)
    else:
        return bool(get_tags(first).input_tags.allow_nan)
    # The gaps may all be in one branch's columns. If not, the step that meets one says so.
    return any(_steps_take_missing(chain(branch, fitted=False) + rest) for branch in branches)
