"""What every estimator and transformer shares: its input columns, and its saved form."""

from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from ._inputs.frames import as_frame, default_names, has_names
from ._inputs.reserved import RESERVED
from ._storage import get_state, set_state
from ._warnings import called_from, warn


class TableEstimator(BaseEstimator):
    """An estimator that reads X as a table of named columns."""

    __getstate__, __setstate__ = get_state, set_state

    def _fit_frame(self, X: Any) -> pd.DataFrame:
        """Forget any earlier fit, view X as a DataFrame and remember its columns."""
        for name in [name for name in vars(self) if name.endswith("_") and name[:2] != "__"]:
            delattr(self, name)
        frame = as_frame(X)
        self.n_features_in_, self._columns = frame.shape[1], list(frame.columns)
        if has_names(X):
            self.feature_names_in_ = np.array(frame.columns, dtype=object)
        return frame

    def __sklearn_is_fitted__(self) -> bool:
        # A fit that failed on its input has set the two attributes above, and no others.
        seen = ("n_features_in_", "feature_names_in_")
        return any(n.endswith("_") and n[0] != "_" and n not in seen for n in vars(self))

    @property
    def _input_names(self) -> list[str]:
        names = getattr(self, "feature_names_in_", None)
        # SHAP sets that attribute to None on its copy of a model, and then passes arrays.
        return list(
            names
            if names is not None
            else getattr(self, "_columns", None) or default_names(self.n_features_in_)
        )

    def _frame(self, X: Any, optional: Collection[str] = ()) -> pd.DataFrame:
        """View new X as a DataFrame with the training names. An array may lack the `optional`."""
        check_is_fitted(self)
        frame = as_frame(X, allow_empty=True)
        if len(frame) == 2 and called_from("dask.dataframe", "emulate"):
            frame = frame[:0]  # map_partitions makes up two rows, only to learn the result's type
        names = [name for name in self._input_names if name not in RESERVED]
        needed = [name for name in names if name not in optional]
        named = getattr(self, "feature_names_in_", None) is not None
        if not needed and frame.shape[1] != len(names):
            return frame
        if has_names(X) and (named or frame.columns.isin([*needed, *RESERVED]).any()):
            return frame
        if frame.shape[1] not in (len(names), len(needed)):
            raise ValueError(
                f"X has {frame.shape[1]} features, but {type(self).__name__} is expecting "
                f"{len(names)} features as input."
            )
        if named and needed and names != default_names(len(names)):
            warn(
                f"X does not have valid feature names, but {type(self).__name__} was fitted with "
                "feature names. Its columns are taken in the training order."
            )
        frame = frame.copy(deep=False)
        frame.columns = names if frame.shape[1] == len(names) else needed
        return frame

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags
