"""The piecewise likelihood on a table, with the table's goodness of fit."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
from scipy.special import kl_div

from .._design.cells import Cells, tabulate
from .._design.layout import Layout
from .._design.spells import Spells
from .._design.terms import role_columns
from .._inputs.options import check_choice
from .._numerics.arrays import Floats, safe_ratio
from .._numerics.baseline_forms import hazard_of
from .._numerics.fit import Fit
from .._numerics.newton import Stopping
from .._numerics.penalty import Penalty
from .._numerics.pvalues import chi_bar_pvalue
from .._numerics.sandwich import Scores
from .base import Structure
from .ipf import find_margins, fit_ipf
from .piecewise import Piecewise
from .standardized import level_summaries

# Up to this dispersion, 95% limits still cover 92%.
_HARMLESS_DISPERSION = 1.25
# After Cochran: chi-squared fails once more than this share of the cells expect under one event.
_MOST_SPARSE_CELLS = 0.2
QUASI_CAVEAT = "quasi-Poisson errors"


@dataclass(frozen=True)
class TableFit:
    """Goodness of fit to the cells that have exposure, and the `level_summaries` of each factor."""

    deviance: float
    pearson: float
    df_resid: float
    overdispersed: bool
    levels: dict[str, Floats]
    sparse: bool = False

    @property
    def dispersion(self) -> float:
        return self.pearson / self.df_resid if self.df_resid > 0 else np.nan


@dataclass(frozen=True)
class TableData:
    """A table's `cells` and their `spells`, and the `rows` that it was made from, if any."""

    cells: Cells
    spells: Spells
    rows: Any
    layout: Layout


@dataclass(frozen=True, kw_only=True)
class Tabulated(Piecewise):
    """Follow-up is tabulated first. A fit's `details` are a `TableFit`."""

    solver: str
    quasi: bool = False
    cov_types: ClassVar[tuple[str, ...]] = ("auto", "model", "robust", "quasi")

    def __post_init__(self) -> None:
        check_choice("solver", self.solver, ("newton", "ipf"))

    @property
    def weights_are_copies(self) -> bool:
        return False  # the table, and so the deviance, must be made afresh

    def prepare(self, rows: Any, layout: Layout) -> TableData:
        cells = rows
        if not isinstance(rows, Cells):
            keys = [
                variable.name for variable in (*layout.coding.variables, layout.strata) if variable
            ]
            cells = tabulate(
                rows,
                layout.scheme,
                list(dict.fromkeys(role_columns(keys, rows.frame.columns))),
                by_rate=True,
            )
        return TableData(cells, layout.spells(cells), rows, layout)

    def fit(
        self,
        data: TableData,
        layout: Layout,
        penalty: Penalty,
        stopping: Stopping,
        start: Fit | None,
    ) -> Fit:
        if self.solver == "newton":
            return super().fit(data.spells, layout, penalty, stopping, start)
        if penalty.active or not self.checked_form(data.spells.totals, layout, penalty).free:
            raise ValueError("solver='ipf' takes no alpha, smoothing or baseline. Use 'newton'.")
        return fit_ipf(data.spells, *find_margins(data.cells, layout), stopping)

    def scores(self, data: TableData, fit: Fit) -> Scores:
        return super().scores(data.layout.spells(data.rows), fit)

    def finish(self, data: TableData, layout: Layout, fit: Fit, robust: bool) -> Fit:
        cells, spells = data.cells, data.spells
        expected = spells.at(fit.coef).cumulative(hazard_of(fit.log_baseline))
        table = assess(cells, expected, fit.df, robust)
        fit = with_dispersion(fit, table) if self.quasi else fit
        levels = level_summaries(cells, spells, layout, fit)
        doubtful = table.overdispersed and layout.from_table
        return replace(fit, details=replace(table, overdispersed=doubtful, levels=levels))

    def structure(self, fit: Fit, layout: Layout) -> Structure:
        return replace(super().structure(fit, layout), caveat=QUASI_CAVEAT if self.quasi else "")


def with_dispersion(fit: Fit, table: TableFit) -> Fit:
    """Scale a model-based covariance by the dispersion, with Student's t on its freedom."""
    model, factor = fit.covariance, table.dispersion
    scaled = replace(model, parameters=model.parameters * factor, own=model.own * factor)
    if table.df_resid > 0:
        return replace(fit, covariance=replace(scaled, df=table.df_resid))
    refusal = (
        "The model has a parameter for every cell, which leaves nothing to measure dispersion by. "
        "Drop terms, or use cov_type='model'."
    )
    return replace(fit, covariance=replace(scaled, refusal=refusal))


def assess(cells: Cells, expected: Floats, n_parameters: float, robust: bool) -> TableFit:
    """Compare the cells' counts with those expected of one copy of each."""
    exposed = cells.time * (1 if cells.rate is None else cells.rate) > 0
    observed, weight, expected = cells.events[exposed], cells.weight[exposed], expected[exposed]
    deviance = float(2 * weight @ np.maximum(kl_div(observed, expected), 0))
    pearson = float(weight @ safe_ratio((observed - expected) ** 2, expected))
    df = float((len(weight) if robust else weight.sum()) - n_parameters)
    doubtful = not robust and _is_overdispersed(pearson, df, expected)
    sparse = bool(weight @ (expected < 1) > _MOST_SPARSE_CELLS * weight.sum())
    return TableFit(deviance, pearson, int(df) if df.is_integer() else df, doubtful, {}, sparse)


def _is_overdispersed(pearson: float, df: float, expected: Floats) -> bool:
    """Test Pearson's statistic at 1%, allowing for its wider spread in sparse cells."""
    if df < 1 or pearson < _HARMLESS_DISPERSION * df:
        return False
    spread = 1 + safe_ratio(np.ones(1), expected).mean() / 2
    return chi_bar_pvalue(pearson / spread, df / spread) < 0.01
