"""Point estimates with their limits."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._compose import final_estimator
from .._core import core_of
from .._likelihoods.frailty.model import Frail
from ._display import Display, plain_log_axis

# More groups than this have no room for their names.
_MAX_NAMED = 30


class CoefficientDisplay(Display):
    """A forest plot of hazard, odds or time ratios.

    Parameters
    ----------
    table : DataFrame
        As from `summary`.
    """

    @classmethod
    def from_estimator(
        cls, estimator: Any, *, level: float = 0.95, ax: Any = None
    ) -> CoefficientDisplay:
        """Draw each term's ratio and limits. A term without finite limits is left blank.

        Parameters
        ----------
        estimator : fitted estimator, Pipeline or search
        level : float, default 0.95
            The confidence level.
        ax : matplotlib Axes, optional

        Returns
        -------
        CoefficientDisplay
        """
        final = final_estimator(estimator)
        table = final.summary(level) if hasattr(final, "summary") else []
        if len(table) == 0:
            raise ValueError(f"This {type(final).__name__} has no coefficients to draw.")
        return cls(table).plot(ax)

    def _draw(self, ax: Any, style: dict[str, Any]) -> None:
        names = [name for name in self.table if name.endswith("_ratio")]
        ratio = names[0] if len(names) == 1 else "ratio"  # causes may differ in kind
        table = self.table.assign(**{ratio: self.table[names].max(axis=1)}).reset_index()
        terms = list(table["term"].unique())
        by_cause = "cause" in table
        groups = table.groupby("cause", sort=False) if by_cause else [(None, table)]
        for k, (cause, rows) in enumerate(groups):
            if limited := rows["se"].notna().any():  # a lasso has none, and is drawn as points
                rows = rows[(rows["lower"] > 0) & np.isfinite(rows["upper"])]
            height = rows["term"].map(terms.index).astype(float) + 0.5 * (
                (k + 0.5) / len(groups) - 0.5
            )
            spread = [rows[ratio] - rows["lower"], rows["upper"] - rows[ratio]]
            ax.errorbar(
                rows[ratio],
                height,
                xerr=spread if limited else None,
                **({"fmt": "o", "label": cause} | style),
            )
        ax.axvline(1, color="grey", lw=1, zorder=0)
        ax.set(xscale="log", xlabel=ratio.replace("_", " ").capitalize(), ylabel="Term")
        ax.set_yticks(range(len(terms)), terms)
        ax.set_ylim(len(terms) - 0.5, -0.5)
        plain_log_axis(ax.xaxis)
        if by_cause:
            ax.legend(title="Cause")


class FrailtyDisplay(Display):
    """The groups' posterior frailties, in order.

    Parameters
    ----------
    table : DataFrame
        ``frailty, lower, upper``, indexed by group.
    """

    @classmethod
    def from_estimator(
        cls, estimator: Any, *, of: str | None = None, level: float = 0.95, ax: Any = None
    ) -> FrailtyDisplay:
        """Draw each group's posterior mean, with the limits of a gamma of the same variance.

        Parameters
        ----------
        estimator : fitted NestedFrailty, or a Pipeline or search of one
        of : str, optional
            The column of the level to draw; by default `cluster`.
        level : float, default 0.95
            The probability within the limits.
        ax : matplotlib Axes, optional

        Returns
        -------
        FrailtyDisplay
        """
        final = final_estimator(estimator)
        core = core_of(final)
        if (
            core.by_cause
            or not core.clusters_shape_estimates
            or not isinstance(core.likelihood, Frail)
        ):
            raise TypeError(f"FrailtyDisplay needs NestedFrailty; got {type(final).__name__}.")
        return cls(core.likelihood.group_table(core.fit, of, level)).plot(ax)

    def _draw(self, ax: Any, style: dict[str, Any]) -> None:
        table = self.table.sort_values("frailty")
        rank, name = np.arange(1, len(table) + 1), table.index.names[-1]
        (points,) = ax.plot(
            rank, table["frailty"], **({"ls": "", "marker": ".", "label": "posterior mean"} | style)
        )
        ax.vlines(
            rank,
            table["lower"],
            table["upper"],
            color=points.get_color(),
            alpha=0.3,
            label="limits",
        )
        ax.axhline(1, color="grey", lw=1, zorder=0)
        ax.set(yscale="log", xlabel=f"{name}, in order of frailty", ylabel="Frailty")
        plain_log_axis(ax.yaxis)
        if len(table) <= _MAX_NAMED:
            ax.set_xticks(rank, list(map(str, table.index)), rotation=90)
        ax.legend()
