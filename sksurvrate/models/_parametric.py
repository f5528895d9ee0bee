"""Accelerated life, parametric proportional hazards and cure models."""

from __future__ import annotations

from typing import Any

import numpy as np
from sklearn.utils.metaestimators import available_if

from .._dask.methods import by_partition
from .._inputs.options import check_choice
from .._likelihoods.parametric.cure import Cure
from .._likelihoods.parametric.laws import LAWS
from .._likelihoods.parametric.likelihood import Parametric
from .._numerics.arrays import Floats
from ._likelihood_core import LikelihoodCore
from ._likelihood_model import LikelihoodModel


def _has_cure(model: ParametricSurvival) -> bool:
    return model.cure is not None and model.cure is not False and model.cure is not np.False_


class ParametricSurvival(LikelihoodModel):
    """A law with a few parameters for the time of the event, perhaps with a share who are cured.

    Under ``form="aft"``, log T = intercept + x'b + scale W, as in R's ``survreg``, and `summary`
    has ``time_ratio``. Under ``"ph"`` the hazard is multiplied by exp(x'b). Either way `predict` is
    higher for worse, and `score` compares with that of `PiecewiseExpPH`. The law's own parameters
    are in `parameter_table`.

    Parameters
    ----------
    distribution : str, default "weibull"
        "exponential", "weibull", "lognormal", "loglogistic", "gamma", "generalized_gamma"
        (Prentice's) or "gompertz".
    form : {"aft", "ph"}, optional
        The exponential and the Weibull have both, and the Gompertz only "ph". The default is "aft"
        wherever there is one.
    cure : bool or list of columns, default False
        Whether a share never have the event. Columns that are listed move the logit of that share,
        as terms named ``cure:...``, whose ratios are odds ratios.
    time_features : list of columns, optional
        The columns that act on the time of the event; by default all.
    categorical_features, reference, interactions, alpha
        As in `PiecewiseExpPH`. An interaction acts wherever all its columns do.
    cluster, design_strata, cov_type, lonely_cluster, tol
        As in `PiecewiseExpPH`.
    max_iter : int, default 200
        The most Newton iterations from each starting point.

    Attributes
    ----------
    times_ : ndarray
        The default times of predictions: 20, evenly over the follow-up.

    It also has the attributes of `PiecewiseExpPH`, apart from the cuts and the baseline.

    Examples
    --------
    >>> from sksurvrate.datasets import load_rossi
    >>> X, y = load_rossi(return_X_y=True)
    >>> model = ParametricSurvival().fit(X[["fin", "prio"]], y)
    >>> model.summary()["time_ratio"].round(2).to_dict()
    {'fin': 1.34, 'prio': 0.93}
    """

    def __init__(
        self,
        distribution: str = "weibull",
        *,
        form: str | None = None,
        cure: Any = False,
        time_features: Any = None,
        categorical_features: Any = None,
        reference: Any = None,
        interactions: Any = None,
        alpha: float = 0.0,
        cluster: Any = None,
        design_strata: Any = None,
        cov_type: str = "auto",
        lonely_cluster: str = "error",
        max_iter: int = 200,
        tol: float = 1e-6,
    ) -> None:
        self.distribution = distribution
        self.form = form
        self.cure = cure
        self.time_features = time_features
        self.categorical_features = categorical_features
        self.reference = reference
        self.interactions = interactions
        self.alpha = alpha
        self.cluster = cluster
        self.design_strata = design_strata
        self.cov_type = cov_type
        self.lonely_cluster = lonely_cluster
        self.max_iter = max_iter
        self.tol = tol

    def _likelihood(self) -> Parametric:
        check_choice("distribution", self.distribution, LAWS)
        forms = LAWS[self.distribution]
        form = next(iter(forms)) if self.form is None else self.form
        check_choice(f"form, for the {self.distribution} law,", form, forms)
        law = forms[form](self.time_features)
        if not _has_cure(self):
            return law
        return Cure(law, [] if isinstance(self.cure, bool | np.bool_) else self.cure)

    @available_if(_has_cure)
    @by_partition
    def predict_cure_probability(self, X: Any) -> Floats:
        """Predict the share who never have the event, among those at risk at time 0.

        The other predictions take ``susceptible=True``, for the rest.

        Parameters
        ----------
        X : table of shape (n, p)

        Returns
        -------
        ndarray of shape (n,)
        """
        core = LikelihoodCore(self)
        assert isinstance(core.likelihood, Cure)
        x = core.layout.coding.design(core.first_rows(X), core.layout.centre)
        return core.likelihood.cure_probability(core.fit, core.layout, x)
