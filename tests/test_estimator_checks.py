"""scikit-learn's own checks. They pass a numeric y, so subclasses turn it into a target."""

import numpy as np
import pytest
from sklearn.linear_model import PoissonRegressor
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
    Search(sr.PiecewiseExpPH(alpha=1), max_cutpoints=1, cv=2),
    Splitter([]),
    Offset(0),
]


def expected_failures(estimator):
    failures = {"check_estimators_empty_data_messages": "X without columns is a valid model"}
    if isinstance(estimator, NumericTarget):
        failures["check_supervised_y_2d"] = "the subclass above, not the estimator, reads this y"
    if isinstance(estimator, Frailty):
        failures["check_fit2d_1sample"] = "one row is refused, but as a single cluster"
    if isinstance(estimator, Splitter | Offset):
        failures["check_complex_data"] = "columns are passed on unread; estimators refuse them"
    return failures


@pytest.mark.filterwarnings("ignore::UserWarning")  # the checks' tiny data earn ours
@parametrize_with_checks(ESTIMATORS, expected_failed_checks=expected_failures)
def test_check(estimator, check):
    check(estimator)
