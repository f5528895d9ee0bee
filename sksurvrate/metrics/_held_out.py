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
from .._inputs.target import Target, read_target, read_weights
from .._numerics.arrays import Floats, safe_log
from ._censoring import require_weight


@dataclass(frozen=True)
class HeldOut:
    """A `final` estimator and X as it receives it, less rows of weight 0, which need no level.

    The incidences of the `causes` are judged, or survival if there are none.
    """

    final: Any
    X: Any
    y: Any
    weight: Floats
    causes: list[Any]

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
        final, seen = unwrap(estimator, X)
        causes = _causes_to_judge(final, target, cause)
        if not causes:
            target.require_one_cause()
        return cls(final, seen, y, weight, causes)

    def probabilities(self, times: Any) -> dict[Any, Floats]:
        """Return survival under the key None, or for competing risks the incidences by cause."""
        if not self.causes:
            return {None: self.final.predict_survival(self.X, times)}
        incidence = self.final.predict_cumulative_incidence(self.X, times)
        labels = core_of(self.final).cause_labels
        return {cause: incidence[:, 1 + labels.index(cause)] for cause in self.causes}

    def risks(self, times: Any) -> dict[Any, Floats]:
        """Return scores that rank the chances of an event by each time, for the causes in y.

        They are logs, so that chances near 0 or 1 are not taken for ties.
        """
        ours = isinstance(self.final, HasCore)
        if not ours:  # any estimator whose `predict` is a risk
            return {None: self.final.predict(self.X)}
        if not self.causes:
            return {None: safe_log(self.final.predict_cumulative_hazard(self.X, times))}
        predicted, present = self.probabilities(times), read_target(self.y).present
        occurring = [cause for cause in predicted if cause in present] or list(predicted)
        return {cause: safe_log(predicted[cause]) for cause in occurring}


def _causes_to_judge(final: Any, target: Target, cause: Any) -> list[Any]:
    labels = core_of(final).cause_labels if isinstance(final, HasCore) else []
    if cause is not None:
        if not labels:
            raise ValueError(
                "cause= is for CompetingRisks and KaplanMeier. Leave it out for a one-cause model."
            )
        check_choice("cause", plain(cause), labels)
        return [cause]
    # A KaplanMeier is a model of survival too, and is judged as one unless both have causes.
    several = len(labels) > 1 and len(target.causes) > 1
    return labels if several or (labels and core_of(final).by_cause) else []
