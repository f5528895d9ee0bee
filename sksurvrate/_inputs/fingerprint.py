"""Telling whether two models saw the same data."""

import math
from collections.abc import Mapping

from .._numerics.grid import TOLERANCE

# Sums over the same data agree to rounding, whatever their order; the snapping of times to cuts
# adds at most their own tolerance.
_TOLERANCE = 3 * TOLERANCE


def difference(one: Mapping[str, float], other: Mapping[str, float]) -> str | None:
    """Name a sum that two fingerprints both have and disagree on."""
    for name, value in one.items():
        if name in other and not math.isclose(value, other[name], rel_tol=_TOLERANCE):
            return f"their totals of {name} are {value:.10g} and {other[name]:.10g}"
    return None
