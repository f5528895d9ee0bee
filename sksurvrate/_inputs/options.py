"""Checks of scalar options."""

from collections.abc import Collection, Iterable
from numbers import Integral, Real
from typing import Any

import numpy as np
from scipy.special import ndtri, stdtrit
from sklearn.utils import check_random_state


def check_choice(name: str, value: Any, choices: Collection[Any]) -> None:
    if not any(isinstance(value, type(choice)) and value == choice for choice in choices):
        raise ValueError(f"{name} must be one of {listing(choices)}; got {value!r}.")


def check_number(name: str, value: Any, *, positive: bool = False) -> float:
    if not isinstance(value, Real) or not 0 <= float(value) < np.inf or (positive and value == 0):
        kind = "positive" if positive else "non-negative"
        raise ValueError(f"{name} must be a finite {kind} number; got {value!r}.")
    return float(value)


def check_count(name: str, value: Any, minimum: int = 1) -> int:
    if not is_integer(value) or value < minimum:
        raise ValueError(f"{name} must be an integer of at least {minimum}; got {value!r}.")
    return int(value)


def is_integer(value: Any) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool)


def generator(random_state: Any) -> np.random.Generator:
    """Read a seed as scikit-learn does, or take a Generator."""
    if isinstance(random_state, np.random.Generator) or is_integer(random_state):
        return np.random.default_rng(random_state)
    return np.random.default_rng(check_random_state(random_state).randint(2**31, size=4))


def tail_probability(level: float) -> float:
    """Return the probability left out on each side of a confidence interval."""
    if not isinstance(level, Real) or not 0 < float(level) < 1:
        raise ValueError(f"level must be between 0 and 1, such as 0.95; got {level!r}.")
    return (1 - level) / 2


def critical_value(level: float, df: float = np.inf) -> float:
    """Return the multiple of an error that gives limits: Student's t, or for inf the normal's."""
    tail = tail_probability(level)
    return float(-ndtri(tail) if df == np.inf else -stdtrit(df, tail))


def as_list(value: Any) -> list[Any]:
    """Read None, one item or several as a list."""
    if value is None:
        return []
    return list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]


def plain(value: Any) -> Any:
    """Unwrap a numpy scalar, whose repr would clutter a message."""
    if isinstance(value, tuple):
        return tuple(map(plain, value))
    return value.item() if isinstance(value, np.generic) else value


def listing(values: Iterable[Any], most: int = 8) -> str:
    """Quote the first few values for a message."""
    shown = [repr(plain(value)) for value in values]
    more = f" and {len(shown) - most:,} more" if len(shown) > most else ""
    return ", ".join(shown[:most]) + more
