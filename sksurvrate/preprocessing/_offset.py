"""Exposure, known rates and the offset."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from .._inputs.frames import find_column
from .._inputs.options import check_choice, check_number, listing
from .._inputs.reserved import OFFSET_COLUMNS, RESERVED, is_episodes
from .._inputs.values import non_negative
from .._numerics.arrays import Floats, safe_log, scale
from ._base import TableTransformer, with_columns
from ._standard import look_up, read_standard


class ExposureOffset(TableTransformer):
    """Add ``_exposure``, a known hazard multiplier ``_rate``, and ``_offset``, their log product.

    The estimators model the hazard as ``_rate * baseline * exp(x'b)``. ``_offset`` is the form
    that an outside Poisson regression takes.

    Parameters
    ----------
    exposure : str or int, optional
        For a table, its column of exposure, which is consumed. Episodes bring their own.
    standard : DataFrame, optional
        Known rates, such as a life table: a ``rate`` column, and key columns named as in X. Text
        keys match exactly, numeric keys are the starts of bands, and ``_time`` is the main clock.
        The baseline is then a ratio to these rates. A row that no band covers gets a NaN
        ``_rate``, which is an error only where an estimator uses it.
    per : float, default 1
        ``_rate`` is divided by this. Alone, 1000 gives baselines per 1,000; with `standard`, it
        says that its rates are per 1,000.
    drop_keys : bool, default True
        Whether to drop the standard's keys, so that they do not become covariates.

    Attributes
    ----------
    keys_ : list of str
        The standard's keys.

    Examples
    --------
    >>> import pandas as pd
    >>> ExposureOffset("years", per=1000).fit_transform(pd.DataFrame({"years": [1000.0]}))
       _exposure  _rate  _offset
    0     1000.0  0.001      0.0
    """

    def __init__(
        self,
        exposure: str | int | None = None,
        *,
        standard: pd.DataFrame | None = None,
        per: float = 1,
        drop_keys: bool = True,
    ) -> None:
        self.exposure = exposure
        self.standard = standard
        self.per = per
        self.drop_keys = drop_keys

    def fit(self, X: Any, y: Any = None) -> ExposureOffset:
        """Check the parameters against X's columns.

        Parameters
        ----------
        X : table of shape (n, p)
            Episodes from `IntervalSplitter`, or a table with a column of exposure.
        y : ignored

        Returns
        -------
        self
        """
        frame = self._fit_frame(X)
        names = list(frame.columns)
        check_number("per", self.per, positive=True)
        check_choice("drop_keys", self.drop_keys, (True, False))
        taken = [name for name in names if name in OFFSET_COLUMNS]
        if taken:
            raise ValueError(f"X already has {listing(taken)}. Use ExposureOffset once.")
        if is_episodes(frame) == (self.exposure is not None):
            raise ValueError(
                "ExposureOffset needs one source of exposure: either put IntervalSplitter before "
                "it, or name a table's column with exposure=."
            )
        self._column = (
            None if self.exposure is None else find_column(self.exposure, names, "exposure")
        )
        self.keys_ = [] if self.standard is None else read_standard(self.standard, names)[1]
        return self

    def transform(self, X: Any) -> pd.DataFrame:
        """Add the three columns.

        Parameters
        ----------
        X : table of shape (n, p)
            A table may lack its exposure, which curves and rates do not need. ``_exposure`` and
            ``_offset`` are then NaN.

        Returns
        -------
        DataFrame
        """
        frame = self._known_columns(X)
        exposure = self._exposure(frame)
        rate = np.full(len(frame), 1 / self.per)
        if self.standard is not None:
            rate *= look_up(*read_standard(self.standard, self._input_names), frame)
        added = (exposure, rate, safe_log(scale(exposure, rate)))
        if dropped := [name for name in self._dropped() if name in frame.columns]:
            frame = frame.drop(columns=dropped)
        return with_columns(frame, dict(zip(OFFSET_COLUMNS, added, strict=True)))

    def _exposure(self, frame: pd.DataFrame) -> Floats:
        if self._column is None:
            if not is_episodes(frame):
                raise ValueError("X must be episodes, as it was in fit. Split it first.")
            return frame["_stop"].to_numpy() - frame["_start"].to_numpy()
        if self._column not in frame.columns:
            return np.full(len(frame), np.nan)
        return non_negative(frame[self._column], f"The exposure {self._column!r}").copy()

    def _dropped(self) -> list[str]:
        keys = [key for key in self.keys_ if self.drop_keys and key not in RESERVED]
        return keys if self._column is None else [*keys, self._column]

    def _output_names(self, names: list[str]) -> list[str]:
        dropped = self._dropped()
        pairs = zip(names, self._input_names, strict=True)
        return [name for name, own in pairs if own not in dropped] + list(OFFSET_COLUMNS)
