"""The labels of causes, for the two models that have several."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._inputs.options import listing, plain


def label_array(causes: Collection[Any]) -> NDArray[Any]:
    """Return `causes_`, keeping numbers as numbers if they are mixed with text."""
    mixed = len(set(map(type, causes))) > 1
    return np.array(list(causes), dtype=object if mixed else None)


def check_cause(cause: Any, causes: Collection[Any]) -> None:
    if cause not in causes:
        raise ValueError(f"cause={plain(cause)!r} is not among the causes {listing(causes)}.")


def refuse_cause(options: Mapping[str, Any]) -> None:
    if options.get("cause") is not None:
        raise TypeError("This is for all the causes together, and takes no cause=.")
