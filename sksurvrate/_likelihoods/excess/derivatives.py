"""The likelihood of a known rate plus a piecewise excess hazard, and its derivatives."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._design.matrix import Design
from ..._design.spells import Spells
from ..._numerics.arrays import Floats, Ints, bin_sums, safe_log, safe_ratio
from ..._numerics.baseline_forms import BaselineFit, hazard_of
from ..._numerics.newton import Evaluation
from ..joint import Joint
from ..profile import Profile

# Newton's method for a cell's rate stops once its equation holds to this share, and takes a few
# steps to get there. The limit only guards against rounding.
_RATE_TOLERANCE, _MAX_RATE_STEPS = 1e-11, 100
# Stands for a background of 0. Its reciprocal can be squared without overflow.
_TINY = 1e-100


@dataclass(frozen=True)
class ExcessSpells:
    """Spells of the excess hazard, and the known rate at the end of each that has events."""

    spells: Spells
    background: Floats

    @cached_property
    def deaths(self) -> Deaths:
        rows = np.flatnonzero(self.spells.events)
        return Deaths(self.spells.take(rows), safe_log(self.background[rows]), rows)


@dataclass(frozen=True)
class Deaths:
    """The spells that have events, and their positions among all."""

    spells: Spells
    log_background: Floats
    rows: Ints

    @cached_property
    def count(self) -> Floats:
        return self.spells.weight * self.spells.events

    @cached_property
    def design(self) -> Design:
        return self.spells.final_design()

    @property
    def cell(self) -> Ints:
        return self.spells.exposure.last

    def hazards(self, coef: Floats, log_baseline: Floats) -> tuple[Floats, Floats]:
        """Return the log of each one's whole hazard, and the share of that which is excess."""
        known = np.where(np.isnan(log_baseline), -np.inf, log_baseline)
        log_excess = known[self.cell] + self.spells.final_log_risk(coef)
        log_hazard = np.logaddexp(self.log_background, log_excess)
        return log_hazard, np.exp(log_excess - np.where(np.isneginf(log_hazard), 0, log_hazard))


@dataclass(frozen=True)
class Derivatives:
    """The log-likelihood, and its gradient and information by log baseline (K,) and coef (P,)."""

    value: float
    by_cell: Floats
    by_coef: Floats
    cell_cell: Floats  # the diagonal, which is all there is
    cell_coef: Floats
    coef_coef: Floats
    magnitude: Floats
    log_baseline: Floats


def excess_derivatives(
    data: ExcessSpells, coef: Floats, log_baseline: Floats | None = None
) -> Derivatives:
    """Evaluate the log-likelihood, at a given baseline or else at the best free one.

    With weights w, events d, exposure E (n, K), background m and excess hazard
    h[i, k] = exp(a[k] + x[i] b(k)), it is::

        sum_i w[i] * (d[i] * log(m[i] + h[i, last]) - sum_k E[i, k] h[i, k])

    The background's own integral has no parameter, and is left out.
    """
    deaths, risk = data.deaths, data.spells.at(coef)
    at_risk, moments = risk.sums()
    if log_baseline is None:
        ratio = np.exp(deaths.log_background - deaths.spells.final_log_risk(coef))
        log_baseline = safe_log(best_rates(deaths.cell, deaths.count, ratio, at_risk))
    hazard, n_cells = hazard_of(log_baseline), len(at_risk)
    log_hazard, share = deaths.hazards(coef, log_baseline)
    excess = deaths.count * share
    # Not knowing which deaths are the excess ones takes this from the Poisson information.
    doubt = excess * (1 - share)
    expected, gram = hazard[:, None] * moments, risk.gram(hazard)
    return Derivatives(
        float(deaths.count @ log_hazard - hazard @ at_risk),
        bin_sums(deaths.cell, excess, n_cells) - hazard * at_risk,
        deaths.design.sums(excess) - expected.sum(axis=0),
        hazard * at_risk - bin_sums(deaths.cell, doubt, n_cells),
        expected - deaths.design.group_sums(deaths.cell, n_cells, doubt),
        gram - deaths.design.gram(doubt),
        np.diag(gram),
        log_baseline,
    )


def best_rates(cell: Ints, count: Floats, ratio: Floats, at_risk: Floats) -> Floats:
    """Maximize sum(count * log(ratio + rate)) - rate * at_risk over each cell's rate >= 0.

    That is concave in the rate itself, so the maximum is exact even where it is 0. Newton's method
    is applied to the reciprocal of the sum's slope, on which it rises to the root from below.
    """
    rate, ratio, n = np.zeros(len(at_risk)), np.maximum(ratio, _TINY), len(at_risk)
    for _ in range(_MAX_RATE_STEPS):
        inverse = 1 / (ratio + rate[cell])
        slope, bend = bin_sums(cell, count * inverse, n), bin_sums(cell, count * inverse**2, n)
        surplus = np.maximum(safe_ratio(slope, at_risk) - 1, 0)
        rate += surplus * safe_ratio(slope, bend)
        if not (surplus > _RATE_TOLERANCE).any():
            break
    return np.where(at_risk > 0, rate, np.nan)


def excess_profile(data: ExcessSpells, coef: Floats) -> Profile:
    """Evaluate the log-likelihood at the best free baseline for `coef`."""
    at = excess_derivatives(data, coef)
    inverse = safe_ratio(np.ones(1), np.maximum(at.cell_cell, 0))
    loading, n_rates = inverse[:, None] * at.cell_coef, np.count_nonzero(~np.isnan(at.log_baseline))
    baseline = BaselineFit(at.log_baseline, inverse[:, None, None], 0.0, float(n_rates))
    information = at.coef_coef - at.cell_coef.T @ loading
    return Profile(at.value, at.by_coef, information, at.magnitude, baseline, loading)


def excess_joint(data: ExcessSpells, joint: Joint, point: Floats) -> Evaluation:
    """Evaluate the log-likelihood at a shaped or smoothed baseline."""
    log_baseline, coef = joint.split(point)
    at = excess_derivatives(data, coef, log_baseline)
    information = np.block([[np.diag(at.cell_cell), at.cell_coef], [at.cell_coef.T, at.coef_coef]])
    return joint.evaluation(at.value, np.append(at.by_cell, at.by_coef), information)
