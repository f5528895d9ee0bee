"""One column as numbers, times or labels."""

import datetime
import re
import unicodedata
from collections.abc import Collection, Mapping
from decimal import Decimal
from functools import partial
from numbers import Real
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from .._numerics.arrays import Bools, Floats, Ints, one_of_each
from .frames import as_series, require_columns
from .hashing import hashed_codes, remembered
from .options import check_choice, plain

KEY_JOINER = " & "
_DAYS_IN = {"days": 1.0, "months": 365.25 / 12, "years": 365.25}
_NUMBER = re.compile(r"[-+\u2212]?[$€£]?(\d[\d.,'\s]*|[.,]\d+)([eE][-+]?\d+)?\s?[%€]?")
_DATE = re.compile(r"(\d{4}([-/.])\d\d?\2\d\d?|\d\d?([-/.])\d\d?\3\d\d(\d\d)?)([ T].*)?")
_INVISIBLE = re.compile("[\u00ad\u200b\u2060\ufeff]")
_PLACEHOLDERS = {".", "-", "--", "?", "na", "n/a", "nan", "null", "#n/a", "missing"}
_NUMBER_KINDS = {"integer", "floating", "mixed-integer-float", "decimal", "empty"}


def row_name(column: pd.Series | pd.DataFrame, position: int) -> str:
    """Name a row by its index label."""
    return f"row {plain(column.index[position])!r}"


def refuse(column: pd.Series, bad: Bools, what: str, problem: str, remedy: str) -> None:
    """Raise an error that names the first bad row, if there is one."""
    if bad.any():
        first, count = int(np.argmax(bad)), np.count_nonzero(bad)
        others = f" and {count - 1:,} more" if count > 1 else ""
        raise ValueError(
            f"{what} {problem} in {row_name(column, first)} "
            f"({plain(column.iloc[first])!r}){others}. {remedy}"
        )


def refuse_missing(column: pd.Series, missing: Bools, what: str) -> None:
    remedy = "Fill it in, or drop the row yourself (blank rows of a file go with dropna)."
    if what in ("duration", "event"):
        remedy += " Do not drop those who had no event: censor them when they were last seen."
    refuse(column, missing, what, "has a missing value (NaN)", remedy)


def kind_of(column: pd.Series) -> str:
    """Classify as number, boolean, category, date, timedelta or text, whatever the storage."""
    dtype = column.dtype
    if isinstance(dtype, pd.CategoricalDtype) or str(dtype).startswith("dictionary"):
        return "category"
    if dtype.kind == "c":
        raise ValueError("Complex data not supported.")
    if dtype.kind in "iuf" or str(dtype).startswith("decimal"):
        return "number"
    if dtype.kind in "bMm":
        return {"b": "boolean", "M": "date", "m": "timedelta"}[dtype.kind]
    if isinstance(dtype, pd.PeriodDtype):
        return "date"
    if not pd.api.types.is_object_dtype(dtype) or (len(column) and type(column.iloc[0]) is str):
        return "text"
    inferred = pd.api.types.infer_dtype(column)
    if inferred in _NUMBER_KINDS:
        return "number"
    if inferred.startswith(("date", "period")):
        return "date"
    if inferred.startswith("timedelta"):
        return "timedelta"
    return "boolean" if inferred == "boolean" else "text"


def raw_numbers(column: pd.Series, what: str) -> Floats:
    """Return a numeric column's values, uncopied if numpy holds them, and not yet checked."""
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "biuf":
        return column.to_numpy()
    kind = kind_of(column)
    if kind == "category":
        return raw_numbers(column.astype(object), what)
    if kind not in ("number", "boolean"):
        _explain_not_numbers(column, kind, what)
    single = getattr(column.dtype, "numpy_dtype", None) == np.float32
    if pd.api.types.is_object_dtype(column.dtype) or str(column.dtype).startswith("decimal"):
        return column.astype(object).where(column.notna(), np.nan).to_numpy().astype(float)
    return column.to_numpy(dtype=np.float32 if single else float, na_value=np.nan)


def _explain_not_numbers(column: pd.Series, kind: str, what: str) -> NoReturn:
    refuse_clock(kind, what)
    refuse_missing(column, column.isna().to_numpy(), what)
    codes, values = factorize(column, what)
    refuse_written_dates(values, what)
    unreadable = pd.to_numeric(pd.Series(list(map(str, values))), errors="coerce").isna().to_numpy()
    remedy = (
        "Convert it with pd.to_numeric, or read the file with decimal=',', thousands= or "
        "na_values= as needed."
    )
    refuse(column, unreadable[codes], what, "has text that is not a number", remedy)
    raise ValueError(f"{what} holds numbers as text, such as {values[0]!r}. {remedy}")


def refuse_clock(kind: str, what: str) -> None:
    """Explain that dates and timedeltas need a unit."""
    if kind == "date":
        raise ValueError(
            f"{what} holds dates. Subtract the date that is time 0 and choose a unit: "
            "make_target(end - start, ..., unit='years'), or (date - start).dt.days in X."
        )
    if kind == "timedelta":
        raise ValueError(
            f"{what} holds timedeltas, whose unit would be a guess. Pass unit='days', 'months' or "
            "'years' to make_target; elsewhere divide by one unit, such as pd.Timedelta(days=1)."
        )


def refuse_written_dates(values: list[Any], what: str) -> None:
    if values and all(isinstance(v, str) and _DATE.fullmatch(v.strip()) for v in values):
        raise ValueError(
            f"{what} holds dates as text, such as {values[0]!r}. Parse them with pd.to_datetime "
            "and subtract a starting date to get numbers."
        )


def refuse_written_numbers(column: pd.Series, codes: Ints, values: list[Any], what: str) -> None:
    """Refuse to make a factor of what is probably a number column with a flaw."""
    texts = [str(value).strip() for value in values]
    is_number = [bool(_NUMBER.fullmatch(text)) for text in texts]
    if not any(is_number):
        return
    counts = np.bincount(codes, minlength=len(values))
    numeric = counts[is_number].sum()
    placeholders = counts[[text.lower() in _PLACEHOLDERS for text in texts]].sum()
    if 2 * numeric > len(codes) - placeholders:
        try:
            _explain_not_numbers(column, "text", what)
        except ValueError as error:
            hint = "If it is a factor, name it in categorical_features."
            raise ValueError(f"{error} {hint}") from None


def numbers(values: Any, what: str, *, allow_inf: bool = False) -> Floats:
    """Return checked float64 values. They may share the caller's memory: never write to them."""
    column = as_series(values, what)
    raw = raw_numbers(column, what)
    out = _as_written(raw) if raw.dtype == np.float32 else np.ascontiguousarray(raw, dtype=float)
    if not np.isfinite(out).all():
        refuse_missing(column, np.isnan(out), what)
        if not allow_inf:
            refuse(column, np.isinf(out), what, "is infinite (inf)", "Give a finite number.")
    return out


def non_negative(values: Any, what: str, *, allow_inf: bool = False) -> Floats:
    column = as_series(values, what)
    out = numbers(column, what, allow_inf=allow_inf)
    refuse(column, out < 0, what, "is negative", "Correct it, or drop the row yourself.")
    return out


def _as_written(single: Floats) -> Floats:
    """Widen float32 to the decimal it stands for, or 0.3 would land past a cut at 0.3."""
    wide = single.astype(float)
    with np.errstate(all="ignore"):
        unit = 10.0 ** (6 - np.floor(np.log10(np.abs(wide))))
        short = np.round(wide * unit) / unit
        return np.where((short.astype(np.float32) == single) & (unit >= 1), short, wide)


def in_unit(column: pd.Series, unit: str) -> pd.Series:
    """Convert timedeltas to numbers."""
    check_choice("unit", unit, _DAYS_IN)
    if not isinstance(column.dtype, np.dtype) or column.dtype.kind != "m":
        column = pd.to_timedelta(column.astype(object))
    return column / datetime.timedelta(days=1) / _DAYS_IN[unit]


def label_of(value: Any) -> str:
    """Write a level, so that 1, 1.0 and "1" are one level however a column is stored."""
    if isinstance(value, float | np.floating | Decimal) and float(value).is_integer():
        return str(int(value))
    if isinstance(value, pd.Interval):
        return interval_label(value.left, value.right, value.closed)
    return str(value)


def interval_label(start: float, stop: float, closed: str) -> str:
    ends = (f"{end:.10g}" if isinstance(end, Real) else end for end in (start, stop))
    return ("[{}, {})" if closed == "left" else "({}, {}]").format(*ends)


def factorize(column: pd.Series, what: str) -> tuple[Ints, list[Any]]:
    """Return codes into the distinct values, in order of appearance. None may be missing."""
    return remembered(column, partial(_factorize, column, what))


def _factorize(column: pd.Series, what: str) -> tuple[Ints, list[Any]]:
    try:
        codes, uniques = hashed_codes(column)
    except TypeError:
        raise TypeError(
            f"{what} holds a value that cannot be a level: each argument must be a string or a "
            "number."
        ) from None
    refuse_missing(column, codes < 0, what)
    if getattr(uniques.dtype, "numpy_dtype", uniques.dtype) == np.float32:
        uniques = _as_written(np.asarray(uniques, dtype=np.float32))
    values = uniques.tolist()
    if column.dtype.kind not in "iuf":
        blank = np.array([isinstance(value, str) and not value.strip() for value in values])
        if blank.any():
            refuse_missing(column, blank[codes], what)
    return codes, values


def sorted_codes(column: pd.Series, what: str) -> tuple[Ints, list[Any]]:
    """Return codes into the values that occur, in category order or else sorted."""
    codes, values = factorize(column, what)
    order = level_order(column, values)
    return np.argsort(order).take(codes), [values[k] for k in order]


def level_order(column: pd.Series, values: list[Any]) -> list[int]:
    """Return the positions of a column's values, in category order or else sorted."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return np.argsort(column.dtype.categories.get_indexer(values)).tolist()
    if str(column.dtype).startswith("dictionary"):
        listed = column.array.__arrow_array__().unify_dictionaries().chunk(0).dictionary.to_pylist()
        return np.argsort(pd.Index(listed).get_indexer(values)).tolist()
    return sorted(range(len(values)), key=lambda k: sort_key(values[k]))


def sort_key(value: Any) -> tuple[bool, Any]:
    return isinstance(value, str), value


def refuse_near_duplicates(values: list[Any], what: str, *, fold_case: bool = True) -> None:
    """Refuse levels that look alike, which are most often one level."""
    seen: dict[str, Any] = {}
    for value in values:
        key = " ".join(_INVISIBLE.sub("", unicodedata.normalize("NFKC", label_of(value))).split())
        earlier = seen.setdefault(key.casefold() if fold_case else key, value)
        if earlier is not value:
            raise ValueError(
                f"{what} has the levels {earlier!r} and {value!r}, which differ only by case, "
                "spaces, Unicode form or type. Merge them, for example with "
                ".str.normalize('NFKC').str.strip().str.lower(); or if they do differ, rename one "
                "(a covariate may instead be named in categorical_features)."
            )


def id_codes(column: pd.Series, what: str) -> tuple[Ints, list[Any]]:
    """Return sorted codes for ids, which may well differ by case but not by spaces."""
    if kind_of(column) == "number":
        codes, uniques = pd.factorize(column, sort=True)
        refuse_missing(column, codes < 0, what)
        return codes, uniques.tolist()
    codes, values = sorted_codes(column, what)
    refuse_near_duplicates(values, what, fold_case=False)
    return codes, values


def key_parts(name: str, columns: Collection[str]) -> list[str]:
    """List the columns behind a key, whose name joins theirs if there are several."""
    return [name] if name in columns else name.split(KEY_JOINER)


def key_column(frame: pd.DataFrame, name: str) -> pd.Series:
    """Return a column, or for a key of several a factor of the combinations that occur."""
    parts = key_parts(name, frame.columns)
    require_columns(frame, parts)
    if len(parts) == 1 or len(frame) == 0:
        return frame[parts[0]]
    group, example = group_codes({f"Column {part!r}": frame[part] for part in parts}, len(frame))
    values = (map(label_of, frame[part].iloc[example].tolist()) for part in parts)
    labels = [", ".join(v.replace(",", ",,") for v in row) for row in zip(*values, strict=True)]
    return pd.Series(pd.Categorical.from_codes(group, labels), frame.index)


def nest(outer: Ints, inner: Ints) -> tuple[Ints, Ints, Ints]:
    """Code the pairs that occur, in sorted order: return the codes, and each pair's two parts."""
    width = int(inner.max()) + 1
    codes, pairs = pd.factorize(outer.astype(np.int64) * width + inner, sort=True)
    return codes, pairs // width, pairs % width


def group_codes(columns: Mapping[str, pd.Series], n_rows: int) -> tuple[Ints, Ints]:
    """Code the combinations of some columns' values, sorted; also return a row of each."""
    group = np.zeros(n_rows, dtype=np.intp)
    for what, column in columns.items():
        codes, values = id_codes(column, what)
        if group.max() >= 2**62 // len(values):
            group = pd.factorize(group, sort=True)[0]
        group = group * len(values) + codes
    group, combinations = pd.factorize(group, sort=True)
    return group, one_of_each(group, len(combinations))
