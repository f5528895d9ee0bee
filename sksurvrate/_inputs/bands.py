"""Age or time groups, read from intervals, starts, or labels as people write them."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from .._numerics.arrays import Floats, Ints, first_true
from .._numerics.grid import TOLERANCE
from .values import factorize, label_of, refuse_near_duplicates

_N = r"(\d+(?:\.\d+)?(?:e[-+]?\d+)?)"
_UNIT = re.compile(r"(?<=[\d +])(years?|yrs?|y|months?|mos?|m|weeks?|wks?|w|days?|d)\b\.?( old)?")
_YEARS_IN = {"y": 1.0, "m": 1 / 12, "w": 7 / 365.25, "d": 1 / 365.25}
_BRACKETED = re.compile(rf"[(\[] ?{_N} ?, ?(?:{_N}|inf) ?([)\]])")
_RANGE = re.compile(rf"{_N} ?(-|to|- ?<|to under|to <) ?{_N}")
_BELOW = re.compile(rf"(<|under|less than|below|<=|≤) ?{_N}")
_ONWARDS = re.compile(
    rf"{_N} ?(?:\+|-|plus|(?:and|or|&) (?:over|older|above|more|up))|(?:>=|≥) ?{_N}"
)
_ABOVE = re.compile(rf"(?:>|over|above) ?{_N}")


@dataclass(frozen=True)
class _Label:
    """A label's stated ends. If not `exact`, "1-4" may mean up to 4 or up to 5."""

    start: float
    end: float
    exact: bool
    unit: str | None = None
    above: bool = False
    closed: str | None = None


@dataclass(frozen=True)
class Bands:
    """Groups in the order of their starts.

    `ends` are as the labels write them: "1-4" ends at 4, though in completed units it stops at 5.
    `stated` is False if only the starts were given, so that each group is taken to reach the next.
    `years` is the labels' unit in years, if they name one. Labels in several units are restated
    in years, and are `mixed`.
    """

    labels: list[str]
    starts: Floats
    stops: Floats
    ends: Floats
    order: Ints
    stated: bool
    closed: str | None = None
    years: float | None = None
    mixed: bool = False

    @classmethod
    def read(cls, values: Sequence[Any], what: str) -> Bands | None:
        """Read distinct values; None if any gives no start. `order` sorts them."""
        parsed = [label for label in map(_parse, values) if label is not None]
        if not parsed or len(parsed) < len(values):
            return None
        units = {label.unit for label in parsed if label.unit}
        mixed = len(units) > 1
        unit = np.array([_YEARS_IN[label.unit or "y"] if mixed else 1.0 for label in parsed])
        starts, ends = (
            np.array([getattr(p, end) for p in parsed]) * unit for end in ("start", "end")
        )
        order = np.lexsort((ends, starts))
        starts, ends, unit = starts[order], ends[order], unit[order]
        parsed, labels = [parsed[k] for k in order], [label_of(values[k]) for k in order]
        stated = any(label.exact or label.end > label.start for label in parsed)
        if stated:
            stops = _stops(parsed, starts, ends, unit)
            if parsed[-1].above and len(parsed) > 1 and stops[-2] == starts[-1] + unit[-1]:
                starts[-1] = stops[-2]  # "80-84" then ">84"
        else:
            stops = np.append(starts[1:], np.inf)
        overlaps = (stops[:-1] > starts[1:] * (1 + TOLERANCE)) | (np.diff(starts) == 0)
        if (k := first_true(overlaps)) is not None:
            raise ValueError(
                f"{what} has the groups {labels[k]!r} and {labels[k + 1]!r}, which overlap. Use "
                "one set of groups, without subtotals."
            )
        years = 1.0 if mixed else _YEARS_IN[units.pop()] if units else None
        return cls(labels, starts, stops, ends, order, stated, parsed[0].closed, years, mixed)


def read_groups(column: pd.Series, what: str) -> tuple[Ints, list[Any], Bands | None]:
    """Return codes, the groups in order, and their bounds if the labels give them.

    Without bounds the order is that of the categories, or else of first appearance.
    """
    codes, values = factorize(column, what)
    refuse_near_duplicates(values, what)
    if isinstance(column.dtype, pd.CategoricalDtype):
        codes, values = column.cat.codes.to_numpy(), column.dtype.categories.tolist()
    bands = Bands.read(values, what)
    if bands is None:
        used = np.unique(codes)
        # An unused category, such as "unknown", must not spoil the rest.
        if len(used) < len(values):
            return read_groups(column.cat.remove_unused_categories(), what)
        return codes.astype(np.intp), values, None
    return np.argsort(bands.order)[codes], [values[k] for k in bands.order], bands


def _stops(parsed: list[_Label], starts: Floats, ends: Floats, unit: Floats) -> Floats:
    """Decide from the neighbours whether labels count completed units."""
    ranges = np.array([not label.exact and label.end > label.start for label in parsed])
    meets = np.append(np.isclose(ends[:-1], starts[1:], rtol=TOLERANCE, atol=0), False)
    if parsed[-1].above and len(parsed) > 2:
        meets[-2] = False
    completed = not (ranges & meets).any()
    loose = np.array([not p.exact and float(p.end).is_integer() for p in parsed])
    return np.where(loose & (completed | (ends == starts)), ends + unit, ends)


def _parse(value: Any) -> _Label | None:
    if isinstance(value, pd.Interval) and isinstance(value.left, Real):
        closed = "left" if value.closed_left else "right"
        return _Label(float(value.left), float(value.right), value.closed != "both", closed=closed)
    if isinstance(value, Real):
        return _Label(float(value), float(value), exact=False)
    if not isinstance(value, str):
        return None
    text = re.sub(r"[\u2010-\u2015\u2212]", "-", " ".join(value.lower().split()))
    units = {match[1][0] for match in _UNIT.finditer(text)}
    if len(units) > 1:
        return None
    unit = units.pop() if units else None
    text = " ".join(re.sub(r"^age[sd]?\b", "", _UNIT.sub("", text)).split())
    if match := _BRACKETED.fullmatch(text):
        closed = "left" if text[0] == "[" and match[3] == ")" else "right"
        return _Label(float(match[1]), float(match[2] or "inf"), True, unit, closed=closed)
    if (match := _RANGE.fullmatch(text)) and float(match[1]) <= float(match[3]):
        return _Label(float(match[1]), float(match[3]), match[2] not in ("-", "to"), unit)
    if match := _BELOW.fullmatch(text):
        return _Label(0.0, float(match[2]), match[1] not in ("<=", "≤"), unit)
    if match := _ONWARDS.fullmatch(text):
        return _Label(float(match[1] or match[2]), np.inf, True, unit)
    if match := _ABOVE.fullmatch(text):
        return _Label(float(match[1]), np.inf, True, unit, above=True)
    return _Label(float(text), float(text), False, unit) if re.fullmatch(_N, text) else None
