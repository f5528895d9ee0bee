"""Fitting the causes of CompetingRisks: one at a time, or with a shared baseline shape."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.pipeline import make_pipeline

from .._compose import chain, cut_owner, fit_weighted, refuse_frozen
from .._core import Core, core_of
from .._dask.frames import columns_only
from .._dask.partitions import Partitions
from .._design.follow_up import FollowUp
from .._design.layout import Layout
from .._design.spells import Spells
from .._design.terms import Terms
from .._inputs.frames import find_column
from .._inputs.hashing import reading_once
from .._inputs.limits import check_parameters
from .._inputs.options import as_list, listing
from .._inputs.values import sort_key
from .._likelihoods.base import Parameters
from .._likelihoods.piecewise import Piecewise, fit_piecewise
from .._likelihoods.shared_baseline import SharedBaseline
from .._numerics.arrays import Bools, Floats
from .._numerics.fit import Fit
from .._numerics.sandwich import Scores
from .._numerics.sums import total
from .._warnings import Caught, hushed, prefixed
from ._causes_rows import CauseData
from ._excess import ExcessHazard
from ._likelihood_core import LikelihoodCore
from ._net_survival import NetSurvival
from ._one_hazard import OneHazard
from ._piecewise import PiecewiseExpPH
from ._regressor import HazardRegressor
from ._specification import with_robust_errors
from ._tables import parameter_table

_INTERVALS = {"cutpoints", "strategy", "closed"}
_TERMS = {"categorical_features", "reference", "interactions", "strata", "time_effects"}


def make_templates(
    estimator: Any, cutpoints: Any, causes: tuple[Any, ...], present: list[Any], rows: FollowUp
) -> dict[Any, Any]:
    """Return an unfitted estimator for each cause, in order."""
    given = PiecewiseExpPH() if estimator is None else estimator
    if isinstance(given, Mapping):
        if lacking := [cause for cause in present if cause not in given]:
            raise ValueError(f"estimator has no entry for the cause {listing(lacking)} of y.")
        causes = tuple(sorted({*causes, *given}, key=sort_key))
        given = {cause: given.get(cause, given[present[0]]) for cause in causes}
    templates = {c: clone(given[c] if isinstance(given, Mapping) else given) for c in causes}
    for template in templates.values():
        refuse_frozen(template)
        core = core_of(chain(template, fitted=False)[-1])
        if isinstance(core.model, ExcessHazard | NetSurvival):
            raise TypeError(
                f"{type(core.model).__name__} takes the known rate of all causes off the hazard, "
                "so it cannot model one of them. Fit it alone, to events of any cause."
            )
        if not isinstance(core, OneHazard) or core.time == "period":
            raise TypeError(
                f"CompetingRisks needs a continuous-time hazard model for each cause, such as "
                f"PiecewiseExpPH; {type(core.model).__name__} does not give one."
            )
    if cutpoints is not None:
        owners = [o for o in map(cut_owner, templates.values()) if "cutpoints" in o.get_params()]
        if not owners:
            raise ValueError("The causes' estimators have no intervals. Leave out cutpoints.")
        for owner in owners:
            owner.set_params(cutpoints=rows.scheme(cutpoints, owner.strategy, owner.closed).cuts)
    return templates


def fit_cause(model: Any, X: Any, y: Any, weight: Any) -> tuple[Any, Caught]:
    """Fit one cause, and return its warnings, which another process could not show."""
    with hushed() as caught:
        return fit_weighted(model, X, y, weight), caught


def fit_absent_cause(model: Any, X: Any, y: Any, weight: Any) -> Any:
    """Give a cause without events a hazard of 0, with the terms that its model would have had."""
    *transformers, final = chain(clone(model), fitted=False)
    for transformer in transformers:
        X = transformer.fit_transform(X, y)
    parameters = final.get_params(deep=False)
    # A regressor has no terms, and may take covariates that the stand-in would refuse.
    has_terms = not isinstance(final, HazardRegressor)
    kept = parameters.keys() & (_INTERVALS | _TERMS if has_terms else _INTERVALS)
    stand_in = PiecewiseExpPH(**{name: parameters[name] for name in kept})
    stand_in._fit_frame(columns_only(X))
    core = LikelihoodCore(stand_in)
    # Its ids are no covariates here either, though they play no part.
    roles = Terms.read(parameters, stand_in._input_names).roles
    roles = {role if role == "strata" else f"unused {role}": name for role, name in roles.items()}
    if not has_terms:
        roles = {f"unused {name}": name for name in core.specification.terms.covariates}
    specification = replace(
        core.specification, terms=replace(core.specification.terms, roles=roles)
    )
    with hushed():
        sample = specification.read(X, y, weight, eventless=True)
        core.store(sample, specification.solve(sample))
    return make_pipeline(*transformers, stand_in) if transformers else stand_in


def fit_together(
    model: Any, X: Any, data: CauseData, causes: list[Any], shared: Any
) -> list[PiecewiseExpPH]:
    """Fit some causes with baselines in proportion to each other."""
    if not isinstance(model, PiecewiseExpPH) or model.time_effects:
        raise ValueError(
            "proportional=True takes one PiecewiseExpPH, without time_effects, for all the causes."
        )
    model._fit_frame(columns_only(X))
    core = LikelihoodCore(model)
    specification, likelihood = core.specification, core.likelihood
    assert isinstance(likelihood, Piecewise)
    partitioned = isinstance(data.rows, Partitions)
    X, y = (data.rows, None) if partitioned else (X, data.target_of(list(data.events)))
    with reading_once():
        sample = specification.read(X, y, data.weight)
    layout, spells = sample.layout, sample.data

    names = {find_column(key, model._input_names, "shared") for key in as_list(shared)}
    if others := names - set(specification.terms.covariates):
        raise ValueError(f"shared names {listing(sorted(others))}, which is not a covariate.")
    terms = np.array([names.issuperset(term) for term in layout.coding.terms], dtype=bool)
    stack = partial(_stacked, layout, data.ends_in, causes, np.repeat(terms, layout.coding.widths))
    if partitioned:  # one row is enough to say where each cause's coefficients are
        summable, together = sample.rows.derive(stack), sample.rows.first(partial(_one_row, stack))
    else:
        summable = together = stack(sample.rows, spells)
    check_parameters(together.size)

    penalty = specification.penalty(layout)
    form = likelihood.checked_form(spells.totals, layout, penalty)
    joint = fit_piecewise(summable, form, together.penalty(penalty), specification.stopping)
    if sample.design is not None:
        scores = partial(_scores, stack, joint) if partitioned else partial(together.scores, joint)
        joint = with_robust_errors(sample, joint, scores, together.spread)
    fits = list(together.fits(joint))
    if partitioned:
        sums = zip(fits, *total(summable, partial(_sums_by_cause, joint)), strict=True)
        fits = [replace(fit, log_likelihood=float(v), events=events) for fit, v, events in sums]
    fitted = []
    for cause, fit in zip(causes, fits, strict=True):
        with prefixed(f"Cause {cause!r}: "):
            fitted.append(core.stored_in_copy(sample, fit))
    return fitted


def _stacked(
    layout: Layout,
    ends_in: Callable[[Any, Any], Bools],
    causes: list[Any],
    shared: Bools,
    rows: FollowUp,
    spells: Spells | None = None,
) -> SharedBaseline:
    spells = spells or layout.spells(rows)
    return SharedBaseline.of(spells, [spells.events * ends_in(rows, c) for c in causes], shared)


def _one_row(stack: Callable[[FollowUp], SharedBaseline], rows: FollowUp) -> SharedBaseline:
    return stack(rows.take(np.zeros(1, dtype=np.intp)))


def _scores(stack: Callable[[FollowUp], SharedBaseline], joint: Fit, rows: FollowUp) -> Scores:
    return partial(stack(rows).scores, joint)


def _sums_by_cause(joint: Fit, together: SharedBaseline) -> tuple[Floats, Floats]:
    fits = list(together.fits(joint))
    return np.array([fit.log_likelihood for fit in fits]), np.array([fit.events for fit in fits])


def log_multiples(cores: list[Core], level: float) -> list[pd.DataFrame]:
    """Tabulate the log of each proportional cause's baseline over the first's, at covariates 0."""
    cell = np.eye(1, len(cores[0].fit.events), int(cores[0].fit.events.argmax()))
    zero = -cores[0].layout.centre[None]
    levels = [c.fit.log_baseline[cell.argmax()] + zero @ c.fit.coef for c in cores]
    gradients = [core.fit.covariance.reduce(zero, cell) for core in cores]
    return [
        parameter_table(
            core, Parameters(["log_multiple"], own - levels[0], gradient - gradients[0]), level
        )
        for core, own, gradient in zip(cores, levels, gradients, strict=True)
    ]
