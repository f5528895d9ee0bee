"""Sums over rows that may be here, or in partitions on other machines.

Code that reaches its data only through these functions works for both. What it passes must pickle.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import numpy as np

T = TypeVar("T")


class Partitioned(ABC):
    """Rows in parts, each of the kind that would otherwise hold them all."""

    @abstractmethod
    def reduce(self, function: Callable[[Any], T], combine: Callable[[Sequence[T]], T]) -> T:
        """Apply a function to each part, and combine the results, a few at a time."""

    @abstractmethod
    def derive(self, function: Callable[[Any], Any]) -> Partitioned:
        """Return what a function makes of each part, which stays where it is."""

    @abstractmethod
    def first(self, function: Callable[[Any], T]) -> T:
        """Apply a function to one part that has rows."""


def reduced(data: Any, function: Callable[[Any], T], combine: Callable[[Sequence[T]], T]) -> T:
    return data.reduce(function, combine) if isinstance(data, Partitioned) else function(data)


def total(data: Any, function: Callable[[Any], T]) -> T:
    """Return a sum over rows: a number, an array, or a tuple or dict of those."""
    return reduced(data, function, add)


def largest(data: Any, function: Callable[[Any], T]) -> T:
    return reduced(data, function, _maximum)


def common(data: Any, function: Callable[[Any], T]) -> T:
    """Return something that does not depend on which rows it is asked of."""
    return data.first(function) if isinstance(data, Partitioned) else function(data)


def derived(data: Any, function: Callable[[Any], Any]) -> Any:
    return data.derive(function) if isinstance(data, Partitioned) else function(data)


def add(parts: Sequence[Any]) -> Any:
    first = parts[0]
    if isinstance(first, tuple):
        return tuple(map(add, zip(*parts, strict=True)))
    if isinstance(first, dict):
        return {name: add([part[name] for part in parts]) for name in first}
    return sum(parts[1:], first)


def _maximum(parts: Sequence[Any]) -> Any:
    return np.max(parts, axis=0)
