"""The likelihood of a hazard in excess of a known rate."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from ..._design.cells import Cells
from ..._design.episodes import Episodes
from ..._design.follow_up import uncovered
from ..._design.layout import Layout
from ..._design.scheme import Scheme
from ..._design.spells import Spells
from ..._design.terms import Terms
from ..._inputs.frames import require_columns
from ..._inputs.options import listing
from ..._inputs.values import non_negative, row_name
from ..._numerics.arrays import Floats, bin_sums, first_true
from ..._numerics.baseline_forms import hazard_of
from ..._numerics.baselines import RateBaseline
from ..._numerics.fit import Fit
from ..._numerics.newton import Stopping
from ..._numerics.penalty import Penalty
from ..._numerics.sandwich import Scores
from ..._warnings import warn
from ..base import Structure, Time
from ..by_cell import CellLikelihood, scorable
from ..piecewise import Piecewise, piecewise_scorer
from ..tabulated import QUASI_CAVEAT, assess, with_dispersion
from .derivatives import ExcessSpells
from .fitting import fit_excess


@dataclass(frozen=True)
class ExcessData(ExcessSpells):
    """The spells, and the `cells` that they are if they come from a table."""

    cells: Cells | None = None

    def attributed(self, fit: Fit) -> Spells:
        """Return the spells with each death counted by its chance of being an excess one."""
        events = self.spells.events.copy()
        events[self.deaths.rows] *= self.deaths.hazards(fit.coef, fit.log_baseline)[1]
        return replace(self.spells, events=events)

    def reweighted(self, factor: Floats) -> ExcessData | None:
        spells = self.spells.reweighted(factor) if self.cells is None else None
        return None if spells is None else ExcessData(spells, self.background[factor != 0])


@dataclass(frozen=True, kw_only=True)
class Excess(CellLikelihood):
    """A known rate plus a piecewise hazard; `excess_derivatives` has the formula.

    Curves are those of the excess alone. On a table, a fit's `details` are a `TableFit`.
    """

    quasi: bool = False
    time: ClassVar[Time] = "rate"
    cov_types: ClassVar[tuple[str, ...]] = ("auto", "model", "robust", "quasi")

    @property
    def _piecewise(self) -> Piecewise:
        return Piecewise(baseline=self.baseline)

    def lay_out(self, layout: Layout, rows: Any, terms: Terms, smoothed: bool) -> Layout:
        if self.quasi and not layout.from_table:
            raise ValueError(
                "cov_type='quasi' measures dispersion among a table's cells, and y is follow-up. "
                "Use cov_type='robust'."
            )
        if "background" not in layout.roles:
            require_known_rates(rows, "name a column of known rates with background=, or ")
            layout = replace(layout, rate=1.0)  # '_rate' is added to this hazard, not multiplied
        elif np.isnan(rows.constant_rate):
            raise ValueError(
                "X has a standard's rates in '_rate', and background names others. Give "
                "ExposureOffset no standard, or leave out background."
            )
        return super().lay_out(layout, rows, terms, smoothed)

    def intervals(self, rows: Any, layout: Layout, *, trend: bool, free: bool) -> Scheme:
        if free:  # most of the default grid's finer intervals hold too few excess deaths for a rate
            layout = replace(layout, scheme=layout.scheme.coarsened())
        return self._piecewise.intervals(rows, layout, trend=trend, free=free)

    def prepare(self, rows: Any, layout: Layout) -> ExcessData:
        background = _read_background(rows, layout)
        if "background" not in layout.roles:
            rows = replace(rows, rate=None)
        cells = rows if isinstance(rows, Cells) else None
        return ExcessData(layout.spells(rows), background, cells)

    def fit(
        self,
        data: ExcessData,
        layout: Layout,
        penalty: Penalty,
        stopping: Stopping,
        start: Fit | None,
    ) -> Fit:
        form = self._piecewise.checked_form(data.spells.totals, layout, penalty)
        fit = fit_excess(data, form, penalty, stopping, start)
        return replace(fit, trouble=_trouble(fit, layout))

    def log_likelihood(self, rows: Any, layout: Layout, fit: Fit) -> float:
        data = self.prepare(rows, layout.from_zero())
        spells, deaths = data.spells, data.deaths
        # Only a death that the background cannot explain is impossible where the excess is 0.
        unexplained = deaths.count * np.isneginf(deaths.log_background)
        events = bin_sums(deaths.cell, unexplained, len(fit.log_baseline))
        if not scorable(replace(spells.totals, events=events), fit.log_baseline, layout):
            return np.nan
        cumulative = spells.at(fit.coef).cumulative(hazard_of(fit.log_baseline))
        log_hazard = deaths.hazards(fit.coef, fit.log_baseline)[0]
        return float(deaths.count @ log_hazard - spells.weight @ cumulative)

    def scores(self, data: ExcessData, fit: Fit) -> Scores:
        return piecewise_scorer(data.attributed(fit), fit)

    def finish(self, data: ExcessData, layout: Layout, fit: Fit, robust: bool) -> Fit:
        if data.cells is None:
            return fit
        excess = data.spells.at(fit.coef).cumulative(hazard_of(fit.log_baseline))
        table = assess(data.cells, data.background * data.cells.time + excess, fit.df, robust)
        return replace(with_dispersion(fit, table) if self.quasi else fit, details=table)

    def baseline_curve(self, fit: Fit, layout: Layout) -> RateBaseline:
        return self._piecewise.baseline_curve(fit, layout)

    def curves(self, fit: Fit, layout: Layout, paths: Episodes, **options: Any) -> Any:
        net = replace(paths, rate=np.full(len(paths.row), layout.rate))
        return super().curves(fit, layout, net, **options)

    def convergence_advice(self, fit: Fit) -> str:
        return "A baseline shape has no maximum if the excess is all at one end of the follow-up."

    def structure(self, fit: Fit, layout: Layout) -> Structure:
        structure, caveat = super().structure(fit, layout), QUASI_CAVEAT if self.quasi else ""
        return replace(structure, family="an excess-hazard likelihood", caveat=caveat)


def require_known_rates(rows: Any, alternative: str = "") -> None:
    """Refuse rows whose '_rate' is missing or is only a unit."""
    if rows.constant_rate == 1:
        raise ValueError(
            f"X has no population rates: {alternative}put IntervalSplitter and "
            "ExposureOffset(standard=...) before the estimator."
        )
    if not np.isnan(rows.constant_rate):
        warn(
            f"'_rate' is {rows.constant_rate:g} throughout, and is taken as the population's death "
            "rate. If it is only ExposureOffset's per=, give that step a standard."
        )


def _read_background(rows: Any, layout: Layout) -> Floats:
    """Return the known rates. Follow-up needs them only at its deaths, and has 0 elsewhere."""
    used = np.arange(len(rows)) if isinstance(rows, Cells) else np.flatnonzero(rows.events)
    background, name = np.zeros(len(rows)), layout.roles.get("background")
    if name is not None:
        require_columns(rows.frame, [name])
        background[used] = non_negative(rows.frame[name].iloc[used], f"The background {name!r}")
        return background
    if rows.rate is None:
        raise ValueError(
            "The model was fitted beside a standard's rates, and X has no '_rate'. Send X through "
            "the same Pipeline."
        )
    background[used] = rows.rate[used]
    if (k := first_true(np.isnan(background))) is not None:
        raise ValueError(uncovered(row_name(rows.frame, k)))
    return background


def _trouble(fit: Fit, layout: Layout) -> str:
    """Explain the estimates that are on the edge of their range."""
    at_zero = np.flatnonzero(np.isneginf(fit.log_baseline)).tolist()
    if not np.isfinite(fit.log_baseline).any():
        return (
            "The excess hazard is 0 throughout: there are no more deaths than the background "
            "predicts. Check that it is a rate per one unit of y's time (or of the exposure)."
        )
    notes = [fit.trouble] if fit.trouble else []
    if at_zero:
        notes.append(
            f"The excess rate is 0 in {listing(map(layout.cell_name, at_zero))}, where there are "
            "no more deaths than the background predicts. That is the maximum, but errors take "
            "those rates as known. Use fewer cuts, or smoothing."
        )
    if fit.infinite.any():
        notes.append(
            "A group with no more deaths than the background predicts has no excess hazard, and "
            "so no finite ratio to the others."
        )
    return " ".join(notes)
