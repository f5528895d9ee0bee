"""The core of KaplanMeier: from data to a tally, and from that to curves."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import fields, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.utils.validation import check_is_fitted

from .._core import Core, Ranked
from .._design.follow_up import line_up, read_follow_up, require_events
from .._design.groups import Groups
from .._design.paths import from_origin, read_given, read_paths
from .._design.tally import Tally
from .._design.terms import Terms, role_columns
from .._inputs.alignment import check_per_row
from .._inputs.options import critical_value
from .._inputs.suspicions import unlike_counts, warn_of_stray_columns
from .._inputs.target import read_target, read_weights
from .._likelihoods.base import Time
from .._numerics.arrays import Bools, Floats, Ints, first_true
from .._numerics.grid import NUDGE, TOLERANCE
from .._numerics.product_limit import ProductLimit
from .._numerics.product_limit_curves import ProductLimitCurves, SurveyErrors, log_steps
from .._numerics.product_limit_survey import (
    Members,
    Squares,
    joint_covariance,
    pointwise_variances,
)
from .._numerics.sandwich import MAX_ROBUST_CELLS, SamplingDesign
from .._numerics.scaled_curves import ScaledCurves
from .._warnings import warn
from ..inference._sampling import check_error_options, weighted_design
from ._cause_labels import check_cause, label_array
from ._one_hazard import refuse_option

_JOINT = (
    "Robust errors of a contrast, a mean curve, or a curve with given=, cause= or a path need the "
    "covariance of all the steps"
)


class KaplanMeierCore(Core):
    """The model keeps its value objects as tuples of their fields, so that it saves as arrays."""

    @property
    def time(self) -> Time:
        return "jump"

    @property
    def fitted(self) -> Any:
        check_is_fitted(self.model)
        return self.model

    @cached_property
    def terms(self) -> Terms:
        return Terms.read(self.model.get_params(deep=False), self.model._input_names)

    @cached_property
    def tally(self) -> Tally:
        return Tally(*self.fitted._tally)

    @property
    def groups(self) -> Groups:
        return Groups(*self.fitted._groups)

    @property
    def cause_labels(self) -> list[Any]:
        return self.fitted.causes_.tolist()

    @property
    def fingerprint(self) -> Mapping[str, float]:
        return self.fitted._fingerprint

    def sampling_columns(self) -> tuple[str | None, str | None]:
        return self.terms.roles.get("cluster"), self.terms.roles.get("design_strata")

    def unfitted_copy(self) -> Any:
        return clone(self.model)

    def estimate(self, X: Any, frame: pd.DataFrame, y: Any, sample_weight: Any) -> None:
        """Set the estimator's fitted attributes."""
        model, names = self.model, self.terms.covariates
        check_error_options(model.cov_type, model.lonely_cluster)
        target = read_target(y)
        check_per_row(X, y=y, sample_weight=sample_weight)
        everyone = line_up(_without_rates(frame), target, read_weights(sample_weight, len(target)))
        rows = everyone.weighted()
        require_events(rows.event.any())
        if target.causes == (1, 2) and target.event.all():
            warn(
                "y has the causes 1 and 2 and nobody is censored. If 1 means no event, as in R's "
                "1/2 coding, say so: make_target(..., censored=1). If they are causes, give them "
                "names."
            )
        warn_of_stray_columns(rows.frame, names, rows.outcomes())
        groups, group = Groups.learn(rows.frame, names)
        cause = target.cause[rows.row] * rows.event
        tally, first, last = Tally.count(rows, group, cause, len(target.causes))
        _warn_of_early_end(tally, groups)

        survey, df, refusal = None, np.inf, ""
        if self.robust:
            design = weighted_design(everyone, *self.sampling_columns(), model.lonely_cluster)
            df, refusal = design.df, design.refusal
            members = Members(first, last, cause, rows.weight, design.cluster)
            survey = _fields(_survey_errors(tally, groups, members, group, design))
        elif model.cov_type == "auto" and (reason := unlike_counts(rows.weight)):
            warn(
                f"{reason}, as in a survey, but Greenwood's errors count a weight as that many "
                "rows. For sampling weights set cov_type='robust', or better cluster=. If they "
                "are counts, set cov_type='model'."
            )
        model._tally, model._groups, model._survey = _fields(tally), _fields(groups), survey
        model._refusal, model._fingerprint = refusal, rows.fingerprint()
        model._closed_left = rows.brought is not None and rows.brought.closed == "left"
        model.causes_ = label_array(target.causes)
        model.times_, model.origin_ = np.unique(tally.risk_sets[0].time), float(rows.span()[0])
        model.df_design_ = df

    def frame(self, X: Any) -> pd.DataFrame:
        """View new X with the training names. An array may lack the columns of the design."""
        model = self.fitted
        return _without_rates(
            model._frame(X, optional=role_columns(self.terms.roles.values(), model._input_names))
        )

    def position(self, cause: Any) -> int | None:
        if cause is None:
            return None
        check_cause(cause, self.cause_labels)
        return self.cause_labels.index(cause)

    def curves(self, X: Any, **options: Any) -> ProductLimitCurves:
        check_per_row(X, **options)
        subject, start, given, weight, cause = (
            options.pop(name, None)
            for name in ("subject", "start", "given", "sample_weight", "cause")
        )
        if options:
            refuse_option(self.model, next(iter(options)))
        model, paths = self.fitted, read_paths(self.frame(X), subject, start)
        # Those who enter at the origin are at risk for events at it.
        opening = np.nextafter(model.origin_ * (1 - NUDGE), -np.inf)
        entry = np.full(paths.n_rows, -np.inf) if paths.entry is None else paths.entry
        entry = np.where(entry > model.origin_ * (1 + TOLERANCE), entry, -np.inf)
        if given is not None:
            entry = np.maximum(entry, read_given(given, paths.n_rows))
        paths = replace(paths, entry=entry)
        if weight is not None:
            paths = paths.of_subjects(read_weights(weight, paths.n_rows) > 0)
        assert paths.entry is not None
        paths = from_origin(paths, np.maximum(paths.entry, opening)[paths.row])
        (sets, group), net = self.tally.risk_sets, self.position(cause)
        courses = ScaledCurves.from_pieces(
            log_steps(sets, group, self.tally.ends, net),
            paths.row,
            paths.start,
            np.ones(len(paths.row)),
            self.groups.codes(paths.frame),
            origin=opening,
            closed_left=model._closed_left,
        )
        assert paths.entry is not None
        survey = None if model._survey is None else SurveyErrors(*model._survey)
        return ProductLimitCurves(sets, courses.given(paths.entry), model.origin_, survey, net)

    def why_no_limits(self, **options: Any) -> str:
        model, needs = self.fitted, ("given", "subject", "cause", "average")
        joint = any(options.get(name) is not None for name in needs)
        if joint and model._survey is not None and not model._refusal:
            return SurveyErrors(*model._survey).why_no_joint
        return model._refusal

    def critical_value(self, level: float, **options: Any) -> float:
        if self.fitted._refusal:
            raise ValueError(self.model._refusal)
        return critical_value(level, self.model.df_design_)

    def time_lost(self, curves: ProductLimitCurves) -> Floats:
        """Return the area over each curve, up to the end of all follow-up."""
        end = float(self.tally.ends.max())
        return end - curves.mean(end)

    def ranked(self, X: Any, y: Any, sample_weight: Any) -> Iterator[Ranked]:
        rows = read_follow_up(X, self.frame(X), y, sample_weight).weighted()
        risk = self.time_lost(self.curves(rows.frame))
        yield Ranked(rows.entry, rows.exit, rows.event, rows.weight, risk, np.zeros_like(rows.row))


def _fields(value: Any) -> tuple[Any, ...]:
    return tuple(getattr(value, field.name) for field in fields(value))


def _without_rates(frame: pd.DataFrame) -> pd.DataFrame:
    """Leave out known rates, which play no part in observed survival, so that episodes merge."""
    return frame.drop(columns=["_rate", "_offset"], errors="ignore") if "_rate" in frame else frame


def _warn_of_early_end(tally: Tally, groups: Groups) -> None:
    sets, group = tally.risk_sets
    if (k := first_true((sets.hazard == 1) & (sets.time < tally.ends[group]))) is not None:
        warn(
            f"The curve of {groups.name(group[k])} falls to 0 at time {sets.time[k]:g}, when all "
            "at risk had the event, although others enter later. Start it where enough are at "
            "risk, with given= or clip_follow_up(start=); see risk_table()."
        )


def _survey_errors(
    tally: Tally, groups: Groups, members: Members, group: Ints, design: SamplingDesign
) -> SurveyErrors:
    (sets, owner), squares = tally.risk_sets, Squares.of(design)
    counts: Bools = members.first <= members.last
    members, group = members.take(counts), group[counts]
    bounds, order = np.searchsorted(owner, np.arange(len(groups) + 1)), np.argsort(group)
    pointwise, why = np.full((len(owner), 1 + sets.events.shape[1]), np.nan), ""
    for k, spells in enumerate(np.split(order, np.cumsum(np.bincount(group))[:-1])):
        cells, own = slice(bounds[k], bounds[k + 1]), members.take(spells, bounds[k])
        if len(spells) and np.ptp(own.cluster) == 0:
            why = (
                f"Those at risk in {groups.name(k)} are all in one cluster, so robust errors see "
                "no noise there. Merge groups, or use cov_type='model'."
            )
        elif len(spells):
            curve = ProductLimit(sets.time[cells], sets.at_risk[cells], sets.events[cells])
            pointwise[cells] = pointwise_variances(curve, own, squares)
    if not why and sets.events.size > MAX_ROBUST_CELLS:
        why = (
            f"{_JOINT}. It is kept for up to {MAX_ROBUST_CELLS:,}, and this model has "
            f"{sets.events.size:,}. Use bootstrap with a statistic, or round the times."
        )
    return SurveyErrors(pointwise, None if why else joint_covariance(sets, members, squares), why)
