"""The form in which estimators are pickled.

Value objects are saved as plain dicts under the names below, so a saved model mentions no private
class but its own. A new field needs only a default. To rename or reshape one, raise `FORMAT` and
convert older states in `_migration`; tests/saved holds models that must keep loading.
"""

import inspect
from dataclasses import fields
from typing import Any

from ._design.coding import Coding
from ._design.layout import Layout, Predictors
from ._design.nesting import Nesting
from ._design.panel import TimeEffects
from ._design.risk_sets import RiskSets
from ._design.scheme import Scheme
from ._design.splines import Smooth, Spline, SplineCoding
from ._design.variables import Variable
from ._likelihoods.frailty.model import FrailtyDetails
from ._likelihoods.frailty.quadrature import Families
from ._likelihoods.tabulated import TableFit
from ._migration import from_format_1
from ._numerics.covariance import Covariance
from ._numerics.fit import Fit, Smoothness

FORMAT = 2
_FORMAT_KEY = "_sksurvrate_format"
_TYPE_KEY = "_sksurvrate_type"
_TYPES: dict[str, type] = {
    "coding": Coding,
    "covariance": Covariance,
    "families": Families,
    "fit": Fit,
    "frailty_details": FrailtyDetails,
    "layout": Layout,
    "predictors": Predictors,
    "table_fit": TableFit,
    "nesting": Nesting,
    "risk_sets": RiskSets,
    "scheme": Scheme,
    "smooth": Smooth,
    "smoothness": Smoothness,
    "spline": Spline,
    "spline_coding": SplineCoding,
    "time_effects": TimeEffects,
    "variable": Variable,
}
_NAMES = {kind: name for name, kind in _TYPES.items()}


def get_state(estimator: Any) -> dict[str, Any]:
    """Serve as an estimator's `__getstate__`."""
    parameters = inspect.signature(type(estimator)).parameters
    state = {k: v if k in parameters else _dump(v) for k, v in vars(estimator).items()}
    return state | {_FORMAT_KEY: FORMAT}


def set_state(estimator: Any, state: dict[str, Any]) -> None:
    """Serve as its `__setstate__`. Parameters that were added since get their defaults."""
    saved_in = state.get(_FORMAT_KEY, 1)
    if saved_in > FORMAT:
        raise ValueError(
            f"This model was saved in format {saved_in}, and this release of sksurvrate reads up "
            f"to {FORMAT}. Upgrade sksurvrate."
        )
    parameters = inspect.signature(type(estimator)).parameters
    state = {k: _load(v) for k, v in state.items() if k not in (_FORMAT_KEY, "_sklearn_version")}
    defaults = {k: p.default for k, p in parameters.items() if p.default is not p.empty}
    vars(estimator).update(defaults | (from_format_1(state) if saved_in == 1 else state))


def _dump(value: Any) -> Any:
    if type(value) in _NAMES:
        parts = {field.name: _dump(getattr(value, field.name)) for field in fields(value)}
        return parts | {_TYPE_KEY: _NAMES[type(value)]}
    return tuple(map(_dump, value)) if type(value) is tuple else value


def _load(value: Any) -> Any:
    if isinstance(value, dict) and _TYPE_KEY in value:
        parts = {name: _load(part) for name, part in value.items() if name != _TYPE_KEY}
        return _TYPES[value[_TYPE_KEY]](**parts)
    return tuple(map(_load, value)) if type(value) is tuple else value
