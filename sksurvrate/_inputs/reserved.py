"""The columns that the transformers add."""

import numpy as np
import pandas as pd

from .._numerics.arrays import Floats, safe_log
from .._numerics.grid import TOLERANCE
from .target import Target
from .values import raw_numbers, refuse

EPISODE_COLUMNS = ("_row", "_interval", "_time", "_start", "_stop", "_event")
OFFSET_COLUMNS = ("_exposure", "_rate", "_offset")
RESERVED = EPISODE_COLUMNS + OFFSET_COLUMNS
# The key in DataFrame.attrs under which the splitter notes the bands of its further clocks.
SCALES = "sksurvrate_scales"
# The key under which a table of rates notes when its first subject came to be at risk.
EARLIEST_ENTRY = "sksurvrate_earliest_entry"
# A step may use up `_time` in building covariates, and events are read from y.
_REQUIRED = ("_row", "_interval", "_start", "_stop")

PASS_THROUGH = (
    "Steps after IntervalSplitter or ExposureOffset must pass their rows and underscore columns on "
    "unchanged. A ColumnTransformer there needs remainder='passthrough', "
    "verbose_feature_names_out=False and .set_output(transform='pandas')."
)


def is_episodes(frame: pd.DataFrame) -> bool:
    """Tell whether a table came from the splitter, and refuse one that was damaged since."""
    for name in frame.columns:
        for reserved in RESERVED:
            if name.endswith(f"__{reserved}"):
                raise ValueError(f"A step renamed {reserved!r} to {name!r}. {PASS_THROUGH}")
    if not any(name in frame.columns for name in EPISODE_COLUMNS):
        return False
    for name in _REQUIRED:
        if name not in frame.columns:
            raise ValueError(
                f"X has some of IntervalSplitter's columns, but a step dropped or renamed "
                f"{name!r}. {PASS_THROUGH}"
            )
    return True


def covariate_frame(frame: pd.DataFrame) -> pd.DataFrame:
    """Leave out the reserved columns, without copying the rest."""
    if not frame.columns.isin(RESERVED).any():
        return frame
    kept = {name: column for name, column in frame.items() if name not in RESERVED}
    return pd.DataFrame(kept, index=frame.index, copy=False)


def read_rate(frame: pd.DataFrame) -> Floats | None:
    """Return the known hazard multiplier, if there is one."""
    if "_rate" not in frame.columns:
        if "_offset" in frame.columns:
            raise ValueError(f"X has '_offset', but a step dropped '_rate'. {PASS_THROUGH}")
        return None
    column = frame["_rate"]
    rate = raw_numbers(column, "Column '_rate'").astype(float, copy=False)
    refuse(column, (rate < 0) | np.isinf(rate), "'_rate'", "is negative or infinite", PASS_THROUGH)
    if "_offset" in frame.columns and "_exposure" in frame.columns:
        exposure, offset = (
            raw_numbers(frame[n], f"Column {n!r}") for n in ("_exposure", "_offset")
        )
        with np.errstate(invalid="ignore"):
            changed = np.abs(offset - safe_log(np.abs(exposure) * rate)) > TOLERANCE
        if changed.any():
            raise ValueError(
                f"A step rescaled or changed '_exposure', '_rate' or '_offset'. {PASS_THROUGH}"
            )
    return rate


def check_same_rows(n_rows: int, target: Target, split: bool) -> None:
    if n_rows == len(target):
        return
    if split:
        raise ValueError(
            f"The episodes come from {n_rows:,} rows but y has {len(target):,}. Give the y that "
            f"was split, with one row per source row. {PASS_THROUGH}"
        )
    message = f"X has {n_rows:,} rows but y has {len(target):,}."
    if n_rows > len(target):
        message += f" If X holds episodes, a step dropped their underscore columns. {PASS_THROUGH}"
    raise ValueError(message)
