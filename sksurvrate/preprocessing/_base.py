"""What the two transformers share."""

from typing import Any, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray
from sklearn.base import TransformerMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from .._design.episodes import UNSPLIT
from .._estimator import TableEstimator
from .._inputs.frames import default_names
from .._inputs.options import check_choice

T = TypeVar("T", bound="TableTransformer")

_PANDAS_COPIES = pd.__version__.startswith("2.")


def with_columns(frame: pd.DataFrame, columns: dict[str, Any]) -> pd.DataFrame:
    """Return a frame with more columns at its end."""
    if _PANDAS_COPIES and UNSPLIT in frame.attrs:
        # Only an estimator sees unsplit rows, so they may share the caller's memory. Before pandas
        # 3, `concat` copies them even when told not to.
        out = pd.DataFrame(dict(frame.items()) | columns, frame.index, copy=False)
    else:
        out = pd.concat([frame, pd.DataFrame(columns, frame.index, copy=False)], axis=1)
    out.attrs = dict(frame.attrs)
    return out


class TableTransformer(TransformerMixin, TableEstimator):
    """A transformer that passes columns on, less some, and adds its own."""

    def __init_subclass__(cls, **kwargs: Any) -> None:
        # scikit-learn would relabel the output by position, which fails when X lacks an id column.
        super().__init_subclass__(auto_wrap_output_keys=None, **kwargs)

    def _output_names(self, names: list[str]) -> list[str]:
        raise NotImplementedError

    def get_feature_names_out(self, input_features: ArrayLike | None = None) -> NDArray[Any]:
        """Return the names of the output's columns.

        Parameters
        ----------
        input_features : array-like of str, optional
            The names of the input's columns; by default those seen in `fit`.

        Returns
        -------
        ndarray of str
        """
        check_is_fitted(self)
        names = self._input_names if input_features is None else np.ravel(input_features).tolist()
        if len(names) != self.n_features_in_:
            raise ValueError(
                f"input_features should have length equal to {self.n_features_in_}, the number of "
                f"features; got {len(names)}."
            )
        # An earlier step may have had only an array, and so named its columns x0, x1, ...
        seen = zip(self._input_names, default_names(len(names)), names, strict=True)
        if any(own not in (placeholder, given) for own, placeholder, given in seen):
            raise ValueError("input_features is not equal to feature_names_in_.")
        return np.array(self._output_names(names), dtype=object)

    def set_output(self: T, *, transform: str | None = None) -> T:
        """Accept scikit-learn's output setting. The output is always a pandas DataFrame.

        Parameters
        ----------
        transform : {"default", "pandas"}, optional
            polars has no type for the intervals, so it is refused.

        Returns
        -------
        self
        """
        check_choice("transform", transform, (None, "default", "pandas"))
        return self

    def _known_columns(self, X: Any) -> pd.DataFrame:
        """View new X with its columns in the training order."""
        frame = self._frame(X)
        names = self._input_names
        if list(frame.columns) == names:
            return frame
        # A missing column may be an id that the estimator can do without; if not, it will say so.
        return frame[[name for name in names if name in frame.columns]]

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        tags.input_tags.string = True
        assert tags.transformer_tags is not None
        tags.transformer_tags.preserves_dtype = []
        return tags
