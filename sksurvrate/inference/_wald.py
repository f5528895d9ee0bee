"""Wald tests and limits of coefficients, alone, together and combined."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.linalg import block_diag
from scipy.special import ndtr, stdtr

from .._compose import final_estimator
from .._core import Core, core_of
from .._inputs.options import as_list, critical_value, listing, plain
from .._numerics.arrays import Floats, safe_exp, safe_ratio
from .._numerics.newton import find_aliased, invert
from .._numerics.pvalues import wald_pvalue
from .._warnings import warn


@dataclass(frozen=True)
class WaldResult:
    """A test that some coefficients are all 0.

    Attributes
    ----------
    statistic : float
        Wald's chi-squared.
    df : int
        The number of coefficients.
    pvalue : float
        From the chi-squared distribution, with clusters from the adjusted F, and with
        quasi-Poisson errors from the F.
    terms : tuple
        The rows of `summary` that were tested.
    """

    statistic: float
    df: int
    pvalue: float
    terms: tuple[Any, ...]


def wald_test(model: Any, terms: Any, *, cause: Any = None) -> WaldResult:
    """Test that some coefficients are all 0, with the model's own covariance, robust or not.

    Parameters
    ----------
    model : fitted estimator, Pipeline or search
    terms : str or list
        Rows of `summary`. Any other name is a column of X, or an interaction such as "a:b", and
        stands for every row that involves it: its levels, interactions and time effects.
        Under `CompetingRisks` a name is tested in all the causes, and (cause, name) in one.
    cause : label, optional
        The cause of every plain name.

    Returns
    -------
    WaldResult
        With ``statistic, df, pvalue``, and the ``terms`` that were tested.

    Examples
    --------
    >>> from sksurvrate import CoxPH
    >>> from sksurvrate.datasets import load_rossi
    >>> model = CoxPH().fit(*load_rossi(return_X_y=True))
    >>> wald_test(model, ["age", "prio"]).df
    2
    """
    estimates = _Estimates(model, cause)
    named = [row for key in estimates.keys(terms) for row in estimates.find(key)]
    if not named:
        raise ValueError("terms is empty. Name rows of summary(), or columns of X.")
    # A coefficient that causes share counts once.
    rows = list({row.place: row for row in named if not row.aliased}.values())
    coef, covariance, df_design = estimates.of(rows or named)
    labels = tuple(row.label for row in rows)
    if np.isnan(covariance).any():
        warn(f"The test is NaN, since some of {listing(labels)} have no error. See summary().")
        return WaldResult(np.nan, len(rows), np.nan, labels)
    statistic = wald_statistic(coef, covariance, df_design, "Test fewer at once.")
    pvalue = wald_pvalue(statistic, len(rows), df_design, rows[0].core.quasi)
    return WaldResult(statistic, len(rows), pvalue, labels)


def linear_combination(
    model: Any, multipliers: Mapping[Any, float], *, level: float = 0.95, cause: Any = None
) -> pd.DataFrame:
    """Estimate a weighted sum of coefficients, with the model's own covariance, robust or not.

    Parameters
    ----------
    model : fitted estimator, Pipeline or search
    multipliers : dict of term to float
        The terms are rows of `summary`: under `CompetingRisks`, (cause, term).
    level : float, default 0.95
        The confidence level.
    cause : label, optional
        The cause of every plain term.

    Returns
    -------
    DataFrame
        One row like those of `summary`.

    Examples
    --------
    >>> from sksurvrate import CoxPH
    >>> from sksurvrate.datasets import load_rossi
    >>> model = CoxPH().fit(*load_rossi(return_X_y=True))
    >>> linear_combination(model, {"fin": 1, "age": -10}).index[0]
    'fin - 10 * age'
    """
    if not isinstance(multipliers, Mapping | pd.Series) or len(multipliers) == 0:
        raise ValueError("multipliers must be a dict of term to number, such as {'age': 10}.")
    estimates, chosen = _Estimates(model, cause), list[tuple[_Row, float]]()
    for key, value in multipliers.items():
        if not isinstance(value, Real) or not np.isfinite(float(value)):
            raise ValueError(f"The multiplier of {key!r} must be a finite number; got {value!r}.")
        found = estimates.find(key)
        if len({row.place for row in found}) > 1:
            raise ValueError(
                f"{key!r} has several coefficients: {listing(row.label for row in found)}. Give "
                "each its own multiplier."
            )
        chosen += [(found[0], float(value))] if value else []
    if not chosen:
        raise ValueError("Every multiplier is 0, so there is nothing to estimate.")
    rows, weight = [row for row, _ in chosen], np.array([value for _, value in chosen])
    if len(ratios := {row.core.likelihood.ratio_name for row in rows}) > 1:
        raise ValueError(f"These terms are the logs of unlike things: {listing(sorted(ratios))}.")
    coef, covariance, df = estimates.of(rows)
    se = np.sqrt(np.maximum([weight @ covariance @ weight], 0))
    return wald_table(ratios.pop(), [_formula(chosen)], np.array([weight @ coef]), se, level, df)


def wald_statistic(estimate: Floats, covariance: Floats, df_design: float, remedy: str) -> float:
    """Return the quadratic form; NaN, with a warning, if a sandwich cannot give it."""
    unknown = len(estimate) > df_design or np.isnan(covariance).any()
    if unknown or find_aliased(covariance, np.diag(covariance)).any():
        warn(f"There are too few clusters to test {len(estimate)} coefficients. {remedy}")
        return np.nan
    return float(estimate @ invert(covariance) @ estimate)


def wald_table(
    ratio: str, terms: list[str], coef: Floats, se: Floats, level: float, df: float
) -> pd.DataFrame:
    """Tabulate estimates as `summary` does."""
    z, margin = safe_ratio(coef, se, np.nan), critical_value(level, df) * se
    columns = {
        "coef": coef,
        "se": se,
        "z": z,
        "p": 2 * (ndtr(-np.abs(z)) if np.isinf(df) else stdtr(df, -np.abs(z))),
        ratio: safe_exp(coef),
        "lower": safe_exp(coef - margin),
        "upper": safe_exp(coef + margin),
    }
    return pd.DataFrame(columns, pd.Index(np.array(terms, dtype=object), name="term"))


class _Row(NamedTuple):
    """Coefficient `k` of a fit. `place` is which covariance it is in, and where."""

    cause: Any
    core: Core
    k: int
    place: tuple[int, int]

    @property
    def name(self) -> str:
        return self.core.layout.names[self.k]

    @property
    def label(self) -> Any:
        return self.name if self.cause is None else (self.cause, self.name)

    @property
    def aliased(self) -> bool:
        return bool(self.core.fit.aliased[self.k])


class _Estimates:
    """The coefficients of a model, or of its causes, by name."""

    def __init__(self, model: Any, cause: Any) -> None:
        core = core_of(final_estimator(model))
        if cause is not None and not core.by_cause:
            raise TypeError(f"cause= is for CompetingRisks; got {type(core.model).__name__}.")
        self.cause, self.cores = cause, core.present if core.by_cause else {None: core}
        self.together = core.by_cause and core.model.proportional

    def keys(self, terms: Any) -> list[Any]:
        is_pair = isinstance(terms, tuple) and len(terms) == 2 and terms[0] in self.cores
        return [terms] if is_pair else as_list(terms)

    def find(self, key: Any) -> list[_Row]:
        paired = isinstance(key, tuple) and len(key) == 2 and None not in self.cores
        cause, name = key if paired else (self.cause, key)
        if cause is not None and cause not in self.cores:
            raise ValueError(
                f"{plain(cause)!r} is not among the causes with events, {listing(self.cores)}."
            )
        cores = self.cores if cause is None else {cause: self.cores[cause]}
        rows = [row for label in cores for row in self._rows(label, str(name))]
        if not rows:
            known = dict.fromkeys(name for core in cores.values() for name in core.layout.names)
            raise ValueError(
                f"The model has no term or covariate {name!r}. Its terms are {listing(known, 20)}; "
                "a reference level has none."
            )
        return rows

    def _rows(self, cause: Any, name: str) -> list[_Row]:
        core = self.cores[cause]
        index, layout = core.fit.covariance.index, core.layout
        if name in layout.names:
            found = [layout.names.index(name)]
        else:
            coding = layout.coding
            involved = [name in term or set(name.split(":")) <= set(term) for term in coding.terms]
            found = np.flatnonzero(np.repeat(involved, coding.widths)[layout.columns]).tolist()
        if any(np.isin(found, smooth.coefficients).any() for smooth in layout.smooths):
            raise ValueError(f"{name!r} is smooth. Use smooth_summary() or effect_table() for it.")
        block = 0 if self.together else list(self.cores).index(cause)
        return [_Row(cause, core, k, (block, int(index[k]))) for k in found]

    def of(self, rows: list[_Row]) -> tuple[Floats, Floats, float]:
        """Return some coefficients, their covariance, and its degrees of freedom."""
        cores = {row.place[0]: row.core for row in rows}
        covariances = {block: core.fit.covariance for block, core in cores.items()}
        if refusal := max(covariance.refusal for covariance in covariances.values()):
            raise ValueError(refusal)
        if len(cores) > 1 and any(
            core.clusters_shape_estimates or core.sampling_columns()[0] for core in cores.values()
        ):
            raise ValueError(
                "Clusters make the causes' estimates correlated, which separate fits do not show. "
                "Take one cause= at a time, or use proportional=True or bootstrap."
            )
        if aliased := [row.label for row in rows if row.aliased]:
            raise ValueError(f"{listing(aliased)} is collinear, and has no estimate. Leave it out.")
        if infinite := [row.label for row in rows if row.core.fit.infinite[row.k]]:
            warn(f"The coefficient of {listing(infinite)} is infinite, so this means nothing.")
        each = [covariance.parameters for covariance in covariances.values()]
        starts = dict(zip(covariances, np.cumsum([0, *map(len, each)]), strict=False))
        places = [starts[block] + at for block, at in (row.place for row in rows)]
        joint = block_diag(*each)[np.ix_(places, places)]
        unknown = np.array([np.isnan(row.core.fit.covariance.coef[row.k, row.k]) for row in rows])
        return (
            np.array([row.core.fit.coef[row.k] for row in rows]),
            np.where(unknown | unknown[:, None], np.nan, joint),
            min(covariance.df for covariance in covariances.values()),
        )


def _formula(chosen: list[tuple[_Row, float]]) -> str:
    parts = []
    for row, value in chosen:
        name = row.name if row.cause is None else f"{row.cause}: {row.name}"
        parts += [
            "-" if value < 0 else "+",
            name if abs(value) == 1 else f"{abs(value):g} * {name}",
        ]
    return parts[0].strip("+") + " ".join(parts[1:])
