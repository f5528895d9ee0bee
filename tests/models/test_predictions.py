"""The predictions that all models share, each against a second route to the same number."""

import pickle
from copy import copy, deepcopy
from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.linear_model import PoissonRegressor

import sksurvrate as sr
from sksurvrate.datasets import make_nested_frailty
from tests.support import integral, jacobian, nobody, piped
from tests.toy import Rayleigh

DATA, Y = make_nested_frailty(25, 6, 3, hazards=[0.3, 0.1, 0.15], random_state=1)
DATA["arm"] = np.where(DATA.index % 2, "a", "b")
CUTS, TIMES = [1, 4], np.array([7.5, 0.3, 1, 2.2, 4])
CAUSES = sr.make_target(Y["duration"], Y["event"] * (1 + (DATA.index % 3 == 0)))
VARYING = {"cutpoints": CUTS, "strata": "arm", "time_effects": ["x0"]}
NESTED = {"cluster": "cluster", "subcluster": "subcluster"}
CONTINUOUS = {
    "plain": (sr.PiecewiseExpPH(CUTS), {}),
    "general": (sr.PiecewiseExpPH(closed="left", smoothing=2, **VARYING), {}),
    "robust": (sr.PiecewiseExpPH(cluster="cluster", **VARYING), {}),
    "marginal": (sr.NestedFrailty(**NESTED, **VARYING), {}),
    "lognormal": (sr.NestedFrailty("cluster", distribution="lognormal", cutpoints=CUTS), {}),
    "shared": (sr.NestedFrailty("cluster", cutpoints=CUTS), {}),
    "posterior": (sr.NestedFrailty(**NESTED, cutpoints=CUTS), {"frailty": "posterior"}),
    "fixed": (sr.NestedFrailty(**NESTED, cutpoints=CUTS), {"frailty": 2}),
    "regressor": (sr.HazardRegressor(PoissonRegressor(alpha=0), cutpoints=CUTS), {}),
    "gamma": (sr.ParametricSurvival("gamma", cov_type="robust"), {}),
    "cure": (sr.ParametricSurvival(form="ph", cure=["x1"]), {}),
    "susceptible": (sr.ParametricSurvival(cure=["x1"]), {"susceptible": True}),
    "toy": (Rayleigh(), {}),
    "causes": (sr.CompetingRisks(cutpoints=CUTS), {}),
}
STEPPED = {
    "cox": (sr.CoxPH(**VARYING), {}),
    "cox-left": (sr.CoxPH(closed="left", **VARYING), {}),
    "logit": (sr.DiscreteTimeHazard(cutpoints=[*CUTS, 8], strata="arm"), {}),
    "cloglog": (sr.DiscreteTimeHazard("cloglog", cutpoints=[*CUTS, 8], time_effects=["x0"]), {}),
}
MODELS = CONTINUOUS | STEPPED


def fitted(name, route=clone):
    return deepcopy(fitted_once(name, route))


@cache
def fitted_once(name, route):
    model, options = MODELS[name]
    X = DATA[["x0", "x1", "arm", *(c for c in NESTED if getattr(model, c, None))]]
    return route(model).fit(X, CAUSES if name == "causes" else Y), X[::160], options


@pytest.mark.parametrize("name", CONTINUOUS)
def test_the_hazard_is_the_slope_of_the_cumulative_hazard(name):
    model, X, options = fitted(name)
    times = np.array([0.3, 2.2, 30])
    later, earlier = (
        model.predict_cumulative_hazard(X, times + h, **options) for h in (1e-5, -1e-5)
    )
    assert_allclose(model.predict_hazard(X, times, **options), (later - earlier) / 2e-5, rtol=1e-6)


@pytest.mark.parametrize("name", sorted(set(CONTINUOUS) - {"cure"}))
@pytest.mark.parametrize("given", [None, 2.5])
def test_quantiles_and_means_agree_with_survival(name, given):
    model, X, options = fitted(name)
    options = options | {"given": given}
    curves = pickle.loads(pickle.dumps(model.predict_survival_function(X, **options)))
    for q in (0.01, 0.5, 0.999):
        times = model.predict_quantile(X, q, **options)
        assert_allclose(
            [curve(t) for curve, t in zip(curves, times, strict=True)], 1 - q, rtol=1e-7
        )
    restricted = integral(curves[0], [0, *np.geomspace(1e-4, 1, 5), 2.5, 4, 9])
    assert_allclose(model.predict_mean(X, 9, **options)[0], restricted, rtol=1e-7)
    tail = integral(curves[0], np.geomspace(9, np.exp(60), 60))
    assert_allclose(model.predict_mean(X, **options)[0], restricted + tail, rtol=1e-6)


@pytest.mark.parametrize("name", STEPPED)
def test_step_quantiles_and_means(name):
    model, X, _ = fitted(name)
    survival = model.predict_survival(X)
    assert_allclose(model.predict_quantile(X, 0.3), model.times_[(survival <= 0.7).argmax(axis=1)])
    widths = np.diff(np.minimum(model.times_, 6), prepend=0)
    assert_allclose(model.predict_mean(X, 6), widths[0] + survival[:, :-1] @ widths[1:])
    assert np.isinf([*model.predict_mean(X), *model.predict_quantile(X, 0.99999)]).all()
    with pytest.warns(UserWarning, match="flat"):
        assert_allclose(model.predict_survival(X, [50]), survival[:, -1:])


@pytest.mark.parametrize("name", MODELS)
def test_given_divides_by_survival_to_then(name):
    model, X, options = fitted(name)
    given = np.array([0.0, 1, 2.5])
    then = np.diag(model.predict_survival(X, given, **options))[:, None]
    expected = np.minimum(model.predict_survival(X, TIMES, **options) / then, 1)
    assert_allclose(model.predict_survival(X, TIMES, given=given, **options), expected)
    path = {"subject": [7, 8, 9], "start": given}
    assert_allclose(model.predict_survival(X, TIMES, **path, **options), expected)


@pytest.mark.parametrize("name", MODELS)
def test_both_routes_predict_alike(name):
    (direct, X, options), pipe = fitted(name), fitted(name, piped)[0]
    path = {"subject": ["b", "a", "b"], "start": [2.5, 0.5, 0]}
    for method in ("predict_hazard", "predict_survival"):
        for extra in ({}, path):
            expected = getattr(direct, method)(X, TIMES, **options, **extra)
            assert_allclose(
                getattr(pipe, method)(X, TIMES, **options, **extra), expected, rtol=1e-6
            )
    assert_allclose(pipe.predict(X), direct.predict(X), rtol=1e-6)


@pytest.mark.parametrize(
    "name",
    [name for name in MODELS if name not in ("marginal", "lognormal", "shared", "posterior")],
)
def test_a_path_joins_its_rows_hazards(name):
    model, X, options = fitted(name)
    total = model.predict_cumulative_hazard(X, [2.5, 6], **options)
    path = model.predict_cumulative_hazard(
        X, [6], subject=["b", "a", "b"], start=[2.5, 0, 0], **options
    )
    assert_allclose(path.ravel(), [total[2, 0] + total[0, 1] - total[0, 0], total[1, 1]])


def delta_errors(model, predict):
    """Differentiate a prediction numerically, in the parameters that the covariance is kept in."""
    fit, covariance = model._fit, model._fit.covariance
    n, p = len(covariance.parameters), len(fit.coef)

    def moved(change):
        twin, details = copy(model), fit.details
        if isinstance(model, sr.NestedFrailty):
            details = replace(details, variances=details.variances * np.exp(change[p:n]))
        twin._fit = replace(
            fit,
            coef=fit.coef + change[:p],
            others=fit.others + change[p:n],
            log_baseline=fit.log_baseline + change[n:] - covariance.loading @ change[:n],
            details=details,
        )
        return predict(twin).ravel()

    return np.sqrt(covariance.variance(jacobian(moved, np.zeros(n + len(fit.log_baseline)))))


@pytest.mark.parametrize(
    "name", sorted(set(MODELS) - {"posterior", "regressor", "causes", "cox-left"})
)
@pytest.mark.parametrize("extra", [{}, {"given": 1.5, "subject": [1, 2, 1], "start": [0, 0, 3]}])
def test_survival_errors_equal_numerical_derivatives(name, extra):
    model, X, options = fitted(name)

    def predict(model):
        return model.predict_survival(X, TIMES, **options, **extra)

    table = model.survival_table(X, TIMES, **options, **extra)
    assert_allclose(table["survival"], predict(model).ravel())
    assert_allclose(table["se"], delta_errors(model, predict), rtol=1e-5, atol=1e-10)
    assert (np.diff(table[["lower", "survival", "upper"]], prepend=0, append=1) >= 0).all()
    weight = np.arange(1.0, len(predict(model)) + 1)
    mean = model.survival_table(X, TIMES, average=True, sample_weight=weight, **options, **extra)
    assert_allclose(
        mean["se"],
        delta_errors(model, lambda m: weight @ predict(m) / weight.sum()),
        rtol=1e-5,
        atol=1e-10,
    )


def test_limits_of_an_exponential_in_closed_form():
    model = sr.PiecewiseExpPH([]).fit(nobody(4), sr.make_target([1, 2, 3, 4]))
    row = model.survival_table(nobody(1), [5]).iloc[0]
    assert_allclose(
        [row.lower, row.upper], np.exp(-2 * np.exp(np.array([1, -1]) * 1.959964 / 2)), rtol=1e-6
    )


def test_what_is_never_reached_is_infinite():
    model = sr.PiecewiseExpPH([2]).fit(nobody(4), sr.make_target([1, 5, 5, 5], [1, 0, 0, 0]))
    assert model.predict_quantile(nobody(1)) == model.predict_mean(nobody(1)) == np.inf
    assert_allclose(model.predict_survival(nobody(1), [np.inf]), np.exp(-2 / 7))


def test_predictions_survive_a_baseline_that_overflows():
    X = DATA[["x0"]]
    model, far = sr.PiecewiseExpPH(CUTS), X - 1e4
    expected = model.fit(X, Y).predict_survival(X)
    assert_allclose(model.fit(far, Y).predict_survival(far), expected, rtol=1e-8)
    assert np.isinf(model.baseline_hazard_).all()


def test_predict_is_the_log_of_the_hazard_over_the_baseline():
    model, X, _ = fitted("plain")
    assert_allclose(
        np.outer(np.exp(model.predict(X)), model.baseline_hazard_), model.predict_hazard(X)
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"times": [-1]}, "times is negative"),
        ({"times": [np.nan]}, "times has a missing"),
        ({"times": pd.to_timedelta([1], "D")}, "timedeltas"),
        ({"given": [1, 2]}, "each of the 3 subjects"),
        ({"subject": [1, 1, 2]}, "both subject= and start="),
        ({"subject": [1, 1, 2], "start": [3, 3, 0]}, "Subject 1 has two rows"),
        ({"frailty": 1}, "no argument 'frailty'"),
    ],
)
def test_bad_requests_are_explained(options, message):
    model, X, _ = fitted("plain")
    with pytest.raises((ValueError, TypeError), match=message):
        model.predict_survival(X, **options)


@pytest.mark.parametrize("model", [sr.PiecewiseExpPH([]), sr.CompetingRisks(cutpoints=[])])
def test_rows_of_weight_zero_need_no_known_level(model):
    X, weight = pd.DataFrame({"g": list("aabbcc")}), [1, 1, 1, 1, 0, 0]
    model.fit(X, sr.make_target([4, 6, 2, 3, 1, 1]), weight)
    table = model.survival_table(X, [1], average=True, sample_weight=weight)
    assert_allclose(table["survival"], np.exp([-0.2, -0.4]).mean())
    with pytest.warns(UserWarning, match="Follow-up ends at 6.*rest on the last rate"):
        model.survival_table(X[:1], [8])


def test_a_band_that_ends_before_given_needs_no_known_level():
    rng = np.random.default_rng(0)
    onset = rng.uniform(50, 70, 3000)
    splitter = sr.IntervalSplitter([60, 70], scales={"since": [0, 2]})
    pipe = sr.make_survival_pipeline(splitter, sr.PiecewiseExpPH(categorical_features=["since"]))
    pipe.fit(
        pd.DataFrame({"since": -onset}),
        sr.make_target(onset + rng.exponential(5, 3000), entry=onset),
    )
    found = pipe.predict_survival(pd.DataFrame({"since": [-60.0]}), [65], given=60)
    assert_allclose(found, np.exp(-1), atol=0.03)


@pytest.mark.parametrize("route", [clone, piped])
@pytest.mark.parametrize("name", MODELS)
def test_a_time_for_each_row_gives_the_diagonal(name, route):
    (model, X, options), times = fitted(name, route), TIMES[:3]
    for method in (model.predict_survival, model.predict_hazard):
        assert_allclose(
            method(X, times, per_row=True, **options), np.diag(method(X, times, **options))
        )
    if name == "causes":
        whole = model.predict_cumulative_incidence(X, times)
        assert_allclose(
            model.predict_cumulative_incidence(X, times, per_row=True),
            np.diagonal(whole, 0, 0, 2).T,
        )
    with pytest.raises(ValueError, match="one time for each of the 3 subjects"):
        model.predict_survival(X, TIMES, per_row=True)
    with pytest.raises(ValueError, match="indexes of X and times disagree"):
        model.predict_survival(X, pd.Series(times, X.index[::-1]), per_row=True)


@pytest.mark.parametrize("model", [sr.CoxPH(), sr.KaplanMeier()], ids=str)
def test_a_table_says_what_takes_a_time_for_each_row(model):
    X, y = sr.datasets.load_rossi(return_X_y=True)
    with pytest.raises(TypeError, match="per_row is for predictions that are arrays"):
        model.fit(X[["fin"]], y).survival_table(X[:2], [5, 6], per_row=True)
