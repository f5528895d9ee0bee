"""Likelihood-ratio tests and the analysis of deviance."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from .._compose import final_estimator
from .._core import core_of
from .._inputs.fingerprint import difference
from .._inputs.options import listing
from .._likelihoods.tabulated import TableFit
from .._numerics.grid import snap
from .._numerics.pvalues import chi_bar_pvalue
from .._warnings import warn

# A larger model's log-likelihood may fall short of a smaller one's by this share, from rounding.
_SHORTFALL = 1e-9


@dataclass(frozen=True)
class LikelihoodRatioResult:
    """A likelihood-ratio test.

    Attributes
    ----------
    statistic : float
        Twice the gain in log-likelihood.
    df : float
        The number of added parameters; whole, unless a model is penalized.
    pvalue : float
        From the chi-squared distribution, or from a mixture of them if frailties were added.
    """

    statistic: float
    df: float
    pvalue: float


def likelihood_ratio_test(small: Any, large: Any) -> LikelihoodRatioResult:
    """Test a model against a larger one, fitted to the same data, of which it is a special case.

    A frailty variance or a cured share of 0 is on the edge of its range, so adding one is tested
    against an equal mixture of chi-squared distributions on df - 1 and df degrees of freedom. For
    two, the weights are 1/4, 1/2 and 1/4, which is conservative.

    Parameters
    ----------
    small, large : fitted estimator, Pipeline or search

    Returns
    -------
    LikelihoodRatioResult

    Examples
    --------
    >>> from sksurvrate import PiecewiseExpPH
    >>> from sksurvrate.datasets import load_rossi
    >>> X, y = load_rossi(return_X_y=True)
    >>> small = PiecewiseExpPH([26]).fit(X[["fin"]], y)
    >>> large = PiecewiseExpPH([26]).fit(X[["fin", "age", "prio"]], y)
    >>> likelihood_ratio_test(small, large).df
    2
    """
    small, large = _comparable({"small": small, "large": large}).values()
    obstacle = _why_not_nested(small, large)
    if obstacle:
        raise ValueError(
            f"small is not a special case of large: {obstacle}. Check their order; compare_models "
            "gives the AIC of models that are not nested."
        )
    extra = _columns_lacking(small, large)
    if extra:
        warn(
            f"small uses {listing(extra)}, which large does not. The test is valid only if large "
            "can still reproduce every fit of small."
        )
    return _test(small, large)


def compare_models(models: Mapping[Any, Any]) -> pd.DataFrame:
    """Tabulate an analysis of deviance of models fitted to the same data.

    Parameters
    ----------
    models : dict of name to fitted estimator, Pipeline or search
        From the simplest to the largest.

    Returns
    -------
    DataFrame
        By name: ``n_parameters, log_likelihood, aic, bic``; for tables ``deviance, df_resid``;
        and the likelihood-ratio test (``statistic, df, pvalue``) ``against`` the last earlier model
        that is a special case of this one, if there is any.
    """
    if not isinstance(models, Mapping) or not models:
        raise ValueError("models must be a dict of name to fitted model.")
    fitted = _comparable(models)
    # Deviances are measured from each table's own cells, and compare only if those are the same.
    cells = {_count_cells(model) for model in fitted.values()}
    rows = []
    for k, model in enumerate(fitted.values()):
        row = {"n_parameters": model.df_, "log_likelihood": model.log_likelihood_}
        row |= {"aic": model.aic_, "bic": model.bic_}
        if None not in cells and len(cells) == 1:
            row |= {"deviance": model.deviance_, "df_resid": model.df_resid_}
        row |= {"against": None, "statistic": np.nan, "df": np.nan, "pvalue": np.nan}
        for name, small in reversed(list(fitted.items())[:k]):
            if not _why_not_nested(small, model) and not _columns_lacking(small, model):
                row |= {"against": name, **vars(_test(small, model))}
                break
        rows.append(row)
    return pd.DataFrame(rows, pd.Index(list(fitted), name="model", tupleize_cols=False))


def _count_cells(model: Any) -> int | None:
    core = core_of(model)
    table = None if core.by_cause else core.fit.details
    return round(model.df_ + table.df_resid) if isinstance(table, TableFit) else None


def _comparable(models: Mapping[Any, Any]) -> dict[Any, Any]:
    fitted = {name: final_estimator(model) for name, model in models.items()}
    for model in fitted.values():
        check_is_fitted(model)
    names = list(fitted)
    for k, name in enumerate(names):
        structure = core_of(fitted[name]).structure()
        for earlier in names[:k]:
            family = core_of(fitted[earlier]).structure().family
            if structure.family != family:
                raise ValueError(
                    f"{earlier!r} has {family} and {name!r} has {structure.family}, which cannot "
                    "be compared."
                )
            differs = difference(
                core_of(fitted[earlier]).fingerprint, core_of(fitted[name]).fingerprint
            )
            if differs:
                raise ValueError(
                    f"{earlier!r} and {name!r} were fitted to different data: {differs}. Fit both "
                    "to the same rows and weights."
                )
        if structure.caveat:
            warn(
                f"{name!r} has {structure.caveat}, so its likelihood ratios are not chi-squared "
                "and the p-values may mislead. Use the Wald tests of summary(), or the bootstrap."
            )
    return fitted


def _why_not_nested(small: Any, large: Any) -> str:
    ours, theirs = core_of(small).structure(), core_of(large).structure()
    for law, theirs_law, special in zip(ours.laws, theirs.laws, theirs.special_cases, strict=True):
        if law not in special:
            return f"its {law} baseline is not a case of large's {theirs_law} one"
    lacking = ours.cuts[~snap(ours.cuts, theirs.cuts)[2]]
    if len(lacking):
        return f"large lacks its cuts at {listing(lacking)}"
    if len(ours.cuts) and {ours.closed, theirs.closed} == {"left", "right"}:
        return f"it has closed={ours.closed!r} and large has closed={theirs.closed!r}"
    if not ours.on_edge <= theirs.on_edge:
        return "large lacks its cured share or one of its frailties, or gives that another law"
    if large.df_ <= small.df_:
        return f"it has {small.df_:g} parameters and large has {large.df_:g}"
    if large.log_likelihood_ < small.log_likelihood_ - _SHORTFALL * abs(small.log_likelihood_):
        return "it fits better"
    return ""


def _columns_lacking(small: Any, large: Any) -> list[str]:
    return sorted(core_of(small).structure().variables - core_of(large).structure().variables)


def _test(small: Any, large: Any) -> LikelihoodRatioResult:
    gain, df = large.log_likelihood_ - small.log_likelihood_, large.df_ - small.df_
    statistic = 2 * gain if gain > 1e-3 * _SHORTFALL * abs(small.log_likelihood_) else 0.0
    on_edge = len(core_of(large).structure().on_edge - core_of(small).structure().on_edge)
    whole = int(df) if float(df).is_integer() else df
    return LikelihoodRatioResult(statistic, whole, chi_bar_pvalue(statistic, df, on_edge))
