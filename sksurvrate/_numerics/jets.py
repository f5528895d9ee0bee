"""Values that carry their first two derivatives through ordinary numpy expressions."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin
from scipy import special


@dataclass(frozen=True, eq=False)
class Jet(NDArrayOperatorsMixin):
    """A value, with its derivatives by a few numbered variables. Those not listed are 0.

    `second` has the pairs (i, j) with i <= j, unless only the `order` 1 is wanted. It takes
    + - * / and the functions in `_RULES`, so that one formula serves plain arrays and jets alike.
    """

    value: Any
    first: Mapping[int, Any]
    second: Mapping[tuple[int, int], Any]
    order: int = 2

    @classmethod
    def variables(cls, values: Sequence[Any], order: int = 1) -> list[Jet]:
        return [cls(value, {k: 1.0}, {}, order) for k, value in enumerate(values)]

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **options: Any) -> Any:
        if method != "__call__" or options or ufunc not in _RULES:
            return NotImplemented
        values = [value_of(each) for each in inputs]
        result = ufunc(*values)
        return chain(inputs, result, *_RULES[ufunc](result, *values))


def value_of(quantity: Any) -> Any:
    return quantity.value if isinstance(quantity, Jet) else quantity


def chain(
    inputs: Sequence[Any], value: Any, first: Sequence[Any], second: Mapping[tuple[int, int], Any]
) -> Jet:
    """Apply a function to jets or constants, given its value and its derivatives by them."""
    jets = {k: each for k, each in enumerate(inputs) if isinstance(each, Jet)}
    slopes, bends = dict[Any, Any](), dict[Any, Any]()
    for k, jet in jets.items():
        for total, derivatives in ((slopes, jet.first), (bends, jet.second)):
            for key, derivative in derivatives.items():
                _add(total, key, _times(first[k], derivative))
    order = min(jet.order for jet in jets.values())
    for (a, b), bend in second.items():
        if order < 2 or a not in jets or b not in jets:
            continue
        for i, by_i in jets[a].first.items():
            scaled = _times(bend, by_i)
            for j, by_j in jets[b].first.items():
                if a != b or i <= j:
                    term = _times(scaled, by_j)
                    _add(bends, (min(i, j), max(i, j)), 2 * term if a != b and i == j else term)
    return Jet(value, slopes, bends, order)


def _add(total: dict[Any, Any], key: Any, term: Any) -> None:
    total[key] = total[key] + term if key in total else term


def _times(one: Any, other: Any) -> Any:
    """Multiply, sparing a pass over an array where a factor is a plain 1."""
    if isinstance(one, float) and one == 1:
        return other
    return one if isinstance(other, float) and other == 1 else one * other


def capped(quantity: Any, most: float) -> Any:
    """Take the minimum with a constant, past which derivatives are 0 even if they overflowed."""
    value = np.minimum(value_of(quantity), most)
    if not isinstance(quantity, Jet):
        return value
    first, second = (
        {key: np.where(value < most, derivative, 0) for key, derivative in derivatives.items()}
        for derivatives in (quantity.first, quantity.second)
    )
    return Jet(value, first, second, quantity.order)  # type: ignore[arg-type]


def _log_ndtr(value: Any, x: Any) -> Any:
    mills = np.sqrt(2 / np.pi) / special.erfcx(-x / np.sqrt(2))
    return [mills], {(0, 0): -mills * (mills + x)}


def _log_expit(value: Any, x: Any) -> Any:
    rest = special.expit(-x)
    return [rest], {(0, 0): -rest * np.exp(value)}


def _exprel(value: Any, x: Any) -> Any:
    """Differentiate by recurrence, or near 0, where that cancels, by the series."""
    small, safe = np.abs(x) < 0.1, np.where(np.abs(x) < 0.1, 1, x)
    terms = np.arange(10, -1, -1)
    series = (np.polyval(1 / special.factorial(terms) / (terms + k + 1), x * small) for k in (1, 2))
    first = np.where(small, next(series), (np.exp(x) - value) / safe)
    return [first], {(0, 0): np.where(small, next(series), (np.exp(x) - 2 * first) / safe)}


# For each function, given its value and arguments: its first and second derivatives by those.
_RULES: dict[Any, Callable[..., Any]] = {
    np.add: lambda v, x, y: ([1.0, 1.0], {}),
    np.subtract: lambda v, x, y: ([1.0, -1.0], {}),
    np.negative: lambda v, x: ([-1.0], {}),
    np.multiply: lambda v, x, y: ([y, x], {(0, 1): 1.0}),
    np.true_divide: lambda v, x, y: ([1 / y, -v / y], {(0, 1): -1 / y**2, (1, 1): 2 * v / y**2}),
    np.exp: lambda v, x: ([v], {(0, 0): v}),
    np.log: lambda v, x: ([1 / x], {(0, 0): -1 / x**2}),
    special.log_ndtr: _log_ndtr,
    special.log_expit: _log_expit,
    special.exprel: _exprel,
}
