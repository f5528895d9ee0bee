"""Wald tests and linear combinations, against recoded models."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.base import clone

import sksurvrate as sr
from tests.support import CUTS, piped, rossi


def quadratic(model, terms):
    at = np.isin(model.coef_names_, terms)
    return model.coef_[at] @ np.linalg.solve(model.covariance_[np.ix_(at, at)], model.coef_[at])


@pytest.mark.parametrize(
    "model",
    [
        sr.CoxPH(cluster="site"),
        sr.DiscreteTimeHazard(cutpoints=[*CUTS, 52]),
        sr.ParametricSurvival(),
        piped(sr.PiecewiseExpPH(CUTS)),
    ],
    ids=["cox", "discrete", "weibull", "pipeline"],
)
def test_a_change_of_reference_level(model):
    X, y = rossi("wing", "site")
    model = clone(model).fit(X, y)
    other = clone(model).fit(X.assign(wing=X["wing"].replace({"east": "z"})), y)
    found = sr.linear_combination(model, {"wing[west]": 1, "wing[north]": -1}, level=0.9)
    assert list(found.index) == ["wing[west] - wing[north]"]
    assert list(found) == list(model.summary())
    assert_allclose(found.iloc[0], other.summary(0.9).loc["wing[west]"], rtol=1e-5)
    assert_allclose(sr.wald_test(model, "wing").pvalue, sr.wald_test(other, ["wing"]).pvalue, 1e-5)
    assert_allclose(sr.wald_test(model, "age").pvalue, model.summary().loc["age", "p"])


def test_a_column_stands_for_every_row_that_involves_it():
    X, y = rossi("wing")
    model = sr.PiecewiseExpPH([26], interactions=[("wing", "age")], time_effects=["fin"]).fit(X, y)
    names = list(model.coef_names_)
    for key, df in [("wing", 4), ("age:wing", 2), ("fin", 2), ("age", 1)]:
        test = sr.wald_test(model, key)
        assert test.df == len(test.terms) == df
        assert_allclose(test.statistic, quadratic(model, test.terms))
        assert_allclose(test.pvalue, stats.chi2.sf(test.statistic, df))
    assert sr.wald_test(model, [*names, "wing"]).df == len(names)


def test_clusters_give_the_adjusted_f():
    X, y = rossi("site", "region")
    model = sr.PiecewiseExpPH(CUTS, cluster="site", design_strata="region").fit(X, y)
    test = sr.wald_test(model, ["age", "prio"])
    assert_allclose(test.statistic, quadratic(model, ["age", "prio"]))
    assert_allclose(test.pvalue, stats.f.sf(test.statistic * 19 / (2 * 20), 2, 19))
    few = sr.CoxPH(cluster="site").fit(X.assign(site=X["site"] % 3), y)
    with pytest.warns(UserWarning, match="too few clusters"):
        assert np.isnan(sr.wald_test(few, ["fin", "age", "prio"]).pvalue)


def test_causes_apart_and_together():
    X, y = sr.datasets.make_competing_risks(300, random_state=0)
    a, b = X.columns[:2]
    model = sr.CompetingRisks(cutpoints=[1]).fit(X, y)
    (one, two), rows = model.causes_, model.summary().xs(a, level="term")
    assert_allclose(sr.wald_test(model, a).statistic, (rows["z"] ** 2).sum())
    assert sr.wald_test(model, (two, a)) == sr.wald_test(model, a, cause=two)
    found = sr.linear_combination(model, {(one, a): 1, (two, a): -1}).iloc[0]
    assert_allclose(found[["coef", "se"]], [rows["coef"] @ [1, -1], np.hypot(*rows["se"])])

    together = sr.CompetingRisks(cutpoints=[1], proportional=True, shared=[a]).fit(X, y)
    assert (sr.wald_test(together, a).df, sr.wald_test(together, b).df) == (1, 2)
    both = sr.linear_combination(together, {(one, a): 1, (two, a): 1})
    assert_allclose(both["se"], 2 * together.summary().loc[(one, a), "se"])

    clustered = sr.CompetingRisks(sr.CoxPH(cluster="g")).fit(X.assign(g=X.index % 20), y)
    assert sr.wald_test(clustered, a, cause=one).df == 1
    with pytest.raises(ValueError, match="correlated"):
        sr.wald_test(clustered, a)


def test_refusals():
    X, y = rossi("wing")
    with pytest.warns(UserWarning, match="collinear"):
        model = sr.CoxPH().fit(X.assign(months=12 * X["age"]), y)
    assert sr.wald_test(model, ["age", "months"]).terms == ("age",)
    for function, argument, match in [
        (sr.wald_test, [], "empty"),
        (sr.wald_test, "wing[east]", "a reference level has none"),
        (sr.wald_test, "months", "collinear"),
        (sr.linear_combination, ["age"], "must be a dict"),
        (sr.linear_combination, {"age": np.nan}, "finite number"),
        (sr.linear_combination, {"age": 0}, "Every multiplier is 0"),
        (sr.linear_combination, {"wing": 1}, "several coefficients"),
        (sr.linear_combination, {"age": 1, "months": 1}, "collinear"),
    ]:
        with pytest.raises(ValueError, match=match):
            function(model, argument)
    with pytest.raises(TypeError, match="is for CompetingRisks"):
        sr.wald_test(model, "age", cause=1)
