"""Shared and nested frailty."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._design.follow_up import FollowUp
from .._design.layout import Layout
from .._design.nesting import Nesting, check_counts, check_identified
from .._design.spells import Spells
from .._inputs.limits import check_parameters
from .._inputs.options import check_choice, critical_value
from .._inputs.suspicions import unlike_counts
from .._likelihoods.frailty.fitting import FrailtyProblem, runaway_levels
from .._likelihoods.frailty.laws import LAWS
from .._likelihoods.frailty.likelihood import Clustered
from .._numerics.arrays import Floats, safe_exp
from .._numerics.pvalues import chi_bar_pvalue
from .._warnings import warn
from ..inference._contract import Structure
from ._base import Sample
from ._frailty_curves import FrailtyPredictions


class NestedFrailty(FrailtyPredictions):
    """Piecewise exponential hazards with a shared frailty at one or two nested levels.

    A member of subcluster j of cluster i has hazard ``v[i] * w[i, j] * baseline * exp(x'b)``, where
    the frailties v and w are independent with mean 1. The exact marginal likelihood is maximized.

    Predictions take ``frailty=``: "marginal" (the default) averages over the frailties,
    "posterior" does so given the training data of the row's cluster, and a number fixes ``v * w``.
    A whole-number ``sample_weight`` repeats a row within its subcluster; other weights have no
    meaning here and are refused. `score` is the marginal log-likelihood of the clusters that it is
    given, per row, so folds should keep clusters whole.

    Parameters
    ----------
    cluster : column
        The ids of the top level.
    subcluster : column, optional
        The ids of the lower level, read within their cluster. Without it the frailty is shared.
    distribution : {"gamma", "lognormal", "inverse_gaussian"}, default "gamma"
        That of v. w is gamma.
    solver : {"newton", "em"}, default "newton"
        "em" is Sastry's algorithm, which is slower and reaches the same maximum.
    cov_type : {"model", "opg"}, default "model"
        Errors from the observed information, or from the outer product of the clusters' scores.
    truncated : bool, default False
        Whether to condition each cluster on its members' survival from time 0 to `entry`, which
        needs one row per subject. The default only leaves out the time before entry, which is
        right for start/stop rows.
    cutpoints, strategy, closed, categorical_features, reference, interactions, strata
        As in `PiecewiseExpPH`.
    time_effects, baseline, alpha, smoothing, max_iter, tol
        As in `PiecewiseExpPH`.

    Attributes
    ----------
    frailty_variance_ : Series
        The variance of each level's frailty (not of its log), by column name. It may be 0.

    It also has the attributes of `PiecewiseExpPH`, which describe the hazard at frailty 1.

    Examples
    --------
    >>> from sksurvrate.datasets import load_cgd
    >>> X, y = load_cgd(return_X_y=True)
    >>> model = NestedFrailty("id", cutpoints=[]).fit(X[["id", "treat"]], y)
    >>> model.frailty_variance_.round(2).to_dict()
    {'id': 0.91}
    """

    _roles = ("cluster", "subcluster", "strata")
    _warm_variances: Floats = np.zeros(2)

    def __init__(
        self,
        cluster: str | int | None = None,
        subcluster: str | int | None = None,
        *,
        distribution: str = "gamma",
        solver: str = "newton",
        cov_type: str = "model",
        truncated: bool = False,
        cutpoints: Any = None,
        strategy: str = "quantile",
        closed: str = "right",
        categorical_features: Any = None,
        reference: Any = None,
        interactions: Any = None,
        strata: str | int | None = None,
        time_effects: Any = None,
        baseline: str = "free",
        alpha: float = 0.0,
        smoothing: float = 0.0,
        max_iter: int = 200,
        tol: float = 1e-6,
    ) -> None:
        self.cluster = cluster
        self.subcluster = subcluster
        self.distribution = distribution
        self.solver = solver
        self.cov_type = cov_type
        self.truncated = truncated
        self.cutpoints = cutpoints
        self.strategy = strategy
        self.closed = closed
        self.categorical_features = categorical_features
        self.reference = reference
        self.interactions = interactions
        self.strata = strata
        self.time_effects = time_effects
        self.baseline = baseline
        self.alpha = alpha
        self.smoothing = smoothing
        self.max_iter = max_iter
        self.tol = tol

    @property
    def _clusters_shape_estimates(self) -> bool:
        return True

    @property
    def _robust(self) -> bool:
        return False

    @property
    def _weights_are_copies(self) -> bool:
        return False  # of whole clusters, which is what a bootstrap draws

    def _read(self, X: Any, y: Any, sample_weight: Any) -> Sample:
        check_choice("distribution", self.distribution, LAWS)
        check_choice("solver", self.solver, ("newton", "em"))
        check_choice("cov_type", self.cov_type, ("model", "opg"))
        check_choice("truncated", self.truncated, (False, True))
        if self.cluster is None:
            raise ValueError("NestedFrailty needs cluster=, the column of X that holds the ids.")
        if self.truncated and self.solver == "em":
            raise ValueError("The EM algorithm does not cover truncated=True. Use solver='newton'.")
        return super()._read(X, y, sample_weight)

    def _check_counts(self, weight: Floats) -> None:
        # Fractions are an error, which names the row.
        if reason := unlike_counts(np.ceil(weight)):
            warn(
                f"{reason}, as in a survey, but in NestedFrailty a weight is that many members of "
                "the row's group. For sampling weights use PiecewiseExpPH(cluster=...)."
            )

    def _fit_sample(self, sample: Sample) -> NestedFrailty:
        layout, totals = sample.layout, sample.spells.totals
        self._check_cells(layout, totals)
        check_parameters(len(totals.events) + len(layout.names))
        nesting = Nesting.read(sample.rows.frame, self._levels)
        check_identified(nesting, sample.rows, self._levels)
        data = self._clustered(sample.rows, sample.spells, layout, nesting)
        problem = FrailtyProblem(
            data,
            LAWS[self.distribution],
            nested=self.subcluster is not None,
            em=self.solver == "em",
            start=self._start(layout),
            start_variances=self._warm_variances,
            **self._solver_options(layout),
        )
        result = problem.solve(outer_product=self.cov_type == "opg")
        self._variances, self._statistics = result.variances, result.statistics
        self._remember(nesting, data.families(result.fit.coef, result.fit.log_baseline))
        self._store(layout, totals, result.fit)
        return self

    def _convergence_remedy(self) -> str:
        remedy = super()._convergence_remedy()
        runaway = runaway_levels(self._frailty.law, self._variances)
        if runaway.any():
            remedy = (
                f"The variance of {self._levels[runaway.argmax()]!r} runs to infinity, so this "
                "distribution does not suit the data. Try another, or PiecewiseExpPH(cluster=...)."
            )
        if self.truncated:
            remedy += (
                " With truncated=True the baseline can run to infinity, when entry is late or "
                "depends on the outcome. Start the clock nearer to the first entry, or leave it "
                "False."
            )
        return remedy

    def _clustered(
        self, rows: FollowUp, spells: Spells, layout: Layout, nesting: Nesting
    ) -> Clustered:
        check_counts(rows)
        order, starts = nesting.arrangement()
        spells = spells.take(order)
        if not self.truncated or not rows.entry.any():
            return Clustered(spells, starts, nesting.offsets)
        if (np.diff(rows.row) == 0).any():
            raise ValueError(
                "truncated=True needs each subject's hazard before entry, so it takes one row per "
                "subject, with covariates that do not change. For start/stop rows or time-varying "
                "covariates leave it False."
            )
        zeros, from_zero = np.zeros(len(rows)), layout.from_zero()
        whole = from_zero.exposure(replace(rows, entry=zeros)).take(order)
        before = from_zero.exposure(replace(rows, entry=zeros, exit=rows.entry, events=zeros)).take(
            order
        )
        entering = replace(spells, exposure=before, events=zeros)
        return Clustered(replace(spells, exposure=whole), starts, nesting.offsets, entering, spells)

    def _log_likelihood(self, rows: FollowUp) -> float:
        spells, log_baseline = self._spells(rows), self._fit.log_baseline
        if not self._scorable(spells, log_baseline):
            return np.nan
        data = self._clustered(rows, spells, self._layout, Nesting.read(rows.frame, self._levels))
        return data.value(self.coef_, log_baseline, self._frailty)

    @property
    def frailty_variance_(self) -> pd.Series:
        """The variance of each level's frailty, by column name."""
        variances = self._fitted("_variances")
        return pd.Series(variances[: len(self._levels)], self._levels, name="variance")

    def frailty_summary(self, level: float = 0.95) -> pd.DataFrame:
        """Tabulate the frailty variances, with errors, limits and tests.

        Parameters
        ----------
        level : float, default 0.95
            The confidence level.

        Returns
        -------
        DataFrame
            By column name: ``variance, se, lower, upper``, with Wald limits on the log scale; the
            likelihood-ratio ``statistic`` against the model without that level, and its ``p``,
            halved because 0 is on the boundary; and ``percentile_ratio``, the frailty's 90th
            percentile over its 10th. A variance of 0 has no error or upper limit (NaN).
        """
        variance = self.frailty_variance_
        n = len(variance)
        relative = np.where(
            variance > 0, np.sqrt(np.diag(self._fit.covariance.parameters)[-2:][:n]), np.nan
        )
        factor = safe_exp(critical_value(level) * relative)
        laws = (LAWS[self.distribution], LAWS["gamma"])
        columns = {
            "variance": variance,
            "se": variance * relative,
            "lower": (variance / factor).fillna(0.0),
            "upper": variance * factor,
            "statistic": self._statistics[:n],
            "p": [chi_bar_pvalue(statistic, 1, on_edge=1) for statistic in self._statistics[:n]],
            "percentile_ratio": [
                law.percentile_ratio(v) for law, v in zip(laws, variance, strict=False)
            ],
        }
        return pd.DataFrame(columns).rename_axis("level")

    def _relative_risks(self, rows: FollowUp) -> Floats:
        return super()._relative_risks(rows) * self._mean_frailty(rows.frame)

    def _replica(self) -> NestedFrailty:
        replica = super()._replica()
        replica._warm_variances = self._variances
        return replica

    def _estimates(self) -> pd.Series:
        variances = self.frailty_variance_.rename(lambda name: f"variance[{name}]")
        return pd.concat([super()._estimates(), variances]) if len(self.coef_) else variances

    def _structure(self) -> Structure:
        frailties = frozenset(zip(self._levels, (self.distribution, "gamma"), strict=False))
        return replace(super()._structure(), frailties=frailties)
