"""The one interface through which the rest of the package reaches an estimator."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, NoReturn, Protocol, runtime_checkable

import pandas as pd

from ._design.layout import Layout
from ._design.terms import Term
from ._inputs.suspicions import unlike_counts
from ._likelihoods.base import Likelihood, Structure, Time
from ._numerics.arrays import Bools, Floats, Ints
from ._numerics.curves import Curves
from ._numerics.fit import Fit


@dataclass(frozen=True)
class FitStatus:
    """Whether a fit converged, and the terms that have no estimate or an infinite one.

    The `collapsed` have no robust error, since one cluster alone determines them.
    """

    converged: bool = True
    aliased: frozenset[str] = frozenset()
    infinite: frozenset[str] = frozenset()
    collapsed: frozenset[str] = frozenset()


class Ranked(NamedTuple):
    """Spells whose risk scores hold throughout, as concordance compares them."""

    entry: Floats
    exit: Floats
    event: Bools
    weight: Floats
    risk: Floats
    stratum: Ints


@dataclass(frozen=True)
class Adjusted:
    """One hazard's spells with their relative risks, for placing cuts."""

    rows: Any
    layout: Layout
    risk: Floats
    free_baseline: bool


@dataclass(frozen=True)
class Core(ABC):
    """A view of an estimator, from `core_of`. Only `time` and `by_cause` serve before a fit.

    Whatever a kind of model lacks is a TypeError that says so.
    """

    model: Any

    # What it is.

    @property
    @abstractmethod
    def time(self) -> Time: ...

    @property
    def by_cause(self) -> bool:
        """Whether it has a model for each cause, and not one hazard."""
        return False

    @property
    def cause_labels(self) -> list[Any]:
        """The causes of `predict_cumulative_incidence`, in order; none if the model lacks it."""
        return []

    def causes(self, y: Any, *, separate: bool = False) -> Iterator[tuple[Any, Any, Any]]:
        """Yield each cause that had events, its estimator and its own target.

        With `separate`, they must be such as can be refitted alone.
        """
        self._lacks("causes")

    @property
    def present(self) -> dict[Any, Core]:
        """The cores of the causes that had events."""
        self._lacks("causes")

    def held_out(self, X: Any, y: Any, sample_weight: Any) -> Any:
        """Read all the rows of data to score."""
        self._lacks("likelihood to test")

    @property
    def layout(self) -> Layout:
        self._lacks("layout of its own")

    @property
    def likelihood(self) -> Likelihood:
        self._lacks("coefficients to test")

    @property
    def fit(self) -> Fit:
        self._lacks("coefficients to test")

    def structure(self) -> Structure:
        self._lacks("likelihood to test")

    @property
    @abstractmethod
    def fingerprint(self) -> Mapping[str, float]:
        """Sums that tell its training data from others."""

    def status(self) -> FitStatus:
        return FitStatus()

    def estimates(self) -> pd.Series:
        """Return what a bootstrap reports by default."""
        self._lacks(
            "coefficients. Give a statistic, such as lambda fitted: "
            "fitted.predict_survival(X_new, [12])"
        )

    # How its rows were sampled.

    def sampling_columns(self) -> tuple[str | None, str | None]:
        """Return the columns of clusters and of design strata."""
        return None, None

    @property
    def cov_type(self) -> str:
        return getattr(self.model, "cov_type", "auto")

    @property
    def lonely_cluster(self) -> str:
        """What to make of a design stratum with one cluster."""
        return getattr(self.model, "lonely_cluster", "error")

    @property
    def clusters_shape_estimates(self) -> bool:
        """Whether cluster ids change the estimates, as under a frailty, and not only errors."""
        return False

    @property
    def robust(self) -> bool:
        """Whether its errors are the sandwich's."""
        sampled = any(
            getattr(self.model, n, None) is not None for n in ("cluster", "design_strata")
        )
        return self.cov_type == "robust" or (self.cov_type == "auto" and sampled)

    @property
    def quasi(self) -> bool:
        """Whether its covariance is the model's times a table's dispersion."""
        return self.cov_type == "quasi"

    def reads_as_counts(self, weight: Floats) -> bool:
        """Say whether its errors take these weights for numbers of rows."""
        return self.cov_type == "model" or not (self.robust or unlike_counts(weight))

    # What it predicts.

    @abstractmethod
    def curves(self, X: Any, **options: Any) -> Curves:
        """Take the options of `predict_survival`. Subjects with `sample_weight` 0 are left out."""

    def explain_unknown(self, values: Floats, X: Any, **options: Any) -> None:
        """Explain any NaN among predictions for X."""
        return

    def why_no_limits(self, **options: Any) -> str:
        """Explain why curves with these options have no errors; "" if they have."""
        return f"{type(self.model).__name__} gives no limits. Use bootstrap with a statistic."

    def critical_value(self, level: float, **options: Any) -> float:
        """Return the multiple of an error that gives the limits of curves, or refuse them."""
        raise ValueError(self.why_no_limits(**options))

    def ranked(self, X: Any, y: Any, sample_weight: Any) -> Iterator[Ranked]:
        """Yield those at risk in each stretch of time over which effects are constant."""
        self._lacks("single risk score")

    # How to refit it.

    @abstractmethod
    def unfitted_copy(self) -> Any:
        """Return an estimator that keeps these intervals when it is fitted to resampled data."""

    def refit(self, X: Any, y: Any, sample_weight: Any) -> Any:
        """Return such an estimator fitted, starting from these estimates if it can."""
        return self.unfitted_copy().fit(X, y, sample_weight)

    def refit_by_weights(
        self, X: Any, y: Any, sample_weight: Any, *, errors: bool
    ) -> Callable[[Floats], Any] | None:
        """Return a quick refit with y's rows reweighted, if that equals copying them.

        It gives None for weights that would change the cells.
        """
        return None

    def refit_by_cuts(self, X: Any, y: Any, sample_weight: Any) -> Callable[[Floats], Any] | None:
        """Return a quick refit with other cuts, if there is one."""
        return None

    def with_time_effects(
        self, X: Any, y: Any, sample_weight: Any, forms: Mapping[Term, str]
    ) -> Core:
        """Refit with more effects that change with time."""
        self._lacks("coefficients to test")

    def adjusted(self, X: Any, y: Any, sample_weight: Any) -> Adjusted:
        self._lacks("piecewise constant hazard")

    def _lacks(self, what: str) -> NoReturn:
        raise TypeError(f"{type(self.model).__name__} has no {what}.")


@runtime_checkable
class HasCore(Protocol):
    def __sksurvrate_core__(self) -> Core: ...


def core_of(model: Any) -> Core:
    if not isinstance(model, HasCore):
        raise TypeError(
            "This takes a sksurvrate estimator, or a Pipeline or search that ends in one; got "
            f"{type(model).__name__}."
        )
    return model.__sksurvrate_core__()
