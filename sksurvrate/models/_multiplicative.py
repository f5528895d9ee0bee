"""The multiplicative hazard model for tables."""

from __future__ import annotations

from dataclasses import replace
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import kl_div

from .._design.cells import Cells, tabulate
from .._design.coding import Coding, read_interactions
from .._design.episodes import Episodes
from .._design.layout import Layout
from .._design.spells import Spells
from .._design.time_effects import CONTRASTS
from .._inputs.frames import find_column
from .._inputs.options import as_list, check_choice, listing
from .._inputs.reserved import covariate_frame, read_rate
from .._inputs.values import group_codes
from .._likelihoods.ipf import fit_ipf
from .._likelihoods.profile import Fit
from .._numerics.arrays import Bools, Floats, Ints, safe_exp, safe_ratio, scale
from .._numerics.baseline_forms import hazard_of
from .._numerics.pvalues import chi_bar_pvalue
from .._warnings import warn
from ..inference._contract import Structure
from ._base import Sample
from ._standardized import level_summaries
from ._table_input import TableModel

# Up to this dispersion, 95% limits still cover 92%.
_HARMLESS_DISPERSION = 1.25


class MultiplicativeHazard(TableModel):
    """A baseline rate by time group, times a relative risk for each factor, fitted to a table.

    X holds the factors and the exposure, and y the counts, which need not be whole. Given a
    survival target or episodes instead, it tabulates them first.

    Parameters
    ----------
    time : column, optional
        The age or duration groups: ``pd.Interval`` objects, numeric starts, or labels such as
        "<1", "1-4" and "85+", in the unit of the exposure. Labels that give no starts still fit,
        but give no curves. Without it the baseline is one rate.
    exposure : column, optional
        The time at risk, unless `ExposureOffset` comes first.
    solver : {"newton", "ipf"}, default "newton"
        "ipf" is iterative proportional fitting. It takes no penalty or baseline shape.
    cutpoints : sequence of float, int or None, default None
        Regroups the time groups, at some of their starts. None keeps them.
    interactions : list of tuples of columns, optional
        Products to add. They may include the `time` column.
    strategy, closed, categorical_features, reference, strata, time_effects, baseline, alpha
        As in `PiecewiseExpPH`.
    smoothing, cluster, design_strata, cov_type, tol
        As in `PiecewiseExpPH`.
    max_iter : int, default 1000
        The most Newton iterations, or sweeps of proportional fitting.

    Attributes
    ----------
    deviance_, pearson_, df_resid_ : float
        Goodness of fit to the cells that have exposure, and its degrees of freedom.
    relative_risks_ : Series
        ``exp(coef_)``, by term.

    It also has the attributes of `PiecewiseExpPH`.

    Examples
    --------
    >>> from sksurvrate.datasets import load_ghana_kenya
    >>> X, deaths = load_ghana_kenya(return_X_y=True)
    >>> model = MultiplicativeHazard("age", "months", reference={"country": "Kenya"})
    >>> model.fit(X, deaths).relative_risks_.round(2).to_dict()
    {'country[Ghana]': 0.84}
    """

    def __init__(
        self,
        time: str | int | None = None,
        exposure: str | int | None = None,
        *,
        solver: str = "newton",
        cutpoints: Any = None,
        strategy: str = "quantile",
        closed: str = "right",
        categorical_features: Any = None,
        reference: Any = None,
        interactions: Any = None,
        strata: str | int | None = None,
        time_effects: Any = None,
        baseline: str = "free",
        alpha: float = 0.0,
        smoothing: float = 0.0,
        cluster: str | int | None = None,
        design_strata: str | int | None = None,
        cov_type: str = "auto",
        max_iter: int = 1000,
        tol: float = 1e-6,
    ) -> None:
        self.time = time
        self.exposure = exposure
        self.solver = solver
        self.cutpoints = cutpoints
        self.strategy = strategy
        self.closed = closed
        self.categorical_features = categorical_features
        self.reference = reference
        self.interactions = interactions
        self.strata = strata
        self.time_effects = time_effects
        self.baseline = baseline
        self.alpha = alpha
        self.smoothing = smoothing
        self.cluster = cluster
        self.design_strata = design_strata
        self.cov_type = cov_type
        self.max_iter = max_iter
        self.tol = tol

    _overdispersed = False

    def _split_interactions(self) -> tuple[list[tuple[str, ...]], list[tuple[str, ...]]]:
        """Return the interactions less the time column, and those of them that had it."""
        time, plain, timed = self._column("time"), [], []
        for keys in read_interactions(self.interactions):
            names = [find_column(key, self._input_names, "interactions") for key in keys]
            plain.append(tuple(name for name in names if name != time))
            timed += plain[-1:] if time in names else []
        return plain, timed

    def _coded_interactions(self) -> Any:
        return [term for term in self._split_interactions()[0] if len(term) > 1]

    def _time_forms(self, coding: Coding) -> dict[tuple[str, ...], str]:
        timed = [sorted(term) for term in self._split_interactions()[1]]
        crossed = {term: CONTRASTS for term in coding.terms if sorted(term) in timed}
        forms = super()._time_forms(coding) | crossed
        trends = {*forms.values(), *self._added_forms.values(), self.baseline} & {"linear", "log"}
        if trends or self.smoothing:
            self._require_starts()
        return forms

    def _fit_sample(self, sample: Sample) -> MultiplicativeHazard:
        check_choice("solver", self.solver, ("newton", "ipf"))
        layout, cells, table = sample.layout, sample.rows, sample.spells
        if not isinstance(cells, Cells):
            keys = self._covariates() + as_list(self._column("strata"))
            cells = tabulate(cells, layout.scheme, keys, by_rate=True)
            table = layout.spells(cells, layout.exposure(cells))
        if self.solver == "newton":
            fit = self._estimate(replace(sample, spells=table), self._start(layout))
        else:
            fit = self._fit_proportionally(cells, table, layout)
        self._store(layout, table.totals, self._with_errors(sample, fit))
        self._assess(cells, table)
        return self

    def _fit_proportionally(self, cells: Cells, table: Spells, layout: Layout) -> Fit:
        if self._ridge or not self._form(layout).free:
            raise ValueError("solver='ipf' takes no alpha, smoothing or baseline. Use 'newton'.")
        self._check_cells(layout, table.totals)
        forms = {**self._added_forms, **self._time_forms(layout.coding)}
        return fit_ipf(table, *_margins(cells, layout, forms), self._stopping)

    def _assess(self, cells: Cells, table: Spells) -> None:
        fit = self._fit
        exposed = cells.time * (1 if cells.rate is None else cells.rate) > 0
        observed, weight = cells.events[exposed], cells.weight[exposed]
        expected = table.at(fit.coef).cumulative(hazard_of(fit.log_baseline))[exposed]
        self.deviance_ = float(2 * weight @ np.maximum(kl_div(observed, expected), 0))
        self.pearson_ = float(weight @ safe_ratio((observed - expected) ** 2, expected))
        df = (len(weight) if self._robust else weight.sum()) - fit.df
        self.df_resid_ = int(df) if float(df).is_integer() else float(df)
        self._overdispersed = self._from_table and _is_overdispersed(self.pearson_, df, expected)
        self._level_summaries = level_summaries(cells, table, self._layout, fit)

    def _adopt(self, layout: Layout) -> None:
        super()._adopt(layout)
        if self._unplaced is not None:
            self.cutpoints_, self.times_ = self.cutpoints_ * np.nan, self.times_ * np.nan
            self.origin_ = np.nan

    @property
    def relative_risks_(self) -> pd.Series:
        """The exponentials of the coefficients, by term."""
        terms = pd.Index(self._fitted("coef_names_"), name="term")
        return pd.Series(safe_exp(self.coef_), terms, name="relative_risk")

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """Tabulate the coefficients, as `PiecewiseExpPH.summary` does.

        It warns if the counts vary more than Poisson errors allow, unless `cov_type` was chosen.

        Parameters
        ----------
        level : float, default 0.95

        Returns
        -------
        DataFrame
        """
        table = super().summary(level)
        if self._overdispersed and self.cov_type == "auto" and not self._robust:
            warn(
                f"The table is overdispersed: Pearson's statistic is "
                f"{self.pearson_ / self.df_resid_:.3g} times its degrees of freedom, so these "
                "errors are too small. Add the missing terms, or set cov_type='robust'. "
                "cov_type='model' keeps them."
            )
        return table

    def predict_rate(self, X: Any) -> Floats:
        """Predict each cell's events per unit of exposure.

        Parameters
        ----------
        X : table of shape (n, p)
            Cells, with their time group. After a fit to follow-up, give episodes or a table from
            `tabulate_rates`.

        Returns
        -------
        ndarray of shape (n,)
        """
        frame = self._new_frame(X)
        start, groups, bands = self._time_groups(frame)
        self._check_groups(groups, bands)
        layout, n = self._layout, len(frame)
        rows, zeros, ones = np.arange(n), np.zeros(n), np.ones(n)
        cells = Cells(covariate_frame(frame), rows, zeros, ones, read_rate(frame), ones, start)
        spells = layout.spells(cells, layout.exposure(cells))
        log_rate = self._fit.log_baseline[spells.exposure.last] + spells.final_log_risk(self.coef_)
        if np.isnan(log_rate).any():
            warn("Some rates are NaN: their stratum had no exposure in that interval.")
        return safe_exp(log_rate)

    def predict_events(self, X: Any) -> Floats:
        """Predict each cell's number of events: its rate times its exposure.

        Parameters
        ----------
        X : table of shape (n, p)
            As for `predict_rate`, with the exposure.

        Returns
        -------
        ndarray of shape (n,)
        """
        return scale(self.predict_rate(X), self._time_at_risk(self._new_frame(X)))

    def standardize(self, by: str | int, level: float = 0.95) -> pd.DataFrame:
        """Compare the levels of a factor, by classical and by model-based standardization.

        Parameters
        ----------
        by : column
            A factor of the model.
        level : float, default 0.95
            The confidence level.

        Returns
        -------
        DataFrame
            By level. ``observed``, ``expected`` and their ratio ``smr`` are indirect
            standardization against the pooled rates by time. ``rate`` is the crude rate that the
            model predicts if the whole table had this level, on the baseline's scale, with limits
            ``lower`` and ``upper``. ``relative_risk`` is its ratio to the reference level's, which
            without interactions is the level's entry in `relative_risks_`.
        """
        summaries = self._fitted("_level_summaries")
        name = find_column(by, self._input_names, "by")
        if name not in summaries:
            raise ValueError(
                f"by names {name!r}, but the model's factors are {listing(summaries) or 'none'}. "
                "To make a numeric column a factor, name it in categorical_features."
            )
        factor = next(v for v in self._layout.coding.variables if v.name == name)
        observed, expected, log_rate, se = summaries[name]
        margin = self._critical(level) * se
        columns = {
            "observed": observed,
            "expected": expected,
            "smr": safe_ratio(observed, expected, np.nan),
            "relative_risk": safe_exp(log_rate - log_rate[factor.reference]),
            "rate": safe_exp(log_rate),
            "lower": safe_exp(log_rate - margin),
            "upper": safe_exp(log_rate + margin),
        }
        return pd.DataFrame(columns, pd.Index(factor.levels, name=name))

    def baseline_table(self, level: float = 0.95) -> pd.DataFrame:
        """Tabulate the baseline, as `PiecewiseExpPH.baseline_table` does.

        Parameters
        ----------
        level : float, default 0.95

        Returns
        -------
        DataFrame
            If the time labels give no starts they are the index, and ``start``, ``stop`` and
            ``survival`` are NaN.
        """
        table = super().baseline_table(level)
        if self._unplaced is None:
            return table
        labels = pd.Index(self._group_labels, name=self._unplaced.name)
        return table.assign(start=np.nan, stop=np.nan, survival=np.nan).set_axis(
            labels[self._layout.period]
        )

    def _scaled(self, paths: Episodes) -> Any:
        self._require_starts()
        return super()._scaled(paths)

    def _structure(self) -> Structure:
        structure = super()._structure()
        if self._from_table:
            structure = replace(structure, closed=None)
        if self._unplaced is None:
            return structure
        return replace(
            structure, cuts=np.empty(0), variables=structure.variables | {self._unplaced.name}
        )

    def _reweighter(self, X: Any, y: Any, sample_weight: Any, *, errors: bool) -> None:
        return None  # the table, and so the deviance, must be made afresh


def _is_overdispersed(pearson: float, df: float, expected: Floats) -> bool:
    """Test Pearson's statistic at 1%, allowing for its wider spread in sparse cells."""
    if df < 1 or pearson < _HARMLESS_DISPERSION * df:
        return False
    spread = 1 + safe_ratio(np.ones(1), expected).mean() / 2
    return chi_bar_pvalue(pearson / spread, df / spread) < 0.01


def _margins(
    cells: Cells, layout: Layout, forms: dict[tuple[str, ...], str]
) -> tuple[list[Ints], Bools]:
    """Return the margins that the model reproduces, and the coefficients that they leave out."""
    coding, interval = layout.coding, pd.Series(cells.interval(layout.scheme))
    factors = {v.name for v in coding.variables if v.levels is not None}
    timed = {term for term, form in forms.items() if form in ("interval", CONTRASTS)}

    def spanned(term: tuple[str, ...], among: Any) -> bool:
        """Whether all of a term's sub-terms are there, as they must be to fit its whole margin."""
        have = {frozenset(other) for other in among}
        parts = (frozenset(c) for k in range(len(term)) for c in combinations(term, k + 1))
        return factors.issuperset(term) and have.issuperset(parts)

    margins, loose = [], []
    for term in coding.terms:
        keys = {name: cells.frame[name] for name in term}
        whole = spanned(term, timed if term in forms else coding.terms)
        if whole:
            margins.append(
                group_codes(keys | ({"": interval} if term in forms else {}), len(cells))[0]
            )
        loose.append(not whole)
    by_column = np.repeat(np.array(loose, dtype=bool), coding.widths)
    return margins, by_column if layout.effects is None else by_column[layout.effects.column]
