"""The form in which estimators are pickled.

Value objects are saved as plain dicts under the names below, so a saved model mentions no private
class but its own. To rename or reshape one, raise `FORMAT` and convert older states in
`load_state`; tests/saved holds models that must keep loading.
"""

import inspect
from collections.abc import Collection, Mapping
from dataclasses import fields
from typing import Any

from ._design.coding import Coding, Variable
from ._design.layout import Layout
from ._design.nesting import Nesting
from ._design.risk_sets import RiskSets
from ._design.scheme import Scheme
from ._design.spells import TimeEffects
from ._likelihoods.frailty.quadrature import Families
from ._likelihoods.profile import Fit
from ._numerics.covariance import Covariance

FORMAT = 1
_FORMAT_KEY = "_sksurvrate_format"
_TYPE_KEY = "_sksurvrate_type"
_TYPES: dict[str, type] = {
    "coding": Coding,
    "covariance": Covariance,
    "families": Families,
    "fit": Fit,
    "layout": Layout,
    "nesting": Nesting,
    "risk_sets": RiskSets,
    "scheme": Scheme,
    "time_effects": TimeEffects,
    "variable": Variable,
}
_NAMES = {kind: name for name, kind in _TYPES.items()}


class Saved:
    """An estimator whose pickle has the format number, and outlives added parameters."""

    def __getstate__(self) -> dict[str, Any]:
        return dump_state(vars(self), _parameters(self))

    def __setstate__(self, state: dict[str, Any]) -> None:
        defaults = {k: p.default for k, p in _parameters(self).items() if p.default is not p.empty}
        vars(self).update(defaults | load_state(state))


def _parameters(estimator: Any) -> Mapping[str, inspect.Parameter]:
    return inspect.signature(type(estimator)).parameters


def dump_state(attributes: dict[str, Any], parameters: Collection[str]) -> dict[str, Any]:
    state = {k: v if k in parameters else _dump(v) for k, v in attributes.items()}
    return state | {_FORMAT_KEY: FORMAT}


def load_state(state: dict[str, Any]) -> dict[str, Any]:
    if state.get(_FORMAT_KEY, 1) > FORMAT:
        raise ValueError(
            f"This model was saved in format {state[_FORMAT_KEY]}, and this release of sksurvrate "
            f"reads up to {FORMAT}. Upgrade sksurvrate."
        )
    return {
        name: _load(value)
        for name, value in state.items()
        if name not in (_FORMAT_KEY, "_sklearn_version")
    }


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
