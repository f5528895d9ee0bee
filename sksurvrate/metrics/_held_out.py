"""What a fitted estimator, Pipeline or search predicts for the rows that it is judged on."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._compose import unwrap
from .._core import HasCore, core_of
from .._inputs.alignment import check_per_row
from .._inputs.frames import as_frame
from .._inputs.options import check_choice, plain
from .._inputs.reserved import check_same_rows, is_episodes
from .._inputs.rows import take_rows
from .._inputs.target import read_target, read_weights
from .._numerics.arrays import Floats, safe_log
from ._censoring import require_weight


@dataclass(frozen=True)
class HeldOut:
    """A `final` estimator and X as it receives it, less rows of weight 0, which need no level."""

    final: Any
    X: Any
    y: Any
    weight: Floats
    cause: Any

    @classmethod
    def of(cls, estimator: Any, X: Any, y: Any, sample_weight: Any, cause: Any) -> HeldOut:
        check_per_row(X, y=y, sample_weight=sample_weight)
        target = read_target(y)
        weight = read_weights(sample_weight, len(target))
        require_weight(weight)
        if not weight.all():
            frame = as_frame(X)
            split = is_episodes(frame)
            check_same_rows(frame["_row"].nunique() if split else len(frame), target, split=split)
            kept = np.flatnonzero(weight)
            # A frame keeps its index, by which errors name its rows.
            X = X.iloc[kept] if isinstance(X, pd.DataFrame) and not split else take_rows(X, kept)
            y, weight = take_rows(y, kept), weight[kept]
        held_out = cls(*unwrap(estimator, X), y, weight, cause)
        if not held_out.by_cause:
            if cause is not None:
                raise ValueError(
                    "cause= is for CompetingRisks. Leave it out for a one-cause model."
                )
            target.require_one_cause()
        return held_out

    @property
    def by_cause(self) -> bool:
        return isinstance(self.final, HasCore) and core_of(self.final).by_cause

    def probabilities(self, times: Any) -> dict[Any, Floats]:
        """Return survival under the key None, or for competing risks the incidences by cause."""
        if not self.by_cause:
            return {None: self.final.predict_survival(self.X, times)}
        incidence = self.final.predict_cumulative_incidence(self.X, times)[:, 1:]
        predicted = dict(zip(self.final.estimators_, incidence.transpose(1, 0, 2), strict=True))
        if self.cause is None:
            return predicted
        check_choice("cause", plain(self.cause), predicted)
        return {self.cause: predicted[self.cause]}

    def risks(self, times: Any) -> dict[Any, Floats]:
        """Return scores that rank the chances of an event by each time, for the causes in y.

        They are logs, so that chances near 0 or 1 are not taken for ties.
        """
        ours = isinstance(self.final, HasCore)
        if not ours:  # any estimator whose `predict` is a risk
            return {None: self.final.predict(self.X)}
        if not self.by_cause:
            return {None: safe_log(self.final.predict_cumulative_hazard(self.X, times))}
        predicted, present = self.probabilities(times), read_target(self.y).present
        occurring = [cause for cause in predicted if cause in present] or list(predicted)
        return {cause: safe_log(predicted[cause]) for cause in occurring}
