"""The result of a search for cutpoints."""

from __future__ import annotations

from typing import Any

import pandas as pd
from sklearn.utils.validation import check_is_fitted

from ..model_selection import CutpointSearchCV
from ._display import Display


class CutpointDisplay(Display):
    """Held-out likelihood against the number of cuts.

    Parameters
    ----------
    table : DataFrame
        ``n_cutpoints, mean_test_score, se_test_score`` and the boolean ``chosen``.
    """

    @classmethod
    def from_estimator(cls, estimator: CutpointSearchCV, *, ax: Any = None) -> CutpointDisplay:
        """Draw a search's mean scores, with a band of one standard error, and mark its choice.

        Parameters
        ----------
        estimator : fitted CutpointSearchCV
        ax : matplotlib Axes, optional

        Returns
        -------
        CutpointDisplay
        """
        if not isinstance(estimator, CutpointSearchCV):
            raise TypeError(
                f"CutpointDisplay needs CutpointSearchCV; got {type(estimator).__name__}."
            )
        check_is_fitted(estimator)
        table = pd.DataFrame(estimator.cv_results_)
        return cls(table.assign(chosen=table.index == estimator.best_index_)).plot(ax)

    def _draw(self, ax: Any, style: dict[str, Any]) -> None:
        count, mean, se = (
            self.table[c].to_numpy() for c in ("n_cutpoints", "mean_test_score", "se_test_score")
        )
        (line,) = ax.plot(count, mean, **({"marker": "o", "label": "mean over folds"} | style))
        ax.fill_between(
            count,
            mean - se,
            mean + se,
            color=line.get_color(),
            alpha=0.2,
            lw=0,
            label="one standard error",
        )
        chosen = count[self.table["chosen"]].item()
        ax.axvline(chosen, color="grey", ls="--", label=f"chosen: {chosen}")
        ax.set(xlabel="Number of cutpoints", ylabel="Held-out log-likelihood per row")
        ax.xaxis.get_major_locator().set_params(integer=True)
        ax.legend()
