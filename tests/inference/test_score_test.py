"""The score test of proportionality, against cox.zph and against refitted models."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.base import clone
from sklearn.frozen import FrozenEstimator

import sksurvrate as sr
from sksurvrate._core import core_of
from sksurvrate._likelihoods.contrasted import ContrastedRates, at_event_times
from tests.models.test_residuals import PERIODS, R, case_name, tiny
from tests.support import CUTS, WEIGHTS, jacobian, piped, rossi


def km_test(model, X, y, weight=None):
    return sr.proportionality_test(model, X, y, form="km", sample_weight=weight)


@pytest.mark.parametrize("case", R["cox"], ids=case_name)
def test_it_is_cox_zph(case):
    model, X, y, weight = tiny(case)
    assert_allclose(km_test(model.fit(X, y, weight), X, y, weight), case["zph"], atol=1e-7)


@pytest.mark.parametrize(
    "model",
    [
        sr.CoxPH(),
        sr.PiecewiseExpPH([]),
        sr.PiecewiseExpPH(CUTS),
        piped(sr.PiecewiseExpPH(CUTS)),
        sr.CoxPH(alpha=50),
    ],
    ids=["cox", "exponential", "piecewise", "pipeline", "ridge"],
)
def test_factors_are_tested_whole_whatever_the_intervals(model):
    found = km_test(model, *rossi("wing"))
    assert list(found.index) == ["fin", "age", "prio", "wing", "all"]
    assert_allclose(found, R["zph"], rtol=1e-5)


def test_a_fitted_model_is_not_refitted_unless_the_data_differ():
    X, y = rossi("wing")
    model = sr.CoxPH().fit(X, y)
    assert_allclose(km_test(FrozenEstimator(model), X, y), R["zph"], rtol=1e-5)
    with pytest.warns(UserWarning, match="fitted to other data"):
        found = km_test(model, X[:300], y[:300])
    assert_allclose(found, km_test(sr.CoxPH(), X[:300], y[:300]))


def glm_score_test(design, added, residual, variance):
    whole = np.column_stack([design, added])
    score = residual @ whole
    return score @ np.linalg.solve(whole.T * variance @ whole, score)


def test_a_table_has_the_score_test_of_a_poisson_regression():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"age": np.repeat([0, 5, 10], 6), "dose": np.tile(np.arange(6.0), 3)})
    X["years"] = rng.uniform(50, 100, 18)
    counts = pd.Series(rng.poisson(X["years"] * 0.05))
    model = sr.MultiplicativeHazard(time="age", exposure="years").fit(X, counts)
    crude = counts.groupby(X["age"]).sum() / X.groupby("age")["years"].sum()
    g = X["age"].map(1 - np.exp(-5 * crude.cumsum().shift(fill_value=0)))
    design, expected = np.c_[X["dose"], pd.get_dummies(X["age"])], model.predict_events(X)
    statistic = glm_score_test(design, g * X["dose"], counts - expected, expected)
    assert_allclose(km_test(model, X, counts)["statistic"], statistic, rtol=1e-6)
    quasi = model.set_params(cov_type="quasi").fit(X, counts)
    pvalue = stats.f.sf(statistic / quasi.dispersion_, 1, 14)
    assert_allclose(km_test(quasi, X, counts)["pvalue"], pvalue, rtol=1e-6)
    wider = clone(quasi).set_params(time_effects={"dose": "linear"}).fit(X, counts)
    test = sr.wald_test(wider, list(wider.coef_names_))
    assert_allclose(test.pvalue, stats.f.sf(test.statistic / 2, 2, 13))
    pvalue = wider.summary()["p"].iloc[1]
    found = sr.proportionality_test(quasi, X, counts, form="linear")
    assert_allclose(found["pvalue"], pvalue, rtol=1e-5)


def test_discrete_time_has_the_score_test_of_a_logistic_regression():
    X, y = rossi()
    model = sr.DiscreteTimeHazard(cutpoints=PERIODS).fit(X, y)
    last = np.searchsorted(PERIODS, y["duration"])
    row, period = np.nonzero(np.arange(4) <= last[:, None])
    p, event = (
        model.predict_hazard(X, PERIODS)[row, period],
        y["event"][row] * (period == last[row]),
    )
    alive = np.cumprod(np.append(1, 1 - np.bincount(period, event) / np.bincount(period)))
    x = X.to_numpy()[row]
    added = x * alive[period, None]
    statistic = glm_score_test(np.c_[x, np.eye(4)[period]], added, event - p, p * (1 - p))
    assert_allclose(km_test(model, X, y).loc["all", "statistic"], statistic, rtol=1e-5)


@pytest.mark.parametrize("efron", [False, True])
def test_the_sums_are_derivatives_of_each_other_under_time_effects(efron):
    X, y = rossi()
    core = core_of(sr.CoxPH(cutpoints=[26], time_effects=["fin"]).fit(X, y))
    spells, times = at_event_times(core.held_out(X, y, WEIGHTS), core.layout)
    g, sums = np.log(times), ContrastedRates(spells, core.fit.coef, efron)
    slopes = jacobian(lambda coef: ContrastedRates(spells, coef, efron).score(g), core.fit.coef)
    assert_allclose(sums.information(g), -slopes, rtol=1e-6, atol=1e-6)
    assert_allclose(sums.spell_scores(g).sum(axis=0), sums.score(g), atol=1e-8)


@pytest.mark.parametrize(
    "model", [sr.CoxPH(ties="breslow"), sr.DiscreteTimeHazard(cutpoints=PERIODS)]
)
def test_copies_within_a_cluster_and_the_weights_scale_add_nothing(model):
    X, y = rossi("site")
    model, twice = model.set_params(cluster="site"), np.tile(np.arange(432), 2)
    found = km_test(model, X, y, WEIGHTS)
    assert_allclose(km_test(model, X.iloc[twice], y[twice], 50 * WEIGHTS[twice]), found, rtol=1e-5)
    statistic = found.loc["all", "statistic"]
    assert_allclose(found.loc["all", "pvalue"], stats.f.sf(statistic * 21 / (3 * 23), 3, 21))


def test_the_robust_variance_is_that_of_the_wider_model_s_score_residuals():
    X, y = sr.datasets.make_survival(40, 1, random_state=0)
    model = sr.CoxPH(cov_type="robust", tol=1e-10).fit(X, y)
    x, time, event = X.to_numpy()[:, 0], y["duration"], y["event"]
    at_risk = time[:, None] >= time[event]
    earlier = time[event][:, None] < time[event]
    g = 1 - np.prod(1 - earlier / at_risk.sum(axis=0)[:, None], axis=0)
    expected = at_risk * np.exp(model.predict(X))[:, None]
    expected /= expected.sum(axis=0)
    centred = x[:, None] - x @ expected
    information = (expected * centred**2).sum(axis=0)
    g -= g @ information / information.sum()
    scores = (centred * (np.eye(40)[:, event] - expected)) @ g
    statistic = scores.sum() ** 2 / (40 * scores.var(ddof=1))
    assert_allclose(km_test(model, X, y)["statistic"], statistic, rtol=1e-7)


def test_each_cause_is_tested():
    X, y = sr.datasets.make_competing_risks(200, random_state=0)
    model = sr.CompetingRisks(sr.CoxPH()).fit(X, y)
    own = sr.make_target(y["duration"], y["event"] == model.causes_[0])
    assert_allclose(km_test(model, X, y).loc[model.causes_[0]], km_test(sr.CoxPH(), X, own))


def test_what_cannot_be_tested():
    X, y = rossi("site")
    with pytest.raises(TypeError, match="Use form='linear'"):
        km_test(sr.NestedFrailty("site", cutpoints=[26]), X, y)
    with pytest.raises(ValueError, match="at one time"):
        km_test(sr.CoxPH(), X, sr.make_target(np.ones(432), y["event"]))
    with pytest.warns(UserWarning, match="collinear"):
        found = km_test(sr.CoxPH(), X.assign(months=12 * X["age"]), y)
    assert found["df"].tolist() == [1, 1, 1, 1, 0, 4]
