"""Testing whether hazards are proportional."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from sklearn.exceptions import NotFittedError
from sklearn.utils.validation import check_is_fitted

from .._compose import final_estimator, refuse_frozen, unwrap_followed
from .._core import Core, core_of
from .._design.splines import splines_of
from .._design.terms import Term
from .._design.time_effects import CONTRASTS, FORMS
from .._inputs.alignment import check_per_row
from .._inputs.fingerprint import difference
from .._inputs.options import check_choice, listing
from .._numerics.pvalues import chi_bar_pvalue, wald_pvalue
from .._warnings import hushed, warn
from ._refitting import fitted_copy
from ._score_test import score_test
from ._wald import wald_statistic


def proportionality_test(
    model: Any, X: Any, y: Any, *, form: str = "interval", sample_weight: Any = None
) -> pd.DataFrame:
    """Test whether each term's effect changes with time, and whether any does.

    With ``form="km"`` this is the score test of R's ``cox.zph``, and a fitted model is not
    refitted. The other forms refit it with time effects added, and use the likelihood ratio.
    Under robust errors the variance of the score, or of Wald's test, is the sandwich; with
    clusters, the p-value is that of the adjusted F.

    Parameters
    ----------
    model : estimator, Pipeline or search
        Fitted or not. It is left as it is.
    X, y
        The data, as `model` takes them.
    form : {"interval", "linear", "log", "km"}, default "interval"
        The alternative, as in ``time_effects``; "km" is an effect that is linear in the
        Kaplan-Meier estimate. The last three have more power against a trend, and suit intervals
        with few events. "km" compares each event with those at risk at its time, so on follow-up
        in continuous time it does not depend on the model's intervals.
    sample_weight : array-like of shape (n,), optional

    Returns
    -------
    DataFrame
        ``statistic, df, pvalue`` for each term, and in a last row "all" for all together. Under
        `CompetingRisks`, that for each cause.
    """
    check_choice("form", form, (*FORMS, "km"))
    full = model
    if form != "km" or not _was_fitted_to(model, X, y, sample_weight):
        refuse_frozen(model)
        full = fitted_copy(model, X, y, sample_weight)
    final, seen = unwrap_followed(full, X, y)
    if not core_of(final).by_cause:
        return _test_terms(final, seen, y, sample_weight, form)
    tests = {
        cause: _test_terms(*unwrap_followed(inner, seen, target), target, sample_weight, form)
        for cause, inner, target in core_of(final).causes(y, separate=True)
    }
    return pd.concat(tests, names=["cause"])


def _was_fitted_to(model: Any, X: Any, y: Any, weight: Any) -> bool:
    try:
        check_is_fitted(final_estimator(model))
    except NotFittedError:
        return False
    check_per_row(X, y=y, sample_weight=weight)
    final, seen = unwrap_followed(model, X, y)
    core = core_of(final)
    if core.by_cause:
        causes = core.causes(y, separate=True)
        return all(_was_fitted_to(inner, seen, target, weight) for _, inner, target in causes)
    return not difference(core.fingerprint, core.held_out(seen, y, weight).weighted().fingerprint())


def _test_terms(fitted: Any, X: Any, y: Any, weight: Any, form: str) -> pd.DataFrame:
    core = core_of(fitted)
    if core.likelihood.time == "smooth":
        raise TypeError(
            f"{type(fitted).__name__} has no intervals for effects to change over. Test a "
            "PiecewiseExpPH or CoxPH with the same terms."
        )
    layout = core.layout
    terms = [term for term, own in zip(layout.coding.terms, layout.forms, strict=True) if not own]
    if form != "km":  # a spline's bends would each change freely
        terms = [term for term in terms if ":".join(term) not in splines_of(layout.coding)]
    if not terms:
        raise ValueError(
            "The model has no term with a constant effect, so there is nothing to test."
        )
    unshrunk = form == "km" and core.time != "period"
    if core.structure().caveat == "a penalty" and not unshrunk:
        warn("Under a penalty these statistics are only roughly chi-squared.")

    test = (
        score_test(core, X, y, weight)
        if form == "km"
        else partial(_refit, core, X, y, weight, form)
    )
    rows = [test(":".join(term), [term]) for term in terms]
    rows.append(rows[0] if len(terms) == 1 else test("all", terms))
    index = pd.Index([*map(":".join, terms), "all"], name="term")
    return pd.DataFrame(rows, index, ["statistic", "df", "pvalue"])


def _refit(
    core: Core, X: Any, y: Any, weight: Any, form: str, name: str, varying: list[Term]
) -> tuple[float, float, float]:
    forms = dict.fromkeys(varying, CONTRASTS if form == "interval" else form)
    with hushed():
        wider = core.with_time_effects(X, y, weight, forms)
    if len(wider.layout.scheme) < 2:
        raise ValueError(
            "With one interval no effect can change. Give the model cutpoints, or use form='km'."
        )
    status = wider.status()
    if not status.converged or status.infinite:
        infinite = listing(sorted(status.infinite), 3)
        trouble = f"{infinite} is infinite" if infinite else "no convergence"
        warn(
            f"The test of {name!r} is unreliable: {trouble}. Use fewer intervals, or form='linear'."
        )
    return _wald(core, wider) if core.robust or core.quasi else _ratio(core, wider)


def _ratio(core: Core, wider: Core) -> tuple[float, float, float]:
    statistic = max(2 * (wider.fit.log_likelihood - core.fit.log_likelihood), 0)
    df = wider.fit.df - core.fit.df
    return statistic, df, chi_bar_pvalue(statistic, df) if df > 0 else np.nan


def _wald(core: Core, wider: Core) -> tuple[float, float, float]:
    fit = wider.fit
    if fit.covariance.refusal:
        raise ValueError(fit.covariance.refusal)
    added = ~np.isin(wider.layout.names, core.layout.names) & ~fit.aliased
    coef, covariance = fit.coef[added], fit.covariance.coef[np.ix_(added, added)]
    if len(coef) == 0:
        return 0.0, 0, np.nan
    statistic = wald_statistic(coef, covariance, fit.covariance.df, "Use form='linear'.")
    return statistic, len(coef), wald_pvalue(statistic, len(coef), fit.covariance.df, core.quasi)
