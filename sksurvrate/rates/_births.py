"""Reading a DHS birth file by its standard names."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._inputs.frames import as_frame, find_column
from .._inputs.options import as_list
from .._inputs.values import (
    id_codes,
    kind_of,
    label_of,
    nest,
    non_negative,
    raw_numbers,
    refuse,
    refuse_missing,
)
from .._numerics.arrays import Floats, Ints
from ._grouping import read_by

_VARIABLES = {
    "b3": "the date of birth",
    "b7": "the age at death in months",
    "v005": "the sampling weight",
    "v008": "the date of the interview",
    "v021": "the primary sampling unit",
}
_CENTURY_MONTHS = "Dates are century month codes: 12 * (year - 1900) + month."
# No woman who is asked for her births had one this many years ago.
LONGEST_RECALL = 80
_ALIVE, _DEAD = {"1", "yes", "true", "oui", "si", "sí", "sim"}, {"0", "no", "false", "non", "não"}


@dataclass(frozen=True)
class Births:
    """Children, in the sampling units of each group.

    Attributes
    ----------
    since_birth, age_at_death : (n,)
        Whole months from birth to the interview, and to death (inf for the living).
    weight : (n,)
    unit, group : (n,) and (U,)
        Each child's sampling unit within its group, and each such unit's group, ascending.
    labels : Index or None
        The groups, if there are any.
    """

    since_birth: Floats
    age_at_death: Floats
    weight: Floats
    unit: Ints
    group: Ints
    labels: pd.Index | None

    @classmethod
    def read(cls, births: Any, by: Any) -> Births:
        frame = as_frame(births, "births")
        columns = {name: _standard(frame, name) for name in _VARIABLES}
        what = {name: f"{columns[name].name!r} ({_VARIABLES[name]})" for name in columns}
        born, died, seen = (_months(columns[name], what[name]) for name in ("b3", "b7", "v008"))
        for name, dates in (("b3", born), ("v008", seen)):
            refuse_missing(columns[name], np.isnan(dates), what[name])
        since, remedy = seen - born, f"Correct it, or drop the row. {_CENTURY_MONTHS}"
        interview = f"the interview ({columns['v008'].name!r})"
        refuse(columns["b3"], since < 0, what["b3"], f"is after {interview}", remedy)
        long_ago = f"is over {LONGEST_RECALL} years before {interview}"
        refuse(columns["b3"], since > 12 * LONGEST_RECALL, what["b3"], long_ago, remedy)
        remedy = "It must be missing for the living. Correct it, or drop the row."
        refuse(columns["b7"], died > since, what["b7"], f"puts a death after {interview}", remedy)
        _check_status(_find(frame, "b5"), columns["b7"], what["b7"])

        weight = non_negative(columns["v005"], what["v005"])
        if not weight.any():
            raise ValueError(f"{what['v005']} is zero for every row.")
        cluster, ids = id_codes(columns["v021"], what["v021"])
        if len(ids) < 2:
            raise ValueError(
                f"{what['v021']} has one value, and the jackknife needs several. Some older "
                "surveys leave it blank: copy the cluster number, v001, into it."
            )
        keys = {key: _grouping(frame, key) for key in as_list(by)}
        names = [key if isinstance(key, str) else column.name for key, column in keys.items()]
        _, group, labels = read_by(
            pd.DataFrame(dict(zip(names, keys.values(), strict=True)), frame.index), names, "by"
        )
        unit, group, _ = nest(group, cluster)
        died = np.where(np.isnan(died), np.inf, died)
        return cls(since, died, weight, unit, group, labels if keys else None)


def _find(frame: pd.DataFrame, name: str) -> pd.Series | None:
    """Return a column by its name in any case."""
    found = [own for own in frame.columns if own.lower() == name.lower()]
    if len(found) > 1:
        raise ValueError(f"births has both {found[0]!r} and {found[1]!r}. Drop one.")
    return frame[found[0]] if found else None


def _standard(frame: pd.DataFrame, name: str) -> pd.Series:
    if (column := _find(frame, name)) is not None:
        return column
    remedy = "Use the births recode (BR), or give your column that name."
    if _find(frame, f"{name}_01") is not None:
        remedy = "This file has a row for each woman (IR). Use the births recode (BR)."
    raise ValueError(f"births lacks {name!r}, {_VARIABLES[name]}. {remedy}")


def _grouping(frame: pd.DataFrame, key: Any) -> pd.Series:
    column = _find(frame, key) if isinstance(key, str) and key not in frame.columns else None
    return frame[find_column(key, list(frame), "by", "births")] if column is None else column


def _months(column: pd.Series, what: str) -> Floats:
    """Read whole months, with NaN where they are missing."""
    if kind_of(column) == "date":
        raise ValueError(f"{what} holds dates. {_CENTURY_MONTHS}")
    if kind_of(column) == "category":
        words = [value for value in column.dropna().unique() if isinstance(value, str)]
        remedy = "Read the file with convert_categoricals=False, and check what that code means."
        refuse(column, column.isin(words).to_numpy(), what, "has a label and no number", remedy)
    months = raw_numbers(column, what).astype(float)
    odd = (months < 0) | np.isinf(months) | (months > np.floor(months))
    refuse(column, odd, what, "is not a count of whole months", "Correct it, or drop the row.")
    return months


def _check_status(status: pd.Series | None, age: pd.Series, what: str) -> None:
    """Where the file says who is alive, refuse ages at death that disagree."""
    if status is None:
        return
    codes, values = pd.factorize(status, use_na_sentinel=False)
    said = [label_of(value).strip().lower() for value in values]
    alive, dead = (np.isin(said, list(words))[codes] for words in (_ALIVE, _DEAD))
    missing, who = age.isna().to_numpy(), f"for a child whom {status.name!r} gives as"
    refuse(age, dead & missing, what, f"is missing {who} dead", "Impute it, or drop the row.")
    refuse(age, alive & ~missing, what, f"has a value {who} alive", "Make it missing (NaN).")
