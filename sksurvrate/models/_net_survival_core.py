"""The core of NetSurvival: from episodes to net rates, and from those to curves."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import fields, replace
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.utils.validation import check_is_fitted

from .._core import Ranked
from .._design.episodes import read_episodes
from .._design.follow_up import FollowUp, read_follow_up, require_events, uncovered
from .._design.groups import Groups
from .._design.layout import Layout
from .._design.matrix import Design
from .._design.terms import Terms
from .._inputs.limits import check_baseline
from .._inputs.options import critical_value
from .._inputs.reserved import is_episodes
from .._inputs.suspicions import unlike_counts, warn_of_stray_columns
from .._inputs.values import row_name
from .._likelihoods.base import Time
from .._likelihoods.by_cell import Pieces
from .._likelihoods.excess import require_known_rates
from .._likelihoods.pohar_perme import NetCurves, WeightedEpisodes, net_rates
from .._numerics.arrays import Floats, Ints, bin_sums, first_true, scale
from .._numerics.baselines import RateBaseline
from .._numerics.curves import Curves
from .._numerics.delta import Dependence
from .._numerics.grid import TOLERANCE
from .._numerics.sandwich import MAX_ROBUST_CELLS, SamplingDesign
from .._warnings import hushed, warn
from ..inference._sampling import check_error_options, weighted_design
from ._one_hazard import OneHazard

# Expected survival below exp(-20), 2 in a billion, is no patient's: the rates are in another unit.
_MOST_EXPECTED_HAZARD = 20
# More groups than this, with fewer patients each, come from a column that was not meant to group.
_FEW_GROUPS, _FEW_PATIENTS = 20, 10


class NetSurvivalCore(OneHazard):
    @property
    def time(self) -> Time:
        return "rate"

    @property
    def groups(self) -> Groups:
        check_is_fitted(self.model)
        return Groups(*self.model._groups)

    def unfitted_copy(self) -> Any:
        return clone(self.model)

    def estimate(self, X: Any, frame: pd.DataFrame, y: Any, sample_weight: Any) -> None:
        """Set the estimator's fitted attributes."""
        model = self.model
        check_error_options(model.cov_type, model.lonely_cluster)
        parameters = model.get_params()
        if not is_episodes(frame):
            raise ValueError(
                "NetSurvival needs episodes with population rates: put IntervalSplitter and "
                "ExposureOffset(standard=...) before it."
            )
        everyone = read_follow_up(X, frame, y, sample_weight)
        rows, groups = everyone.weighted(), Terms.read(parameters, model._input_names).covariates
        require_known_rates(rows)
        require_events(rows.event.any())
        found = _learn_groups(rows, groups)
        terms = Terms.read(parameters | {"strata": groups or None}, model._input_names)
        # Cuts past the follow-up stay, so that the last interval with anyone at risk is whole.
        scheme = everyone.scheme(None, "quantile", "right")
        origin, end, _ = rows.span()
        cuts = scheme.cuts[scheme.cuts > origin * (1 + TOLERANCE)]
        layout = terms.learn(rows, replace(scheme, cuts=cuts, origin=float(origin), end=float(end)))
        check_baseline(layout.n_strata, len(layout.scheme), 0, free=True)

        group, n_cells = _fixed_groups(rows, layout), len(layout.period)
        _warn_of_small_groups(rows, layout)
        episodes = WeightedEpisodes.of(rows, layout, group, *_population_hazard(rows, frame))
        design = self._design(everyone, rows, layout)
        rates, model._covariance = net_rates(episodes, n_cells, design)
        model._rates = rates.reshape(layout.n_strata, -1)
        model._ends = _ends(rows, layout, group, model._rates)
        model._layout, model._fingerprint = replace(layout, rate=1.0), rows.fingerprint()
        last = model._ends.max()
        model._groups = found.factors, found.levels
        model.origin_, model.cutpoints_ = float(origin), cuts[cuts < last]
        model.times_, model.df_design_ = np.append(model.cutpoints_, last), model._covariance.df

    def _design(self, everyone: FollowUp, rows: FollowUp, layout: Layout) -> SamplingDesign | None:
        if not self.robust:
            if self.cov_type == "auto" and (reason := unlike_counts(rows.weight)):
                warn(
                    f"{reason}, but model-based errors count a weight as that many rows. For "
                    "sampling or standardizing weights set cov_type='robust'. If they are counts, "
                    "set cov_type='model'."
                )
            return None
        columns = layout.roles.get("cluster"), layout.roles.get("design_strata")
        return weighted_design(everyone, *columns, self.lonely_cluster)

    def log_risk(self, x: Design, period: Ints) -> Floats:
        self._lacks("risk score")

    def effect_changes(self) -> Ints:
        self._lacks("risk score")

    def ranked(self, X: Any, y: Any, sample_weight: Any) -> Iterator[Ranked]:
        self._lacks("risk score")

    def curves(self, X: Any, **options: Any) -> Curves:
        model, layout = self.model, self.layout
        self.warn_of_dropped_keys(X)
        pieces = Pieces.of(layout, self.paths(X, **options)[0], split=False)
        baseline = RateBaseline(layout.scheme.cuts, model._rates, model._ends)
        dependence = Dependence(model._covariance, pieces.design)
        curves = pieces.curves(baseline, np.ones(len(pieces.source)), model.origin_, dependence)
        return NetCurves(**{field.name: getattr(curves, field.name) for field in fields(curves)})

    def explain_unknown(self, values: Floats, X: Any, **options: Any) -> None:
        if np.isnan(values).any():
            warn(
                "Some predictions are NaN: they reach an interval in which their group had nobody "
                "at risk. Ask for earlier times (a mean needs a horizon); ExcessHazard "
                "extrapolates."
            )

    def why_no_limits(self, **options: Any) -> str:
        covariance = self.model._covariance
        if covariance.refusal or covariance.covers_baseline:
            return covariance.refusal
        return (
            f"Robust errors are kept for up to {MAX_ROBUST_CELLS:,} groups times intervals, so "
            "these limits are NaN. Fit each group alone, or use bootstrap with a statistic."
        )

    def critical_value(self, level: float, **options: Any) -> float:
        if self.model._covariance.refusal:
            raise ValueError(self.why_no_limits())
        if reason := self.why_no_limits():
            warn(reason)
        return critical_value(level, self.model._covariance.df)


def _learn_groups(rows: FollowUp, names: list[str]) -> Groups:
    """Find the groups by KaplanMeier's rules, before their columns are joined into one key."""
    last = rows.take(np.diff(rows.row, append=-1) != 0)
    warn_of_stray_columns(last.frame, names, last.outcomes())
    with hushed():  # `_warn_of_small_groups` is stricter about their number
        return Groups.learn(last.frame, names)[0]


def _fixed_groups(rows: FollowUp, layout: Layout) -> Ints:
    if layout.strata is None:
        return np.zeros(len(rows), dtype=np.intp)
    group = layout.strata.codes(rows.frame)
    if (k := first_true((np.diff(group) != 0) & (np.diff(rows.row) == 0))) is not None:
        raise ValueError(
            f"The group ({layout.strata.name}) of {row_name(rows.frame, k)} changes during its "
            "follow-up, but net survival is of groups as they were at diagnosis. Drop the columns "
            "that change, such as the standard's keys."
        )
    return group


def _warn_of_small_groups(rows: FollowUp, layout: Layout) -> None:
    n_patients, n_groups = np.count_nonzero(np.diff(rows.row)) + 1, layout.n_strata
    if layout.strata is not None and n_groups > max(_FEW_GROUPS, n_patients / _FEW_PATIENTS):
        warn(
            f"The values of {layout.strata.name!r} make {n_groups:,} groups of {n_patients:,} "
            "rows, each with its own curve. Drop ids, and group numbers with pd.cut; or use "
            "ExcessHazard."
        )


def _population_hazard(rows: FollowUp, frame: pd.DataFrame) -> tuple[Floats, Floats]:
    """Return each spell's known rate, and the integral of those from diagnosis to its entry."""
    assert rows.rate is not None
    length, opens = rows.exit - rows.entry, np.diff(rows.row, prepend=-1) != 0
    rate = np.where(length > 0, rows.rate, 0.0)
    hazard, patient = rate * length, np.cumsum(opens) - 1
    if (k := first_true(np.isnan(hazard))) is not None:
        raise ValueError(uncovered(row_name(rows.frame, k)))
    earlier = np.cumsum(hazard) - hazard
    accrued = earlier - earlier[opens][patient]
    if rows.entry[opens].any():
        accrued += _before_entry(frame, rows.row[opens], rows.entry[opens])[patient]
    if (k := first_true(accrued + hazard > _MOST_EXPECTED_HAZARD)) is not None:
        raise ValueError(
            f"The standard gives {row_name(rows.frame, k)} next to no chance of living as long as "
            "it did. Its rates must be per one unit of y's time: see ExposureOffset's per=."
        )
    return rate, accrued


def _before_entry(frame: pd.DataFrame, row: Ints, entry: Floats) -> Floats:
    """Return some rows' known cumulative hazard from a start that they share to their entries."""
    episodes = read_episodes(frame)
    assert episodes.rate is not None
    begun = episodes.start[episodes.opens][row]
    if begun.max() > begun.min() * (1 + TOLERANCE):
        raise ValueError(
            "y has delayed entry, and each patient's weight needs the population's rates from "
            "diagnosis on. Make the episodes with a y that has no entry, as in episodes = "
            "pipe[:-1].fit_transform(X, whole), and then call NetSurvival().fit(episodes, y)."
        )
    until = np.zeros(episodes.n_rows)
    until[row] = entry
    waited = np.maximum(np.minimum(episodes.stop, until[episodes.row]) - episodes.start, 0)
    hazard = scale(episodes.rate, waited)
    if (k := first_true(np.isnan(hazard))) is not None:
        raise ValueError(uncovered(row_name(episodes.frame, k)))
    return bin_sums(episodes.row, hazard)[row]


def _ends(rows: FollowUp, layout: Layout, group: Ints, rates: Floats) -> Floats:
    """Return the end of each group's last interval, or if that is open its last exit."""
    last = rates.shape[1] - 1 - np.isfinite(rates[:, ::-1]).argmax(axis=1)
    stop = np.append(layout.scheme.cuts, np.inf)[last]
    return np.where(np.isinf(stop), pd.Series(rows.exit).groupby(group).max().to_numpy(), stop)
