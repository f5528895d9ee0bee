"""The names of curves in a legend."""

from collections.abc import Mapping
from numbers import Real
from typing import Any

import pandas as pd

from .._inputs.frames import as_frame
from .._inputs.values import label_of

# A legend has room for the values of this many columns.
_MAX_COLUMNS = 3


def labelled(
    table: pd.DataFrame, X: Any, labels: Any, options: Mapping[str, Any], name: str
) -> pd.DataFrame:
    """Add a ``label`` for each ``row``. A lone curve that has no better one takes the `name`."""
    rows = table["row"].unique()
    if labels is not None:
        names = list(map(str, labels))
        if len(set(names)) != len(rows) or len(names) != len(rows):
            raise ValueError(f"labels needs {len(rows)} different names, one for each curve.")
    elif isinstance(rows[0], str):
        names = list(rows)
    elif options.get("subject") is not None:
        names = list(map(str, dict.fromkeys(options["subject"])))
    elif len(frame := as_frame(X)) == len(rows):
        names = _row_names(frame, name)
    else:
        names = [f"row {row}" for row in rows]
    label = table["row"].map(dict(zip(rows, names, strict=True)))
    return table.assign(label=label).reset_index(drop=True)


def _row_names(frame: pd.DataFrame, name: str) -> list[str]:
    """Name rows by an index of text, or else by the values in which they differ."""
    if frame.index.is_unique and all(isinstance(label, str) for label in frame.index):
        return list(frame.index)
    written = {column: _written(values.tolist()) for column, values in frame.items()}
    if len(frame) == 1 and not 0 < len(written) <= _MAX_COLUMNS:
        return [name]
    differ = [c for c, values in written.items() if len(set(values)) > 1 or len(frame) == 1]
    more = ["..."] if len(differ) > _MAX_COLUMNS else []
    names = [
        ", ".join([f"{column}={written[column][k]}" for column in differ[:_MAX_COLUMNS]] + more)
        for k in range(len(frame))
    ]
    index = frame.index if frame.index.is_unique else range(len(frame))
    return [
        text if names.count(text) == 1 else f"{text} (row {row})" if text else f"row {row}"
        for text, row in zip(names, index, strict=True)
    ]


def _written(values: list[Any]) -> list[str]:
    """Write values, with no more digits than are needed to tell them apart."""
    whole = list(map(label_of, values))
    for digits in (3, 6):
        short = [
            label_of(float(f"{v:.{digits}g}")) if isinstance(v, Real) and v % 1 else text
            for v, text in zip(values, whole, strict=True)
        ]
        if len(set(short)) == len(set(whole)):
            return short
    return whole


def cause_label(cause: Any) -> str:
    return cause if isinstance(cause, str) else f"cause {cause}"


def literal(label: Any) -> str:
    """Keep matplotlib from reading a name as mathematics, or hiding it for its underscore."""
    text = str(label).replace("$", r"\$")
    return f" {text}" if text.startswith("_") else text
