"""What an estimator asks of its likelihood."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar, Literal

import numpy as np

from .._design.episodes import Episodes
from .._design.layout import Layout
from .._design.matrix import Design
from .._design.terms import Terms
from .._inputs.options import as_list
from .._inputs.suspicions import unlike_counts
from .._numerics.arrays import Floats, Ints
from .._numerics.curves import Curves
from .._numerics.fit import Fit
from .._numerics.newton import Stopping
from .._numerics.path import Surface
from .._numerics.penalty import Penalty
from .._numerics.sandwich import Scores
from .._warnings import warn

# A hazard is a rate that is constant within intervals, a smooth rate, a jump at each event time,
# or a probability in each period.
Time = Literal["rate", "smooth", "jump", "period"]


@dataclass(frozen=True)
class Structure:
    """What a model is made of, for judging whether it is a special case of another.

    Attributes
    ----------
    family : str
        Likelihoods compare only within one.
    cuts, closed
        The intervals. `closed` is None for a table, whose events are already in theirs.
    variables : set of str
        The columns that it uses.
    laws, special_cases : for each cause, a name and a set of names
        The shape of its baseline, and the shapes that this one includes.
    on_edge : set of (name, law)
        Its frailties and cured shares, which a simpler model has on the edge of their range.
    caveat : str
        What keeps a likelihood ratio from being chi-squared, if anything.
    """

    family: str
    cuts: Floats
    closed: str | None
    variables: frozenset[str]
    laws: tuple[str, ...]
    special_cases: tuple[frozenset[str], ...]
    on_edge: frozenset[tuple[str, str]] = frozenset()
    caveat: str = ""


@dataclass(frozen=True)
class Parameters:
    """Named estimates, with their reduced gradients. A row of NaN means that one has no error."""

    names: list[str]
    estimate: Floats
    gradient: Floats


class Likelihood(ABC):
    """A kind of model. It holds options and no data, and is built afresh from the parameters.

    The abstract methods are all that a new one must have; the rest say how it differs from the
    usual. None of them assumes that the hazard has intervals.
    """

    time: ClassVar[Time]
    cov_types: ClassVar[tuple[str, ...]] = ("auto", "model", "robust")
    # The arguments that its predictions take beyond the usual ones.
    prediction_options: ClassVar[tuple[str, ...]] = ()
    # Whether cluster ids change the estimates, and not only their errors.
    clusters_shape_estimates: ClassVar[bool] = False
    takes_partitions: ClassVar[bool] = False

    @abstractmethod
    def lay_out(self, layout: Layout, rows: Any, terms: Terms, smoothed: bool) -> Layout:
        """Complete a layout that has its coding, and the scheme that the parameters asked for."""

    @abstractmethod
    def prepare(self, rows: Any, layout: Layout) -> Any:
        """Turn training rows into the arrays that `fit` and `scores` take."""

    @abstractmethod
    def fit(
        self, data: Any, layout: Layout, penalty: Penalty, stopping: Stopping, start: Fit | None
    ) -> Fit:
        """Maximize, with a model-based covariance. `start` is a fit to similar data."""

    @abstractmethod
    def log_likelihood(self, rows: Any, layout: Layout, fit: Fit) -> float:
        """Evaluate new rows at the estimates."""

    @abstractmethod
    def scores(self, data: Any, fit: Fit) -> Scores:
        """Return the function of spells' weighted scores, for the sandwich."""

    @abstractmethod
    def curves(self, fit: Fit, layout: Layout, paths: Episodes, **options: Any) -> Curves:
        """Return the subjects' curves, each given survival to `paths.entry` if there is one."""

    @abstractmethod
    def log_risk(self, fit: Fit, layout: Layout, x: Design, period: Ints) -> Floats:
        """Return a score that is higher for worse, for uncentred rows in given intervals."""

    @abstractmethod
    def parameters(self, fit: Fit, layout: Layout) -> Parameters:
        """Return the parameters that are neither coefficients nor free rates."""

    @abstractmethod
    def times(self, fit: Fit, layout: Layout) -> Floats:
        """Return the default times of predictions."""

    @property
    def ratio_name(self) -> str:
        """What the exponential of a coefficient is."""
        return "hazard_ratio"

    @property
    def weights_are_copies(self) -> bool:
        """Whether a weight of 2 is two copies of a row. If so, its data have `reweighted`."""
        return True

    def is_robust(self, cov_type: str, roles: dict[str, str]) -> bool:
        sampled = "cluster" in roles or "design_strata" in roles
        return cov_type == "robust" or (cov_type == "auto" and sampled)

    def check_counts(self, weight: Floats, cov_type: str) -> None:
        """Warn of weights that model-based errors would misread."""
        if cov_type == "auto" and (reason := unlike_counts(weight)):
            warn(
                f"{reason}, as in a survey, but model-based errors count a weight as that many "
                "rows. For sampling weights set cov_type='robust', or better cluster=. If they "
                "are counts, set cov_type='model'."
            )

    def finish(self, data: Any, layout: Layout, fit: Fit, robust: bool) -> Fit:
        """Add whatever needs both the data and the final covariance."""
        return fit

    def surface(self, data: Any, layout: Layout, penalty: Penalty) -> Surface | None:
        """Return the objective in the coefficients, if it is concave and has a cheap gradient."""
        return None

    def origin(self, fit: Fit, layout: Layout) -> float:
        """Return the time from which curves need their covariates."""
        return layout.scheme.origin

    def needs_past(self, **options: Any) -> bool:
        """Say whether curves also depend on the hazard before `given`."""
        return False

    def why_no_limits(self, **options: Any) -> str:
        """Explain why predictions with these options have no errors; "" if they have."""
        return ""

    def convergence_advice(self, fit: Fit) -> str:
        """Add to the warning about a fit that did not converge."""
        return ""

    def estimates(self, fit: Fit, layout: Layout) -> dict[str, float]:
        """Return what a bootstrap reports by default; NaN marks what could not be estimated."""
        coef = np.where(fit.aliased | fit.infinite, np.nan, fit.coef)
        return dict(zip(layout.names, coef, strict=True))

    def structure(self, fit: Fit, layout: Layout) -> Structure:
        variables = frozenset(v.name for v in (*layout.coding.variables, *as_list(layout.strata)))
        law = type(self).__name__
        family = "a continuous-time likelihood"
        return Structure(family, np.empty(0), None, variables, (law,), (frozenset([law]),))
