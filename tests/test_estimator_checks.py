"""scikit-learn's own checks. They pass a numeric y, so subclasses turn it into a target."""

import numpy as np
import pytest
from sklearn.linear_model import PoissonRegressor
from sklearn.utils import estimator_checks
from sklearn.utils.estimator_checks import parametrize_with_checks

import sksurvrate as sr


def as_target(y):
    return None if y is None else sr.make_target(1 + np.abs(np.asarray(y).real.astype(float)))


class NumericTarget:
    def fit(self, X, y, sample_weight=None):
        return super().fit(X, as_target(y), sample_weight=sample_weight)

    def score(self, X, y, sample_weight=None):
        return super().score(X, as_target(y), sample_weight)


class Piecewise(NumericTarget, sr.PiecewiseExpPH): ...


class Multiplicative(NumericTarget, sr.MultiplicativeHazard): ...


class Competing(NumericTarget, sr.CompetingRisks): ...


class Discrete(NumericTarget, sr.DiscreteTimeHazard): ...


class Cox(NumericTarget, sr.CoxPH): ...


class Parametric(NumericTarget, sr.ParametricSurvival): ...


class Regressor(NumericTarget, sr.HazardRegressor): ...


class Frailty(NumericTarget, sr.NestedFrailty): ...


class Excess(NumericTarget, sr.ExcessHazard):
    def __sklearn_tags__(self):  # a column is the background rate
        tags = super().__sklearn_tags__()
        tags.input_tags.positive_only = True
        return tags


class KaplanMeier(sr.KaplanMeier):
    def fit(self, X, y, sample_weight=None):
        return super().fit(X, as_target(y), sample_weight)


class Search(NumericTarget, sr.CutpointSearchCV): ...


class Splitter(sr.IntervalSplitter):
    def fit_transform(self, X, y=None):
        return super().fit_transform(X)

    def transform(self, X):  # the checks compare outputs as numbers, row by row
        return super().transform(X).drop(columns=["_interval", "_row"]).astype(float)


class Offset(sr.ExposureOffset):
    def transform(self, X):
        return super().transform(X).astype(float)

    def _exposure(self, frame):  # the checks' columns have negative and missing values
        return super()._exposure(frame.astype(float).abs().fillna(1))


ESTIMATORS = [
    Piecewise([1.5], alpha=1),
    Multiplicative(cutpoints=[1.5], alpha=1),
    Competing(sr.PiecewiseExpPH(alpha=1), cutpoints=[1.5]),
    Discrete(cutpoints=[1.5, 2.5, 1e4], alpha=1),
    Cox("breslow", alpha=1),
    Regressor(PoissonRegressor(solver="newton-cholesky", tol=1e-12), cutpoints=[1.5]),
    Parametric("exponential", alpha=1),
    Frailty(-1, cutpoints=[], alpha=1),
    Excess([1.5], background=-1, alpha=1),
    KaplanMeier(),
    Search(sr.PiecewiseExpPH(alpha=1), max_cutpoints=1, cv=2),
    Splitter([]),
    Offset(0),
]


FORMS = ("dense", "sparse")


def expected_failures(estimator):
    failures = {"check_estimators_empty_data_messages": "X without columns is a valid model"}
    if isinstance(estimator, NumericTarget | KaplanMeier):
        failures["check_supervised_y_2d"] = "the subclass above, not the estimator, reads this y"
    if isinstance(estimator, Frailty):
        failures["check_fit2d_1sample"] = "one row is refused, but as a single cluster"
    if isinstance(estimator, Excess):
        for name in ("fit_non_negative", "positive_only_tag_during_fit"):
            failures[f"check_{name}"] = "only the background must be positive, and only at deaths"
    if isinstance(estimator, KaplanMeier):
        for name in ("fit_idempotent", *(f"sample_weight_equivalence_on_{x}_data" for x in FORMS)):
            failures[f"check_{name}"] = "it predicts for new values, which are groups with no curve"
    if isinstance(estimator, Splitter | Offset):
        failures["check_complex_data"] = "columns are passed on unread; estimators refuse them"
    return failures


@pytest.mark.filterwarnings("ignore::UserWarning")  # the checks' tiny data earn ours
@parametrize_with_checks(ESTIMATORS, expected_failed_checks=expected_failures)
def test_check(estimator, check):
    if isinstance(estimator, KaplanMeier) and getattr(check, "keywords", {}).get("X_dtype"):
        pytest.skip("a float32 names the group of its decimal, not of its tolist()")
    check(estimator)


@pytest.mark.parametrize(
    "name",
    [
        "estimator_repr",
        "estimators_unfitted",
        "get_params_invariance",
        "no_attributes_set_in_init",
        "parameters_default_constructible",
        "set_params",
    ],
)
def test_net_survival_passes_the_checks_that_need_no_fit(name):
    # It takes only episodes with known rates, which the other checks cannot give.
    getattr(estimator_checks, f"check_{name}")("NetSurvival", sr.NetSurvival())
