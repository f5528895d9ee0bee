"""Observed, expected and model-standardized rates for the levels of a factor."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._design.cells import Cells
from .._design.layout import Layout
from .._design.spells import Spells
from .._design.variables import Variable
from .._numerics.arrays import Floats, bin_sums, safe_log, safe_ratio
from .._numerics.baseline_forms import hazard_of
from .._numerics.fit import Fit


def level_summaries(cells: Cells, spells: Spells, layout: Layout, fit: Fit) -> dict[str, Floats]:
    """For each factor: its levels' observed and expected events, log rate, and that one's error.

    These are computed with the fit because the model does not keep the table.
    """
    cell, observed = spells.exposure.last, spells.weight * spells.events
    at_risk = cells.weight * cells.time * (1 if cells.rate is None else cells.rate)
    pooled = safe_ratio(bin_sums(cell, observed), bin_sums(cell, at_risk))[cell] * at_risk
    summaries = {}
    for factor in layout.coding.variables:
        if factor.levels is not None and (factor.name,) in layout.coding.terms:
            level = factor.codes(cells.frame)
            events, by_coef, by_cell = _if_everyone_had(factor, cells, spells, layout, fit)
            se = np.sqrt(fit.covariance.variance(fit.covariance.reduce(by_coef, by_cell)))
            counts = [bin_sums(level, values, len(factor.levels)) for values in (observed, pooled)]
            summaries[factor.name] = np.array([*counts, events - np.log(at_risk.sum()), se])
    return summaries


def _if_everyone_had(
    factor: Variable, cells: Cells, spells: Spells, layout: Layout, fit: Fit
) -> tuple[Floats, Floats, Floats]:
    """Return the log of the table's expected events under each level, and its two gradients."""

    def under(level: int) -> tuple[Floats, Floats, Floats]:
        frame = cells.frame.assign(**{factor.name: factor.labels[level]})
        changed = replace(spells, x=layout.coding.design(frame, layout.centre))
        at_risk, moments = changed.at(fit.coef).sums()
        total = hazard @ at_risk
        return safe_log(total), hazard @ moments / total, hazard * at_risk / total

    hazard, n_levels = hazard_of(fit.log_baseline), len(factor.labels)
    terms = [f"{factor.name}[{label}]" for label in factor.labels]
    involved = sum(factor.name in term for term in layout.coding.terms)
    if involved > 1 or layout.effects is not None:
        events, by_coef, by_cell = map(np.array, zip(*map(under, range(n_levels)), strict=True))
        return events, by_coef, by_cell
    # A lone main effect only multiplies the reference level's total, so one pass serves all.
    events, by_coef, by_cell = under(factor.reference)
    dummies = np.array(terms, dtype=object)[:, None] == np.array(layout.names, dtype=object)
    return events + dummies @ fit.coef, by_coef + dummies, np.tile(by_cell, (n_levels, 1))
