"""The piecewise exponential proportional hazards model."""

from __future__ import annotations

from typing import Any

from .._likelihoods.piecewise import Piecewise
from ._likelihood_model import LikelihoodModel


class PiecewiseExpPH(LikelihoodModel):
    """Proportional hazards with a baseline that is constant within intervals.

    The hazard in interval j is ``baseline[j] * exp(x'b)``. The estimates are those of a Poisson
    regression on split follow-up, but the episodes are never built, and an iteration's cost does
    not grow with the number of intervals.

    Parameters
    ----------
    cutpoints : sequence of float, int or None, default None
        The interior cuts (``[]`` is the exponential model), or how many to place from the data.
        None takes the scheme that episodes bring, or else places a grid at quantiles of the event
        times that is finest at both ends. It warns if the times are too coarse to take as exact.
    strategy : {"quantile", "uniform", "log"}, default "quantile"
        Where to place cuts: at quantiles of the event times, or evenly in time or log time.
    closed : {"right", "left"}, default "right"
        Whether intervals are (a, b] or [a, b).
    categorical_features : list of columns, optional
        Numeric columns to treat as factors. Text, categorical and boolean ones always are.
    reference : dict of column to level, optional
        Reference levels; by default each factor's first.
    interactions : list of tuples of columns, optional
        Products to add, such as ``[("sex", "age")]``.
    strata : column or list of columns, optional
        Each of its levels has its own baseline.
    time_effects : list of columns, or dict of column to form, optional
        Columns whose effect differs by interval: freely ("interval", the default for a list), or
        as a "linear", "log" or "smooth" function of the interval's time. That time is the midpoint,
        or for the open last interval the mean time of its exposure.
    baseline : {"free", "constant", "linear", "log"}, default "free"
        The log baseline as a function of the interval's time. "linear" approximates a
        Gompertz model and "log" a Weibull.
    alpha : float, default 0
        Ridge penalty: ``alpha / 2 * sum(coef ** 2)`` comes off the summed log-likelihood.
    l1_ratio : float, default 0
        The share of `alpha` that goes on ``sum(abs(coef))`` instead: 1 is the lasso. Columns are
        not standardized, and smooth terms are exempt.
    smooth_features : list of columns, optional
        Each gets a penalized spline, whose smoothness is chosen from the data.
    smoothing : float or "auto", default 0
        A ridge penalty on differences between adjacent log baseline rates. "auto" chooses it by
        marginal likelihood.
    cluster : column or list of columns, optional
        Ids of the clusters (primary sampling units) for robust errors and the bootstrap.
    design_strata : column or list of columns, optional
        The survey's sampling strata. Cluster ids are read within them.
    cov_type : {"auto", "model", "robust"}, default "auto"
        "auto" is robust if `cluster` or `design_strata` is given.
    lonely_cluster : {"error", "centre", "certainty"}, default "error"
        For a design stratum with one cluster: refuse errors, measure it from the overall mean, or
        take it to add no variance.
    max_iter : int, default 100
        The most Newton iterations.
    tol : float, default 1e-6
        Converged when no coefficient's next step would move any log hazard by this much.

    Attributes
    ----------
    coef_, coef_names_ : ndarray of shape (n_terms,)
        Log hazard ratios and their names.
    covariance_ : ndarray of shape (n_terms, n_terms)
        The covariance of `coef_`; NaN for a collinear term.
    baseline_hazard_ : ndarray of shape (n_intervals,) or (n_strata, n_intervals)
        Rates at covariates 0 and reference levels; NaN where a stratum has no exposure.
    cutpoints_ : ndarray
        The cuts in effect: those with follow-up on both sides.
    origin_ : float
        The earliest entry, where curves start.
    times_ : ndarray
        The default times of predictions: the cuts, and the longest follow-up.
    log_likelihood_, aic_, bic_, df_ : float
        The summed log-likelihood without penalties, the criteria (BIC counts events), and the
        effective number of parameters that they use.
    smoothing_ : float
        The baseline's penalty in effect.
    df_design_ : float
        The degrees of freedom of limits and tests: the clusters less the design strata, or inf.
    n_iter_ : int
        Newton iterations on the full data.

    Examples
    --------
    >>> from sksurvrate.datasets import load_rossi
    >>> X, y = load_rossi(return_X_y=True)
    >>> model = PiecewiseExpPH(cutpoints=[13, 26, 39]).fit(X[["fin", "prio"]], y)
    >>> model.summary()["hazard_ratio"].round(2).to_dict()
    {'fin': 0.67, 'prio': 1.11}
    """

    def __init__(
        self,
        cutpoints: Any = None,
        *,
        strategy: str = "quantile",
        closed: str = "right",
        categorical_features: Any = None,
        reference: Any = None,
        interactions: Any = None,
        strata: Any = None,
        time_effects: Any = None,
        baseline: str = "free",
        alpha: float = 0.0,
        l1_ratio: float = 0.0,
        smooth_features: Any = None,
        smoothing: float | str = 0.0,
        cluster: Any = None,
        design_strata: Any = None,
        cov_type: str = "auto",
        lonely_cluster: str = "error",
        max_iter: int = 100,
        tol: float = 1e-6,
    ) -> None:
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
        self.l1_ratio = l1_ratio
        self.smooth_features = smooth_features
        self.smoothing = smoothing
        self.cluster = cluster
        self.design_strata = design_strata
        self.cov_type = cov_type
        self.lonely_cluster = lonely_cluster
        self.max_iter = max_iter
        self.tol = tol

    def _likelihood(self) -> Piecewise:
        return Piecewise(baseline=self.baseline)
