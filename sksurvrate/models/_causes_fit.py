"""Fitting the causes of CompetingRisks: one at a time, or with a shared baseline shape."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.pipeline import make_pipeline

from .._compose import chain, fit_weighted
from .._inputs.limits import check_parameters
from .._inputs.target import Target
from .._likelihoods.piecewise import fit_piecewise
from .._likelihoods.shared_baseline import SharedBaseline, fit_of_cause
from .._warnings import Caught, hushed, prefixed
from ._base import HazardModel
from ._piecewise import PiecewiseExpPH

_CODING = ("cutpoints", "strategy", "closed", "categorical_features", "reference", "interactions")


def fit_cause(model: Any, X: Any, y: Any, weight: Any) -> tuple[Any, Caught]:
    """Fit one cause, and return its warnings, which another process could not show."""
    with hushed() as caught:
        return fit_weighted(model, X, y, weight), caught


def fit_absent_cause(model: Any, X: Any, y: Any, weight: Any) -> Any:
    """Give a cause without events a hazard of 0, with the terms that its model would have had."""
    model = clone(model)
    *transformers, final = chain(model, fitted=False)
    for transformer in transformers:
        X = transformer.fit_transform(X, y)
    shared = final.get_params(deep=False).keys() & {*_CODING, "strata", "time_effects"}
    stand_in = PiecewiseExpPH(**{name: getattr(final, name) for name in shared})
    ids = [getattr(final, role) for role in final._roles]
    stand_in._stands_in_with = [key for key in ids if key is not None]
    with hushed():
        stand_in.fit(X, y, weight)
    return make_pipeline(*transformers, stand_in) if transformers else stand_in


def fit_together(
    model: HazardModel, X: Any, target: Target, causes: list[int], weight: Any
) -> list[PiecewiseExpPH]:
    """Fit the causes with these codes, with baselines in proportion to each other."""
    if not isinstance(model, PiecewiseExpPH) or model.time_effects:
        raise ValueError(
            "proportional=True takes one PiecewiseExpPH, without time_effects, for all the causes."
        )
    sample = model._read(X, target.with_event(target.event), weight)
    layout, spells, n_causes = sample.layout, sample.spells, len(causes)
    model._check_cells(layout, spells.totals)
    check_parameters(n_causes * (1 + len(layout.names)))
    events = [spells.events * (target.cause[sample.rows.row] == code) for code in causes]
    shared = SharedBaseline([replace(spells, events=own) for own in events])
    options = model._solver_options(layout)
    options["ridge"] *= np.arange(len(shared.coef_scale)) >= n_causes - 1  # not the intercepts
    joint = fit_piecewise(shared, **options)
    joint = model._with_errors(sample, joint, partial(shared.scores, joint), n_causes)

    fitted = []
    for k, code in enumerate(causes):
        own, twin = replace(spells, events=events[k]), model._twin()
        with prefixed(f"Cause {target.causes[code - 1]!r}: "):
            twin._store(layout, own.totals, fit_of_cause(joint, own, k, n_causes))
        fitted.append(twin)
    return fitted
