"""Delayed parts, from which only sums come back."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, cached_property, partial
from operator import attrgetter
from typing import Any, TypeVar

import numpy as np

from .._design.blocks import Coded
from .._design.follow_up import Rowset
from .._design.matrix import Design
from .._design.spells import Spells, Totals
from .._likelihoods.parametric.lives import Lives
from .._likelihoods.shared_baseline import SharedBaseline
from .._numerics.arrays import Floats
from .._numerics.exposure import Exposure
from .._numerics.sums import Partitioned, largest, total

T = TypeVar("T")

# Results are combined this many at a time, so no machine holds one from every partition.
_FAN_IN = 8


@dataclass(frozen=True)
class Shards(Partitioned):
    """Delayed objects of one kind, or None for a partition without rows."""

    parts: list[Any]

    def reduce(self, function: Callable[[Any], T], combine: Callable[[Sequence[T]], T]) -> T:
        results = self.applied(function)
        while len(results) > 1:
            groups = (results[k : k + _FAN_IN] for k in range(0, len(results), _FAN_IN))
            results = [task(partial(_combined, combine), *group) for group in groups]
        return compute(results)[0]

    def derive(self, function: Callable[[Any], Any]) -> Any:
        return type(self)(kept(self.applied(function)))

    def first(self, function: Callable[[Any], T]) -> T:
        return next(found for part in self.applied(function) for found in compute([part]))

    def applied(self, function: Callable[[Any], Any]) -> list[Any]:
        from dask import delayed

        # As a key of its own, a function that holds a fit is in the graph once, not once a part.
        shared = delayed(_Held(function), traverse=False, pure=False)
        return [task(_unless_none, shared, part) for part in self.parts]


class Prepared(Shards):
    """A likelihood's data. If they are spells, this has the sums of `Summable` too."""

    @cached_property
    def totals(self) -> Totals:
        return Totals(**total(self, _totals))

    @cached_property
    def coef_scale(self) -> Floats:
        return largest(self, attrgetter("coef_scale"))

    def at(self, coef: Floats) -> _Risk:
        return _Risk(self, coef)


@dataclass(frozen=True)
class _Risk:
    spells: Prepared
    coef: Floats

    def sums(self) -> tuple[Floats, Floats]:
        return total(self.spells, partial(_risk_sum, self.coef, "sums", ()))

    def gram(self, hazard: Floats) -> Floats:
        return total(self.spells, partial(_risk_sum, self.coef, "gram", (hazard,)))


@dataclass(frozen=True)
class _Held:
    """A function that Dask passes on as it is, and does not take for a task."""

    function: Callable[[Any], Any]


def task(function: Callable[..., Any], *arguments: Any) -> Any:
    from dask import delayed

    return delayed(function, pure=False)(*arguments)


def compute(tasks: Sequence[Any]) -> list[Any]:
    """Return the results that are not None."""
    import dask

    return [result for result in dask.compute(*tasks) if result is not None]


def has_cluster() -> bool:
    from dask.base import get_scheduler

    return hasattr(getattr(get_scheduler(), "__self__", None), "scheduler_info")


def kept(tasks: list[Any]) -> list[Any]:
    """Keep results on a cluster, which spills them to disk, and remakes those of a lost worker.

    The local schedulers would keep them in this process, so there each pass reads them again.
    """
    from dask import persist

    return list(persist(*tasks)) if has_cluster() else tasks


# The functions below run where the partitions are.


@cache
def _declare_sizes() -> None:
    """Tell a worker how to weigh our objects, so that it knows when to spill them."""
    from dask.sizeof import sizeof

    for kind in (Rowset, Spells, Lives, SharedBaseline, Exposure, Design, Coded):
        sizeof.register(kind)(lambda held: sum(map(sizeof, list(vars(held).values()))))


def _unless_none(held: _Held, part: Any) -> Any:
    _declare_sizes()
    # The caller's np.errstate does not reach here. The solver rejects a step that overflows.
    with np.errstate(all="ignore"):
        return None if part is None else held.function(part)


def _combined(combine: Callable[[Sequence[Any]], Any], *results: Any) -> Any:
    found = [result for result in results if result is not None]
    return combine(found) if found else None


def _totals(spells: Any) -> dict[str, Any]:
    return vars(spells.totals)


def _risk_sum(coef: Floats, method: str, arguments: tuple[Any, ...], spells: Any) -> Any:
    return getattr(spells.at(coef), method)(*arguments)
